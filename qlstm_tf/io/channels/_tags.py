"""Recognising a long table: one whose rows belong to several series, which tags tell apart."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import reduce

import numpy as np
import pandas as pd

from qlstm_tf.errors import InputError
from qlstm_tf.io._cells import as_text, is_text, name_words, spread_sample, tidy_name
from qlstm_tf.io._spelling import is_missing
from qlstm_tf.io._wording import quote
from qlstm_tf.io.channels._series import Table
from qlstm_tf.io.layout._header import Kind, kind_of
from qlstm_tf.io.time._column import holds_times, is_time_name
from qlstm_tf.io.values._numbers import read_numbers

_VALUE_WORDS = {"value", "val", "varvalue", "tagvalue", "reading", "wert", "messwert", "valeur"}
_VALUE_WORDS |= {"valor", "state"}
_QUANTITY_WORDS = {"tag", "tagname", "var", "varname", "variable", "metric", "field", "measurement"}
_QUANTITY_WORDS |= {"parameter", "param", "signal", "entity", "topic", "point", "datapoint", "key"}
_QUANTITY_WORDS |= {"series", "measure", "item", "itemid", "nodeid", "messstelle", "element"}
_SOURCE_WORDS = {"sensor", "device", "machine", "station", "stations", "site", "asset", "host"}
_SOURCE_WORDS |= {"hostname", "instance", "node", "server", "room", "location", "meter", "source"}
_SOURCE_WORDS |= {"channel", "name", "id", "uuid", "serial", "sensorid", "deviceid", "unit"}
_ID_WORDS = {"id", "itemid", "sensorid", "deviceid", "serial", "no", "nr", "number"}
_UNIT_WORDS = {"unit", "units", "uom", "einheit"}
_FILLERS = {"no", "nr", "number", "code", "path", "type"}
# What describes a moment of one series, and never says whose reading a row is.
_CONDITION_WORDS = {"state", "status", "mode", "phase", "step", "shift", "label", "class", "event"}
_CONDITION_WORDS |= {"day", "weekday", "dow", "week", "month", "season", "period", "weather"}
_CONDITION_WORDS |= {"anomaly", "fault", "alarm", "flag", "comment", "remark", "note", "operator"}
_WEEKDAY = re.compile(r"(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?", re.IGNORECASE)
# Two series on one clock repeat half of the stamps; a log with some doubled rows, far fewer.
_SHARED_STAMPS = 0.4
_UNEXPLAINED_REPEATS = 0.05
# Tags on one clock are there at most stamps. Any column of many values tells a few rows apart.
_LEAST_PRESENCE = 0.25
# How much larger the jump between two tags' rows is than that between one tag's own.
_APART = 3
_LARGEST_SHARE = 0.95  # a tag on nearly every row, with a few others, marks rare events


class _Name(IntEnum):
    """What a column's name says about it, from the strongest evidence of a tag to none."""

    QUANTITY = 0
    SOURCE = 1
    UNKNOWN = 2
    UNIT = 3  # units differ by tag, but make poor names
    CONDITION = 4


@dataclass
class _Candidate:
    name: str
    says: _Name
    codes: np.ndarray
    is_number: bool


def find_tags(table: Table, taken: Collection[str], within: np.ndarray | None = None) -> list[str]:
    """Name the columns that tell series apart, beyond the groups that `within` numbers."""
    cells, options = table.cells, table.options
    if options.is_off("tag_columns"):
        return []
    if options.tag_columns:
        names = [cells.find(name) for name in options.tag_columns]
        for name in set(names) & set(taken):
            raise InputError(f"--tag-columns: {quote(name)} is already the time, group or quality")
        if table.time is None:
            raise InputError("--tag-columns needs a time to align the tags on; see --time-column")
        return names
    if table.time is None:
        return []
    earlier = options.earlier.tag_columns
    known = earlier if all(name in cells.columns for name in earlier) else []
    known = [name for name in known or cells.series_names if name not in taken]
    candidates = sorted(
        _candidates(table, [*taken, *known]), key=lambda each: (each.says, each.is_number)
    )
    if not candidates:
        return known

    series = np.zeros(len(cells.lines), np.int64) if within is None else within
    for name in known:
        series = combine(series, number_tags(table, name)[0])
    moments = pd.factorize(table.time.moments, sort=True, use_na_sentinel=False)[0]
    on_one_clock = _explain_repeats(candidates, series, moments)
    chosen = []
    for candidate in candidates:
        finer = combine(series, candidate.codes)
        if finer.max() > series.max() and (
            candidate.name in on_one_clock
            or candidate.says is _Name.QUANTITY
            or _report_in_turns(table, candidate, series, finer, moments)
        ):
            series = finer
            chosen.append(candidate.name)
    return known + [name for name in cells.columns if name in chosen]


