"""Noise that differs by the time of day, as a share's does when few requests come at night."""

from dataclasses import dataclass

import numpy as np
import tensorflow as tf
from scipy import ndimage, special

from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto.norm._spread import LEAST_SHARE
from qlstm_tf.detectors._auto.norm._tables import FOLDS
from qlstm_tf.detectors._auto.readings._clock import HOUR, Moment

# An hour's noise is the peak that this share of days stay below, in it and the two beside it.
# Unlike a median, that shows rare, coarse steps; and a fault comes on too few days to move it.
_USUAL_DAYS, _FEWEST_DAYS = 0.85, 8
# On days left out, the hours must cut the pinball loss of that peak's logarithm by this share.
_LEAST_GAIN = 0.2


@dataclass(frozen=True, eq=False)
class Hours(Part):
    factors: Weight  # [25, channels], by the hour; the last is for rows without a stamp
    least_sigma: Weight  # [channels]

    @classmethod
    def fit(cls, scores: np.ndarray, moment: Moment, floors: np.ndarray) -> "Hours | None":
        """`scores` are the errors in deviations, and NaN for a channel that is not to be tried."""
        hours = (moment.day.astype(int) * 24 + np.floor(moment.second / HOUR)).astype(int)
        days, day = np.unique(hours // 24, return_inverse=True)
        factors = np.ones((24, scores.shape[1]))
        for c in np.flatnonzero(np.isfinite(scores).any(axis=0) & (len(days) >= _FEWEST_DAYS)):
            known = np.isfinite(scores[:, c])
            cell = (day * 24 + hours % 24)[known]
            peaks, counts = np.zeros(len(days) * 24), np.bincount(cell, minlength=len(days) * 24)
            np.maximum.at(peaks, cell, np.abs(scores[known, c]))
            rows = np.maximum(ndimage.convolve1d(counts, np.ones(3)), 1)
            # In units of what so many Gaussian rows reach.
            peaks = ndimage.maximum_filter1d(peaks, 3)
            peaks /= special.ndtri((1 + _USUAL_DAYS ** (1 / rows)) / 2)
            peaks = np.where(counts > 0, np.log(np.maximum(peaks, LEAST_SHARE)), np.nan)
            factors[:, c] = _factors(peaks.reshape(-1, 24))
        if (factors == 1).all():
            return None
        return cls(np.vstack([factors, factors.max(axis=0)]), floors * (factors != 1).any(0))

    def widened(self, sigma: tf.Tensor, moment: Moment) -> tf.Tensor:
        hour = tf.math.floormod(tf.floor(moment.second / HOUR), 24.0)
        factors = tf.gather(self.factors, tf.cast(24 + moment.dated * (hour - 24), tf.int32))
        return tf.maximum(sigma * factors, self.least_sigma)


def _factors(peaks: np.ndarray) -> np.ndarray:
    """From the logarithms of `[days, 24]` peaks, each hour's factor; all 1 if they do not help."""
    is_known = np.isfinite(peaks).sum(axis=0) >= _FEWEST_DAYS
    factors, peaks = np.ones(24), peaks[:, is_known]
    if is_known.sum() < 2:
        return factors

    def usual(sample: np.ndarray) -> np.ndarray:
        ordered, counts = np.sort(sample, axis=0), np.isfinite(sample).sum(axis=0)
        return ordered[(_USUAL_DAYS * (counts - 1)).astype(int), np.arange(len(counts))]

    def loss(errors: np.ndarray) -> float:
        return float(np.nansum(np.maximum(_USUAL_DAYS * errors, (_USUAL_DAYS - 1) * errors)))

    fold = np.arange(len(peaks)) % FOLDS
    by_hour = sum(loss(peaks[fold == k] - usual(peaks[fold != k])) for k in range(FOLDS))
    if by_hour < (1 - _LEAST_GAIN) * loss(peaks - usual(peaks.reshape(-1, 1))):
        # A tail that is heavy at all hours is no matter of the hour.
        found = np.exp(usual(peaks) - max(usual(peaks).min(), 0))
        factors[:], factors[is_known] = found.max(), found
    return factors
