"""Keeping up with what score is usual, a stretch of rows at a time."""

import tensorflow as tf

from qlstm_tf.detectors._auto._maths import flag, largest
from qlstm_tf.detectors._auto._usual import STRETCH
from qlstm_tf.scoring._memory import Memory

# Evidence is usual once so many of so many stretches have held it: more than a few faults fill.
_BULK_RANK, _BULK_STRETCHES = 4, 12
# In usual peaks: the mean size of Gaussian evidence with a margin, and the most that a row adds.
_ORDINARY_SIZE, _MOST_SIZE = 0.4, 4.0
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
    ends, goes_on = _stretches("bulk", learns, memory)
    sizes = tf.minimum(tf.reduce_max(sides, axis=3), _MOST_SIZE) / (STRETCH * _ORDINARY_SIZE)
    means = memory.recur("bulk_sum", goes_on[:, None, None], sizes)

    def usual(recent: tf.Tensor) -> tf.Tensor:
        return tf.maximum(largest(recent, _BULK_RANK)[..., -1:], 1)

    return memory.summarise("bulks", ends, means, _BULK_STRETCHES, usual)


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
