"""Reading labels in the forms that people keep them, and laying them over scored rows."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qlstm_tf._common._runs import first_and_last
from qlstm_tf.errors import InputError
from qlstm_tf.io._cells import name_words
from qlstm_tf.io._read import read_columns
from qlstm_tf.io._wording import count, listing, quote
from qlstm_tf.io.time._stamps import parse_times

_LABEL_WORDS = ({"label", "labels", "truth"}, {"anomaly", "anomalous", "outlier", "attack"})
_START_WORDS = {"start", "begin", "from", "first", "starttime"}
_END_WORDS = {"end", "stop", "to", "last", "until", "endtime"}


@dataclass
class Labels:
    """`windows` holds first and last positions among the scored rows that `judged` marks."""

    judged: np.ndarray
    windows: np.ndarray
    notes: list[str]
    first_channel: np.ndarray | None = None


@dataclass
class LabelReader:
    """Aligns a file of labels with `index`, the time or the number of each scored row."""

    path: str
    index: pd.Index
    reading: dict[str, Any] = field(default_factory=dict)

    def read(self, column: str | None, series: str | None, scores_name: str) -> Labels:
        if (listed := _json_labels(self.path, series, scores_name)) is not None:
            return self._from_edges(*listed)
        if series is not None:
            raise InputError(f"--series picks from a JSON file like NAB's; {self.path} is none")
        if self.path == "-":
            raise InputError("--labels needs a file, not stdin")
        if column is None:
            plain = read_columns(self.path, **{**self.reading, "time_column": "none"})
            starts, ends = _named(plain, _START_WORDS), _named(plain, _END_WORDS)
            if starts and ends:
                return self._from_edges(plain[starts[0]], plain[ends[0]])

        table = read_columns(self.path, **self.reading)
        if column is not None:
            return self._from_column(table, _given_column(table, column))
        if isinstance(table.index, pd.DatetimeIndex) and table.select_dtypes("number").empty:
            return self._from_bounds(table.index, table.index)
        return self._from_column(table, _label_column(table))

    def _from_column(self, table: pd.DataFrame, name: str) -> Labels:
        column = table[name]
        if not _is_binary(column):
            wrong = column[column.notna() & ~column.isin((0, 1, "0", "1", ""))]
            raise InputError(f"labels must be 0 or 1, and {quote(name)} holds {wrong.iloc[0]}")
        labels = column.fillna(0).to_numpy(float)
        by_time = _has_time(table.index) and _has_time(self.index)
        notes = [f"Labels: column {quote(name)}, matched by {'time' if by_time else 'row'}."]
        if by_time:
            if labels.all() and len(labels) < len(self.index):
                return self._from_bounds(table.index, table.index)
            places = _numbered(self._comparable(table.index)).get_indexer(_numbered(self.index))
            if (places < 0).all():
                raise InputError(f"no time in {self.path} is among the times of the scores")
        elif len(labels) == len(self.index):
            places = np.arange(len(labels))
        else:
            raise InputError(
                f"{self.path} has {count(len(labels), 'label')} for {count(len(self.index), 'row')}"
                " of scores; to match them, both need a time column or the same length"
            )
        judged = places >= 0
        if not judged.all():
            notes.append(f"Left out {count(int((~judged).sum()), 'scored row')} without a label.")
        if unused := int(labels.sum() - labels[places[judged]].sum()):
            notes.append(f"Left out {count(unused, 'row')} labelled 1 without a row of scores.")
        channels = [c for c in table.select_dtypes("number") if not _is_binary(table[c])]
        channels = [c for c in channels if not table[c].is_monotonic_increasing]
        first_channel = table[channels[0]].to_numpy() if channels else None
        return Labels(judged, first_and_last(labels[places[judged]] == 1), notes, first_channel)

    def _from_edges(self, starts: pd.Series, ends: pd.Series) -> Labels:
        if starts.empty:
            return self._from_bounds(self.index[:0], self.index[:0])
        both = pd.concat([starts, ends], ignore_index=True).rename(f"{starts.name}/{ends.name}")
        if both.dtype.kind in "fi":
            edges = pd.Index(both)
            counts_rows = "row" in name_words(str(starts.name))
            if isinstance(self.index, pd.DatetimeIndex) or (counts_rows and _has_time(self.index)):
                by_row = LabelReader(self.path, pd.RangeIndex(len(self.index)))
                return by_row._from_edges(starts, ends)
        else:
            edges = parse_times(both, self.reading.get("date_order"))
            # An end that is only a date takes in that whole day.
            is_day = (both.index >= len(starts)) & (both.astype(str).str.strip().str.len() <= 10)
            edges += pd.to_timedelta(np.where(is_day, 86_400 * 10**6 - 1, 0), unit="us")
        if edges.hasnans:
            raise InputError(f"a window in {self.path} lacks its start or its end")
        return self._from_bounds(edges[: len(starts)], edges[len(starts) :])

    def _from_bounds(self, starts: pd.Index, ends: pd.Index) -> Labels:
        starts, ends = self._comparable(starts), self._comparable(ends)
        if (backwards := ends < starts).any():
            raise InputError(f"the window from {starts[backwards][0]} ends before it starts")
        inside = (ends >= self.index[0]) & (starts <= self.index[-1])
        if len(starts) and not inside.any():
            raise InputError(
                f"no label in {self.path} lies between {self.index[0]} and {self.index[-1]}"
            )
        kind = "moment" if len(starts) and starts.equals(ends) else "window"
        notes = [f"Labels: {count(len(starts), kind)}."]
        if not inside.all():
            notes.append(f"Left out {count(int((~inside).sum()), kind)} outside the scores.")
        last = np.asarray(self.index.searchsorted(ends[inside], side="right")) - 1
        # A window that falls between two rows goes to the earlier one.
        first = np.minimum(self.index.searchsorted(starts[inside], side="left"), last)
        return Labels(np.ones(len(self.index), bool), _merged(first, last), notes)

    def _comparable(self, times: pd.Index) -> pd.Index:
        """Return the labels' times in the terms of the scores."""
        if not isinstance(times, pd.DatetimeIndex) and not isinstance(self.index, pd.DatetimeIndex):
            return times
        if not isinstance(times, pd.DatetimeIndex) or not isinstance(self.index, pd.DatetimeIndex):
            raise InputError("of the scores and the labels, one has dates and the other has none")
        if (times.tz is None) != (self.index.tz is None):
            if (zone := self.reading.get("timezone")) is None:
                raise InputError(
                    "of the scores and the labels, only one has a UTC offset; --timezone names "
                    "the zone of the other"
                )
            if times.tz is not None:
                return times.tz_convert(zone).tz_localize(None)
            summer = np.ones(len(times), bool)
            times = times.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward")
        return times if times.tz is None else times.tz_convert(self.index.tz)


