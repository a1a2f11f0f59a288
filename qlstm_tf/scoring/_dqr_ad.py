"""DQR-AD: the score is the width of the interval over many dropout passes."""

import math
from dataclasses import dataclass

import tensorflow as tf

from qlstm_tf.scoring import _bands as bands
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._method import Evidence, Method
from qlstm_tf.scoring._networks import run_dqr_ad
from qlstm_tf.scoring._scaling import Rows
from qlstm_tf.windows import _interpolation


@dataclass(frozen=True, eq=False)
class IntervalWidth(Method):
    """The weights hold the stored masks as well, "mask_0" and on: `[passes, units]` each."""

    window: int
    quantiles: tuple[float, ...]
    activation: str

    @property
    def warmup(self) -> int:
        return self.window

    @property
    def lookahead(self) -> int:
        return 1

    @property
    def rows_per_call(self) -> int:
        passes, units = self.weights["mask_0"].shape
        return bands.rows_that_fit(passes * max(units * 20, len(self.weights["constant"]) * 20))

    def evidence(self, rows: Rows, memory: Memory) -> Evidence:
        width, moved, missed, band = self._measure(rows, memory)
        # A value widens the next row's interval, so that row inherits its blame.
        blame = tf.maximum(missed, memory.delay("missed", missed, 1))
        return Evidence(width + moved, blame, band)

    def hindsight(self, rows: Rows, memory: Memory) -> Evidence:
        width, moved, missed, band = self._measure(rows, memory)
        return Evidence(
            width + memory.delay("moved", moved, 1),
            memory.delay("missed", missed, 1),
            memory.delay("band", band, 1),
        )

    def _measure(self, rows: Rows, memory: Memory) -> tuple[tf.Tensor, ...]:
        """Return the mean width, constant channels' departure, each value's miss, and the band."""
        windows = bands.earlier("values", bands.network_input(rows.scaled), self.window, memory)
        masks = [self.weights[f"mask_{k}"] for k in range(self._depth)]
        draws = bands.network_output(run_dqr_ad(self.weights, windows, self.activation, masks))
        by_quantile = tf.unstack(tf.transpose(draws, [3, 0, 2, 1]), num=len(self.quantiles))
        lower, median, upper = map(_over_passes, by_quantile, self.quantiles)
        departure = bands.departure(rows, self.weights["constant"])
        return (
            tf.reduce_mean(tf.maximum(upper - lower, 0.0), axis=1),
            tf.reduce_max(departure, axis=1),
            bands.reach(rows, median, median - lower, upper - median) + departure,
            tf.stack([lower, median, upper], axis=-1),
        )

    @property
    def _depth(self) -> int:
        return sum(name.startswith("mask_") for name in self.weights)


def _over_passes(draws: tf.Tensor, level: float) -> tf.Tensor:
    """The sample quantile of `[rows, channels, passes]`, sorting no more than it must."""
    _, channels, passes = draws.shape
    if level < 0.5:
        return -_over_passes(-draws, 1 - level)
    count = passes - math.floor(level * (passes - 1))
    highest = tf.math.top_k(tf.reshape(draws, [-1, passes]), count).values
    shares = _interpolation(passes, [level])[::-1][:count]
    return tf.reshape(tf.matmul(highest, shares), [-1, channels])
