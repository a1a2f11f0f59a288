"""Evidence of wear and lasting damage: a level that learning has taken from where it was."""

from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._grades import NOTABLE
from qlstm_tf.detectors._auto._maths import bounded, flag
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.scoring._memory import Memory

# A level has moved once it is so many deviations from its range in training.
MOVED = NOTABLE
# It is told again each time that the distance grows by this factor, and is back once the
# distance is less than its bar by as much. Its bar is that many times its furthest in training.
STEP = 2.0
_SMOOTHING = 1 / 32


def level_distance(level: tf.Tensor, lowest: Weight, highest: Weight, memory: Memory) -> tf.Tensor:
    excess = level - bounded(level, lowest, highest)
    return memory.recur("distance", 1 - _SMOOTHING, _SMOOTHING * excess)


@dataclass(frozen=True, eq=False)
class Wear(Part):
    bar: Weight  # [views]

    @classmethod
    def fit(cls, distances: np.ndarray, typical: np.ndarray) -> "Wear":
        return cls(np.maximum(MOVED * typical, STEP * np.abs(distances).max(axis=0)))

    def size(self, distance: tf.Tensor) -> tf.Tensor:
        return tf.abs(distance) / self.bar


def worsens(size: tf.Tensor, memory: Memory) -> tf.Tensor:
    """1 in the row in which a `Wear.size` passes 1, or its next multiple."""
    rung = tf.floor(tf.math.log(tf.maximum(STEP * size, 1)) / float(np.log(STEP)))
    reached = memory.fading_max("rung", flag(STEP * size > 1), rung)
    return flag(reached > memory.delay("was_rung", reached, 1))