def named_like_tags(table: Table) -> list[str]:
    """The columns of text whose name alone, beside a column of values, says that they hold tags."""
    cells = table.cells
    if table.options.tag_columns or not any(map(is_value_name, cells.columns)):
        return []
    names = [name for name in cells.columns if _judge_name(name, True) is _Name.QUANTITY]
    return [
        name
        for name in names
        if is_text(cells.columns[name])
        and {kind_of(cell) for cell in spread_sample(cells.columns[name])} == {Kind.TEXT}
        and len(cells.columns[name].unique()) > 1
    ]


def number_tags(table: Table, name: str) -> tuple[np.ndarray, list[str]]:
    """Like `number_texts`, but tags that differ only in padding or in Unicode's forms are one."""
    numbers, texts = number_texts(table, name)
    merged, tags = pd.factorize(np.array([tidy_name(text) for text in texts], object))
    return merged[numbers], list(tags)


def number_texts(table: Table, name: str) -> tuple[np.ndarray, list[str]]:
    """Return a number for each row, and the text of each number, in order of first appearance."""
    tags = as_text(table.cells.columns[name]).combine_chunks().dictionary_encode()
    return tags.indices.to_numpy().astype(np.int64), tags.dictionary.to_pylist()


def combine(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Number the pairs that occur, in order of first appearance."""
    return pd.factorize(first * (int(second.max()) + 1) + second)[0]


def rows_of_each(numbers: np.ndarray) -> list[np.ndarray]:
    return np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])


def is_value_name(name: str) -> bool:
    return bool(_VALUE_WORDS & set(name_words(name)[-1:]))


def _candidates(table: Table, taken: Collection[str]) -> Iterator[_Candidate]:
    cells = table.cells
    names = [name for name in cells.columns if name not in taken and not is_time_name(name)]
    has_value_column = any(map(is_value_name, names))
    excluded = {name.casefold() for name in table.options.exclude}
    for name in names:
        column = cells.columns[name]
        says = _judge_name(name, has_value_column)
        if name in cells.labels:
            says = _Name.QUANTITY if cells.labels_are_tags else min(says, _Name.SOURCE)
        elif says is _Name.CONDITION or is_value_name(name) or name.casefold() in excluded:
            continue
        sample = spread_sample(column if is_text(column) else as_text(column[:1_000]))
        is_number = 2 * sum(kind_of(cell) is not Kind.TEXT for cell in sample) > len(sample)
        if name not in cells.labels:
            is_whole = all(cell.isdigit() or is_missing(cell) for cell in sample)
            if is_number and (says is _Name.UNKNOWN or not is_whole):
                continue
            if holds_times(column) or all(map(_WEEKDAY.fullmatch, sample)):
                continue
            # A number under a name such as "signal" or "meter" may well be the reading.
            says = max(says, _Name.SOURCE) if is_number and not _is_id_name(name) else says
        is_sure = says is _Name.QUANTITY
        if 1 < len(column.unique()) <= len(column) * (1 if is_sure else 0.5):
            codes, tags = number_tags(table, name)
            is_often_empty = "" in tags and (codes == tags.index("")).mean() > 0.5
            if is_sure or not is_often_empty:
                yield _Candidate(name, says, codes, is_number)


def _is_id_name(name: str) -> bool:
    return bool(_ID_WORDS & set(name_words(name)))


def _judge_name(name: str, has_value_column: bool) -> _Name:
    words = set(name_words(name))
    if words & _UNIT_WORDS and not words & _ID_WORDS:
        return _Name.UNIT
    if words - _FILLERS and words <= _QUANTITY_WORDS | _SOURCE_WORDS | _FILLERS:
        is_quantity = has_value_column and words & _QUANTITY_WORDS
        return _Name.QUANTITY if is_quantity else _Name.SOURCE
    if words & _CONDITION_WORDS:
        return _Name.CONDITION
    return _Name.SOURCE if name_words(name)[-1:] == ["id"] else _Name.UNKNOWN


def _explain_repeats(
    candidates: list[_Candidate], series: np.ndarray, moments: np.ndarray
) -> list[str]:
    """If stamps repeat throughout, return the fewest columns that tell their rows apart."""

    def repeats(chosen: list[_Candidate]) -> int:
        keys = combine(series, moments)
        for candidate in chosen:
            keys = combine(keys, candidate.codes)
        return len(keys) - int(keys.max()) - 1

    before = repeats([])
    if before < _SHARED_STAMPS * len(moments):
        return []
    left = repeats(candidates)
    if left > _UNEXPLAINED_REPEATS * before:
        return []
    chosen = candidates
    for candidate in reversed(candidates):
        others = [each for each in chosen if each is not candidate]
        chosen = others if repeats(others) <= left + _UNEXPLAINED_REPEATS * before / 5 else chosen
    tags = reduce(combine, (candidate.codes for candidate in chosen), series)
    presence = len(moments) / (int(tags.max()) + 1) / (int(moments.max()) + 1)
    return [candidate.name for candidate in chosen] if presence >= _LEAST_PRESENCE else []


def _report_in_turns(
    table: Table, candidate: _Candidate, series: np.ndarray, finer: np.ndarray, moments: np.ndarray
) -> bool:
    """Whether the tags run side by side, as opposed to being the states of one series."""
    by_time = np.lexsort((moments, series))
    turns, tags = _stretches(finer[by_time]), int(finer.max()) + 1
    if turns <= tags:
        return False  # one after the other, as when a sensor is replaced
    if _stretches(finer) == tags and turns > 2 * tags:
        return True  # the file lists one tag's rows, and then goes back in time for the next
    if candidate.says is _Name.SOURCE and not candidate.is_number and turns > tags + 1:
        return True
    sizes = np.bincount(candidate.codes)
    take_turns = turns >= len(finer) - sizes.max() and sizes.max() < _LARGEST_SHARE * len(finer)
    if not take_turns and not (_is_id_name(candidate.name) and turns > 2 * tags):
        return False
    assert table.time is not None
    is_one_even_clock = len(np.unique(np.diff(table.time.moments[by_time]))) == 1
    if _is_id_name(candidate.name) and not is_one_even_clock:
        return True
    return _values_lie_apart(table, candidate.name, finer, by_time)


def _stretches(numbers: np.ndarray) -> int:
    return 1 + int(np.count_nonzero(np.diff(numbers)))


def _values_lie_apart(table: Table, tag: str, series: np.ndarray, by_time: np.ndarray) -> bool:
    """Whether most columns that vary are much smoother within each tag than across the tags."""
    assert table.time is not None
    by_time = by_time[:10_000]
    tags = series[by_time]
    verdicts = []
    for name, column in table.cells.columns.items():
        if name == tag or name in table.time.names or is_time_name(name) or holds_times(column):
            continue
        numbers = read_numbers(column.take(by_time), table.options.missing)
        values = pd.Series(numbers.values)
        within = values.groupby(tags).diff().abs()
        if numbers.is_mostly_numbers and within.max() > 0:
            across = values.diff().abs()[np.diff(tags, prepend=tags[0]) != 0]
            verdicts.append(across.mean() > _APART * within.mean())
    return 2 * sum(verdicts) > len(verdicts)
