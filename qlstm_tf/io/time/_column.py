"""Finding the column, or the columns, that say when each row was measured."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qlstm_tf.errors import InputError
from qlstm_tf.io._cells import Cells, as_text, is_text, name_words, spread_sample
from qlstm_tf.io._options import Options
from qlstm_tf.io._wording import quote
from qlstm_tf.io.layout._header import Kind, kind_of
from qlstm_tf.io.time._stamps import (
    DAY,
    EPOCH_UNITS,
    HOUR,
    NO_TIME,
    Stamps,
    from_count,
    read_formatted,
    read_stamps,
)
from qlstm_tf.io.values._dates import HOUR_RANGE, expand_compact
from qlstm_tf.io.values._numbers import read_numbers

_DATE_WORDS = {"date", "datetime", "datum", "fecha", "timestamp", "stamp", "zeitstempel"}
_TIME_WORDS = _DATE_WORDS | {"time", "ts", "epoch", "unixtime", "zeit", "uhrzeit", "elapsed"}
_UNIT_WORDS = {"s", "sec", "secs", "seconds", "ms", "millis", "us", "ns", "min", "h", "hours"}
_QUALIFIERS = _UNIT_WORDS | {"unix", "utc", "gmt", "local", "in", "of", "step"}
_CALENDAR = {
    "year": {"yyyy", "yy", "yr", "jahr", "ano", "año"},
    "month": {"mm", "mo", "mon", "mn", "monat", "mes"},
    "day": {"dd", "dy", "da", "tag", "dia", "día"},
    "hour": {"hh", "hr", "stunde"},
    "minute": {"mm", "mn", "min", "mi"},
    "second": {"ss", "sec"},
}
HOUR_WORDS = {"hour", "hr", "he", "stunde", "heure", "hora", "ora", "uur", "ending", "beginning"}
_OF_HOURS = {"end", "start", "of", "day"}
_FIRST_SHORT_YEAR = 69  # as in POSIX, 69 is 1969 and 68 is 2068
_DIGIT_FORMATS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


@dataclass
class TimeColumn:
    """Either stamps, or plain numbers such as the seconds since a test began."""

    names: list[str]
    stamps: Stamps | None = None
    elapsed: np.ndarray | None = None

    @property
    def moments(self) -> np.ndarray:
        return self.stamps.ticks if self.stamps else np.asarray(self.elapsed)

    def take(self, rows: np.ndarray) -> "TimeColumn":
        if self.stamps:
            return replace(self, stamps=replace(self.stamps, ticks=self.moments[rows]))
        return replace(self, elapsed=self.moments[rows])


def is_time_name(name: str) -> bool:
    """True for "Time (s)" or "unix_ts", and false for a quantity such as "response_time"."""
    words = set(name_words(name))
    if name_words(name)[:2] == ["x", "value"]:  # LabVIEW's name for it
        return name.startswith("X_Value")
    return name == "t" or (bool(words & _TIME_WORDS) and words <= _TIME_WORDS | _QUALIFIERS)


def holds_times(column: pa.ChunkedArray) -> bool:
    if not is_text(column):
        return bool(pa.types.is_timestamp(column.type))
    if all(kind_of(column[row].as_py()) is Kind.NUMBER for row in (0, len(column) // 2, -1)):
        return False
    kinds = [kind_of(cell) for cell in spread_sample(column)]
    return 2 * kinds.count(Kind.TIME) > len(kinds) - kinds.count(Kind.MISSING)


def find_time(cells: Cells, options: Options, reserved: list[str]) -> TimeColumn | None:
    """Find the time, among the columns that are not `reserved` for another use."""
    if options.time_column is not None:
        return _named_time(cells, options.time_column, options)
    names = [name for name in cells.columns if name not in reserved]
    stamped = [name for name in names if holds_times(cells.columns[name])]
    stamped.sort(key=lambda name: not is_time_name(name))
    if options.time_format and names:
        return _read_column(cells, (stamped or [*filter(is_time_name, names)] or names)[0], options)
    clocks = [name for name in stamped if _holds_clocks(cells.columns[name])]
    dated = [name for name in stamped if name not in clocks]
    if dated and _holds_bare_dates(cells.columns[dated[0]]):
        for name in clocks or (name for name in names if _holds_hour_ranges(cells, name)):
            return _read_pair(cells, [dated[0], name], options)
    time = _read_column(cells, dated[0], options) if dated else None
    time = time or _counted_time(cells, names, options) or _calendar_time(cells, names)
    if time and time.stamps and all_midnight(time.stamps):
        return _with_time_of_day(time, cells, clocks, names, options)
    if not time and clocks:
        return _read_column(cells, clocks[0], options)
    return time


def _named_time(cells: Cells, wanted: str, options: Options) -> TimeColumn | None:
    if wanted.casefold() == "none" and wanted not in cells.columns:
        return None
    is_one_name = "," not in wanted or wanted.casefold() in map(str.casefold, cells.columns)
    if (
        not is_one_name
        and 2 <= wanted.count(",") < len(_CALENDAR)
        and all(map(cells.has, wanted.split(",")))
    ):
        parts = dict(zip(_CALENDAR, map(cells.find, wanted.split(",")), strict=False))
        if assembled := _assemble_time(cells, parts):
            return assembled
        raise InputError(f"--time-column: {quote(wanted)} are not year, month, day and so on")
    names = [cells.find(name) for name in ([wanted] if is_one_name else wanted.split(",", 1))]
    is_formatted = "%" in (options.time_format or "")
    if len(names) == 2 and (
        is_formatted
        or (_holds_bare_dates(cells.columns[names[0]]) and _holds_clocks(cells.columns[names[1]]))
    ):
        return _read_pair(cells, names, options)
    time = _read_column(cells, names[0], options)
    if len(names) == 2 and not time.stamps:
        raise InputError(f"--time-column: {quote(names[0])} holds no dates")
    return time if is_one_name else _with_time_of_day(time, cells, names[1:], [], options)


def _stamps(column: pa.ChunkedArray, options: Options) -> Stamps:
    return read_stamps(column, options.date_order, options.earlier.date_order)


def _read_pair(cells: Cells, names: list[str], options: Options) -> TimeColumn:
    """Read a column of dates and one of clocks as if they were one."""
    date, clock = (as_text(cells.columns[name]) for name in names)
    joined = pc.if_else(pc.equal(clock, ""), "", pc.binary_join_element_wise(date, clock, " "))
    if options.time_format:
        return TimeColumn(names, read_formatted(joined, options.time_format))
    return TimeColumn(names, _stamps(joined, options))


def _read_column(cells: Cells, name: str, options: Options) -> TimeColumn:
    column, time_format = cells.columns[name], options.time_format
    if time_format and time_format not in (*EPOCH_UNITS, "excel"):
        if "%" not in time_format:
            raise InputError(
                "--time-format expects a format such as '%d/%m/%Y %H:%M', or s, ms, us, ns or "
                f"excel, got {quote(time_format)}"
            )
        return TimeColumn([name], read_formatted(column, time_format))
    if not holds_times(column):
        numbers = read_numbers(column, options.missing)
        if time_format:
            return TimeColumn([name], from_count(numbers.values, time_format))
        if numbers.is_mostly_numbers:
            stamps = _stamps_from_numbers(name, numbers.values)
            return TimeColumn([name], stamps, None if stamps else numbers.values)
    return TimeColumn([name], _stamps(column, options))


def _counted_time(cells: Cells, names: list[str], options: Options) -> TimeColumn | None:
    """Find a column of numbers that is the time. Its name must say so, unless it has none."""
    found = []
    for position, name in enumerate(names):
        words = set(name_words(name))
        is_named = is_time_name(name)
        is_hinted = bool(words & {*_TIME_WORDS, "at", "created", "clock", "unix"})
        if len(names) < 2 or not (
            is_named or is_hinted or (position == 0 and name in cells.unnamed)
        ):
            continue
        numbers = read_numbers(cells.columns[name], options.missing)
        if not numbers.is_mostly_numbers:
            sample = spread_sample(as_text(cells.columns[name]))
            if is_named and sample and all(re.search(r"\d", cell) for cell in sample):
                found.append(TimeColumn([name], read_stamps(cells.columns[name])))
            continue
        steps = np.diff(numbers.values[~np.isnan(numbers.values)])
        rises = bool((steps >= 0).all() and (steps > 0).any())
        stamps = _stamps_from_numbers(name, numbers.values)
        if stamps and (is_named or rises):
            return TimeColumn([name], stamps)
        if is_named and rises and (name != "t" or position == 0):
            found.append(TimeColumn([name], elapsed=numbers.values))
    return found[0] if found else None


def _stamps_from_numbers(name: str, values: np.ndarray) -> Stamps | None:
    finite = values[np.isfinite(values)]
    if not len(finite):
        return None
    sample = finite[:: max(1, len(finite) // 1_000)]
    middle, words = float(np.median(sample)), set(name_words(name))
    digits = f"{middle:.0f}"
    if len(digits) in _DIGIT_FORMATS and "19" <= digits[:2] <= "20" and not (sample % 1).any():
        spelled = [f"{value:.0f}" for value in sample]
        time_format = _DIGIT_FORMATS[len(digits)]
        if np.mean(pd.to_datetime(spelled, format=time_format, errors="coerce").notna()) > 0.95:
            whole = np.where(np.abs(values) < 1e15, values, 0).astype(np.int64)
            return read_formatted(pa.chunked_array([whole]), time_format)
    for unit, size in EPOCH_UNITS.items():
        if 6e14 < middle * size < 4.2e15:  # 1989 to 2103
            return from_count(values, unit)
    is_serial = np.quantile(sample, 0.05) > 29_000 and middle < 60_000  # 1979 to 2064
    if is_serial and is_time_name(name) and not words & {*_UNIT_WORDS, "elapsed", "t", "step"}:
        return from_count(values, "excel")
    return None


def _calendar_time(cells: Cells, names: list[str]) -> TimeColumn | None:
    """Put together columns called year, month, day and so on, or YY, MM, DD, hh, mm."""
    words = {name: "".join(name_words(name)[:1]) for name in names if _is_one_word(name)}
    used = {word: name for name, word in words.items() if word in _CALENDAR}
    previous = None
    for part, short_forms in _CALENDAR.items():
        free = [name for name in words if words[name] in short_forms and name not in used.values()]
        if part not in ("year", "month", "day"):
            # "min" is the minute only right after the hour; elsewhere it is a minimum.
            free = [n for n in free if previous and names.index(n) == names.index(previous) + 1]
        if free:
            used.setdefault(part, free[0])
        previous = used.get(part)
    if not used.keys() >= {"year", "month", "day"}:
        return None
    return _assemble_time(cells, {part: used[part] for part in _CALENDAR if part in used})


def _is_one_word(name: str) -> bool:
    """But for the # before a header, and the number that a repeated name is given."""
    return bool(re.fullmatch(r"#?[^\W\d_]+( \(2\))?", name))


