"""Deciding which parts each channel's norm has, and fitting them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._maths import FINEST
from qlstm_tf.detectors._auto._settings import WEEKS, Settings
from qlstm_tf.detectors._auto.norm._cycle import Cycle, cycle_error, find_cycle, without_cycle
from qlstm_tf.detectors._auto.norm._habits import Habits, fit_habits
from qlstm_tf.detectors._auto.norm._hours import Hours
from qlstm_tf.detectors._auto.norm._level import (
    RECENT_BLOCKS,
    Level,
    slow_level,
    steady_slope,
    without_level,
)
from qlstm_tf.detectors._auto.norm._norm import Norm, Normal
from qlstm_tf.detectors._auto.norm._recurrence import Recurrence
from qlstm_tf.detectors._auto.norm._scale import LogScale, multiplies
from qlstm_tf.detectors._auto.norm._spread import Spread, least_sigmas
from qlstm_tf.detectors._auto.norm._states import States, find_states
from qlstm_tf.detectors._auto.norm._stays import Stays, floor_states
from qlstm_tf.detectors._auto.norm._undated import Undated
from qlstm_tf.detectors._auto.readings._clock import COARSE_STEP, DAY, HOUR, Moment
from qlstm_tf.detectors._auto.readings._readings import Reading, Readings
from qlstm_tf.errors import InputError
from qlstm_tf.scoring._memory import Memory

# A change becomes the norm after so many rows, or days if that is sooner: before the calendar
# would learn it too. A short training series has less patience.
_PATIENCE_ROWS, _PATIENCE_DAYS, _LEAST_PATIENCE = 256, 3, 16
# With hindsight the level is a median of a third of the training rows, up to the larger of these.
_WINDOW_ROWS, _WINDOW_DAYS = 4000, 14
# A cycle is preferred to states unless its errors are this many times theirs.
_PUNCTUAL = 3
# Calendars and cycles are found in at most so many values.
_MOST_VALUES = 600_000
_UNBOUNDED = 1e30


class FittedNorm(NamedTuple):
    norm: Norm
    normal: Normal  # of the training rows
    calendars: list[str]
    cycles: list[Cycle]
    optimism: np.ndarray  # [rows, channels]: how much closer the calendar is for having seen a row
    date_rules: list[list[str]]


def fit_norm(
    reading: Reading, moment: Moment, readings: Readings, step: float, settings: Settings
) -> FittedNorm:
    """`reading` and `moment` hold arrays; `step` is the seconds between rows, or 0 if unknown."""
    scale = _log_scale(reading, readings, step, settings)
    scaled = reading
    if scale is not None:
        scaled = reading._replace(value=scale.forward(reading.value).numpy())
    is_scaled = np.zeros(len(settings.kinds), bool) if scale is None else scale.applies > 0
    fitted, levels = _fit_on_scale(scaled, moment, readings, step, settings, is_scaled)

    stays = _stays(reading, moment, readings, levels, settings)
    norm, optimism = replace(fitted.norm, scale=scale, stays=stays), fitted.optimism
    if scale is not None:
        optimism = optimism * scale.slope(np.float32(fitted.normal.expected)).numpy()
    normal = norm.finished_arrays(fitted.normal, reading, moment)
    return fitted._replace(norm=norm, normal=normal, optimism=optimism)


def _log_scale(
    reading: Reading, readings: Readings, step: float, settings: Settings
) -> LogScale | None:
    values = np.where(reading.seen > 0, reading.value, np.nan).astype(float)
    is_told, has_zero = (
        np.equal(settings.kinds, "multiplicative"),
        readings.lowest > -_UNBOUNDED / 2,
    )
    if (refused := is_told & ~has_zero).any():
        name = settings.channels[refused.argmax()]
        raise InputError(f"kind is 'multiplicative' for {name!r}, which has values below zero")
    # What other channels explain is added to the norm, and leaves nothing to multiply.
    is_own = ~reading.explained.any(axis=0) & ~settings.given.any()
    is_free = np.isin(settings.kinds, ["auto", "counter"]) & has_zero & (readings.burst == 0)
    applies = [
        own and (told or (free and multiplies(x - zero, step) and not len(find_states(x))))
        for x, zero, own, told, free in zip(
            values.T, readings.lowest, is_own, is_told, is_free, strict=True
        )
    ]
    floors = least_sigmas(readings.step, readings.burst)
    return LogScale.fit(values, readings.lowest, np.array(applies), floors * applies)


def _stays(
    reading: Reading,
    moment: Moment,
    readings: Readings,
    levels: list[np.ndarray],
    settings: Settings,
) -> Stays | None:
    """Time the stays in a channel's states; if it has none, those at zero and off it."""
    is_free = np.isin(settings.kinds, ["auto", "counter"]) & ~reading.explained.any(axis=0)
    is_free &= (readings.is_switch == 0) & ~settings.given.any()
    timed, edges = [np.zeros(0)] * len(levels), [np.zeros(0)] * len(levels)
    for c in np.flatnonzero(is_free):
        timed[c], edges[c] = levels[c], (levels[c][1:] + levels[c][:-1]) / 2
        if not len(levels[c]):
            values = reading.value[reading.seen[:, c] > 0, c]
            timed[c], edges[c] = floor_states(values, readings.lowest[c])
    return Stays.fit(reading.value - reading.explained, reading.seen, moment.elapsed, timed, edges)


