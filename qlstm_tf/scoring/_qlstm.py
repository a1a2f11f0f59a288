"""The three rules of the qLSTM paper, on forecasts of either form."""

from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from qlstm_tf._common._sample_quantiles import interpolation
from qlstm_tf.scoring import _bands as bands
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._method import Evidence, Method
from qlstm_tf.scoring._networks import run_qlstm
from qlstm_tf.scoring._scaling import Rows


@dataclass(frozen=True, eq=False)
class Forecaster(Method):
    """Predicts each row's quantiles from `windows` runs of `window` rows before it.

    In the direct form there is one run, and the network reads its values.
    """

    form: str
    window: int
    windows: int
    quantiles: tuple[float, ...]
    activation: str

    @property
    def warmup(self) -> int:
        return self.window * self.windows

    @property
    def rows_per_call(self) -> int:
        channels = len(self.weights["constant"])
        units = max(len(array) for name, array in self.weights.items() if "recurrent" in name)
        return bands.rows_that_fit(16 * units + 2 * self.warmup * channels)

    def forecast(self, rows: Rows, memory: Memory) -> tf.Tensor:
        """Return `[rows, channels, quantiles]`."""
        values = bands.moving_part(rows, self.weights["constant"])
        if self.form == "direct":
            inputs = bands.earlier("values", values, self.window, memory)
        else:
            runs = tf.transpose(memory.windows("values", values, self.window), [0, 2, 1])
            falling = tf.math.top_k(tf.reshape(runs, [-1, self.window]), self.window).values
            sample = tf.matmul(falling, interpolation(self.window, self.quantiles)[::-1])
            sample = tf.reshape(sample, [-1, values.shape[1], len(self.quantiles)])
            inputs = bands.earlier("quantiles", sample, self.windows, memory, self.window)
        return bands.network_output(run_qlstm(self.weights, inputs, self.activation))

    def _median_and_gaps(self, rows: Rows, memory: Memory) -> tuple[tf.Tensor, ...]:
        """The median, and how far the lower and the upper quantile lie from it."""
        lower, median, upper = tf.unstack(self.forecast(rows, memory), axis=-1)
        below, above = median - lower, upper - median
        if self.form == "window":
            return median, below, above
        # Left alone, an anomaly's first rows widen the band enough to hide the rest of it.
        most_below, most_above = self.weights["widest"].T
        return median, tf.minimum(below, most_below), tf.minimum(above, most_above)

    def _gap_margin(self, rows: Rows, memory: Memory) -> tf.Tensor:
        """How much wider a gap makes the band: up to one standard deviation of the channel."""
        return bands.staleness(rows, self.window * self.windows, memory)

    def _judge(self, rows: Rows, expected: tf.Tensor, *half_widths: tf.Tensor) -> Evidence:
        constant = self.weights["constant"]
        by_channel = bands.reach(rows, expected, *half_widths) * (1 - constant)
        by_channel += bands.departure(rows, constant)
        return bands.worst_channel(by_channel, bands.band_around(expected, *half_widths))


@dataclass(frozen=True, eq=False)
class QuantileRule(Forecaster):
    """The score passes 1 where a value leaves the band between the outer quantiles."""

    def evidence(self, rows: Rows, memory: Memory) -> Evidence:
        median, below, above = self._median_and_gaps(rows, memory)
        margin = self._gap_margin(rows, memory)
        return self._judge(rows, median, below + margin, above + margin)


@dataclass(frozen=True, eq=False)
class IQRRule(Forecaster):
    """The score passes 1 at `multiplier` interquartile ranges from the median."""

    multiplier: float

    def evidence(self, rows: Rows, memory: Memory) -> Evidence:
        median, below, above = self._median_and_gaps(rows, memory)
        half_width = self.multiplier * (below + above + self._gap_margin(rows, memory))
        return self._judge(rows, median, half_width, half_width)


@dataclass(frozen=True, eq=False)
class MedianRule(Forecaster):
    """The score passes 1 where an error is `sigmas` standard deviations from its neighbours' mean.

    The neighbours are the `block` rows before it, or in hindsight the rows of its own block.
    """

    sigmas: float
    block: int

    @property
    def warmup(self) -> int:
        return super().warmup + self.block

    @property
    def lookahead(self) -> int:
        return self.block - 1

    def evidence(self, rows: Rows, memory: Memory) -> Evidence:
        median = self.forecast(rows, memory)[..., 0]
        errors = bands.earlier("errors", (rows.scaled - median) * rows.observed, self.block, memory)
        known = bands.earlier("known", rows.observed, self.block, memory)
        return self._judge_among(rows, median, self._gap_margin(rows, memory), errors, known)

    def hindsight(self, rows: Rows, memory: Memory) -> Evidence:
        median = self.forecast(rows, memory)[..., 0]
        started = tf.minimum(memory.total("seen", tf.reduce_max(rows.observed, axis=1)), 1)
        row_number = tf.cast(memory.total("rows_seen", started), tf.int32) - 1
        # Blocks follow one another from the end of the warm-up.
        place = (row_number - self.lookahead - self.warmup) % self.block
        first = tf.range(tf.shape(median)[0]) + self.lookahead - place
        members = first[:, None] + np.arange(self.block, dtype=np.int32)

        def in_block(name: str, values: tf.Tensor) -> tf.Tensor:
            return tf.gather(memory.extend(name, values, 2 * self.lookahead), members)

        errors = in_block("errors", (rows.scaled - median) * rows.observed)
        known = in_block("known", rows.observed)
        latest = tf.stack(
            [rows.scaled, rows.observed, median, self._gap_margin(rows, memory)], axis=-1
        )
        judged = tf.unstack(memory.delay("judged", latest, self.lookahead), axis=-1)
        scaled, observed, median, margin = judged
        return self._judge_among(Rows(scaled, observed), median, margin, errors, known)

    def _judge_among(
        self, rows: Rows, median: tf.Tensor, margin: tf.Tensor, errors: tf.Tensor, known: tf.Tensor
    ) -> Evidence:
        # A missing neighbour counts as a usual error, so that scores resume right after a gap.
        mean = tf.reduce_mean(errors, axis=1)
        variance = tf.reduce_mean(tf.square(errors - mean[:, None]), axis=1)
        variance += tf.reduce_mean(1 - known, axis=1) * self.weights["usual_variance"]
        half_width = self.sigmas * (tf.sqrt(variance) + margin)
        return self._judge(rows, median + mean, half_width, half_width)
