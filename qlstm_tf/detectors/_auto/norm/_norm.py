"""What would be normal at each row, put together from what a fault cannot move."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy import ndimage

from qlstm_tf.detectors._auto._maths import bridged, flag, median_or
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto.norm._calendar import Calendar
from qlstm_tf.detectors._auto.norm._clock_change import (
    MOST_ERROR,
    SHIFTS,
    daily_mean,
    follow_shift,
    shifts_in_hindsight,
)
from qlstm_tf.detectors._auto.norm._drivers import Drivers
from qlstm_tf.detectors._auto.norm._level import Level, lasting_unrest
from qlstm_tf.detectors._auto.norm._recurrence import Recurrence
from qlstm_tf.detectors._auto.norm._spread import Spread
from qlstm_tf.detectors._auto.norm._states import States
from qlstm_tf.detectors._auto.readings._clock import DAY, HOUR, Moment
from qlstm_tf.detectors._auto.readings._readings import Reading
from qlstm_tf.scoring._memory import Memory

# A visit that slips may repeat the one before, so the steps of the last few rows count too.
_SLIP_FADE = 0.7


class Normal(NamedTuple):
    """`[rows, channels]`, in the units of a `Reading`: tensors, or with hindsight arrays."""

    expected: tf.Tensor
    sigma: tf.Tensor
    level: tf.Tensor  # the slow part of `expected`
    fixed: tf.Tensor  # the part that `fit` settled: calendar, drivers and states
    informed: tf.Tensor  # 0 where the channel's calendar has no stamp to go by
    sighted: tf.Tensor  # 0 there, and also where the phase of its cycle is not yet known


@dataclass(frozen=True, eq=False)
class Norm(Part):
    calendar: Calendar | None
    drivers: Drivers | None
    states: States | None
    level: Level
    recurrence: Recurrence | None
    spread: Spread
    may_shift: bool  # whether a change of the clocks would show
    step: Weight  # seconds between rows
    has_calendar: Weight  # [channels]

    def follow(self, reading: Reading, moment: Moment, memory: Memory) -> Normal:
        """Judge each row from those before it."""
        learns = tf.reduce_max(reading.seen, axis=1)
        explained = self._explained(reading, memory)
        rest = reading.value - explained
        profiles, looseness = self._profiles(moment, rest)
        profile = profiles[:, 0]
        if self.may_shift:
            ground = daily_mean(rest - profile, reading.seen, self.step, memory)
            errors = self._shift_errors(rest - ground, profiles, explained + ground, reading.seen)
            chosen = follow_shift(errors, self.step, memory)[..., None]
            profile = tf.reduce_sum(profiles * chosen, axis=1)
            looseness = tf.reduce_sum(looseness * chosen, axis=1, keepdims=True)
        level, trend = self.level.follow(rest - profile, learns, self.spread.typical, memory)

        informed = 1 - self.has_calendar * (1 - moment.dated[:, None])
        learned, sighted, looseness = level, informed, looseness[:, 0]
        if self.recurrence is not None:
            cyclic = self.recurrence.is_cyclic
            # The visits to a cycle hold its level too: two that chased a change would overshoot.
            ground = level + cyclic * (trend - level)
            visited = memory.hold("rest", reading.seen * informed, rest - profile - ground)
            recalled, lapped = self.recurrence.recall(visited, moment, learns, memory)
            learned += (
                self.level.follows * (1 - cyclic * (1 - lapped)) * (ground + recalled - level)
            )
            sighted = informed * (1 - cyclic * (1 - lapped))
            if not self.recurrence.slots_a_day:
                step = tf.abs(recalled - memory.delay("recalled", recalled, 1))
                slip = self.recurrence.slip * memory.fading_max("slip", _SLIP_FADE, step)
                looseness = tf.maximum(looseness, slip)

        expected = explained + profile + learned
        sigma = tf.maximum(self.spread.at(expected), looseness)
        sigma += (1 - sighted) * (self.spread.blind - sigma)
        return Normal(expected, sigma, level, explained + profile, informed, sighted)

    def in_hindsight(self, values: np.ndarray, reading: Reading, moment: Moment) -> Normal:
        """Judge each row from those on both sides. `values` have NaN where none was seen."""
        explained = self._explained(reading, Memory()).numpy()
        rest = values - explained
        profiles, loose = (part.numpy() for part in self._profiles(moment, rest))
        level = self._levels(rest - profiles[:, 0])
        shift, each = np.zeros(len(rest), int), np.arange(len(rest))
        if self.may_shift and moment.dated.any():
            off = np.nan_to_num(rest - level).astype(np.float32)
            errors = self._shift_errors(
                off, profiles, (explained + level).astype(np.float32), reading.seen
            )
            hours = moment.day.astype(float) * (DAY / HOUR) + moment.second / HOUR
            shift = shifts_in_hindsight(errors.numpy(), hours)
        profile = profiles[each, shift]
        if shift.any():
            level = self._levels(rest - profile)

        recalled, loose = np.zeros_like(rest), loose[each, shift]
        informed = 1 - self.has_calendar * (1 - moment.dated[:, None])
        sighted = informed.copy()
        if self.recurrence is not None:
            steps, cyclic = np.cumsum(moment.elapsed, dtype=float), self.recurrence.is_cyclic > 0
            for c in np.flatnonzero(self.level.follows).tolist():
                channel = rest[:, c] - profile[:, c]
                if not cyclic[c]:
                    recalled[:, c], _ = self.recurrence.in_hindsight(
                        channel - level[:, c], c, steps
                    )
                else:
                    recalled[:, c], varies = self._cycle_in_hindsight(channel, c, steps)
                    level[:, c] = self.level.in_hindsight(channel - recalled[:, c], c)
                    loose[:, c] = np.maximum(loose[:, c], varies)
                    sighted[:, c] *= recalled[:, c].any()

        expected = explained + profile + level + recalled
        sigma = np.maximum(self.spread.at(expected.astype(np.float32)).numpy(), loose)
        sigma += (1 - sighted) * (self.spread.blind - sigma)
        for c in np.flatnonzero(self.level.follows).tolist():
            sigma[:, c] *= lasting_unrest(
                (values - expected)[:, c] / sigma[:, c], self.level.window
            )
        return Normal(expected, sigma, level, explained + profile, informed, sighted)

    def _cycle_in_hindsight(
        self, channel: np.ndarray, c: int, steps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cycle alone. It must not take up a change that the level is held back from."""
        assert self.recurrence is not None
        # A median of a swinging series is rough; of its mean over a cycle, it is not.
        means = ndimage.uniform_filter1d(bridged(channel), round(float(self.recurrence.period)))
        swings = channel - self.level.in_hindsight(means, c, holds=False)
        return self.recurrence.in_hindsight(swings - median_or(swings, 0), c, steps)

    def _levels(self, rest: np.ndarray) -> np.ndarray:
        return np.column_stack([self.level.in_hindsight(x, c) for c, x in enumerate(rest.T)])

    def _explained(self, reading: Reading, memory: Memory) -> tf.Tensor:
        value, explained = tf.convert_to_tensor(reading.value), tf.identity(reading.explained)
        if self.drivers is not None:
            explained += self.drivers.effect(value)
        if self.states is not None:
            explained += self.states.nearest(value - explained, memory)
        return explained

    def _profiles(self, moment: Moment, like: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The calendar's profile and looseness, `[rows, shifts, channels]`."""
        if self.calendar is None:
            zeros = tf.zeros_like(like, tf.float32)[:, None]
            return zeros, zeros
        seconds = moment.second[:, None] + SHIFTS[: len(SHIFTS) if self.may_shift else 1]
        profiles, looseness = self.calendar.look_up(moment.day[:, None], seconds)
        return profiles * moment.dated[:, None, None], looseness

    def _shift_errors(
        self, rest: tf.Tensor, profiles: tf.Tensor, ground: tf.Tensor, seen: tf.Tensor
    ) -> tf.Tensor:
        sigma = self.spread.at(ground + profiles[:, 0])
        errors = tf.minimum(tf.abs(rest[:, None] - profiles) / sigma[:, None], MOST_ERROR)
        counted = (seen * flag(self.has_calendar > 0))[:, None]
        return tf.reduce_sum(errors * counted, axis=2) / tf.maximum(tf.reduce_sum(counted, 2), 1)
