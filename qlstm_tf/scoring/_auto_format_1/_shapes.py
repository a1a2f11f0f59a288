"""Evidence from the shape of the latest window: can it be rebuilt, and has it been seen?

Shapes are `[rows, channels, POINTS]`.
"""

import functools

import numpy as np
import tensorflow as tf

from qlstm_tf.scoring._auto_format_1._windows import POINTS, mean
from qlstm_tf.scoring._memory import is_single

# Many rows meet the bank this many shapes at a time, so that the products stay in the cache.
_BANK_BLOCK = 256


def shape_of(window: tf.Tensor, usual_size: np.ndarray) -> tf.Tensor:
    return (window - mean(window)[..., None]) * (1 / usual_size)[:, None]


def outline(shapes: tf.Tensor) -> tf.Tensor:
    """Take out most of the amplitude, so that a small shape can be as strange as a large one."""
    root = tf.math.rsqrt(_size(shapes) + 0.1)
    return shapes * (root * tf.sqrt(root))[..., None]


def rebuild_error(shapes: tf.Tensor, unusual_axes: np.ndarray) -> tf.Tensor:
    """The size of the part of each shape that its channel's principal components leave over."""
    return tf.transpose(_size(_by_channel(shapes, unusual_axes)))


def nearest_distance(shapes: tf.Tensor, bank: np.ndarray) -> tf.Tensor:
    """The distance to the closest of a channel's stored shapes, `[channels, POINTS, count]`."""
    # With a 1 added to each shape, one product gives `shape . stored - |stored|^2 / 2`.
    lifted = np.concatenate([bank, -0.5 * np.square(bank).sum(axis=1, keepdims=True)], axis=1)
    padded = tf.pad(shapes, [[0, 0], [0, 0], [0, 1]], constant_values=1)

    def closest(part: slice) -> tf.Tensor:
        return tf.reduce_max(_by_channel(padded, lifted[..., part]), axis=2)

    count = bank.shape[2]
    size = count if is_single(shapes) else _BANK_BLOCK
    parts = (slice(start, start + size) for start in range(0, count, size))
    best = tf.transpose(functools.reduce(tf.maximum, map(closest, parts)))
    squared = mean(tf.square(shapes)) - best * (2 / POINTS)
    # The offset hides the rounding error of a near-perfect match, which differs by runtime.
    return tf.sqrt(tf.nn.relu(squared) + 1e-3)


def _size(shapes: tf.Tensor) -> tf.Tensor:
    return tf.sqrt(mean(tf.square(shapes)))


def _by_channel(shapes: tf.Tensor, matrices: np.ndarray) -> tf.Tensor:
    """Multiply each channel's shapes by its own matrix; the channels come first in the result."""
    if len(matrices) == 1:
        # TFLite runs and quantises a plain product better than a batch of one.
        return tf.matmul(shapes[:, 0], matrices[0])[None]
    return tf.matmul(tf.transpose(shapes, [1, 0, 2]), matrices)
