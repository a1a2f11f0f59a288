"""What some channels say of others: a line that may bend, on their values and fading means."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._maths import flag, positive
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.scoring._memory import Memory

# Time constants of the fading means, in rows. Mixed, they stand in for any lag up to the longest.
LAGS = np.array([3, 10, 30], np.float32)
# A response may bend in so many places, as a turbine's power does at its rating.
BENDS = 6
# Fits that share most of their rows differ by about half as much as each errs.
_DISAGREEMENT = 2.0


class Prediction(NamedTuple):
    """`[rows, targets]`."""

    expected: tf.Tensor
    doubt: tf.Tensor  # the variance that new conditions, or an unknown past, add to its error


@dataclass(frozen=True, eq=False)
class Terms(Part):
    """Each input's value, its excess over each bend, and how far these have lately moved."""

    inputs: list[int]
    lagged: int  # how many of an input's terms have fading means
    bends: Weight  # [bends, inputs]

    def of(self, value: tf.Tensor, elapsed: tf.Tensor, memory: Memory) -> tf.Tensor:
        """From `[rows, channels]` to `[rows, terms * inputs]`. The means come lag by lag."""
        # All stays flat, as TensorFlow is slow to broadcast along a short axis.
        terms = tf.gather(value, self.inputs, axis=1)
        if count := self.bends.shape[0]:
            excess = tf.tile(terms, [1, count]) - tf.reshape(self.bends, [-1])
            terms = tf.concat([terms, positive(excess)], axis=1)
        if not self.lagged:
            return terms
        width, goes_on = self.lagged * len(self.inputs), _goes_on(elapsed, memory)[:, None]
        now = terms[:, :width]
        steps = (memory.delay("terms", now, 1) - now) * goes_on
        # A mean less the value is 0 in a steady state, and so is right for a stream's first row.
        keep = np.exp(-1 / LAGS)
        steps = tf.tile(steps, [1, len(LAGS)]) * keep.repeat(width)
        steps = tf.reshape(steps, [-1, len(LAGS), width])
        behind = memory.recur("behind", (keep * goes_on)[..., None], steps)
        return tf.concat([terms, tf.reshape(behind, [-1, len(LAGS) * width])], axis=1)


@dataclass(frozen=True, eq=False)
class Regression(Part):
    """Several fits, each of which left out another part of the training rows."""

    terms: Terms
    slopes: Weight  # [terms * inputs, folds, targets]
    offsets: Weight  # [folds, targets]
    inertia: Weight  # [LAGS, targets]: the variance that each fading mean accounts for

    def predict(
        self, value: tf.Tensor, elapsed: tf.Tensor, memory: Memory, fold: np.ndarray | None = None
    ) -> Prediction:
        """`fold`, `[rows, folds]`, marks for each training row the fit that has not seen it."""
        count, folds, targets = self.slopes.shape
        terms = self.terms.of(value, elapsed, memory)
        fits = tf.matmul(terms, tf.reshape(self.slopes, [count, -1]))
        fits = tf.reshape(fits, [-1, folds, targets]) + self.offsets
        expected = tf.reduce_mean(fits, axis=1)
        doubt = _DISAGREEMENT**2 * tf.reduce_mean(tf.square(fits - expected[:, None]), axis=1)
        if fold is not None:
            expected = tf.reduce_sum(fits * fold[..., None], axis=1)
        if self.terms.lagged:
            unknown = 1 - _goes_on(elapsed, memory.within("past"))[:, None] + 0 * LAGS
            unknown = memory.fading_max("unknown", np.exp(-2 / LAGS), unknown)
            doubt += _DISAGREEMENT**2 * tf.matmul(unknown, self.inertia)
        return Prediction(expected, doubt)


def _goes_on(elapsed: tf.Tensor, memory: Memory) -> tf.Tensor:
    """0 at the first row, and after a gap that is longer than the shortest lag."""
    return memory.delay("begun", tf.ones_like(elapsed), 1) * flag(elapsed <= LAGS[0])


def bends_of(channel: np.ndarray) -> np.ndarray:
    """Spread evenly over both the rows and the range, as most rows may lie at rest."""
    inner = np.sort(channel)[len(channel) // 200 : -1 - len(channel) // 200]
    both = np.r_[inner, np.linspace(inner[0], inner[-1], len(inner))]
    return np.asarray(np.quantile(both, np.arange(1, BENDS + 1) / (BENDS + 1)))
