"""Evidence with hindsight: a row that the rows on both sides of it do not lead one to expect."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from qlstm_tf.detectors._auto._maths import FINEST, bridged, robust_regression, robust_sigma

_REACH, _ROWS_A_WEIGHT, _MOST_EXAMPLES = 16, 8, 6000
# An error counts from so many deviations on, and only if it is the largest of so many rows.
_LEAST_ERROR, _APART = 3.0, 9
# The size that 2% of Gaussian errors pass, in deviations.
_TAIL_SHARE, _TAIL_SIGMAS = 0.02, 2.33


def loneliness(channel: np.ndarray) -> np.ndarray:
    """About 1 for a row that stands 5 deviations apart in Gaussian noise, and 0 for most rows.

    It sees fainter spikes than a forecast can, but it also sees both edges of any step. So it only
    orders rows, and flags none.
    """
    if np.isfinite(channel).sum() < _REACH * _ROWS_A_WEIGHT:
        return np.zeros(len(channel))
    values = bridged(channel)
    padded = np.pad(values, _REACH, mode="reflect", reflect_type="odd")
    windows = sliding_window_view(padded, 2 * _REACH + 1)
    pairs = (windows[:, _REACH + 1 :] + windows[:, _REACH - 1 :: -1]) / 2
    inputs, targets = pairs[:, 1:] - pairs[:, :1], values - pairs[:, 0]
    chosen = slice(None, None, len(values) // _MOST_EXAMPLES + 1)
    weights = robust_regression(inputs[chosen], targets[chosen])
    errors = np.abs(targets - inputs @ weights[:-1] - weights[-1])

    bulk = robust_sigma(errors)
    sigma = max(bulk, np.quantile(errors, 1 - _TAIL_SHARE) / _TAIL_SIGMAS, FINEST)
    peaks = errors / sigma * (errors >= ndimage.maximum_filter1d(errors, _APART))
    # Where large errors are common, as in a heartbeat, one more says little.
    return np.asarray((bulk / sigma) ** 4 * np.log1p(np.maximum(peaks - _LEAST_ERROR, 0)))
