"""Unfolding a table that has a row for each day and a column for each time of day."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from qlstm_tf.errors import InputError
from qlstm_tf.io._cells import Cells, as_text, name_words
from qlstm_tf.io._options import Options
from qlstm_tf.io._wording import duration, quote
from qlstm_tf.io.layout._header import is_value
from qlstm_tf.io.time._column import HOUR_WORDS, TimeColumn, all_midnight
from qlstm_tf.io.time._stamps import DAY, HOUR, NO_TIME, as_index, read_stamps
from qlstm_tf.io.values._numbers import read_numbers

# A head has a clock or a number, or a range of them, among words.
_TIME = r"\d\d?:\d\d(?::00)?(?: ?[ap]m)?|\d\d? ?[ap]m|\d{1,4}"
_HEAD = re.compile(rf"(\D*)({_TIME})(?: ?(?:[-\u2013]|to) ?\D?(?:{_TIME}))?(.*)", re.IGNORECASE)
# What marks the hour that comes twice, as in H2DST, 3A and 3B, 2* or a repeated name.
_TWICE = re.compile(r"\W*(?:dst|[abxr*]|\(2\))\W*", re.IGNORECASE)
_SLOT_WORDS = HOUR_WORDS | {"h", "hh", "qh", "sp", "period", "interval", "int", "slot", "uhr"}
_SLOTS_A_DAY = (24, 48, 96, 144, 288)
_SEVERAL_SERIES = 1.5  # rows for each day; fewer are a day that was sent twice
_FEWEST_CLOCKS = 6  # fewer, such as 07:00 and 19:00, are as likely meant as channels
# Neighbouring times of one series differ less than those half a day apart, and the step over
# midnight is like the others. Sensors with numbers for names fail the one or the other.
_NEIGHBOURS, _OVER_MIDNIGHT = 0.7, 2


@dataclass
class _Slots:
    """The columns of one quantity, in the order of the day."""

    names: list[str]
    offsets: np.ndarray  # from midnight
    is_spare: np.ndarray  # filled only on the day that has 25 hours
    is_sure: bool  # whether the heads alone show that they are times


def unfold_days(
    cells: Cells, time: TimeColumn | None, options: Options
) -> tuple[Cells, TimeColumn | None]:
    """Give each reading a row. Any other table is returned as it is."""
    is_asked = "days" in (options.layout, options.earlier.layout)
    if options.layout == "plain" or not (is_asked or options.conclusions is None):
        return cells, time
    groups = _groups(cells) if time and time.stamps and all_midnight(time.stamps) else {}
    asked = {cells.find(name) for name in options.columns or [] if cells.has(name)}
    found = [
        slots
        for slots in groups.values()
        if asked.isdisjoint(slots.names) and (is_asked or slots.is_sure or _runs_on(cells, slots))
    ]
    if not found:
        if options.layout == "days" and options.conclusions is None:
            raise InputError("--layout days needs dates, and heads such as 00:30 or H1 to H24")
        return cells, time
    assert time and time.stamps
    slots, days = found[0], len(cells.lines)
    groups = {name: g for name, g in groups.items() if np.array_equal(g.offsets, slots.offsets)}
    day, slot = np.divmod(np.arange(days * len(slots.names)), len(slots.names))
    is_filled = np.concatenate([_values(cells, g.names)[None] for g in groups.values()])
    is_filled = ~np.isnan(is_filled).all(axis=0).ravel()

    stamps, offsets = time.stamps, slots.offsets[slot]
    midnights, is_there = stamps.ticks, is_filled | ~slots.is_spare[slot]
    if slots.is_spare[-1] and options.timezone:
        # Spare columns at the end show that intervals are counted, whatever the clock does.
        midnights, ends = (_in_zone(midnights, days_on, options.timezone) for days_on in (0, 1))
        is_there = is_filled | (offsets < (ends - midnights)[day])
        stamps = replace(stamps, zone=options.timezone)
    elif slots.is_spare[-1]:
        offsets = np.minimum(offsets, slots.offsets[~slots.is_spare].max())
    ticks = np.where(midnights[day] == NO_TIME, NO_TIME, midnights[day] + offsets)[is_there]
    day, slot = day[is_there], slot[is_there]

    used = {name for group in groups.values() for name in group.names}
    rest = {name: column for name, column in cells.columns.items() if name not in used}
    unfolded = replace(cells, columns=rest, of_days=set(rest), layout="days")
    unfolded.series_names = cells.series_names or _keys(unfolded, time)
    unfolded = unfolded.take(day)
    for name, group in groups.items():
        chunks = [chunk for each in group.names for chunk in as_text(cells.columns[each]).chunks]
        own = f"{name} (2)" if unfolded.has(name) else name
        unfolded.columns[own] = pa.chunked_array(chunks).take(slot * days + day)
    step = int(np.median(np.diff(slots.offsets)))
    unfolded.notes.append(
        f"Each row holds a day: {quote(slots.names[0])} to {quote(slots.names[-1])} were read as "
        f"times {duration(step)} apart, from {as_index(slots.offsets, None)[0]:%H:%M} (see "
        "--layout)."
    )
    return unfolded, replace(time, stamps=replace(stamps, ticks=ticks, are_periods=True))


def _keys(cells: Cells, time: TimeColumn) -> list[str]:
    """If days repeat, the fewest columns that tell whose day a row holds. Words are preferred."""
    others = {name: as_text(cells.columns[name]).to_numpy() for name in cells.columns}
    table = pd.DataFrame(others).drop(columns=time.names).set_axis(time.moments)
    keys = [name for name in table.columns if table[name].nunique() <= len(table) / 2]

    def series_days(names: list[str]) -> int:
        return table.groupby([table.index, *names]).ngroups

    most = series_days(keys)
    if most < _SEVERAL_SERIES * series_days([]):
        return []
    for name in sorted(keys, key=lambda name: is_value(others[name][0]))[::-1]:
        rest = [each for each in keys if each != name]
        keys = rest if series_days(rest) == most else keys
    return keys


def _in_zone(midnights: np.ndarray, days_on: int, zone: str) -> np.ndarray:
    wall = as_index(midnights, None) + pd.Timedelta(days=days_on)
    first = np.ones(len(wall), bool)
    return wall.tz_localize(zone, ambiguous=first, nonexistent="shift_forward").as_unit("us").asi8


def _groups(cells: Cells) -> dict[str, _Slots]:
    """The sets of heads that fill a day, by the words that they share."""
    heads: dict[tuple[str, ...], dict[str, str]] = {}
    for name in cells.columns:
        if name not in cells.unnamed and (found := _HEAD.fullmatch(name)):
            words = name_words(found[1] + ("" if _TWICE.fullmatch(found[3]) else found[3]))
            heads.setdefault(tuple(words), {})[name] = found[2]
    groups = {}
    for key, times in heads.items():
        if slots := _clocks(times) or _numbered(times, key):
            groups["_".join(word for word in key if word not in _SLOT_WORDS) or "value"] = slots
    return groups


def _clocks(heads: dict[str, str]) -> _Slots | None:
    texts = [re.sub(r"^(\d\d?)( ?[AaPp])", r"\1:00\2", text) for text in heads.values()]
    if all(len(text) == 4 and text.isdigit() for text in texts):
        texts = [f"{text[:2]}:{text[2:]}" for text in texts]
    if len(texts) < _FEWEST_CLOCKS or not all(":" in text for text in texts):
        return None
    offsets = read_stamps(pa.chunked_array([texts])).ticks
    is_sure = any(not text.isdigit() for text in heads.values())
    if offsets.min() < 0 or offsets.max() > DAY or not (is_sure or np.ptp(offsets) > DAY / 2):
        return None
    # A day may end at 00:00, or run from 06:00 to 05:30.
    running = offsets + DAY * np.cumsum(np.diff(offsets, prepend=0) < -DAY / 2)
    if np.diff(running).min() >= -HOUR and np.diff(running).mean() > 0:
        return _Slots(list(heads), running, pd.Index(running).duplicated(), is_sure)
    return _in_order(list(heads), offsets, np.zeros(len(heads), bool), is_sure)


def _in_order(names: list[str], offsets: np.ndarray, is_spare: np.ndarray, is_sure: bool) -> _Slots:
    order = sorted(
        range(len(names)), key=lambda each: (offsets[each], len(names[each]), names[each])
    )
    is_spare = is_spare[order] | pd.Index(offsets[order]).duplicated()
    return _Slots([names[each] for each in order], offsets[order], is_spare, is_sure)


def _numbered(heads: dict[str, str], words: tuple[str, ...]) -> _Slots | None:
    if not all(map(str.isdigit, heads.values())):
        return None
    numbers = np.array([int(text) for text in heads.values()])
    first, size = numbers.min(), len(set(numbers))
    usual = next((each for each in _SLOTS_A_DAY if size in (each, each + each // 24)), None)
    if first > 1 or not usual or np.ptp(numbers) != size - 1:
        return None
    offsets = (numbers - first) * (24 * HOUR // usual)
    is_sure = bool(_SLOT_WORDS & set(words) if words else first)
    return _in_order(list(heads), offsets, offsets >= DAY, is_sure)


def _values(cells: Cells, names: list[str]) -> np.ndarray:
    return np.column_stack([read_numbers(cells.columns[name], []).values for name in names])


def _runs_on(cells: Cells, slots: _Slots) -> bool:
    """Whether the readings go on from column to column and from row to row, as one series does."""
    values = pd.DataFrame(_values(cells, slots.names)[:, ~slots.is_spare])
    half_a_day = values.shape[1] // 2
    near, far = (values.diff(by, axis=1).abs().mean().mean() for by in (1, half_a_day))
    over_midnight = (values[0] - values.iloc[:, -1].shift()).abs().mean()
    return bool(near < _NEIGHBOURS * far and over_midnight < _OVER_MIDNIGHT * near)
