"""Noticing that people have changed their clocks by an hour, where the stamps have not."""

import numpy as np
import tensorflow as tf

from qlstm_tf._common._runs import runs
from qlstm_tf.detectors._auto._maths import flag
from qlstm_tf.detectors._auto._part import Weight
from qlstm_tf.detectors._auto.readings._clock import HOUR
from qlstm_tf.scoring._memory import Memory

SHIFTS = np.array([0, -HOUR, HOUR], np.float32)
# Errors count up to this many deviations, so that it takes hours of them to move the clock.
MOST_ERROR = 3.0
_HALF_LIFE, _MEAN_SECONDS = 4 * HOUR, 96 * HOUR
# A shift is taken once its errors are this share of those of each other one. Less is needed to
# give it up, as a job that starts late or not at all looks like a shift for its first hour.
_DECISIVE = np.array([0.85, 0.7, 0.7], np.float32)
# With hindsight, a change costs as much as this many hours of errors, and must last for days.
_CHANGE_COST, _SHORTEST_HOURS = 4 * MOST_ERROR, 72


def daily_mean(
    values: tf.Tensor, seen: tf.Tensor, step: Weight, slope: Weight, memory: Memory
) -> tf.Tensor:
    """A level that a shift does not move, as its errors cancel over a day."""
    rows = _MEAN_SECONDS / tf.cast(step, tf.float32)
    share = seen[..., None] / rows
    terms = share * tf.stack([values, seen], axis=2)
    total, weight = tf.unstack(memory.recur("daily_mean", 1 - share, terms), 2, axis=2)
    # The mean trails a steady growth by the mean age of its rows.
    faded = tf.maximum(1 - weight, 1e-9)
    age = rows * (weight + faded * tf.math.log(faded))
    return (total + slope * age) / tf.maximum(weight, 1e-9)


def follow_shift(errors: tf.Tensor, step: Weight, memory: Memory) -> tf.Tensor:
    """From each shift's errors, `[rows, shifts]`, return 1 for the shift in force and else 0."""
    keep = tf.pow(0.5, tf.cast(step, tf.float32) / _HALF_LIFE)
    # Counted from the most, so that a blank memory favours none.
    recent = MOST_ERROR + memory.recur("shift_errors", keep, (1 - keep) * (errors - MOST_ERROR))
    lowest = tf.reduce_min(recent, axis=1, keepdims=True)
    middle = tf.reduce_sum(recent, axis=1, keepdims=True) - lowest
    middle -= tf.reduce_max(recent, axis=1, keepdims=True)
    is_best = flag((recent == lowest) & (lowest + 0.05 < _DECISIVE * middle))
    moved = memory.hold("shift", tf.reduce_max(is_best, axis=1, keepdims=True), is_best[:, 1:])
    return tf.concat([1 - tf.reduce_sum(moved, axis=1, keepdims=True), moved], axis=1)


def shifts_in_hindsight(errors: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """Return the index of each row's shift: the path with the least errors and changes."""
    _, hour, counts = np.unique(np.floor(hours), return_inverse=True, return_counts=True)
    costs = np.array([np.bincount(hour, column) / counts for column in errors.T]).T
    daily = np.add.reduceat(costs, np.arange(0, len(costs), 24))
    if not (daily[:, 1:].min(axis=1) < daily[:, 0] - _CHANGE_COST / 2).any():
        return np.zeros(len(errors), int)

    totals = np.array([0, _CHANGE_COST, _CHANGE_COST])
    came_from = np.zeros(costs.shape, int)
    for index, cost in enumerate(costs):
        changed = totals.min() + _CHANGE_COST
        came_from[index] = np.where(totals <= changed, range(len(SHIFTS)), totals.argmin())
        totals = np.minimum(totals, changed) + cost
    path = np.full(len(costs), totals.argmin())
    for index in range(len(costs) - 1, 0, -1):
        path[index - 1] = came_from[index, path[index]]
    for start, stop in runs(path > 0):
        if stop - start < _SHORTEST_HOURS and start > 0 and stop < len(path):
            path[start:stop] = 0
    return path[hour]
