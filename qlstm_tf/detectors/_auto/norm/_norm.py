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
from qlstm_tf.detectors._auto.norm._course import Course
from qlstm_tf.detectors._auto.norm._dates import Dates
from qlstm_tf.detectors._auto.norm._hours import Hours
from qlstm_tf.detectors._auto.norm._level import Level, lasting_unrest
from qlstm_tf.detectors._auto.norm._recurrence import Recurrence
from qlstm_tf.detectors._auto.norm._scale import LogScale
from qlstm_tf.detectors._auto.norm._spread import Spread
from qlstm_tf.detectors._auto.norm._states import States
from qlstm_tf.detectors._auto.norm._stays import Stays
from qlstm_tf.detectors._auto.norm._undated import Guess, Undated
from qlstm_tf.detectors._auto.norm._year import Year
from qlstm_tf.detectors._auto.readings._clock import DAY, HOUR, Moment
from qlstm_tf.detectors._auto.readings._readings import Reading
from qlstm_tf.scoring._memory import Memory

_NEVER = 1e30


class Normal(NamedTuple):
    """`[rows, channels]`, in the units of a `Reading`: tensors, or with hindsight arrays."""

    expected: tf.Tensor
    sigma: tf.Tensor
    level: tf.Tensor  # the slow part of `expected`
    fixed: tf.Tensor  # the part that `fit` settled: calendar, drivers and states
    informed: tf.Tensor  # 0 where a forecast does better without it, for want of a stamp
    sighted: tf.Tensor  # 0 without such a stamp, and where the phase of a cycle is not yet known


