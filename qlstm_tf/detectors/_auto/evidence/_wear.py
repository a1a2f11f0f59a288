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
# A level that has come back twice of late wanders, and is told only at a new height.
_FEW_RETURNS, _RETURN_FADE = 1.5, 0.5 ** (1 / 32_000)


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
    """1 where a `Wear.size` passes 1 or its next multiple, unless that is a habit."""
    rung = tf.floor(tf.math.log(tf.maximum(STEP * size, 1)) / float(np.log(STEP)))
    reached = memory.fading_max("rung", flag(STEP * size > 1), rung)
    before = memory.delay("was_rung", reached, 1)
    fade = _RETURN_FADE + 0 * size
    returns = memory.recur("returns", fade, flag(reached < before))
    highest = memory.delay("was_top_rung", memory.fading_max("top_rung", fade, reached), 1)
    return flag((reached > before) & ((returns < _FEW_RETURNS) | (reached > highest + 0.5)))
