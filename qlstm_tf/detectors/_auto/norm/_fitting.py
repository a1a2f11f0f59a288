"""Deciding which parts each channel's norm has, and fitting them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._maths import FINEST, robust_sigma
from qlstm_tf.detectors._auto._settings import Settings
from qlstm_tf.detectors._auto.norm._calendar import Fitted, fit_calendar
from qlstm_tf.detectors._auto.norm._clock_change import MOST_ERROR, SHIFTS, shifts_in_hindsight
from qlstm_tf.detectors._auto.norm._cycle import Cycle, cycle_error, find_cycle
from qlstm_tf.detectors._auto.norm._drivers import Drivers
from qlstm_tf.detectors._auto.norm._level import RECENT_BLOCKS, Level, slow_level, steady_slope
from qlstm_tf.detectors._auto.norm._norm import Norm, Normal
from qlstm_tf.detectors._auto.norm._recurrence import Recurrence
from qlstm_tf.detectors._auto.norm._spread import Spread
from qlstm_tf.detectors._auto.norm._states import States, find_states
from qlstm_tf.detectors._auto.readings._clock import DAY, HOUR, Moment
from qlstm_tf.detectors._auto.readings._readings import Reading, Readings
from qlstm_tf.errors import InputError
from qlstm_tf.scoring._memory import Memory

# A change becomes the norm after so many rows, or days if that is sooner: before the calendar
# would learn it too. A short training series has less patience.
_PATIENCE_ROWS, _PATIENCE_DAYS, _LEAST_PATIENCE = 256, 3, 16
# With hindsight the level is a median of a third of the training rows, up to the larger of these.
_WINDOW_ROWS, _WINDOW_DAYS = 4000, 14
_FEWEST_DAYS = 2
# A cycle is preferred to states unless its errors are this many times theirs.
_PUNCTUAL = 3
# Calendars and cycles are found in at most so many values.
_MOST_VALUES = 600_000


class FittedNorm(NamedTuple):
    norm: Norm
    normal: Normal  # of the training rows
    calendars: list[str]
    cycles: list[Cycle]
    optimism: np.ndarray  # [rows, channels]: how much closer the calendar is for having seen a row


def fit_norm(
    reading: Reading, moment: Moment, readings: Readings, step: float, settings: Settings
) -> FittedNorm:
    """`reading` and `moment` hold arrays; `step` is the seconds between rows, or 0 if unknown."""
    values = np.where(reading.seen > 0, reading.value, np.nan).astype(float)
    rows, channels = values.shape
    a_day = DAY / step if step else 0
    window = int(np.clip(rows / 3, 8, max(_WINDOW_ROWS, _WINDOW_DAYS * a_day)))
    kinds = np.array(settings.kinds)
    has_days = settings.period != 0 and step <= 1.1 * DAY and rows >= _FEWEST_DAYS * a_day > 0
    if not has_days and set(settings.calendars) - {"auto", "none"}:
        raise InputError(
            f"calendar needs {_FEWEST_DAYS} days of rows that are half a second to a day apart, "
            "and a period other than 0"
        )
    wanted = [
        w if has_days and not g else "none"
        for w, g in zip(settings.calendars, settings.given, strict=True)
    ]

    drivers, rest = None, values - reading.explained
    fitted = _calendar(values * np.nan, moment, step, ["none"] * channels, window)
    for _ in range(2 if settings.given.any() else 1):
        if settings.given.any():
            drivers = Drivers.fit(reading.value, values - fitted.in_sample, settings.given)
            rest = values - drivers.effect(tf.constant(reading.value)).numpy()
        fitted = _calendar(rest, moment, step, wanted, window)

    unlevelled = _without_level(rest - fitted.in_sample, window)
    cycles = [_cycle(x, settings.period, a_day) for x in unlevelled.T]
    is_free = (np.array(fitted.names) == "none") & (kinds == "auto") & ~settings.given
    is_free &= (readings.burst == 0) & (readings.turn == 0)
    levels = [
        find_states(x, insist=True)
        if kind == "states"
        else _states(x, cycle)
        if free
        else np.zeros(0)
        for x, kind, free, cycle in zip(rest.T, kinds, is_free, cycles, strict=True)
    ]
    states = States.of(rest, levels)
    has_states = np.array([len(found) > 0 for found in levels])
    cycles = [Cycle(0, 0) if own else cycle for cycle, own in zip(cycles, has_states, strict=True)]
    period, is_cyclic = _common_period(cycles, settings)
    if states is not None:
        rest = rest - states.nearest(tf.constant(np.nan_to_num(rest), tf.float32), Memory()).numpy()

    patience = min(_PATIENCE_ROWS, rows / 2, _PATIENCE_DAYS * a_day or np.inf)
    block = round(max(patience, _LEAST_PATIENCE) / (RECENT_BLOCKS // 2))
    follows = (readings.turn == 0) & settings.learn
    window = max(window, round(3 * period))
    level = Level.fit(rest - fitted.in_sample, block, window, follows, kinds != "plain")
    recurrence = None
    if period:
        recurrence = Recurrence.of_cycle(period, round(patience / 3), is_cyclic & follows)
    elif (
        settings.learn
        and settings.period != 0
        and a_day >= 1 / 1.1
        and "auto" in settings.calendars
    ):
        is_weekly = fitted.calendar is not None and fitted.calendar.is_weekly
        recurrence = Recurrence.of_days(step, is_weekly, channels)

    norm = Norm(
        calendar=fitted.calendar,
        drivers=drivers,
        states=states,
        level=level,
        recurrence=recurrence,
        spread=_spread(unlevelled, np.zeros_like(values), unlevelled, readings),
        may_shift=fitted.calendar is not None and step <= HOUR,
        step=step,
        has_calendar=np.array(fitted.names) != "none",
    )
    optimism = fitted.in_sample - fitted.left_out
    normal = norm.in_hindsight(values, reading, moment)
    errors = values - normal.expected + optimism
    # Where the level was held back, the offset is the fault's and must not widen the band.
    errors -= np.column_stack([slow_level(channel, window) for channel in errors.T]) * follows
    blind = values - normal.level - (normal.fixed - fitted.in_sample)
    norm = replace(norm, spread=_spread(errors, normal.expected, blind, readings))
    return FittedNorm(norm, normal, fitted.names, cycles, optimism)


def _spread(
    errors: np.ndarray, expected: np.ndarray, blind: np.ndarray, readings: Readings
) -> Spread:
    return Spread.fit(errors, expected, blind, readings.step, readings.burst)


def _without_level(values: np.ndarray, window: int) -> np.ndarray:
    rows = np.arange(len(values))
    straight = [channel - steady_slope(channel) * rows for channel in values.T]
    return np.column_stack([channel - slow_level(channel, window) for channel in straight])


def _calendar(
    values: np.ndarray, moment: Moment, step: float, wanted: list[str], window: int
) -> Fitted:
    if set(wanted) == {"none"}:
        return Fitted(None, wanted, *np.zeros((2, *values.shape)))
    window = max(window, round(DAY / step * (7 if len(values) * step > 14 * DAY else 1)))
    rest = _without_level(values, window)
    fitted = fit_calendar(rest, moment.day, moment.second, step, wanted)
    if fitted.calendar is None:
        return fitted

    # The level is far steadier once the calendar is out, and the clocks' changes show.
    rest = _without_level(values - fitted.in_sample, window) + fitted.in_sample
    second = moment.second
    if step <= HOUR:
        profiles, _ = fitted.calendar.look_up(moment.day[:, None], second[:, None] + SHIFTS)
        used = np.array(fitted.names) != "none"
        errors = np.nan_to_num(np.abs(rest[:, None] - profiles.numpy()))[..., used]
        sigmas = [max(robust_sigma(channel), FINEST) for channel in errors[:, 0].T]
        hours = np.float64(moment.day) * (DAY / HOUR) + second / HOUR
        shifts = SHIFTS[shifts_in_hindsight(np.minimum(errors / sigmas, MOST_ERROR).mean(2), hours)]
        second = second + np.clip(shifts - shifts[-1], -HOUR, HOUR)
    return fit_calendar(rest, moment.day, second, step, wanted)


def _cycle(channel: np.ndarray, period: int | None, a_day: float) -> Cycle:
    if period is None:
        return find_cycle(channel[-_MOST_VALUES // 4 :])
    # A calendar does better than a cycle of the same length.
    is_calendar = a_day > 0 and np.isclose(period / a_day, [1, 7]).any()
    return Cycle(period, 0 if is_calendar else period)


def _states(channel: np.ndarray, cycle: Cycle) -> np.ndarray:
    """A machine that switches on time has a cycle, in which a missed switch shows."""
    levels = find_states(channel)
    if len(levels) and cycle.period:
        error = np.nanmean(np.abs(channel[:, None] - levels).min(axis=1))
        if cycle_error(channel, cycle.period) <= _PUNCTUAL * error + FINEST:
            return np.zeros(0)
    return levels


def _common_period(cycles: list[Cycle], settings: Settings) -> tuple[float, np.ndarray]:
    """The period that suits most channels, and those that repeat after it."""
    periods = np.array([cycle.period for cycle in cycles]) * ~settings.given
    if not periods.any() or not settings.learn:
        return 0, np.zeros(len(cycles), bool)
    laps = periods[:, None] / np.where(periods > 0, periods, np.nan)
    suits = (np.abs(laps - laps.round()) < 0.01 * laps) & (laps > 0.5)
    best = np.argmax(suits.sum(axis=1))
    return float(periods[best]), suits[best]
