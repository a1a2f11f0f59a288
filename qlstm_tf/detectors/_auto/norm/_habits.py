"""Fitting all that depends on a row's time alone: the week, the year, dates and a run's course."""

from typing import NamedTuple

import numpy as np

from qlstm_tf.detectors._auto._maths import FINEST, robust_sigma
from qlstm_tf.detectors._auto._settings import WEEKS
from qlstm_tf.detectors._auto.norm._calendar import Calendar, Fitted, fit_calendar, slots_of_a_day
from qlstm_tf.detectors._auto.norm._clock_change import MOST_ERROR, SHIFTS, shifts_in_hindsight
from qlstm_tf.detectors._auto.norm._course import FEWEST_RUNS, Course, count_runs, fit_course
from qlstm_tf.detectors._auto.norm._dates import LEAST_SPAN_DAYS, Dates, fit_dates
from qlstm_tf.detectors._auto.norm._level import without_level
from qlstm_tf.detectors._auto.norm._tables import CLEAR_GAIN, Table
from qlstm_tf.detectors._auto.norm._year import Year, fit_year
from qlstm_tf.detectors._auto.readings._clock import COARSE_STEP, DAY, HOUR, YEAR, Moment
from qlstm_tf.errors import InputError

_FEWEST_DAYS, _FEWEST_YEARS = 2, 1.9
_NEEDS = {
    "week": f"{_FEWEST_DAYS} days of rows that are half a second to a day apart",
    "date": f"{LEAST_SPAN_DAYS} days of rows that are half a second to a day apart",
    "year": "two years of rows",
    "run": f"{FEWEST_RUNS} runs with pauses between them",
}


class Habits(NamedTuple):
    calendar: Calendar | None
    year: Year | None
    dates: Dates | None
    course: Course | None
    weeks: list[str]  # the finest calendar within the week that each channel follows
    rules: list[list[str]]  # the dates on which each channel differs
    in_sample: np.ndarray  # [rows, channels]: the sum of the profiles at each row
    left_out: np.ndarray  # the same, each without the row's own day, year or run


def fit_habits(
    values: np.ndarray,
    moment: Moment,
    step: float,
    wanted: list[str],
    window: int,
    floors: np.ndarray,
) -> Habits:
    """`wanted` holds the user's word for each channel's calendar, or "auto"."""
    allowed = _allowed(moment, step, wanted)
    tried = {name: np.isin(wanted, ["auto", name]) & allowed[name] for name in _NEEDS}
    weeks = [
        "none" if name == "run" or not allowed["week"] else name if name in WEEKS else "auto"
        for name in wanted
    ]
    week = _week(values, moment, step, weeks, window)
    nothing: Table = Table(None, *np.zeros((2, *values.shape)))
    course = year = dates = nothing

    if tried["run"].any():
        errors = np.nanmean(np.abs(without_level(values - week.left_out, window)), axis=0)
        bars = np.where(np.equal(wanted, "run"), np.inf, CLEAR_GAIN * errors * tried["run"])
        course = fit_course(values, moment.elapsed, bars, floors)
        wanted, weeks = (np.where(course.applies, "none", x).tolist() for x in (wanted, weeks))
    if tried["year"].any():
        # As for the week, the level is far steadier once the season is out.
        for _ in range(2):
            rest = without_level(values - week.in_sample - year.in_sample, round(YEAR / step))
            year = fit_year(rest + year.in_sample, moment.day, step, wanted)
    if course.part is not None or year.part is not None:
        week = _week(values - year.in_sample, moment, step, weeks, window)

    rules: list[list[str]] = [[] for _ in wanted]
    if (has_dates := np.isin(wanted, ["auto", "date", "year"]) & allowed["date"]).any():
        rest = without_level(values - week.in_sample - year.in_sample, round(28 * DAY / step))
        rest[:, ~has_dates] = np.nan
        dates, rules = fit_dates(rest, moment.day, moment.second, slots_of_a_day(step), floors)

    tables = week, year, dates, course
    in_sample, left_out = np.sum([(table.in_sample, table.left_out) for table in tables], axis=0)
    parts = week.calendar, year.part, dates.part, course.part
    return Habits(*parts, week.names, rules, in_sample, left_out)


def _allowed(moment: Moment, step: float, wanted: list[str]) -> dict[str, bool]:
    """Which habits the rows could show. One that is asked for must be among them."""
    span = np.ptp(moment.day[moment.dated > 0]) * DAY + step if moment.dated.any() else 0
    has_days = 0 < step <= COARSE_STEP and len(moment.day) * step >= _FEWEST_DAYS * DAY
    allowed = {
        "week": has_days,
        "date": has_days and span > LEAST_SPAN_DAYS * DAY,
        "year": 0 < step < YEAR / 2 and span >= _FEWEST_YEARS * YEAR and moment.dated.all(),
        "run": count_runs(moment.elapsed) >= FEWEST_RUNS,
    }
    for name in sorted(set(wanted) - {"auto", "none"}):
        if not allowed[need := "week" if name in WEEKS else name]:
            raise InputError(f"calendar needs {_NEEDS[need]} to be {name!r}")
    return allowed


def _week(
    values: np.ndarray, moment: Moment, step: float, wanted: list[str], window: int
) -> Fitted:
    if set(wanted) == {"none"}:
        return Fitted(None, wanted, *np.zeros((2, *values.shape)))
    window = max(window, round(DAY / step * (7 if len(values) * step > 14 * DAY else 1)))
    rest = without_level(values, window)
    fitted = fit_calendar(rest, moment.day, moment.second, step, wanted)
    if fitted.calendar is None:
        return fitted

    # The level is far steadier once the calendar is out, and the clocks' changes show.
    rest = without_level(values - fitted.in_sample, window) + fitted.in_sample
    second = moment.second
    if step <= HOUR:
        profiles, _ = fitted.calendar.look_up(moment.day[:, None], second[:, None] + SHIFTS)
        used = np.array(fitted.names) != "none"
        errors = np.nan_to_num(np.abs(rest[:, None] - profiles.numpy()))[..., used]
        sigmas = [max(robust_sigma(channel), FINEST) for channel in errors[:, 0].T]
        hours = np.float64(moment.day) * (DAY / HOUR) + second / HOUR
        shifts = SHIFTS[shifts_in_hindsight(np.minimum(errors / sigmas, MOST_ERROR).mean(2), hours)]
        second = second + np.clip(shifts - shifts[-1], -HOUR, HOUR)
    again = np.where(np.equal(fitted.names, "none"), "none", wanted).tolist()
    return fit_calendar(rest, moment.day, second, step, again)
