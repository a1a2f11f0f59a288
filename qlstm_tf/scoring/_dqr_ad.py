"""DQR-AD: the score is the width of the interval over many dropout passes."""

import math
from dataclasses import dataclass

import tensorflow as tf

from qlstm_tf._common._sample_quantiles import interpolation
from qlstm_tf.scoring import _bands as bands
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._method import Evidence, Method
from qlstm_tf.scoring._networks import run_dqr_ad
from qlstm_tf.scoring._scaling import Rows


@dataclass(frozen=True, eq=False)
class Interval(Method):
    """The weights hold the stored masks as well, "mask_0" and on: `[passes, units]` each."""

    window: int
    quantiles: tuple[float, ...]
    activation: str
    scoring: str

    @property
    def warmup(self) -> int:
        return self.window

    @property
    def lookahead(self) -> int:
        return int(self.scoring == "width")

    @property
    def rows_per_call(self) -> int:
        # Small enough for a step's gates, over all passes, to stay in the processor's cache.
        return max(16, 3200 // len(self.weights["mask_0"]))

    def evidence(self, rows: Rows, memory: Memory) -> Evidence:
        width, own_part, missed, band = self._measure(rows, memory)
        if self.scoring == "width":
            # A value widens the next row's interval, so that row inherits its blame.
            missed = tf.maximum(missed, memory.delay("missed", missed, 1))
        return Evidence(width + own_part, missed, band)

    def hindsight(self, rows: Rows, memory: Memory) -> Evidence:
        width, own_part, missed, band = self._measure(rows, memory)
        return Evidence(
            width + memory.delay("own_part", own_part, self.lookahead),
            memory.delay("missed", missed, self.lookahead),
            memory.delay("band", band, self.lookahead),
        )

    def _measure(self, rows: Rows, memory: Memory) -> tuple[tf.Tensor, ...]:
        """Return the mean width, what the row's own values add to it, their miss, and the band."""
        values = bands.moving_part(rows, self.weights["constant"])
        if self.scoring == "span":
            # Far outside its training range a ReLU LSTM is chaotic, and runtimes would disagree.
            values = tf.clip_by_value(values, -1.0, 2.0)
        windows = bands.earlier("values", values, self.window, memory)
        count = sum(name.startswith("mask_") for name in self.weights)
        masks = {k: self.weights[f"mask_{k}"] for k in range(count)}
        draws = bands.network_output(run_dqr_ad(self.weights, windows, self.activation, masks))
        by_quantile = tf.unstack(tf.transpose(draws, [3, 0, 2, 1]), num=len(self.quantiles))
        lower, median, upper = map(_over_passes, by_quantile, self.quantiles)
        lower, upper = tf.minimum(lower, median), tf.maximum(upper, median)

        # After a long gap the forecast may be off by the whole training range, which is 1.
        margin = bands.staleness(rows, self.window, memory)
        own_part = departure = bands.departure(rows, self.weights["constant"])
        if self.scoring == "span":
            outside = tf.maximum(rows.scaled - upper, lower - rows.scaled) - margin
            own_part += rows.observed * tf.maximum(outside, 0.0)
        return (
            tf.reduce_mean(upper - lower, axis=1),
            tf.reduce_mean(own_part, axis=1),
            bands.reach(rows, median, median - lower, upper - median) + departure,
            tf.stack([lower, median, upper], axis=-1),
        )


def _over_passes(draws: tf.Tensor, level: float) -> tf.Tensor:
    """The sample quantile of `[rows, channels, passes]`, sorting no more than it must."""
    _, channels, passes = draws.shape
    if level < 0.5:
        return -_over_passes(-draws, 1 - level)
    count = passes - math.floor(level * (passes - 1))
    highest = tf.math.top_k(tf.reshape(draws, [-1, passes]), count).values
    shares = interpolation(passes, [level])[::-1][:count]
    return tf.reshape(tf.matmul(highest, shares), [-1, channels])