def _assemble_time(cells: Cells, used: dict[str, str]) -> TimeColumn | None:
    parts = {part: read_numbers(cells.columns[name], []).values for part, name in used.items()}
    year = parts["year"]
    parts["year"] = year + np.where(year < 100, np.where(year < _FIRST_SHORT_YEAR, 2000, 1900), 0)
    frame = pd.DataFrame(parts).where(lambda part: part.abs() < 10_000)
    ticks = np.array(pd.DatetimeIndex(pd.to_datetime(frame, errors="coerce")).as_unit("us").asi8)
    return TimeColumn(list(used.values()), Stamps(ticks)) if (ticks != NO_TIME).any() else None


def _holds_clocks(column: pa.ChunkedArray) -> bool:
    sample = spread_sample(column) if is_text(column) else []
    sample = [expand_compact(cell) for cell in sample]
    clocks = [re.fullmatch(r"\d\d?:\d\d[\d:.,+-]*\s?[A-Za-z. ]*", cell) for cell in sample]
    return 2 * sum(map(bool, clocks)) > len(sample)


def _holds_bare_dates(column: pa.ChunkedArray) -> bool:
    is_dated = is_text(column) and holds_times(column)
    return is_dated and ":" not in "".join(map(expand_compact, spread_sample(column)))


