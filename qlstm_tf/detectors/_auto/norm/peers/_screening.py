"""Finding the training rows in which a relation was broken, so that it is fitted without them."""

import numpy as np
from scipy import ndimage, signal

from qlstm_tf._common._runs import runs
from qlstm_tf.detectors._auto._grades import OVER
from qlstm_tf.detectors._auto._maths import FINEST
from qlstm_tf.detectors._auto.norm.peers._regression import LAGS, bends_of

# A fault is a stretch, of this share of the rows, whose errors are so many times the usual ones.
# Errors that are large in more than so many places belong to a hard regime, and must be learned.
_STRETCH, _FAULT, _MOST_FAULTS = 1 / 30, 3.0, 3
# Of many channels one or another is always off, so a fault is this many times as bad as such times.
_STANDS_OUT = 2.0
# What fills more than this share of the rows is the machine's nature.
_MOST_SCREENED = 0.4
# A single row is a fault if its error is this many times what one in a hundred reaches.
_WILD = 4.0
# No line is trusted to less than this share of a channel's spread.
FINEST_ERROR = 0.01


def without_faults(
    errors: np.ndarray, expected: np.ndarray, usable: np.ndarray, is_sound: np.ndarray
) -> np.ndarray:
    """Mark the `usable` rows that are left. `is_sound` marks those that the fit has seen."""
    sizes = np.abs(errors[usable] - np.median(errors[is_sound], axis=0))
    reach = np.maximum(np.quantile(sizes, 0.99, axis=0), FINEST)
    is_wild = (sizes > _WILD * reach).any(axis=1)
    span = int(max(_STRETCH * len(sizes), LAGS[-1]))
    sizes = np.minimum(sizes, _WILD * reach) / _hardness(sizes, expected[usable])
    usual = np.median(ndimage.uniform_filter1d(sizes, span, axis=0)[is_sound[usable]], axis=0)
    # Capped, so that a few wild rows make no stretch.
    sizes = np.minimum(sizes / np.maximum(usual, FINEST_ERROR), _FAULT**3)
    sizes = ndimage.uniform_filter1d(sizes, span, axis=0)
    is_rare = [
        len(runs(ndimage.maximum_filter1d(own > _FAULT, span))) <= _MOST_FAULTS for own in sizes.T
    ]
    worst = (sizes * is_rare).max(axis=1)
    bar = max(_FAULT, _STANDS_OUT * _common_peak(worst), np.quantile(worst, 1 - _MOST_SCREENED))
    kept = usable.copy()
    kept[usable] = ~is_wild & (worst <= bar)
    return kept


def _common_peak(sizes: np.ndarray) -> float:
    """The highest episode but for those that may be faults."""
    places, found = signal.find_peaks(np.pad(sizes, 1), prominence=0)
    peaks = sizes[places - 1]
    peaks = np.sort(peaks[found["prominences"] > (1 - OVER) * peaks])
    return float(peaks[:-_MOST_FAULTS].max(initial=0))


def _hardness(sizes: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """How many times the usual even the smaller errors are, at each row's height of the norm.

    Wind cannot be told from a turbine at its ceiling, and that is no fault.
    """
    hardness = np.ones(sizes.shape, np.float32)
    for t, (size, height) in enumerate(zip(sizes.T, expected.T, strict=True)):
        band, usual = np.digitize(height, bends_of(height)), max(np.quantile(size, 0.25), FINEST)
        for rows in (band == each for each in np.unique(band)):
            hardness[rows, t] = max(np.quantile(size[rows], 0.25) / usual, 1)
    return hardness
