"""Broad evidence as rows arrive: novel patterns, and rows that have strayed for a while."""

from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._maths import flag, positive
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto.precedent._novelty import Novelty
from qlstm_tf.detectors._auto.precedent._precedent import allowance_for
from qlstm_tf.detectors._auto.precedent._sketch import REACH
from qlstm_tf.scoring._memory import Memory

# The least standard deviation of the strangeness.
STRANGENESS_FLOOR = 0.2
# Gaussian noise does not reach the first. A strange stretch ends with a window under the second.
_STRANGE, _ORDINARY = 1.0, 1 / 3
# The signs are the two novelties, the distance from the norm, and the forecast's error.
_WEIGHTS = np.array([[0.33], [0.33], [0.14], [0.2]], np.float32)
# The novelties are averaged over about 4 rows, and the squares of the other two over 10 and 15.
_NOVELTY_SHARE, _STRAY_SHARES = 1 / 4, np.array([1 / 10, 1 / 15], np.float32)
# A row adds so many deviations at most, so that a wild one is soon forgotten.
_MOST_STRAY = 30.0
# A sign's unit is what one training row in ten reached, less this share of the median, plus this.
_OF_MEDIAN, _LEAST_UNIT = 0.9, 0.05


@dataclass(frozen=True, eq=False)
class Strangeness(Part):
    novelty: Novelty
    middle: Weight  # [signs, channels]: the median in training
    per_unit: Weight  # the same shape

    @classmethod
    def fit(
        cls,
        sketches: np.ndarray,
        strays: np.ndarray,
        is_seen: np.ndarray,
        is_clean: np.ndarray,
        floors: np.ndarray,
        learns: bool,
    ) -> tuple["Strangeness", tf.Tensor]:
        """Also return the training rows' strangeness."""
        novelty, distances = Novelty.fit(sketches, is_clean, floors, learns)
        signs = np.concatenate([distances, _lingering(strays, Memory())], axis=1, dtype=np.float32)
        middle, per_unit = np.zeros((2, *signs.shape[1:]))
        for sign, c in np.ndindex(middle.shape):
            sample = signs[is_seen[:, c] & np.isfinite(signs[:, sign, c]), sign, c]
            if len(sample):
                middle[sign, c], high = np.quantile(sample, [0.5, 0.9])
                per_unit[sign, c] = 1 / (high - _OF_MEDIAN * middle[sign, c] + _LEAST_UNIT)
        fitted = cls(novelty, middle, per_unit)
        return fitted, fitted._combined(np.nan_to_num(signs, posinf=0), Memory())

    def of(
        self, sketches: tf.Tensor, strays: tf.Tensor, learns: tf.Tensor, memory: Memory
    ) -> tf.Tensor:
        """Return `[rows, channels]`, about 0 for an ordinary row.

        `strays` are `[rows, 2, channels]`: the standard scores of the norm and the forecast.
        """
        signs = self.novelty.distances(sketches, learns, memory), _lingering(strays, memory)
        return self._combined(tf.concat(signs, axis=1), memory)

    def _combined(self, signs: tf.Tensor, memory: Memory) -> tf.Tensor:
        novel, astray = tf.split(positive((signs - self.middle) * self.per_unit), 2, axis=1)
        lately = memory.recur("novelty", 1 - _NOVELTY_SHARE, _NOVELTY_SHARE * novel)
        # In logarithms, several signs together outweigh a wild one.
        logs = tf.math.log(1 + tf.concat([lately, astray], axis=1))
        return tf.reduce_sum(logs * _WEIGHTS, axis=1)


def untold_strange(
    strangeness: tf.Tensor,
    is_judged: tf.Tensor,
    is_news: tf.Tensor,
    is_shown: tf.Tensor,
    memory: Memory,
) -> tf.Tensor:
    """1 at the first news of a strange stretch, unless sharper evidence has shown it before."""
    strangeness /= allowance_for(strangeness.shape[1])
    is_strange = is_judged * flag(strangeness > _STRANGE) * is_news
    untold = 1 - tf.maximum(is_strange, is_shown * is_news)
    # A stream's first windows are strange too, so it starts as after a fault.
    ordinary = memory.recur("ordinary", untold, is_judged * flag(strangeness < _ORDINARY))
    return is_strange * flag(memory.delay("was_ordinary", ordinary, 1) >= REACH)


def _lingering(strays: tf.Tensor, memory: Memory) -> tf.Tensor:
    squares = tf.minimum(tf.square(strays), _MOST_STRAY**2)
    shares = _STRAY_SHARES[:, None]
    return tf.sqrt(memory.recur("strays", 1 - shares, shares * squares))