def _holds_hour_ranges(cells: Cells, name: str) -> bool:
    is_named = (HOUR_WORDS | _TIME_WORDS | {"hours"}) & set(name_words(name))
    sample = spread_sample(as_text(cells.columns[name])) if is_named else []
    return bool(sample) and all(re.fullmatch(HOUR_RANGE, cell) for cell in sample)


def _counts_hours(cells: Cells, name: str, days: np.ndarray) -> bool:
    """Under any name but "hour", the numbers must also tell the rows of a day apart."""
    words = set(name_words(name))
    if name.casefold() == "hour" or not (words & HOUR_WORDS and words <= HOUR_WORDS | _OF_HOURS):
        return name.casefold() == "hour"
    hours = read_numbers(cells.columns[name], []).values
    is_whole = np.isin(hours, range(25)).all()
    return bool(is_whole and len(set(hours)) >= 12 and len(days) > 4 * len(np.unique(days)))


def all_midnight(stamps: Stamps) -> bool:
    parts = np.array_split(stamps.ticks, 100)
    return stamps.zone is None and not any((part[part != NO_TIME] % DAY).any() for part in parts)


def _with_time_of_day(
    time: TimeColumn, cells: Cells, clocks: list[str], others: list[str], options: Options
) -> TimeColumn:
    """Add a column of clocks or of hours to a column of dates, if there is one."""
    assert time.stamps is not None
    hours = [n for n in others if n not in time.names and _counts_hours(cells, n, time.moments)]
    for name in clocks + hours:
        if holds_times(cells.columns[name]):
            clock = read_stamps(cells.columns[name], options.date_order)
            if clock.has_date:
                raise InputError(f"--time-column: {quote(name)} holds dates, not times of day")
        else:
            values = read_numbers(cells.columns[name], options.missing).values
            valid = (values >= 0) & (values <= 24)
            clock = Stamps(np.where(valid, values * HOUR, NO_TIME).astype(np.int64))
        known = (time.stamps.ticks != NO_TIME) & (clock.ticks != NO_TIME)
        ticks = np.where(known, time.stamps.ticks + clock.ticks, NO_TIME)
        return TimeColumn(
            [*time.names, name],
            replace(time.stamps, ticks=ticks, zone=clock.zone, is_wall_clock=True),
        )
    return time
