"""Days that differ by their date: a month's last day, its first working day, a yearly holiday."""

import calendar
import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import tensorflow as tf
from scipy import ndimage, stats

from qlstm_tf.detectors._auto._maths import robust_sigma
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto.norm._spread import sigma_of
from qlstm_tf.detectors._auto.norm._tables import CLEAR_GAIN, FOLDS, Table, first_slot, fold_medians
from qlstm_tf.detectors._auto.readings._clock import DAY, HOUR

# Dates fall on the same weekdays again after 28 years, from 1901 to 2099.
_CYCLE_DAYS = 10_227
# A rule's first and last days lie so far apart at least: three months, or two quarters or years.
LEAST_SPAN_DAYS = 50
# An hour is odd so many deviations out. A rule must make it so on this share of its days.
_ODD, _MOST_DAYS = 3, 0.7
# Of thousands of rules, some fit by chance. This is the share of such among those that are taken.
_FALSE_RULES = 0.05
_MOST_RULES = 24
_ORDINALS = ("first", "second", "third", "fourth", "fifth")
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


@dataclass(frozen=True, eq=False)
class Dates(Part):
    first_second: Weight  # the middle of the day's first slot
    kinds: Weight  # [_CYCLE_DAYS]: which of the tables a date has
    profile: Weight  # [tables, slots of a day, channels]; that of ordinary days is 0
    sigmas: Weight  # the same shape

    def look_up(self, day: tf.Tensor, second: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        _, slots, channels = self.profile.shape
        date, slot = _place(day, second, self.first_second, slots)
        kind = tf.gather(self.kinds, tf.cast(tf.math.floormod(date, _CYCLE_DAYS * 1.0), tf.int32))
        cell = tf.cast(kind * slots + slot, tf.int32)
        profile, sigmas = (tf.reshape(each, [-1, channels]) for each in (self.profile, self.sigmas))
        return tf.gather(profile, cell), tf.gather(sigmas, cell)


class _Effect(NamedTuple):
    days: np.ndarray  # [_CYCLE_DAYS] bool
    profile: np.ndarray  # [slots]
    sigmas: np.ndarray  # [slots]
    left_out: np.ndarray  # [rows]: the profile without each row's own day, and 0 on other days


def fit_dates(
    values: np.ndarray, day: np.ndarray, second: np.ndarray, slots: int, floors: np.ndarray
) -> tuple[Table[Dates], list[list[str]]]:
    """`values` have lost their level and other habits. Also returns each channel's rules."""
    middle = first_slot(second, DAY / slots)
    # A daily row that is stamped in the evening belongs to that day.
    first = np.float32(middle + (DAY / slots if middle < -HOUR else 0))
    date, slot = (part.numpy().astype(int) for part in _place(day, second, first, slots))
    dates, which = np.unique(date, return_inverse=True)
    days_of, places = _candidates(dates)
    hours = np.arange(slots) * 24 // slots

    found: list[tuple[int, _Effect]] = []
    names: list[list[str]] = [[] for _ in values.T]
    in_sample, left_out, sigmas = np.zeros((3, *values.shape))
    for c in np.flatnonzero(np.isfinite(values).any(axis=0)).tolist():
        for _ in range(_MOST_RULES):
            rest = values[:, c] - in_sample[:, c]
            # The noise of the rules so far is no ground for another.
            beyond = rest - np.clip(rest, -sigmas[:, c], sigmas[:, c])
            best, is_odd = _best_rule(beyond, which, hours[slot], days_of, floors[c])
            if best is None:
                break
            name, days = _rule(*places[best])
            names[c].append(name)
            reaches = ndimage.maximum_filter1d(is_odd, 3)[hours]
            for effect in _effects(rest, date, slot, days, reaches):
                holds = effect.days[date % _CYCLE_DAYS]
                in_sample[:, c] += holds * effect.profile[slot]
                sigmas[:, c] += holds * effect.sigmas[slot]
                left_out[:, c] += effect.left_out
                found.append((c, effect))
    return Table(_joined(found, first, values.shape[1]), in_sample, left_out), names


def _effects(
    values: np.ndarray, date: np.ndarray, slot: np.ndarray, days: np.ndarray, reaches: np.ndarray
) -> list[_Effect]:
    """One effect, or one for working days and one for weekends if that suits days left out."""

    def on(own: np.ndarray) -> _Effect:
        rows = own[date % _CYCLE_DAYS]
        fold = np.unique(date[rows], return_inverse=True)[1] % FOLDS
        medians = reaches * np.nan_to_num(
            fold_medians(values[rows], slot[rows], fold, len(reaches))
        )
        left_out, seen = np.zeros(len(values)), medians[-1, slot[rows]]
        left_out[rows] = medians[fold, slot[rows]]
        # Its errors are a share of the effect, as measured where that is large.
        large = np.abs(seen) > np.abs(seen).max() / 2
        share = robust_sigma((values - left_out)[rows][large] / seen[large])
        return _Effect(own, medians[-1], share * np.abs(medians[-1]), left_out)

    def error(effects: list[_Effect]) -> float:
        errors = values - np.sum([effect.left_out for effect in effects], axis=0)
        return float(np.nansum(np.abs(errors[days[date % _CYCLE_DAYS] & reaches[slot]])))

    is_working = (np.arange(_CYCLE_DAYS) + 3) % 7 < 5
    whole, halves = [on(days)], [days & is_working, days & ~is_working]
    if all(half[date % _CYCLE_DAYS].any() for half in halves):
        apart = [on(half) for half in halves]
        return apart if error(apart) < CLEAR_GAIN * error(whole) else whole
    return whole


def _place(
    day: tf.Tensor, second: tf.Tensor, first_second: Weight, slots: int
) -> tuple[tf.Tensor, tf.Tensor]:
    """The date, and the slot in it."""
    count = tf.floor((second - first_second) * (slots / DAY) + 0.5)
    days = tf.floor((count + 0.5) / slots)
    return day + days, count - days * slots


def _joined(found: list[tuple[int, _Effect]], first_second: Weight, channels: int) -> Dates | None:
    """One table for each set of rules that share a date."""
    if not found:
        return None
    sets, kinds = np.unique([effect.days for _, effect in found], axis=1, return_inverse=True)
    profile, sigmas = np.zeros((2, sets.shape[1], len(found[0][1].sigmas), channels))
    for (c, effect), holds in zip(found, sets, strict=True):
        profile[holds, :, c] += effect.profile
        sigmas[holds, :, c] = np.hypot(sigmas[holds, :, c], effect.sigmas)
    return Dates(first_second, kinds.ravel(), profile, sigmas)


def _best_rule(
    values: np.ndarray, day: np.ndarray, hour: np.ndarray, days_of: np.ndarray, floor: float
) -> tuple[int | None, np.ndarray]:
    """The rule whose days are odd too often for chance, if any, and in which of the 24 hours."""
    known, cells = np.isfinite(values), days_of.shape[1] * 24
    cell = (day * 24 + hour)[known]
    counts = np.bincount(cell, minlength=cells).reshape(-1, 24)
    hours = np.flatnonzero(counts.any(axis=0))
    means = np.bincount(cell, values[known], cells).reshape(-1, 24) / np.where(
        counts, counts, np.nan
    )
    scores = means[:, hours] / [max(sigma_of(means[:, h]), floor) for h in hours]
    # Rises and falls are tried apart.
    odd, seen = np.hstack([scores > _ODD, scores < -_ODD]), np.tile(np.isfinite(scores), 2)
    hits, visits = (days_of @ np.float32(marks) for marks in (odd, seen))
    rule, place = np.nonzero((hits > 1) & (hits >= _MOST_DAYS * visits))
    is_odd = np.zeros(24, bool)
    if not len(rule):
        return None, is_odd

    hits, visits = hits[rule, place], visits[rule, place]
    elsewhere = (odd.sum(axis=0)[place] - hits + 1) / (seen.sum(axis=0)[place] - visits + 2)
    chances = stats.binom.sf(hits - 1, visits, elsewhere)
    # Benjamini and Hochberg's test, over all rules, hours and directions.
    bars = _FALSE_RULES * np.arange(1, len(rule) + 1) / (len(days_of) * odd.shape[1])
    if not (np.sort(chances) <= bars).any():
        return None, is_odd
    best = int(rule[np.argmin(chances)])
    is_odd[hours[place[rule == best] % len(hours)]] = True
    return best, is_odd


def _candidates(dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `[rules, dates]`, 1 where a rule holds, and for each its place and its months."""
    places, months = (
        np.array([days[dates % _CYCLE_DAYS] for days in each.values()]) for each in _parts()
    )
    holds = (months[:, None] & places).reshape(-1, len(dates))
    spans = dates[-1 - holds[:, ::-1].argmax(axis=1)] - dates[holds.argmax(axis=1)]
    # Of rules that the rows cannot tell apart, the first is the plainest.
    distinct = ~pd.Index([row.tobytes() for row in np.packbits(holds, axis=1)]).duplicated()
    kept = np.flatnonzero(distinct & holds.any(axis=1) & (spans >= LEAST_SPAN_DAYS))
    return holds[kept].astype(np.float32), np.column_stack(np.divmod(kept, len(places))[::-1])


def _rule(place: int, months: int) -> tuple[str, np.ndarray]:
    (day, days), (month, within) = (
        list(each.items())[index] for each, index in zip(_parts(), (place, months), strict=True)
    )
    return f"{day} of {month}", days & within


@functools.cache
def _parts() -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """By name, the `[_CYCLE_DAYS]` masks of the places in a month, and of the sets of months."""
    dates = pd.date_range("1970-01-01", periods=_CYCLE_DAYS)
    month = np.asarray(dates.month)
    months = {"the month": month > 0}
    months |= {f"a quarter's {_ORDINALS[n]} month": (month - 1) % 3 == n for n in range(3)}
    months |= {calendar.month_name[n]: month == n for n in range(1, 13)}
    return dict(_places(dates)), months


def _places(dates: pd.DatetimeIndex) -> Iterator[tuple[str, np.ndarray]]:
    month, weekday = np.asarray(12 * dates.year + dates.month), np.asarray(dates.day_of_week)
    counted = {"day": weekday >= 0, "working day": weekday < 5}
    counted |= {name: weekday == n for n, name in enumerate(_WEEKDAYS)}
    for name, counts in counted.items():
        by_month = pd.Series(counts).groupby(month)
        place = by_month.cumsum().to_numpy()
        left = by_month.transform("sum").to_numpy() - place
        for n, ordinal in enumerate(_ORDINALS):
            yield f"the {ordinal} {name}", counts & (place == n + 1)
            if not n or name not in _WEEKDAYS:
                yield f"the {f'{ordinal} ' * bool(n)}last {name}", counts & (left == n)
        if name == "day":
            yield from ((f"day {n}", place == n) for n in range(len(_ORDINALS) + 1, 32))

    # Pay days move off a weekend.
    for n in range(2, 29):
        nominal = np.flatnonzero(dates.day == n)
        late = np.maximum(weekday[nominal] - 4, 0)
        for way, moves in ("before", -late), ("after", -late % 3):
            moved = np.isin(np.arange(len(dates)), nominal + moves)
            yield f"the working day on or {way} day {n}", moved
