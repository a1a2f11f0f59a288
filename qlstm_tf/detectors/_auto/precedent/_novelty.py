"""Evidence as rows arrive: how far the latest sketch lies from those that are remembered."""

from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto.precedent._sketch import REACH, SIZE
from qlstm_tf.scoring._memory import Memory

# Sketches kept from training for all channels together, and at least for each. Half as many again
# are kept from the rows since, spread over about the third number of rows.
_KEPT, _FEWEST_KEPT, _REMEMBERED_ROWS = 256, 48, 2048
# The newest rows are not yet among them, so that a fault is not its own excuse.
_SKIPPED_ROWS = 128
# No number of a sketch counts as steadier than this share of the liveliest.
_LEAST_SHARE = 0.1
# Added to a squared distance. Rounding would else show in the root of a very small one.
_BLUR = 0.03
# Numbers are squashed to within so many of their deviations.
_FARTHEST = 12.0
_BLOCK_ROWS = 256


@dataclass(frozen=True, eq=False)
class Novelty(Part):
    """A channel has two views, which are remembered apart: its reading, and its residual."""

    learns: bool
    centre: Weight  # [views, channels, SIZE]
    per_unit: Weight  # the same shape
    bank: Weight  # [views, channels, SIZE + 1, sketches]; see `_entries`

    @classmethod
    def fit(
        cls, sketches: np.ndarray, is_clean: np.ndarray, floors: np.ndarray, learns: bool
    ) -> tuple["Novelty", np.ndarray]:
        """Also return the training rows' own distances, to sketches that they do not overlap.

        `sketches` are `[rows, views, channels, SIZE]`, and `is_clean` is `[rows, channels]`.
        """
        rows, views, channels, _ = sketches.shape
        kept = max(_KEPT // channels, _FEWEST_KEPT)
        centre, per_unit = np.zeros((2, views, channels, SIZE), np.float32)
        bank = np.zeros((views, channels, SIZE + 1, kept), np.float32)
        distances = np.full((rows, views, channels), np.nan)
        spoilt = np.cumsum(~is_clean, axis=0)
        for view, c in np.ndindex(views, channels):
            whole = REACH + np.flatnonzero(spoilt[REACH:, c] == spoilt[:-REACH, c])
            if len(whole) < 3 * REACH:
                continue
            sample = sketches[whole, view, c]
            spreads = sample.std(axis=0)
            units = np.maximum(spreads + _LEAST_SHARE * spreads.max(), floors[c])
            centre[view, c], per_unit[view, c] = sample.mean(axis=0), 1 / units
            scaled = _scaled(sample, centre[view, c], per_unit[view, c]).numpy()
            chosen = np.linspace(0, len(whole) - 1, kept).astype(int)
            bank[view, c] = _entries(scaled[chosen]).numpy().T
            squared = np.column_stack([scaled, np.ones(len(scaled), np.float32)]) @ bank[view, c]
            squared[np.abs(whole[:, None] - whole[chosen]) < REACH] = np.inf
            nearest = np.maximum(squared.min(axis=1) + np.square(scaled).sum(axis=1), 0)
            distances[whole, view, c] = np.sqrt(nearest + _BLUR)
        return cls(learns, centre, per_unit, bank), distances

    def distances(self, sketches: tf.Tensor, learns: tf.Tensor, memory: Memory) -> tf.Tensor:
        """Return `[rows, views, channels]`."""
        scaled = _scaled(sketches, self.centre, self.per_unit)
        entries = _entries(scaled)
        asked = tf.concat([scaled, tf.ones_like(entries[..., :1])], axis=3)
        kept = self.bank.shape[-1] // 2
        hop = _REMEMBERED_ROWS // kept
        if self.learns:
            take = (memory.count("sketch_place", learns, float(hop)) == 0) & (learns > 0)

        found = []
        for view, own in enumerate(tf.unstack(asked, axis=1)):
            own = tf.transpose(own, [1, 0, 2])
            nearest = tf.reduce_min(tf.matmul(own, self.bank[view]), axis=2)
            if self.learns:
                # A place that is still empty holds the mean sketch, which does no harm.
                size = kept + -(-_SKIPPED_ROWS // hop)
                shelf = memory.shelve(f"sketches_{view}", take, entries[:, view], size)
                nearest = tf.minimum(nearest, _nearest_shelved(own, *shelf, kept, hop))
            found.append(tf.transpose(nearest))
        return tf.sqrt(tf.nn.relu(tf.stack(found, axis=1) + entries[..., -1]) + _BLUR)


def _nearest_shelved(
    asked: tf.Tensor, line: tf.Tensor, starts: tf.Tensor | None, kept: int, hop: int
) -> tf.Tensor:
    """Each row is held against the `kept` entries of the line that begin at its start."""
    if starts is None:
        entries = tf.transpose(line[:kept], [1, 0, 2])
        return tf.reduce_min(tf.matmul(asked, entries, transpose_b=True), axis=2)
    # A block of rows shares one stretch of the line, of which each row's mask hides the ends.
    rows, slack = tf.shape(starts)[0], _BLOCK_ROWS // hop + 1
    blocks = tf.reshape(
        tf.minimum(tf.range(rows + -rows % _BLOCK_ROWS), rows - 1), [-1, _BLOCK_ROWS]
    )
    starts = tf.gather(starts, blocks)
    places = tf.minimum(starts[:, :1] + np.arange(kept + slack), tf.shape(line)[0] - 1)
    stretches = tf.gather(tf.transpose(line, [1, 0, 2]), places, axis=1)
    products = tf.matmul(tf.gather(asked, blocks, axis=1), stretches, transpose_b=True)
    ahead = np.arange(kept + slack) - np.arange(slack + 1)[:, None]
    masks = np.where((ahead >= 0) & (ahead < kept), 0, np.inf).astype(np.float32)
    nearest = tf.reduce_min(products + tf.gather(masks, starts - starts[:, :1]), axis=3)
    return tf.reshape(nearest, [asked.shape[0], -1])[:, :rows]


def _scaled(sketches: tf.Tensor, centre: Weight, per_unit: Weight) -> tf.Tensor:
    offsets = (sketches - centre) * per_unit
    return offsets / (1 + tf.abs(offsets) / _FARTHEST)


def _entries(scaled: tf.Tensor) -> tf.Tensor:
    """Times a sketch with a 1 after it, an entry gives their squared distance less its square."""
    return tf.concat([-2 * scaled, tf.reduce_sum(tf.square(scaled), -1, keepdims=True)], axis=-1)
