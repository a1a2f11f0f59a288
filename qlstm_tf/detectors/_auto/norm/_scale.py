"""The logarithmic scale, for channels whose swings and noise grow with their level."""

from dataclasses import dataclass

import numpy as np
import tensorflow as tf
from scipy import signal, stats

from qlstm_tf.detectors._auto._maths import FINEST, bridged
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto.readings._clock import COARSE_STEP, DAY, YEAR

# Swings are compared between about so many blocks of rows, whose levels must differ by this ratio.
_BLOCKS, _LEAST_RATIO = 16, 1.1
# The lowest usual rows are lifted to this share of the mean, so that zeros have a logarithm.
# Below this share of those in turn, the scale goes on straight.
_LIFT = 0.1


@dataclass(frozen=True, eq=False)
class LogScale(Part):
    """Each weight is `[channels]`. At `centre`, the scale leaves values and distances alone."""

    applies: Weight  # 0 for a channel that keeps its own scale
    centre: Weight
    height: Weight  # of the centre above the logarithm's pole
    knee: Weight  # the share of that height below which the scale is straight
    least_sigma: Weight  # what the resolution allows, however low the level

    @classmethod
    def fit(
        cls, values: np.ndarray, zero: np.ndarray, applies: np.ndarray, least_sigma: np.ndarray
    ) -> "LogScale | None":
        if not applies.any():
            return None
        centre, height, knee = np.ones((3, len(applies)))
        for c in np.flatnonzero(applies):
            low, middle, high = np.nanquantile(values[:, c], [0.01, 0.5, 0.99])
            mean = np.nanmean(np.clip(values[:, c], low, high))
            lifted = max(low - zero[c], _LIFT * (mean - zero[c]), FINEST)
            centre[c], height[c] = middle, middle - low + lifted
            knee[c] = _LIFT * lifted / height[c]
        return cls(applies, centre, height, knee, least_sigma)

    def forward(self, value: tf.Tensor) -> tf.Tensor:
        share = 1 + (value - self.centre) / self.height
        curved = tf.maximum(share, self.knee)
        logged = tf.math.log(curved) + (share - curved) / self.knee
        return self._chosen(self.centre + self.height * logged, value)

    def back(self, value: tf.Tensor) -> tf.Tensor:
        straight = tf.minimum((value - self.centre) / self.height - tf.math.log(self.knee), 0)
        share = self.slope(value) + straight * self.knee
        return self._chosen(self.centre + self.height * (share - 1), value)

    def slope(self, value: tf.Tensor) -> tf.Tensor:
        """The factor by which `back` stretches distances at `value`."""
        logged = self.applies * (value - self.centre) / self.height
        # A steady growth that is carried on for ever must stay finite.
        return tf.maximum(tf.exp(tf.minimum(logged, -np.log(FINEST) * 2)), self.knee)

    def _chosen(self, scaled: tf.Tensor, plain: tf.Tensor) -> tf.Tensor:
        return tf.where(self.applies + tf.zeros_like(scaled) > 0, scaled, plain)


def multiplies(heights: np.ndarray, step: float) -> bool:
    """Tukey's test of spread against level: whether the swings are nearer to a share than fixed.

    `heights` are one channel's distances above zero, and `step` is the seconds between rows or 0.
    """
    rows = len(heights)
    # Blocks of whole weeks or days hold like shares of a calendar's habits; of coarse rows, years.
    spans = [] if not step else [7 * DAY, DAY] if step <= COARSE_STEP else [YEAR]
    unit = next((span / step for span in spans if 4 * span <= rows * step), 0)
    size = max(round(unit * np.clip(rows / _BLOCKS // unit, 1, 4) if unit else rows / _BLOCKS), 8)
    if rows < 4 * size:
        return False
    tame = np.clip(bridged(heights), *np.nanquantile(heights, [0.002, 0.998]))
    blocks = tame[rows % size :].reshape(-1, size)
    # Bursts would lift a plain mean together with the swing.
    levels = stats.trim_mean(blocks, 0.2, axis=1)
    swings = signal.detrend(blocks).std(axis=1)
    if min(levels.min(), swings.min()) < FINEST:
        return False
    # Levels that differ from each block to the next are weekends or weather.
    is_slow = np.diff(np.log(levels)).std() < np.log(levels).std()
    if not is_slow or np.divide(*np.quantile(levels, [0.9, 0.1])) < _LEAST_RATIO:
        return False
    power = stats.theilslopes(np.log(swings), np.log(levels), alpha=0.9)
    return bool(power.slope > 0.5 and power.low_slope > 0)
