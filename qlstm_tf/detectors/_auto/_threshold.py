"""The threshold for a false alarm rate, on scores that are tamed to a Gaussian's tail."""

import numpy as np
from scipy import special

from qlstm_tf.detectors._auto.events._order import subdued
from qlstm_tf.scoring._calibration import threshold_for

# Of the score's many kinds of evidence, about so many vary independently in Gaussian noise.
_INDEPENDENT_KINDS = 4
# With screening, no training score counts for more than Gaussian noise reaches at this rate.
_CEILING_RATE = 2e-4


def least_threshold(rate: float) -> float:
    """Few rows, or rows that hardly vary, do not prove a tail lighter than a Gaussian's."""
    return float(subdued(_gaussian_level(rate)))


def gaussian_threshold(scores: np.ndarray, rate: float) -> float:
    """Read it from the scores, and beyond the rarest of them go on as a Gaussian's tail does."""
    seen = max(rate, 1 / len(scores))
    further = _gaussian_level(rate) - _gaussian_level(seen)
    read = max(threshold_for(scores, seen), least_threshold(seen))
    return max(read + further, least_threshold(rate))


def capped(scores: np.ndarray, channels: int) -> np.ndarray:
    """Faults too mild to be set aside must not set the threshold either."""
    return np.asarray(np.minimum(scores, _gaussian_level(_CEILING_RATE / channels)))


def _gaussian_level(rate: float) -> float:
    """The score that this share of the rows of Gaussian noise passes."""
    return max(float(-special.ndtri(rate / 2 / _INDEPENDENT_KINDS)), 0)
