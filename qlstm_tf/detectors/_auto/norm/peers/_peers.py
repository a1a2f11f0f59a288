"""Each explained channel's norm from the others, in spite of those that are faulty or silent."""

from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._maths import bounded, ramp
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto.norm._level import Level
from qlstm_tf.detectors._auto.norm._norm import Normal
from qlstm_tf.detectors._auto.norm._spread import Spread
from qlstm_tf.detectors._auto.norm.peers._regression import LAGS, Prediction, Regression
from qlstm_tf.detectors._auto.readings._readings import Reading
from qlstm_tf.scoring._memory import Memory

# So many faults at once are kept from spoiling the other channels' norms.
_REPAIRS = 2
# A view is hidden if it lies so many deviations out, and has such a share of the worst one's
# distance. Both go by degrees, so that no norm jumps.
_SUSPECT, _NEARLY_WORST = (3.0, 4.0), (0.8, 0.95)
# One faulty channel is likelier than several twins that fail together.
_TWINS_WEIGHT = 0.7
# A repair may be wrong by this share of its size, as the machine may be at fault, not the sensor.
_REPAIR_ERROR = 0.5
# A view that has been far out for a while is the first suspect for about so many rows.
_RECORD_ROWS = 100
_KEEP = float(np.exp(-1 / LAGS[1]))
# A fault's square leaves the slowest fading mean at this rate.
_ECHO = float(np.exp(-2 / LAGS[-1]))


@dataclass(frozen=True, eq=False)
class Peers(Part):
    """A *view* is one channel as told from the others: from all, or from all but its twins."""

    channels: list[int]  # of each view
    regression: Regression
    limits: Weight  # [2, views]: a floor and a ceiling at which the channel rests
    gains: Weight  # [channels, views]: squared, how far an error in the one moves the other
    stand_in: Weight  # [views, channels]: 1 for the view that fills the channel's gaps
    slip: Weight  # [views]: the share of a step in the norm by which it may be early or late
    level: Level
    spread: Spread

    def predict(
        self, reading: Reading, elapsed: tf.Tensor, memory: Memory, fold: np.ndarray | None = None
    ) -> Prediction:
        """Predict, put the worst channel's prediction in its place, and predict again.

        The doubt is the whole variance, so the `Normal` of a view adds none of its own.
        """
        value, seen = (tf.gather(x, self.channels, axis=1) for x in (reading.value, reading.seen))
        owner = np.eye(reading.value.shape[1], dtype=np.float32)[self.channels]

        def from_(inputs: tf.Tensor, name: str) -> Prediction:
            expected, doubt = self.regression.predict(inputs, elapsed, memory.within(name), fold)
            step = expected - memory.delay(f"{name}_last", expected, 1)
            doubt += tf.square(self.spread.at(expected)) + tf.square(self.slip * step)
            return Prediction(bounded(expected, self.limits[0], self.limits[1]), doubt)

        mended, unsure = self._without_gaps(reading, from_(reading.value, "held"), memory)
        weights = _TWINS_WEIGHT + (1 - _TWINS_WEIGHT) * tf.reduce_max(self.stand_in, axis=1)
        expected = doubt = settled = tf.zeros_like(value)
        for repair in range(_REPAIRS + 1):
            guess, own_doubt = from_(mended, f"pass_{repair}")
            own_doubt += tf.matmul(unsure, self.gains)
            taken = 1 - settled
            if repair < _REPAIRS:
                error = (value - guess) * seen
                taken *= _worst(
                    taken * weights * error * tf.math.rsqrt(own_doubt), f"worst_{repair}", memory
                )
                shares = tf.maximum(tf.matmul(taken + settled, owner), 1)
                moves = (guess - tf.gather(mended, self.channels, axis=1)) * seen
                mended += tf.matmul(taken * moves, owner) / shares
                size = memory.fading_max(f"repair_{repair}", _ECHO, taken * tf.square(error))
                wrong = taken * own_doubt + _REPAIR_ERROR**2 * size
                unsure += tf.matmul(wrong, owner) / shares
            # A view keeps the norm that it was found faulty by, or two would excuse each other.
            expected, doubt, settled = (
                expected + taken * guess,
                doubt + taken * own_doubt,
                settled + taken,
            )
        return Prediction(expected, doubt)

    def follow(self, reading: Reading, memory: Memory) -> Normal:
        """Judge each row of the views from those before it."""
        error = memory.hold("error", reading.seen, reading.value - reading.explained)
        learns = tf.reduce_max(reading.seen, axis=1)
        level, _ = self.level.follow(error, learns, self.spread.typical, memory)
        return _normal(reading.explained, level)

    def in_hindsight(self, reading: Reading) -> Normal:
        """Judge each row of the views from those on both sides."""
        errors = np.where(reading.seen > 0, reading.value - reading.explained, np.nan)
        level = np.array([self.level.in_hindsight(x, v) for v, x in enumerate(errors.T)], "f").T
        # Channels do not drift far apart for a while unless one is faulty.
        trained = np.clip(level, self.level.lowest, self.level.highest)
        is_near = np.abs(level - trained) < _SUSPECT[0] * self.spread.typical
        return _normal(reading.explained, np.where(is_near, level, trained))

    def _without_gaps(
        self, reading: Reading, held: Prediction, memory: Memory
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Return the readings with their gaps filled, and the variance of each filling's error."""
        missing = 1 - reading.seen
        # A held reading goes stale, until it is off by the channel's whole spread.
        stale = tf.minimum(memory.recur("missing", missing, missing) / LAGS[1], 1)
        wrong = held.doubt + tf.matmul(stale, self.gains)
        filled = missing * tf.reduce_sum(self.stand_in, axis=0)
        guess, unsure = tf.matmul(held.expected, self.stand_in), tf.matmul(wrong, self.stand_in)
        return reading.value + filled * (guess - reading.value), stale + filled * (unsure - stale)


def _normal(explained: tf.Tensor, level: tf.Tensor) -> Normal:
    zeros = 0 * level
    ones = 1 + zeros
    return Normal(explained + level, zeros, level, explained, ones, ones)


def _worst(scores: tf.Tensor, name: str, memory: Memory) -> tf.Tensor:
    """1 for the views that lie furthest out, now or of late, if they lie far; else 0."""
    lately = memory.recur(name, _KEEP, (1 - _KEEP) * scores)
    # A fault that has ended is still among the fading means, so its view stays the worst.
    keeps = np.array([_KEEP, 1 - 1 / _RECORD_ROWS], np.float32)
    sizes = memory.fading_max(f"{name}_size", keeps, tf.abs(tf.stack([scores / 2, lately], axis=2)))
    sizes = tf.reduce_max(sizes, axis=2)
    shares = sizes / (tf.reduce_max(sizes, axis=1, keepdims=True) + 1e-6)
    return ramp(sizes, *_SUSPECT) * ramp(shares, *_NEARLY_WORST)
