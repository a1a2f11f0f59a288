"""Evidence of wear and lasting damage: a level that learning has taken from where it was."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._maths import bounded, flag
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.scoring._memory import Memory

# A level has moved once it is so many deviations from its range in training.
MOVED = 3.0
# It is told again each time that the distance grows by this factor, and is back once the
# distance is less than its bar by as much. Its bar is that many times its furthest in training.
STEP = 2.0
_SMOOTHING = 1 / 32


class Drift(NamedTuple):
    """`[rows, views]`."""

    distance: tf.Tensor  # of the level from its range in training
    size: tf.Tensor  # the same in bars, whichever way
    is_worse: tf.Tensor  # 1 in the row that passes the bar, or its next multiple


def level_distance(level: tf.Tensor, lowest: Weight, highest: Weight, memory: Memory) -> tf.Tensor:
    excess = level - bounded(level, lowest, highest)
    return memory.recur("distance", 1 - _SMOOTHING, _SMOOTHING * excess)


@dataclass(frozen=True, eq=False)
class Wear(Part):
    bar: Weight  # [views]

    @classmethod
    def fit(cls, distances: np.ndarray, typical: np.ndarray) -> "Wear":
        return cls(np.maximum(MOVED * typical, STEP * np.abs(distances).max(axis=0)))

    def drift(self, distance: tf.Tensor, memory: Memory) -> Drift:
        size = tf.abs(distance) / self.bar
        rung = tf.floor(tf.math.log(tf.maximum(STEP * size, 1)) / float(np.log(STEP)))
        reached = memory.fading_max("rung", flag(STEP * size > 1), rung)
        is_worse = flag(reached > memory.delay("was_rung", reached, 1))
        return Drift(distance, size, is_worse)
