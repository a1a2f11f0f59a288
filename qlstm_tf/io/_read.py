"""The reader's entry points."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from qlstm_tf.errors import InputError
from qlstm_tf.io._cells import as_text, tidy_name
from qlstm_tf.io._conclusions import Conclusions
from qlstm_tf.io._options import Options
from qlstm_tf.io._wording import count, quote
from qlstm_tf.io.channels._long import read_long
from qlstm_tf.io.channels._quality import find_quality
from qlstm_tf.io.channels._readings import settle_readings
from qlstm_tf.io.channels._series import Table
from qlstm_tf.io.channels._tags import find_tags, named_like_tags, number_texts, rows_of_each
from qlstm_tf.io.channels._wide import WideTable
from qlstm_tf.io.decoding._source import load_cells
from qlstm_tf.io.time._blank_periods import drop_blank_periods
from qlstm_tf.io.time._column import find_time, is_time_name
from qlstm_tf.io.time._day_rows import unfold_days
from qlstm_tf.io.time._stamps import NO_TIME
from qlstm_tf.io.values._numbers import read_numbers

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
    keep: Iterable[str | float] | str | float | None = None,
    units: Iterable[str] | None = None,
    tag_columns: Iterable[str] | None = None,
    quality_column: str | None = None,
    bad_quality: Iterable[str | float] | None = None,
    records: str | None = None,
    table: int | None = None,
    layout: str | None = None,
    states: Iterable[str] | None = None,
    hold: str | None = None,
    conclusions: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Read measurements from CSV, xlsx, Parquet or JSON, packed or not.

    Whatever is not given is worked out from the file. Names match in any letter case.

    Args:
        path: The file, or "-" for stdin.
        time_column: The time column, a pair of date and time columns, the columns from the year
            down, or "none".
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
        keep: Numbers or words that are no codes for a missing value, whatever they look like;
            channels that have no such codes; "empty" for blank periods at the end and nearly
            empty channels; or "all".
        units: The units to bring cells such as "1.2 GiB" to, as in ["MiB", "ms"].
        tag_columns: The columns that tell a long table's series apart, or "none".
        quality_column: The column that says which rows to trust, or "none".
        bad_quality: The marks in that column that void a reading, or "none".
        records: The path of the list of rows in a JSON document, such as "data.items", or "none".
        table: Which of the tables in a text file to read, counted from 1.
        layout: "days" if a row holds the readings of a day, or "plain" for one table as it stands.
        states: The words that stand for 0, 1 and so on, as in ["off", "on"].
        hold: How long a reading stands in rows that have none: until the "next", a length of
            time such as "1h", or "none".
        conclusions: What an earlier file showed, from its `attrs["read_options"]`. It settles
            what this file leaves open.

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
        opened, taken = _open(path, options)
        if opened.time is None and options.time_column is None:
            taken += _time_within_tags(opened)
        tags = find_tags(opened, _not_tags(opened, taken))
        frame = read_long(opened, tags, taken) if tags else WideTable(opened, taken).series()
        frame.attrs["source"] = _source_name(path)
        del opened
    return frame


def read_groups(path: _Path, group_by: str, **options: Any) -> dict[str, pd.DataFrame | InputError]:
    """Read a long table that holds many series, told apart by the column `group_by`.

    The options are those of `read_table`. The keys are the ids as text, in order of first
    appearance. A series that cannot be read has its error in place of its table, so that it stops
    no other. A channel in which a series has no value is left out of that series. If
    further columns hold tags, each series gets a channel for each of them.
    """
    with _reading(path):
        table, taken = _open(path, Options(**options), group_by)
        numbers, names = number_texts(table, group := taken[0])
        tags = find_tags(table, _not_tags(table, taken), within=numbers)
        wide = None if tags else WideTable(table, taken)
        if tags:
            table.cells.join_chunks()
        series: dict[str, pd.DataFrame | InputError] = {}
        for name, rows in zip(names, rows_of_each(numbers), strict=True):
            try:
                if not name:
                    raise InputError(
                        f"{quote(group)} is empty in {count(len(rows), 'row')}, first on "
                        f"{table.cells.place(rows[0])}"
                    )
                frame = wide.series(rows) if wide else read_long(table.take(rows), tags, taken)
                series[name] = frame
                frame.attrs["source"] = _source_name(path)
            except InputError as error:
                series[name] = InputError(str(error))  # without a traceback that holds the table
        return series


def read_columns(path: _Path, names: Sequence[str] | None = None, **options: Any) -> pd.DataFrame:
    """Read the named columns, or all but the time, with nothing set aside.

    A column of numbers or of true and false gives floats, and any other gives text.
    """
    with _reading(path):
        options |= {"columns": names or None, "quality_column": "none"}
        table, _ = _open(path, Options(**options))
        cells, notes = table.cells, list(table.cells.notes)
        wanted = [cells.find(name) for name in names or cells.columns]
        wanted = [name for name in wanted if not table.time or name not in table.time.names]
        rows = table.stamped(slice(None), notes)
        read = {name: read_numbers(cells.columns[name], table.options.missing) for name in wanted}
        numeric = {name: each for name, each in read.items() if not each.unreadable(rows).any()}
        notes += settle_readings(numeric, lambda _: cells, table.options, Conclusions())
        columns = {
            name: numeric[name].values[rows]
            if name in numeric
            else as_text(cells.columns[name]).to_numpy()[rows]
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
    """Load a file, and find its time and quality. Also name the group's and the time's columns."""
    cells = load_cells(path, options)
    group = [] if group_by is None else [cells.find(group_by)]
    asked = {tidy_name(name).casefold() for name in (options.columns or []) + options.exclude}
    asked |= {tidy_name(name).casefold() for name in options.tag_columns}
    reserved = group + [name for name in cells.columns if name.casefold() in asked]
    reserved += cells.labels
    time = find_time(cells, options, reserved)
    if time and time.stamps and (time.stamps.ticks != NO_TIME).all():
        # No error will quote this text, and it is half the memory of a long series.
        for name in set(time.names) - set(group):
            cells.columns[name] = pa.chunked_array([pa.nulls(len(cells.lines))])
        pa.default_memory_pool().release_unused()
    cells, time = drop_blank_periods(*unfold_days(cells, time, options), options)
    taken = group + (time.names if time else [])
    quality = find_quality(cells, options, [*taken, *cells.labels])
    cells.notes += [each.note() for each in quality if each.bad_marks]
    return Table(cells, time, options, quality), taken


def _time_within_tags(table: Table) -> list[str]:
    """Take elapsed time that starts over with each tag, or else warn that tags stay mixed."""
    cells, options = table.cells, table.options
    tags = named_like_tags(table)
    if not tags and (not options.tag_columns or options.is_off("tag_columns")):
        return []
    if names := [name for name in cells.columns if is_time_name(name)][:1]:
        table.time = find_time(cells, replace(options, time_column=names[0]), [])
    elif tags:
        cells.notes.append(
            f"{quote(tags[0])} seems to name several series. With no time to align them on, they "
            f"are read as one; see --time-column, or 'qlstm fleet' --group-by {quote(tags[0])}."
        )
    return names


def _not_tags(table: Table, taken: list[str]) -> list[str]:
    """The columns that have another use. One that is asked for as a channel is not a tag."""
    asked = [] if table.options.tag_columns else table.options.columns or []
    channels = [table.cells.find(name) for name in asked if table.cells.has(name)]
    return taken + channels + [each.name for each in table.quality]
