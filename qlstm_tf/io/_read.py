"""The reader's entry points."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from qlstm_tf.errors import InputError
from qlstm_tf.io._cells import as_text, tidy_name
from qlstm_tf.io._channels import ID, TEXT, choose_channels, describe_choice
from qlstm_tf.io._numbers import Numbers, read_numbers, settle_marks
from qlstm_tf.io._options import Options
from qlstm_tf.io._series import Table
from qlstm_tf.io._source import load_cells
from qlstm_tf.io._time_column import find_time
from qlstm_tf.io._timeline import Rows
from qlstm_tf.io._times import NO_TIME
from qlstm_tf.io._wording import count, listing, quote

_Path = str | os.PathLike[str]


def read_table(
    path: _Path,
    *,
    time_column: str | Sequence[str] | None = None,
    columns: Iterable[str] | None = None,
    exclude: Iterable[str] | None = None,
    resample: str | None = None,
    date_order: str | None = None,
    time_format: str | None = None,
    timezone: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | str | None = None,
    sheet: str | None = None,
    missing: Iterable[str | float] | None = None,
) -> pd.DataFrame:
    """Read measurements from CSV, xlsx, Parquet or JSON lines, packed or not.

    Whatever is not given is worked out from the file. Names match in any letter case.

    Args:
        path: The file, or "-" for stdin.
        time_column: The time column, a pair of date and time columns, or "none".
        columns: The channels, in this order. They are read even if they look like labels or ids.
        exclude: Columns to set aside.
        resample: A step such as "5min" to average over, or "auto" for the usual step.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/03.
        time_format: A `strptime` format, a unit since 1970 ("s", "ms", "us", "ns"), or "excel".
        timezone: The zone of stamps that have no offset, and of the index.
        separator: The character between fields, or "tab" or "space".
        decimal: "point" or "comma", for numbers such as 1,234.
        encoding: The name of the text encoding.
        header: The line with the column names, counted from 1, or "none".
        sheet: The name of the worksheet.
        missing: Further words or numbers that stand for no value.

    Returns:
        A float64 column for each channel, in time order. The index holds the time, or row numbers
        if the file has none. `attrs["notes"]` says in sentences how the file was read and what
        was set aside, and `attrs["source"]` is the file's name. `attrs["read_options"]` holds
        the arguments that read a later file in the same way; `fit` keeps them with the model.

    Raises:
        InputError: The file cannot be read, or could be read in more than one way. The message
            names the place and the option that settles it, spelled as on the command line.
    """
    given: dict[str, Any] = {name: value for name, value in locals().items() if name != "path"}
    options = Options(**given)
    with _reading(path):
        table, _ = _open(path, options)
        channels, aside = _channels(table, [])
        frame = _series(table, channels, aside, slice(None))
        frame.attrs["notes"] += _long_table_hint(table, frame, aside)
        frame.attrs["source"] = _source_name(path)
        del table, channels
    return frame


def read_groups(path: _Path, group_by: str, **options: Any) -> dict[str, pd.DataFrame | InputError]:
    """Read a long table that holds many series, told apart by the column `group_by`.

    The options are those of `read_table`. The keys are the ids as text, in order of first
    appearance. A series that cannot be read has its error in place of its table, so that it stops
    no other. A channel in which a series has no value is left out of that series.
    """
    with _reading(path):
        table, group = _open(path, Options(**options), group_by)
        channels, aside = _channels(table, group)
        ids = as_text(table.cells.columns[group[0]]).combine_chunks().dictionary_encode()
        codes = ids.indices.to_numpy()
        members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        series: dict[str, pd.DataFrame | InputError] = {}
        for name, rows in zip(ids.dictionary.to_pylist(), members, strict=True):
            try:
                if not name:
                    raise InputError(
                        f"{quote(group[0])} is empty in {count(len(rows), 'row')}, first on "
                        f"{table.cells.place(rows[0])}"
                    )
                series[name] = frame = _series(table, channels, aside, rows)
                frame.attrs["source"] = _source_name(path)
            except InputError as error:
                series[name] = InputError(str(error))  # without a traceback that holds the table
        return series


def read_columns(path: _Path, names: Sequence[str] | None = None, **options: Any) -> pd.DataFrame:
    """Read the named columns, or all but the time, with nothing set aside.

    A column of numbers or of true and false gives floats, and any other gives text.
    """
    with _reading(path):
        table, _ = _open(path, Options(**{**options, "columns": names or None}))
        cells, notes = table.cells, list(table.cells.notes)
        wanted = [cells.find(name) for name in names or cells.columns]
        wanted = [name for name in wanted if not table.time or name not in table.time.names]
        rows = table.stamped(slice(None), notes)
        read = {name: read_numbers(cells.columns[name], table.options.missing) for name in wanted}
        numeric = {name: each for name, each in read.items() if not each.unreadable(rows).any()}
        notes += settle_marks(numeric, cells, table.options)
        columns = {
            name: numeric[name].values
            if name in numeric
            else as_text(cells.columns[name]).to_numpy()
            for name in wanted
        }
        frame = table.frame(columns, rows, notes)
        frame.attrs.update(notes=notes, source=_source_name(path))
        return frame


def _source_name(path: _Path) -> str:
    return "stdin" if path == "-" else os.fsencode(Path(path).name).decode("utf-8", "replace")


@contextmanager
def _reading(path: _Path) -> Iterator[None]:
    """Name the file in errors, and give the memory of its text back to the system."""
    name = "stdin" if path == "-" else os.fspath(path)
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error.__cause__
    finally:
        pa.default_memory_pool().release_unused()


def _open(path: _Path, options: Options, group_by: str | None = None) -> tuple[Table, list[str]]:
    cells = load_cells(path, options)
    group = [] if group_by is None else [cells.find(group_by)]
    asked = {tidy_name(name).casefold() for name in (options.columns or []) + options.exclude}
    reserved = group + [name for name in cells.columns if name.casefold() in asked]
    time = find_time(cells, options, reserved)
    if time and time.stamps and (time.stamps.ticks != NO_TIME).all():
        # No error will quote this text, and it is half the memory of a long series.
        for name in set(time.names) - set(group):
            cells.columns[name] = pa.chunked_array([pa.nulls(len(cells.lines))])
        pa.default_memory_pool().release_unused()
    return Table(cells, time, options), group


def _channels(table: Table, group: list[str]) -> tuple[dict[str, Numbers], dict[str, str]]:
    taken = group + (table.time.names if table.time else [])
    channels, aside = choose_channels(table.cells, table.options, taken)
    table.cells.notes += settle_marks(channels, table.cells, table.options)
    if words := sorted(set().union(*(numbers.missing_words for numbers in channels.values()))):
        table.cells.notes.append(f"Read as no value: {listing(words)}.")
    return channels, aside


def _series(
    table: Table, channels: dict[str, Numbers], aside: dict[str, str], rows: Rows
) -> pd.DataFrame:
    notes = list(table.cells.notes)
    rows = table.stamped(rows, notes)
    columns = {}
    for name, numbers in channels.items():
        table.check_numbers(name, numbers, rows)
        if table.options.columns or not np.isnan(numbers.values[rows]).all():
            columns[name] = numbers.values
        else:
            aside = {**aside, name: "empty"}
    if not columns:
        raise InputError(f"there is no value in {listing(list(channels))}")
    frame = table.frame(columns, rows, notes)
    frame.attrs["notes"] = notes + describe_choice(frame, aside, not table.options.columns)
    frame.attrs["read_options"] = table.options.as_arguments()
    return frame


def _long_table_hint(table: Table, frame: pd.DataFrame, aside: dict[str, str]) -> list[str]:
    """Point out a table in which several sensors share each stamp."""
    stamps = table.time.stamps if table.time else None
    names = [name for name, reason in aside.items() if reason in (ID, TEXT)]
    if stamps is None or not names:
        return []
    distinct = len(pd.unique(stamps.ticks)) if frame.index.has_duplicates else len(stamps.ticks)
    if distinct > 0.75 * len(stamps.ticks):
        return []
    for name in names:
        if 1 < (series := len(table.cells.columns[name].unique())) <= len(stamps.ticks) / 2:
            return [
                f"This looks like {series:,} series in one table, and they are read as one. "
                f"'qlstm fleet' with --group-by {quote(name)} keeps them apart."
            ]
    return []
