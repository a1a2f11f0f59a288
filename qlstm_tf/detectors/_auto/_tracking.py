"""Keeping up with what score is usual, a stretch of rows at a time."""

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._maths import bounded, flag, largest
from qlstm_tf.detectors._auto._usual import STRETCH
from qlstm_tf.scoring._memory import Memory

# Evidence is usual once so many of so many stretches have held it: more than a few faults fill.
_BULK_RANK, _BULK_STRETCHES = 4, 12
# The mean size of Gaussian evidence in usual peaks, with a margin; and the mean surprise of the
# highest of twenty Gaussian channels.
_ORDINARY_SIZE, _ORDINARY_CROWD = 0.36, 2.5
# A row adds ten ordinary sizes at most, unless such rows are so many that the mean passes two.
_MOST_SIZE, _WILD_SIZE = 10.0, 2.0
# The recent peak is the second highest of so many stretches, so that one fault does not set it.
_PEAK_STRETCHES = 10
# The surprise that the second highest of those stretches stays under in Gaussian noise.
ORDINARY_PEAK = 3.5
# A stretch waits for the end of a fault, or one that it cut in two would count twice. A fault is
# a surprise above the first number; it is over after the second in rows, and waited for the third.
_FAULT, _CALM_ROWS, _MOST_WAIT = 4.0, 16, 64


def widening(sides: tf.Tensor, learns: tf.Tensor, memory: Memory) -> tf.Tensor:
    """How many times larger than in training each kind of evidence has been of late; at least 1.

    `sides` are those of `Usual.sides`, and the result has 1 in place of their last axis.
    """
    return _bulk("bulk", tf.reduce_max(sides, axis=3) / _ORDINARY_SIZE, learns, memory)


def crowding(surprise: tf.Tensor, learns: tf.Tensor, memory: Memory) -> tf.Tensor:
    """The same for the highest of many channels, one or another of which may always be off."""
    sizes = tf.reduce_max(surprise, axis=1, keepdims=True) / _ORDINARY_CROWD
    return _bulk("crowd", sizes, learns, memory)[..., 0]


def _bulk(name: str, sizes: tf.Tensor, learns: tf.Tensor, memory: Memory) -> tf.Tensor:
    """`sizes` are 1 where they are ordinary. The result has a new last axis."""
    ends, goes_on = _stretches(name, learns, memory)
    goes_on = tf.reshape(goes_on, [-1] + [1] * sizes.shape.rank)
    terms = tf.minimum(sizes[..., None], np.array([_MOST_SIZE, 1e30], np.float32)) / STRETCH
    tame, whole = tf.unstack(memory.recur(f"{name}_sum", goes_on, terms), 2, axis=-1)
    means = tame + (whole - tame) * bounded(tame - _WILD_SIZE, 0.0, 1.0)

    def usual(recent: tf.Tensor) -> tf.Tensor:
        return tf.maximum(largest(recent, _BULK_RANK)[..., -1:], 1)

    return memory.summarise(f"{name}_means", ends, means, _BULK_STRETCHES, usual)


def recent_peak(surprise: tf.Tensor, learns: tf.Tensor, memory: Memory) -> tf.Tensor:
    """How many times higher than `ORDINARY_PEAK` each channel has been twice of late, or 1."""
    is_calm = flag(tf.reduce_max(surprise, axis=1) < _FAULT)
    is_lasting = flag(memory.recur("calm", is_calm, is_calm) < _CALM_ROWS)
    waited = memory.recur("waited", is_lasting, is_lasting)
    ends, goes_on = _stretches("peak", learns * flag((waited == 0) | (waited > _MOST_WAIT)), memory)
    peaks = memory.fading_max("peak", goes_on[:, None], surprise)

    def usual(recent: tf.Tensor) -> tf.Tensor:
        return tf.maximum(largest(recent, 2)[..., -1] / ORDINARY_PEAK, 1)

    return memory.summarise("peaks", ends, peaks, _PEAK_STRETCHES, usual)


def _stretches(name: str, steps: tf.Tensor, memory: Memory) -> tuple[tf.Tensor, tf.Tensor]:
    """Mark the last row of each stretch with True, and all but its first with 1."""
    ends = (memory.count(f"{name}_place", steps, float(STRETCH)) == 0) & (steps > 0)
    return ends, 1 - memory.delay(f"{name}_ended", flag(ends), 1)
