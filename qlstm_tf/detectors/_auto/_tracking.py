"""Keeping up with what score is usual, a stretch of rows at a time."""

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._grades import FLAGGED
from qlstm_tf.detectors._auto._maths import bounded, flag, largest
from qlstm_tf.detectors._auto._part import Weight
from qlstm_tf.detectors._auto._usual import STRETCH
from qlstm_tf.scoring._memory import Memory

# Evidence is usual once so many of so many stretches have held it: more than a few faults fill.
_BULK_RANK, _BULK_STRETCHES = 4, 12
# The mean size of Gaussian evidence in usual peaks, with a margin; and the mean surprise of the
# highest of twenty Gaussian channels.
_ORDINARY_SIZE, _ORDINARY_CROWD = 0.36, 2.5
# A row adds ten ordinary sizes at most, unless such rows are so many that the mean passes two.
_MOST_SIZE, _WILD_SIZE = 10.0, 2.0
# The shares of near misses and of new faults are taken over about so many rows.
_NEAR_MISS_ROWS, _FAULT_ROWS = 3000, 1000
# A flag after so many rows without one is a new fault. Once these are more than this share of the
# rows, the bar rises with their number, up to so many times.
_FLICKER_ROWS, _RARE_SHARE, _MOST_FAMILIAR = 8, 0.0025, 1.6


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


def familiarity(surprise: tf.Tensor, memory: Memory) -> tf.Tensor:
    """By how much to divide the surprises where faults go on coming; `[rows, 1]`, at least 1."""
    is_flagged = flag(tf.reduce_max(surprise, axis=1, keepdims=True) > FLAGGED)
    faults = onsets("fault", is_flagged, _FLICKER_ROWS, memory)
    share = memory.recur("faults", 1 - 1 / _FAULT_ROWS, faults / (_FAULT_ROWS * _RARE_SHARE))
    return bounded(memory.delay("was_faults", share, 1), 1.0, _MOST_FAMILIAR)


def onsets(name: str, marks: tf.Tensor, rows: int, memory: Memory) -> tf.Tensor:
    """Keep the marks that follow so many rows without one."""
    fade = 0.5 ** (1 / (rows - 0.5))
    trace = memory.delay(f"was_{name}", memory.fading_max(name, fade, marks), 1)
    return marks * flag(trace < 0.5)


def near_miss_share(marks: tf.Tensor, at_first: Weight, memory: Memory) -> tf.Tensor:
    """The share of the earlier rows that are marked."""
    change = memory.recur("share", 1 - 1 / _NEAR_MISS_ROWS, (marks - at_first) / _NEAR_MISS_ROWS)
    return at_first + memory.delay("was_share", change, 1)


def _stretches(name: str, steps: tf.Tensor, memory: Memory) -> tuple[tf.Tensor, tf.Tensor]:
    """Mark the last row of each stretch with True, and all but its first with 1."""
    ends = (memory.count(f"{name}_place", steps, float(STRETCH)) == 0) & (steps > 0)
    return ends, 1 - memory.delay(f"{name}_ended", flag(ends), 1)
