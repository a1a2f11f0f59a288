"""Small pieces of arithmetic that the stages share: first for arrays, then for the graph."""

from typing import Any

import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike
from scipy import ndimage

from qlstm_tf.detectors._auto._part import Weight

# The least spread that counts, as a share of a channel's own. Below it, float32 rounding would
# give different scores in different runtimes.
FINEST = 1e-3
# Turns the median distance from the centre into a Gaussian's standard deviation.
MEDIAN_TO_SIGMA = 1.4826
# A size counts in a mean for so many times what one in 500 reaches, at most.
_WILD = 10
# A runtime may divide by a rough reciprocal, and make 10 / 10 less than 1. This factor undoes that.
ROUND_UP = 1 + 1e-6


def quantile(values: np.ndarray, shares: ArrayLike) -> Any:
    """`np.quantile` of one finite column. NumPy sorts several times faster than it selects."""
    ordered, place = np.sort(values), np.multiply(shares, len(values) - 1)
    low, high = ordered[np.floor(place).astype(int)], ordered[np.ceil(place).astype(int)]
    return low + (high - low) * (place % 1)


def robust_sigma(deviations: np.ndarray) -> float:
    sizes = np.abs(deviations[np.isfinite(deviations)])
    return MEDIAN_TO_SIGMA * float(quantile(sizes, 0.5)) if len(sizes) else 0.0


def usual_size(values: np.ndarray) -> float:
    """The mean size, which a few wild values cannot move unless all others are 0."""
    sizes = np.abs(values[np.isfinite(values)])
    if not len(sizes):
        return 0
    limit = np.sort(sizes)[-1 - len(sizes) // 500 - (len(sizes) > 50)]
    return float(np.minimum(sizes, _WILD * limit if limit else np.inf).mean())


def median_or(values: np.ndarray, default: float) -> float:
    known = values[np.isfinite(values)]
    return float(quantile(known, 0.5)) if len(known) else default


def bridged(values: np.ndarray) -> np.ndarray:
    """Fill the gaps of one channel with straight lines."""
    known = np.isfinite(values)
    if known.all() or not known.any():
        return np.nan_to_num(values)
    return np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])


def centred_mean(values: np.ndarray, size: int) -> np.ndarray:
    """The mean of `size` rows around each; gaps and what lies beyond the ends count as 0."""
    known = np.where(np.isnan(values), 0, values)
    return ndimage.uniform_filter1d(known, size, axis=0, output=known, mode="constant")


def block_medians(values: np.ndarray, size: int) -> np.ndarray:
    """The median of each block's known values, or NaN. The last block may be shorter."""
    padded = np.full(-(-len(values) // size) * size, np.nan)
    padded[: len(values)] = values
    blocks = np.sort(padded.reshape(-1, size), axis=1)  # NaN comes last
    known, each = size - np.isnan(blocks).sum(axis=1), np.arange(len(blocks))
    return np.asarray((blocks[each, (known - 1) // 2] + blocks[each, known // 2]) / 2)


def robust_regression(inputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Ridge regression with Huber's weights. The last coefficient is the intercept."""
    design = np.column_stack([inputs, np.ones(len(inputs))])
    trust = np.ones(len(inputs))
    for _ in range(5):
        weighted = design.T * trust
        gram = weighted @ design
        ridge = 1e-4 * np.diag(gram) + 1e-9
        solution = np.linalg.solve(gram + np.diag(ridge), weighted @ targets)
        errors = np.abs(targets - design @ solution)
        tolerated = max(2 * np.median(errors), 0.5 * errors.mean()) + 1e-12
        trust = tolerated / np.maximum(errors, tolerated)
    return np.asarray(solution)


def flag(condition: tf.Tensor) -> tf.Tensor:
    return tf.cast(condition, tf.float32)


def positive(values: tf.Tensor) -> tf.Tensor:
    """`tf.nn.relu`, which is ten times slower on large tensors."""
    return tf.maximum(values, 0.0)


def bounded(values: tf.Tensor, low: Weight, high: Weight) -> tf.Tensor:
    return tf.minimum(tf.maximum(values, low), high)


def ramp(values: tf.Tensor, low: float, high: float) -> tf.Tensor:
    """0 up to `low`, and from there straight to 1 at `high`."""
    return bounded((values - low) / (high - low), 0.0, 1.0)


def largest(values: tf.Tensor, count: int) -> tf.Tensor:
    """The `count` largest along the last axis, falling."""
    return tf.math.top_k(values, count).values


def median(values: tf.Tensor) -> tf.Tensor:
    """The median along the last axis, which has an even length."""
    return tf.reduce_mean(largest(values, values.shape[-1] // 2 + 1)[..., -2:], axis=-1)