def _fit_on_scale(
    reading: Reading,
    moment: Moment,
    readings: Readings,
    step: float,
    settings: Settings,
    is_scaled: np.ndarray,
) -> tuple[FittedNorm, list[np.ndarray]]:
    """Also return the levels of each channel's states."""
    values = np.where(reading.seen > 0, reading.value, np.nan).astype(float)
    rows, channels = values.shape
    a_day = DAY / step if step else 0
    window = int(np.clip(rows / 3, 8, max(_WINDOW_ROWS, _WINDOW_DAYS * a_day)))
    kinds, floors = np.array(settings.kinds), least_sigmas(readings.step, readings.burst)
    if settings.period == 0 and set(settings.calendars) - {"auto", "none"}:
        raise InputError("calendar needs a period other than 0")
    wanted = np.where(settings.given | (settings.period == 0), "none", settings.calendars).tolist()

    rest = values - reading.explained
    fitted = fit_habits(rest, moment, step, wanted, window, floors)
    unlevelled = without_level(rest - fitted.in_sample, window)
    has_calendar = (np.array(fitted.weeks) != "none") | fitted.in_sample.any(axis=0)
    has_course = np.zeros(channels, bool) if fitted.course is None else fitted.course.applies > 0
    cycles = [_cycle(x, settings.period, a_day) for x in unlevelled.T]
    is_free = ~has_calendar & ~is_scaled & (kinds == "auto") & ~settings.given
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
    is_placed = np.array([len(found) > 0 for found in levels]) | has_course
    cycles = [Cycle(0, 0) if own else cycle for cycle, own in zip(cycles, is_placed, strict=True)]
    period, is_cyclic = _common_period(cycles, settings)
    if states is not None:
        rest = rest - states.nearest(tf.constant(np.nan_to_num(rest), tf.float32), Memory()).numpy()

    patience = min(_PATIENCE_ROWS, rows / 2, _PATIENCE_DAYS * a_day or np.inf)
    block = round(max(patience, _LEAST_PATIENCE) / (RECENT_BLOCKS // 2))
    # The phases of runs differ in length, which would pull a level about.
    follows = (readings.turn == 0) & ~has_course & settings.learn
    window = max(window, round(3 * period))
    plain = rest - fitted.in_sample
    slopes = [
        steady_slope(without_cycle(channel, period) if cyclic else channel)
        for channel, cyclic in zip(plain.T, is_cyclic, strict=True)
    ]
    level = Level.fit(plain, block, window, follows, slopes * (follows & (kinds != "plain")))
    recurrence = None
    if period:
        recurrence = Recurrence.of_cycle(period, round(patience / 3), is_cyclic & follows)
    elif (
        settings.learn
        and settings.period != 0
        and 0 < step <= COARSE_STEP
        and set(settings.calendars) - set(WEEKS)
    ):
        is_weekly = fitted.calendar is not None and fitted.calendar.is_weekly
        recurrence = Recurrence.of_days(step, is_weekly, channels)

    norm = Norm(
        calendar=fitted.calendar,
        states=states,
        level=level,
        recurrence=recurrence,
        spread=_spread(unlevelled, np.zeros_like(values), unlevelled, readings),
        may_shift=_shows_shifts(fitted, unlevelled, step),
        step=step,
        has_calendar=has_calendar,
        year=fitted.year,
        dates=fitted.dates,
        course=fitted.course,
    )
    optimism = fitted.in_sample - fitted.left_out
    normal = norm.in_hindsight(values, reading, moment)
    errors = values - normal.expected + optimism
    # Where the level was held back, the offset is the fault's and must not widen the band.
    errors -= np.column_stack([slow_level(channel, window) for channel in errors.T]) * follows
    blind = values - normal.level - (normal.fixed - fitted.in_sample)
    spread = _spread(errors, normal.expected, blind, readings)
    hours = None
    if 0 < step <= HOUR:
        is_tried = np.not_equal(wanted, "none") & ~has_course & moment.dated.all()
        scores = errors / spread.at(np.float32(normal.expected)).numpy()
        # Live, the level moves with the loud hours, and the quiet ones must allow for that.
        least = np.maximum(floors, level.wander(errors))
        hours = Hours.fit(np.where(is_tried, scores, np.nan), moment, least)
    undated = None
    if has_calendar.any():
        period = _rows_of_a_calendar(fitted, moment)
        undated = Undated.fit(rest, fitted.in_sample, errors, level, period)
    norm = replace(norm, spread=spread, hours=hours, undated=undated)
    return FittedNorm(norm, normal, fitted.weeks, cycles, optimism, fitted.rules), levels


def _rows_of_a_calendar(habits: Habits, moment: Moment) -> int:
    """The usual rows in a day or week, which may be of working hours only; or else in a year."""
    if habits.calendar is None:
        return 0 if habits.year is None else len(habits.year.profile)
    days, rows = np.unique(moment.day, return_counts=True)
    return int(np.median(rows)) * (len(np.unique(days % 7)) if habits.calendar.is_weekly else 1)


def _shows_shifts(habits: Habits, errors: np.ndarray, step: float) -> bool:
    """Whether an hour's shift outdoes a channel's usual errors. Else clouds would pass for one."""
    if habits.calendar is None or step > HOUR:
        return False
    profile, sizes = habits.calendar.profile, np.abs(errors)
    moves = profile - np.roll(profile, habits.calendar.slots_a_day // 24, axis=0)
    sizes = np.minimum(sizes, np.nanquantile(sizes, 0.9, axis=0))
    return bool((np.square(moves).mean(axis=0) > np.nanmean(np.square(sizes), axis=0)).any())


def _spread(
    errors: np.ndarray, expected: np.ndarray, blind: np.ndarray, readings: Readings
) -> Spread:
    return Spread.fit(errors, expected, blind, readings.step, readings.burst)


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
