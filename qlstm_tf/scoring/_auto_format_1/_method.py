"""All kinds of evidence on one scale, combined into a score with blame for each channel."""

from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from qlstm_tf.scoring._alerts import RECORD_FADE, RECORD_LAG
from qlstm_tf.scoring._auto_format_1._measures import KINDS, Measures, Scales, measure
from qlstm_tf.scoring._auto_format_1._windows import POINTS, bounded
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._method import Evidence, Method
from qlstm_tf.scoring._networks import Weights
from qlstm_tf.scoring._scaling import Rows

# Alerts keep records of these, beside the extremes and the score.
SIGNAL_KINDS = [KINDS.index("errors"), KINDS.index("season")]
# Above this, one channel's evidence counts for less than agreement among channels.
_KNEE = 4.0
# Training rows that hardly vary score next to 0.
_LEAST_THRESHOLD = 0.1


@dataclass(frozen=True, eq=False)
class Format1Method(Method):
    lags: tuple[int, ...]
    stride: int
    cycle: int

    @property
    def scales(self) -> Scales:
        return Scales(self.lags, self.stride, self.cycle)

    @property
    def warmup(self) -> int:
        return POINTS

    @property
    def lookahead(self) -> int:
        return POINTS * self.stride

    @property
    def rows_per_call(self) -> int:
        # Keeps each tensor well under 32 MB, above which malloc maps fresh pages each time.
        channels = len(self.weights["noise"])
        return max(128, min(6144 // min(channels, 4), 49_152 // channels))

    def least_threshold(self, rate: float) -> float:
        return _LEAST_THRESHOLD

    def evidence(self, rows: Rows, memory: Memory) -> Evidence:
        weights = self.weights
        measures = measure(weights, self.scales, rows, memory)
        units = common_units(weights, measures)
        by_channel = raw_signals(measures, units) * weights["signal_gain"]
        signals = tf.reduce_max(by_channel, axis=1)

        # Few held-out rows give a cautious threshold; what tops every record should still pass it.
        record = memory.delay(
            "old_peak", memory.fading_max("peak", RECORD_FADE, signals), RECORD_LAG
        )
        excess = tf.reduce_max(by_channel / tf.maximum(record, 1)[:, None], axis=2)
        novelty = bounded(10 * (excess - 1.1), 0.0, 4.0) * weights["novelty_mix"]
        strength = mixed(units, weights["causal_mix"]) + tf.square(novelty)
        score, blame = combine(weights, strength, measures.value)
        return Evidence(score, blame, measures.band, signals)

    def hindsight(self, rows: Rows, memory: Memory) -> Evidence:
        measures = measure(self.weights, self.scales, rows, memory)
        units = common_units(self.weights, measures)
        by_cause = self.units_by_cause(units, measures.trust, memory)
        strength = mixed(by_cause, self.weights["hindsight_mix"])
        signals = tf.reduce_max(raw_signals(measures, units) * self.weights["signal_gain"], axis=1)
        signals = memory.delay("late_signals", signals, self.lookahead)
        value = memory.delay("late_value", measures.value, self.lookahead)
        band = memory.delay("late_band", measures.band, self.lookahead)
        return Evidence(*combine(self.weights, strength, value), band, signals)

    def units_by_cause(self, units: tf.Tensor, trust: tf.Tensor, memory: Memory) -> tf.Tensor:
        """Give the row `lookahead` steps back the mean evidence of all windows that hold it.

        The mean is harmonic, so a row near a fault is cleared by the windows that miss the fault.
        """
        spans = self.scales.spans
        # The smaller the offset, the sharper an event's edges; short windows are sharp already.
        offsets = np.array([0.8 if span > POINTS else 3 for span in spans], np.float32)
        terms = tf.stack([trust / (units + offsets), trust], axis=1)
        terms = memory.extend("evidence", terms, self.lookahead)
        sums = tf.cumsum(tf.cast(tf.transpose(terms, [3, 0, 1, 2]), tf.float64), axis=1)
        count = tf.shape(units)[0]
        by_kind = [memory.delay("late_point", units[..., 0], self.lookahead)]
        # A window ends one row before the row that reports it.
        for kind, span in enumerate(spans[1:], 1):
            totals = tf.cast(sums[kind, span : span + count] - sums[kind, :count], tf.float32)
            inverse, trusted = tf.unstack(totals, axis=1)
            mean = tf.nn.relu(trusted / (inverse + 1e-9) - offsets[kind])
            by_kind.append(mean * tf.minimum(4 * trusted / span, 1))
        return tf.stack(by_kind, axis=2)


def common_units(weights: Weights, measures: Measures) -> tf.Tensor:
    """Return `[rows, channels, KINDS]`: 0 up to the usual, and about 1 for one row in 100."""
    return tf.nn.relu(measures.raw - weights["usual"]) * weights["gain"] * measures.trust


def raw_signals(measures: Measures, units: tf.Tensor) -> tf.Tensor:
    kinds = [units[..., kind : kind + 1] for kind in SIGNAL_KINDS]
    return tf.concat([measures.extremes, *kinds], axis=2)


def mixed(units: tf.Tensor, mix: np.ndarray) -> tf.Tensor:
    """Each channel's squared evidence."""
    return tf.reduce_sum(tf.square(tf.minimum(units, 1e6)) * mix, axis=2)


def combine(weights: Weights, strength: tf.Tensor, value: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Return the score and each channel's blame, from the channels' squared evidence."""
    if strength.shape[1] == 1:
        return tf.sqrt(strength[:, 0]), strength
    if "switch_states" in weights:
        # A switch's timing is rarely predictable, so only a state that it never had counts fully.
        low, high = weights["switch_states"]
        is_new = bounded(1e3 * tf.minimum(tf.abs(value - low), tf.abs(value - high)) - 1, 0.0, 1.0)
        old_damping, new_damping = weights["switch_damping"]
        strength /= 1 + strength * (old_damping + is_new * (new_damping - old_damping))

    # Fourth powers let one channel stand out from the noise of many. Past the knee the terms grow
    # slowly, so that several odd channels outweigh one wild one; the last step undoes both.
    bend = 1 + strength / _KNEE**2
    total = tf.reduce_sum(tf.square(strength / bend) * _fourth_root(bend), axis=1)
    unbend = 1 + total / _KNEE**4
    return _fourth_root(total / unbend) * tf.square(unbend), strength


def _fourth_root(values: tf.Tensor) -> tf.Tensor:
    return tf.sqrt(tf.sqrt(values))
