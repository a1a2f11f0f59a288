"""Broad evidence as rows arrive: novel windows, and rows that have strayed for a while."""

from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._novelty import Novelty
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.scoring._memory import Memory

# The rows that the evidence reaches back over, and its least standard deviation.
STRANGENESS_SPAN, STRANGENESS_FLOOR = 48, 0.25
# The signs are the two novelties, the mean distance from the norm, and the forecast's mean error.
_WEIGHTS = np.array([0.2, 0.4, 0.2, 0.2], np.float32)
_NEWEST_SHARES = np.array([1 / 10, 1 / 15], np.float32)
# A row adds so many deviations at most, so that a wild one is soon forgotten.
_MOST_STRAY = 30.0
_LEAST_UNIT = 0.05


@dataclass(frozen=True, eq=False)
class Strangeness(Part):
    """A mean of logarithms, so that several signs together outweigh a wild one."""

    novelty: Novelty
    middle: Weight  # [channels, signs]: the median in training
    per_unit: Weight  # the same shape; one training row in ten lay a unit above the median

    @classmethod
    def fit(
        cls, novelty: Novelty, distances: np.ndarray, strays: tf.Tensor, is_seen: np.ndarray
    ) -> tuple["Strangeness", np.ndarray]:
        """`distances` are those of the training rows. Also returns these rows' strangeness."""
        signs = np.concatenate([distances, _lingering(strays, Memory())], axis=2)
        middle, per_unit = np.zeros((2, *signs.shape[1:]))
        for c, sign in np.ndindex(middle.shape):
            sample = signs[is_seen[:, c] & np.isfinite(signs[:, c, sign]), c, sign]
            if len(sample):
                middle[c, sign], high = np.quantile(sample, [0.5, 0.9])
                per_unit[c, sign] = 1 / (high - 0.9 * middle[c, sign] + _LEAST_UNIT)
        fitted = cls(novelty, middle, per_unit)
        return fitted, fitted._combined(np.nan_to_num(signs).astype(np.float32)).numpy()

    def of(
        self, swing: tf.Tensor, strays: tf.Tensor, learns: tf.Tensor, memory: Memory
    ) -> tf.Tensor:
        """`strays` are `[rows, channels, 2]`: the standard scores of the norm and the forecast."""
        signs = self.novelty.distances(swing, learns, memory), _lingering(strays, memory)
        return self._combined(tf.concat(signs, axis=2))

    def _combined(self, signs: tf.Tensor) -> tf.Tensor:
        units = tf.maximum((signs - self.middle) * self.per_unit + 1, 1)
        return tf.reduce_sum(tf.math.log(units) * _WEIGHTS, axis=2)


def _lingering(strays: tf.Tensor, memory: Memory) -> tf.Tensor:
    squares = tf.square(tf.minimum(tf.abs(strays), _MOST_STRAY))
    return tf.sqrt(memory.recur("strays", 1 - _NEWEST_SHARES, _NEWEST_SHARES * squares))