@dataclass(frozen=True, eq=False)
class Norm(Part):
    calendar: Calendar | None
    states: States | None
    level: Level
    recurrence: Recurrence | None
    spread: Spread
    may_shift: bool  # whether a change of the clocks would show
    step: Weight  # seconds between rows
    has_calendar: Weight  # [channels]
    year: Year | None = None
    dates: Dates | None = None
    course: Course | None = None
    hours: Hours | None = None
    undated: Undated | None = None
    scale: LogScale | None = None  # all parts above work on this scale
    stays: Stays | None = None

    def follow(self, reading: Reading, moment: Moment, memory: Memory) -> Normal:
        """Judge each row from those before it."""
        normal = self._follow(self.on_scale(reading), moment, memory)
        return self.finished(normal, reading, moment, self.level.patience, memory)

    def in_hindsight(self, values: np.ndarray, reading: Reading, moment: Moment) -> Normal:
        """Judge each row from those on both sides. `values` have NaN where none was seen."""
        scaled = self.on_scale(reading)
        normal = self._in_hindsight(
            values + np.asarray(scaled.value - reading.value), scaled, moment
        )
        return self.finished_arrays(normal, reading, moment)

    def on_scale(self, reading: Reading) -> Reading:
        if self.scale is None:
            return reading
        return reading._replace(value=self.scale.forward(reading.value))

    def finished(
        self, normal: Normal, reading: Reading, moment: Moment, patience: Weight, memory: Memory
    ) -> Normal:
        """Return to the reading's own scale, and expect another state where one is due."""
        expected, sigma, level, fixed, *flags = normal
        if self.scale is not None:
            sigma = tf.maximum(sigma * self.scale.slope(expected), self.scale.least_sigma)
            expected, whole, level = map(self.scale.back, (expected, level + fixed, level))
            fixed += self.scale.applies * (whole - level - fixed)
        if self.stays is not None:
            patience = patience + (1 - self.level.follows) * _NEVER
            value = reading.value - reading.explained
            is_due, due, width = self.stays.due(
                value, reading.seen, moment.elapsed, patience, memory
            )
            expected += is_due * (reading.explained + due - expected)
            sigma += is_due * (width - sigma)
        return Normal(expected, sigma, level, fixed, *flags)

    def finished_arrays(self, normal: Normal, reading: Reading, moment: Moment) -> Normal:
        if self.scale is None and self.stays is None:
            return normal
        tensors = Normal._make(tf.constant(part, tf.float32) for part in normal)
        tensors = self.finished(tensors, reading, moment, self.level.window, Memory())
        return Normal._make(np.asarray(part, float) for part in tensors)

    def _follow(self, reading: Reading, moment: Moment, memory: Memory) -> Normal:
        learns = tf.reduce_max(reading.seen, axis=1)
        explained = self._explained(reading, memory)
        rest = reading.value - explained
        profiles, least = self._profiles(moment, rest, memory)
        profile = profiles[:, 0]
        if self.may_shift:
            ground = daily_mean(rest - profile, reading.seen, self.step, self.level.slope, memory)
            errors = self._shift_errors(rest - ground, profiles, explained + ground, reading.seen)
            chosen = follow_shift(errors, self.step, memory)[..., None]
            profile = tf.reduce_sum(profiles * chosen, axis=1)
            least = tf.reduce_sum(least * chosen, axis=1, keepdims=True)
        level, trend = self.level.follow(rest - profile, learns, self.spread.typical, memory)

        informed = 1 - self.has_calendar * (1 - moment.dated[:, None])
        learned, sighted, least = level, informed, least[:, 0]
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
                least = tf.maximum(least, self.recurrence.slipped(recalled, memory))

        expected = explained + profile + learned
        sigma = tf.maximum(self._sigma(expected, moment), least)
        sigma += (1 - sighted) * (self.spread.blind - sigma)
        normal = Normal(expected, sigma, level, explained + profile, informed, sighted)
        if self.undated is None:
            return normal
        guess = self.undated.follow(rest, trend, reading.seen, moment, self.spread, memory)
        return self._without_stamps(normal, guess, trend, moment)

    def _in_hindsight(self, values: np.ndarray, reading: Reading, moment: Moment) -> Normal:
        explained = self._explained(reading, Memory()).numpy()
        rest = values - explained
        profiles, least = map(
            np.asarray, self._profiles(moment, reading.value - explained, Memory())
        )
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

        recalled, least = np.zeros_like(rest), least[each, shift]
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
                    least[:, c] = np.maximum(least[:, c], varies)
                    sighted[:, c] *= recalled[:, c].any()

        expected = explained + profile + level + recalled
        sigma = np.maximum(self._sigma(expected.astype(np.float32), moment).numpy(), least)
        sigma += (1 - sighted) * (self.spread.blind - sigma)
        normal = Normal(expected, sigma, level, explained + profile, informed, sighted)
        if self.undated is not None and not informed.all():
            trend = np.outer(each, self.level.slope).astype(np.float32)
            guess = self.undated.in_hindsight(rest, trend, self.spread)
            normal = self._without_stamps(
                Normal._make(map(np.float32, normal)), guess, trend, moment
            )
            normal = Normal._make(np.array(part, float) for part in normal)
        for c in np.flatnonzero(self.level.follows).tolist():
            scores = (values[:, c] - normal.expected[:, c]) / normal.sigma[:, c]
            normal.sigma[:, c] *= lasting_unrest(scores, self.level.window)
        return normal

    def _without_stamps(
        self, normal: Normal, guess: Guess, trend: tf.Tensor, moment: Moment
    ) -> Normal:
        """The guess stands in for the calendar, above the level of the training rows."""
        level = trend + (self.level.lowest + self.level.highest) / 2
        expected, sigma = normal.fixed + guess.expected, self._by_hour(guess.sigma, moment)
        guessed = Normal(expected, sigma, level, expected - level, guess.is_habit, normal.sighted)
        pairs = zip(normal, guessed, strict=True)
        return Normal._make(tf.where(normal.informed > 0, *pair) for pair in pairs)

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
        if self.states is not None:
            explained += self.states.nearest(value - explained, memory)
        return explained

    def _profiles(
        self, moment: Moment, rest: tf.Tensor, memory: Memory
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """What all habits add up to, and the least deviation: `[rows, shifts, channels]`."""
        profiles = least = tf.zeros_like(rest, tf.float32)[:, None]
        if self.calendar is not None:
            seconds = moment.second[:, None] + SHIFTS[: len(SHIFTS) if self.may_shift else 1]
            profiles, least = self.calendar.look_up(moment.day[:, None], seconds)
        others = []
        if self.year is not None:
            others.append(self.year.look_up(moment.day))
        if self.dates is not None:
            others.append(self.dates.look_up(moment.day, moment.second))
        if self.course is not None:
            others.append(self.course.look_up(rest - self.level.lowest, moment.elapsed, memory))
        for profile, sigma in others:
            profiles, least = profiles + profile[:, None], tf.maximum(least, sigma[:, None])
        return profiles * moment.dated[:, None, None], least

    def _sigma(self, expected: tf.Tensor, moment: Moment) -> tf.Tensor:
        sigma = self._by_hour(self.spread.at(expected), moment)
        # A course has a deviation of its own at each step.
        return sigma if self.course is None else sigma * (1 - self.course.applies)

    def _by_hour(self, sigma: tf.Tensor, moment: Moment) -> tf.Tensor:
        return sigma if self.hours is None else self.hours.widened(sigma, moment)

    def _shift_errors(
        self, rest: tf.Tensor, profiles: tf.Tensor, ground: tf.Tensor, seen: tf.Tensor
    ) -> tf.Tensor:
        sigma = self.spread.at(ground + profiles[:, 0])
        errors = tf.minimum(tf.abs(rest[:, None] - profiles) / sigma[:, None], MOST_ERROR)
        counted = (seen * flag(self.has_calendar > 0))[:, None]
        return tf.reduce_sum(errors * counted, axis=2) / tf.maximum(tf.reduce_sum(counted, 2), 1)
