"""Keeping up with how large each kind of evidence usually is, a stretch of rows at a time."""

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._maths import bounded, flag, largest
from qlstm_tf.detectors._auto._part import Weight
from qlstm_tf.scoring._memory import Memory

# Evidence is usual once so many of so many stretches have held it: more than a few faults fill.
# Those make up the rows after which a new level is the norm.
_RANK, _STRETCHES = 4, 12
# The mean size of Gaussian evidence in usual peaks, with a margin.
_ORDINARY_SIZE = 0.36
# A row adds ten ordinary sizes at most, unless such rows are so many that the mean passes two.
_MOST_SIZE, _WILD_SIZE = 10.0, 2.0


def widening(sides: tf.Tensor, learns: tf.Tensor, patience: Weight, memory: Memory) -> tf.Tensor:
    """How many times larger than in training each kind of evidence has been of late; at least 1.

    `sides` are those of `Usual.sides`, and the result has 1 in place of their last axis.
    """
    stretch = patience / _RANK
    ends = (memory.count("bulk_place", learns, stretch) == 0) & (learns > 0)
    goes_on = 1 - memory.delay("bulk_ended", flag(ends), 1)[:, None, None, None]
    sizes = tf.reduce_max(sides, axis=3, keepdims=True) / _ORDINARY_SIZE
    terms = tf.minimum(sizes, np.array([_MOST_SIZE, 1e30], np.float32)) / stretch
    tame, whole = tf.unstack(memory.recur("bulk_sum", goes_on, terms), 2, axis=-1)
    means = tame + (whole - tame) * bounded(tame - _WILD_SIZE, 0.0, 1.0)

    def usual(recent: tf.Tensor) -> tf.Tensor:
        return tf.maximum(largest(recent, _RANK)[..., -1:], 1)

    return memory.summarise("bulk_means", ends, means, _STRETCHES, usual)