def _json_labels(path: str, series: str | None, scores_name: str) -> list[pd.Series] | None:
    """Starts and ends from a list of windows or moments, or from one such list a series."""
    if not path.lower().endswith(".json"):
        return None
    try:
        entries = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError):
        return None  # perhaps JSON lines, which the table reader knows
    if isinstance(entries, dict) and all(isinstance(each, list) for each in entries.values()):
        entries = entries[_series_key(list(entries), series, scores_name)]
    if not isinstance(entries, list) or any(isinstance(entry, dict) for entry in entries):
        return None
    pairs = [entry if isinstance(entry, list) else [entry, entry] for entry in entries]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"{path}: a window must be a list of a start and an end")
    windows = pd.DataFrame(pairs, columns=["start", "end"])
    return [windows["start"], windows["end"]]


def _series_key(keys: list[str], series: str | None, scores_name: str) -> str:
    if series is not None:
        found = [key for key in keys if series in (key, Path(key).name, Path(key).stem)]
    elif len(keys) == 1:
        found = keys
    else:
        found = [key for key in keys if Path(key).stem in Path(scores_name).name]
    if len(found) != 1:
        raise InputError(
            f"--series must name one of the labelled series: {listing(found or keys, 4)}"
        )
    return found[0]


def _named(table: pd.DataFrame, words: set[str]) -> list[str]:
    """The columns called by one of the `words`, alone or with a word for time or row."""
    fillers = {"time", "date", "datetime", "timestamp", "row", "index", "window", "at", "utc"}
    spelled = {name: set(name_words(name)) - fillers for name in table.columns}
    return [name for name, own in spelled.items() if own and own <= words]


def _given_column(table: pd.DataFrame, name: str) -> str:
    for column in sorted(table.columns, key=lambda column: column != name):
        if column.casefold() == name.strip().casefold():
            return column
    raise InputError(f"there is no column {quote(name)} among {listing(list(table.columns))}")


def _label_column(table: pd.DataFrame) -> str:
    by_name = ([c for c in table.columns if words & set(name_words(c))] for words in _LABEL_WORDS)
    found = next(filter(None, by_name), [c for c in table.columns if _is_binary(table[c])])
    if len(found) != 1:
        raise InputError(
            f"cannot tell which of {listing(found or list(table.columns))} holds the labels; pass "
            "--label-column, or give windows in columns called start and end"
        )
    return found[0]


def _is_binary(column: pd.Series) -> bool:
    return column.dtype.kind == "f" and bool(column.dropna().isin((0, 1)).all())


def _has_time(index: pd.Index) -> bool:
    return not isinstance(index, pd.RangeIndex)


def _numbered(index: pd.Index) -> pd.MultiIndex:
    """Tell repeated stamps apart by their order."""
    return pd.MultiIndex.from_arrays([index, pd.Series(0, index).groupby(level=0).cumcount()])


def _merged(first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Sort the windows, and join those that overlap."""
    order = np.argsort(first)
    first, last = first[order], np.maximum.accumulate(last[order])
    opens = first > np.r_[-1, last][:-1]
    return np.column_stack([first[opens], last[np.roll(opens, -1)]])
