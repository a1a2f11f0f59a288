"""The norm of a calendar's channels for rows that come without stamps."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy import ndimage

from qlstm_tf.detectors._auto._maths import bounded, bridged, flag, usual_size
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto.norm._level import Level, middle_of_three
from qlstm_tf.detectors._auto.norm._recurrence import Recurrence
from qlstm_tf.detectors._auto.norm._spread import Spread
from qlstm_tf.detectors._auto.readings._clock import Moment
from qlstm_tf.scoring._memory import Memory

# The norm is then an earlier row or a few, whose noise adds to that of the row itself. Laps serve
# if they differ by little more than that.
_WIDER, _TOLERANCE = 2**0.5, 1.2
# The median of fewer laps would repeat a fault, so all between it and the nearest rows is normal.
_SURE_LAPS = 3


class Guess(NamedTuple):
    """`[rows, channels]`."""

    expected: tf.Tensor
    sigma: tf.Tensor
    is_habit: tf.Tensor  # 1 where a forecast needs it, as the cycle has edges that none foresees


@dataclass(frozen=True, eq=False)
class Undated(Part):
    """The day or week as a cycle in rows; until one has passed, the rows just before."""

    cycle: Recurrence | None
    leap: Weight  # [channels]: a deviation that allows for the calendar's steepest step

    @classmethod
    def fit(
        cls, rest: np.ndarray, profile: np.ndarray, errors: np.ndarray, level: Level, period: int
    ) -> "Undated":
        """`profile` is the calendar's part of `rest`, and `period` the rows of its day or week."""
        leap = np.abs(profile[2:] - profile[:-2]).max(axis=0) / 2
        lag = period * min(_SURE_LAPS, len(rest) // max(period, 1) - 1)
        if period < 2 or lag < 1:
            return cls(None, leap)
        # Where the level wanders, or rows are unevenly spaced, earlier laps are no guide.
        changes = rest[lag:] - rest[:-lag] - lag * level.slope
        sizes = np.array([[usual_size(x) for x in each.T] for each in (changes, errors)])
        repeats = profile.any(axis=0) & (sizes[0] <= _TOLERANCE * _WIDER * sizes[1])
        return cls(Recurrence.of_cycle(period, 0, repeats) if repeats.any() else None, leap)

    def follow(
        self,
        rest: tf.Tensor,
        trend: tf.Tensor,
        seen: tf.Tensor,
        moment: Moment,
        spread: Spread,
        memory: Memory,
    ) -> Guess:
        """What the rows before say of `rest`."""
        near = middle_of_three(memory.windows("undated_rows", rest, 4)[:, :3])
        count = memory.total("undated_count", seen)
        near += flag(count <= 3) * (rest - near)
        if self.cycle is None:
            return self._guess(spread, rest, near, near, self.leap, 0 * near, 0 * near)
        learns = tf.reduce_max(seen, axis=1)
        recalled, lapped = self.cycle.recall(rest - trend, moment, learns, memory, "undated_")
        slip = self.cycle.slipped(recalled, memory, "undated_")
        repeats, is_sure = (
            lapped * self.cycle.is_cyclic,
            flag(count > _SURE_LAPS * self.cycle.period),
        )
        # The nearest rows lag two behind a slope, so a fault of an earlier lap would show again.
        ahead = near + 2 * (near - memory.delay("undated_near", near, 1))
        eased = bounded(rest, tf.minimum(near, ahead), tf.maximum(near, ahead))
        near += repeats * (eased - near)
        return self._guess(spread, rest, near, trend + recalled, slip, repeats, is_sure)

    def in_hindsight(self, rest: np.ndarray, trend: np.ndarray, spread: Spread) -> Guess:
        """The same from the rows on both sides."""
        steps, filled = np.arange(len(rest)), np.column_stack([bridged(x) for x in rest.T])
        near = ndimage.median_filter(filled, (7, 1), mode="nearest")
        recalled, slip, repeats, is_sure = np.zeros((4, *rest.shape))
        if self.cycle is not None and len(rest) > 2 * self.cycle.period:
            repeats += self.cycle.is_cyclic
            is_sure += len(rest) >= (_SURE_LAPS + 1) * self.cycle.period
            for c in np.flatnonzero(self.cycle.is_cyclic).tolist():
                swing, slip[:, c] = self.cycle.in_hindsight((rest - trend)[:, c], c, steps)
                recalled[:, c] = trend[:, c] + swing
        # Two laps differ by a whole fault, which must not widen its own band.
        parts = np.array([filled, near, recalled, slip * is_sure, repeats, is_sure], np.float32)
        return self._guess(spread, *parts)

    def _guess(
        self,
        spread: Spread,
        rest: tf.Tensor,
        near: tf.Tensor,
        recalled: tf.Tensor,
        slip: tf.Tensor,
        repeats: tf.Tensor,
        is_sure: tf.Tensor,
    ) -> Guess:
        between = bounded(rest, tf.minimum(near, recalled), tf.maximum(near, recalled))
        expected = near + repeats * (between + is_sure * (recalled - between) - near)
        sigma = tf.maximum(_WIDER * spread.at(expected), self.leap + repeats * (slip - self.leap))
        return Guess(expected, sigma, repeats * flag(self.leap > 2 * _WIDER * spread.typical))
