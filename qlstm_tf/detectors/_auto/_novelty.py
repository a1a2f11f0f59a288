"""Evidence as rows arrive: how far the latest window lies from those that are remembered."""

from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._maths import flag
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.scoring._memory import Memory, is_single

SPANS = (8, 32)
_QUARTERS, _FEATURES = 4, 8
# Windows kept of each span for all channels together, and at least for each: from training, and
# as many again from the rows since.
_KEPT, _FEWEST_KEPT = 384, 48
# A window is judged, and remembered, whenever it has moved on by so many rows.
_HOP = 4
# The newest windows overlap the one that is judged, or hold the start of the same fault.
_SKIPPED = 24
# Added to a squared distance. Rounding would else show in the root of a very small one.
_BLUR = 0.03
_FARTHEST = 12.0


@dataclass(frozen=True, eq=False)
class Novelty(Part):
    learns: bool
    centre: Weight  # [spans, channels, features]
    per_unit: Weight  # the same shape
    bank: Weight  # [spans, channels, features + 1, windows]; see `_entries`

    @classmethod
    def fit(
        cls, swings: np.ndarray, is_clean: np.ndarray, floors: np.ndarray, learns: bool
    ) -> tuple["Novelty", np.ndarray]:
        """Also return the training rows' own distances, to windows that they do not overlap."""
        rows, channels = swings.shape
        kept = max(_KEPT // channels, _FEWEST_KEPT)
        centre, per_unit = np.zeros((2, len(SPANS), channels, _FEATURES), np.float32)
        bank = np.zeros((len(SPANS), channels, _FEATURES + 1, kept), np.float32)
        distances = np.full((rows, channels, len(SPANS)), np.nan)
        spoilt = np.vstack([np.zeros(channels), np.cumsum(~is_clean, axis=0)])
        for kind, span in enumerate(SPANS):
            if rows < 6 * span:
                continue
            ends = np.unique(np.linspace(span - 1, rows - 1, 4 * kept).astype(int))
            features = _features(swings[ends[:, None] + np.arange(1 - span, 1)]).numpy()
            for c in range(channels):
                whole = np.flatnonzero(spoilt[ends + 1, c] == spoilt[ends + 1 - span, c])
                if len(whole) < span:
                    continue
                sample = features[whole, c]
                spreads = sample.std(axis=0)
                units = np.maximum(spreads + 0.1 * spreads.max(), floors[c])
                centre[kind, c], per_unit[kind, c] = sample.mean(axis=0), 1 / units
                scaled = _scaled(sample, centre[kind, c], per_unit[kind, c])
                chosen = np.linspace(0, len(whole) - 1, kept).astype(int)
                bank[kind, c] = _entries(scaled).numpy()[chosen].T
                squared = _asked(scaled).numpy() @ bank[kind, c] + np.square(scaled).sum(1)[:, None]
                squared[np.abs(ends[whole, None] - ends[whole[chosen]]) < 1.5 * span] = np.inf
                nearest = np.sqrt(np.maximum(squared.min(axis=1), 0) + _BLUR)
                distances[span:, c, kind] = np.interp(range(span, rows), ends[whole], nearest)
        distances[~np.isfinite(distances)] = np.nan
        return cls(learns, centre, per_unit, bank), distances

    def distances(self, swing: tf.Tensor, learns: tf.Tensor, memory: Memory) -> tf.Tensor:
        """Return `[rows, channels, SPANS]`, held from one judged window to the next."""
        longest = SPANS[-1]
        past = memory.extend("swings", swing, longest - 1)
        is_due = (memory.count("window_place", learns, float(_HOP)) == 0) & (learns > 0)
        if is_single(swing):
            windows, take = past[None], is_due
        else:
            rows = tf.cast(tf.where(is_due), tf.int32)
            windows, take = (
                tf.gather(past, rows + tf.range(longest)),
                tf.ones(tf.shape(rows)[:1], bool),
            )
        by_span = [
            self._nearest(k, windows[:, -span:], take, memory) for k, span in enumerate(SPANS)
        ]
        found = tf.stack(by_span, axis=2)
        if not is_single(swing):
            found = tf.scatter_nd(rows, found, [tf.shape(swing)[0], *found.shape[1:]])
        return memory.hold("novelty", flag(is_due)[:, None, None], found)

    def _nearest(self, kind: int, windows: tf.Tensor, take: tf.Tensor, memory: Memory) -> tf.Tensor:
        scaled = _scaled(_features(windows), self.centre[kind], self.per_unit[kind])
        asked = tf.transpose(_asked(scaled), [1, 0, 2])
        squared = tf.reduce_min(tf.matmul(asked, self.bank[kind]), axis=2)
        if self.learns:
            # A place that is still empty holds the mean window, which does no harm.
            kept = self.bank.shape[-1]
            line, starts = memory.shelve(f"windows_{kind}", take, _entries(scaled), kept + _SKIPPED)
            if starts is None:
                line = line[:kept]
            recent = tf.matmul(asked, tf.transpose(line, [1, 0, 2]), transpose_b=True)
            if starts is not None:
                recent = _band(recent, kept)
            squared = tf.minimum(squared, tf.reduce_min(recent, axis=2))
        own = tf.reduce_sum(tf.square(scaled), axis=2)
        return tf.sqrt(tf.nn.relu(tf.transpose(squared) + own) + _BLUR)


def _features(windows: tf.Tensor) -> tf.Tensor:
    """From `[n, span, channels]` to `[n, channels, 8]`: the quarters' means, and extremes."""
    windows = tf.transpose(tf.cast(windows, tf.float32), [0, 2, 1])
    _, channels, span = windows.shape
    quarters = tf.reduce_mean(tf.reshape(windows, [-1, channels, _QUARTERS, span // _QUARTERS]), 3)
    steps = tf.abs(windows[..., 1:] - windows[..., :-1])
    others = [
        reduce(part, axis=2, keepdims=True)
        for reduce, part in (
            (tf.reduce_max, windows),
            (tf.reduce_min, windows),
            (tf.reduce_mean, steps),
            (tf.reduce_max, steps),
        )
    ]
    return tf.concat([quarters, *others], axis=2)


def _scaled(features: tf.Tensor, centre: Weight, per_unit: Weight) -> tf.Tensor:
    offsets = (features - centre) * per_unit
    return offsets / (1 + tf.abs(offsets) / _FARTHEST)


def _entries(scaled: tf.Tensor) -> tf.Tensor:
    """Times what `_asked` gives, an entry yields the squared distance less the asker's square."""
    return tf.concat([-2 * scaled, tf.reduce_sum(tf.square(scaled), -1, keepdims=True)], axis=-1)


def _asked(scaled: tf.Tensor) -> tf.Tensor:
    return tf.concat([scaled, tf.ones_like(scaled[..., :1])], axis=-1)


def _band(products: tf.Tensor, width: int) -> tf.Tensor:
    """From `[channels, n, m]`, take the `width` numbers of each row i that start at column i."""
    channels, count, length = products.shape[0], tf.shape(products)[1], tf.shape(products)[2]
    flat = tf.pad(tf.reshape(products, [channels, count * length]), [[0, 0], [0, count]])
    return tf.reshape(flat, [channels, count, length + 1])[..., :width]
