"""Spreadsheets and Parquet."""

import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime, time, timedelta
from itertools import chain, islice
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qlstm_tf.errors import InputError
from qlstm_tf.io import _limits
from qlstm_tf.io._cells import Cells, as_text, name_columns
from qlstm_tf.io._options import Options
from qlstm_tf.io._wording import listing, quote
from qlstm_tf.io.layout._body import Body
from qlstm_tf.io.layout._header import HEAD_ROWS, Row, filled_width, find_layout, is_value

_BATCH_ROWS = 20_000
_LAST_SHEET_ROW = 1_048_576


def read_xlsx(file: IO[bytes], options: Options) -> Cells:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
                return _read_book(book, options)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets out whatever its XML parser meets
        raise InputError(f"the workbook is damaged ({error})") from error


def _read_book(book: Any, options: Options) -> Cells:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if options.sheet is not None:
        wanted = str(options.sheet).strip().casefold()
        titles = [title for title in sheets if title.strip().casefold() == wanted]
        if not titles:
            raise InputError(
                f"there is no sheet {quote(options.sheet)}; the file has {listing(list(sheets))}"
            )
    else:
        titles = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
    # A cover sheet has few values; among sheets that are full of them, the first wins.
    title = max(titles, key=lambda title: _rows_with_values(sheets[title]))
    rows = _sheet_rows(sheets[title])
    head = list(islice(rows, HEAD_ROWS + (options.header if type(options.header) is int else 0)))
    width = max(map(len, head), default=0)
    layout = find_layout([row + [""] * (width - len(row)) for row in head], options.header)
    body = Body(layout, "row")
    rows = chain(head[layout.start :], rows)
    while batch := list(islice(rows, _BATCH_ROWS)):
        body.add_rows(batch, ragged_is_odd=False)
    cells = body.finish(None)
    others = [other for other in sheets if other != title]
    rest = f" Not read: {listing(others)} (see --sheet)." if others else ""
    cells.notes.insert(0, f"Format: xlsx, sheet {quote(title)}.{rest}")
    return cells


def _rows_with_values(sheet: Any) -> int:
    return min(20, sum(any(map(is_value, row)) for row in islice(_sheet_rows(sheet), 100)))


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state a wrong size
    for values in islice(sheet.iter_rows(values_only=True), _LAST_SHEET_ROW):
        row = [_cell_text(value) for value in values]
        yield row[: filled_width(row)]


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        # With a fourth decimal, 1.234 cannot be mistaken for a thousand and more.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return str(value) if value.days == 0 else repr(value.total_seconds())
    return "" if value is None else str(value).strip()


def read_parquet(file: IO[bytes]) -> Cells:
    import pyarrow.parquet

    try:
        parquet = pyarrow.parquet.ParquetFile(file)
        layout = parquet.metadata
        _limits.check_shape(layout.num_rows, layout.num_columns)
        groups = (layout.row_group(number) for number in range(layout.num_row_groups))
        _limits.check_size(sum(group.total_byte_size for group in groups))
        table = parquet.read(use_threads=False).flatten()
        table.validate(full=True)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"the Parquet file is damaged or cut short ({error})") from error
    if not table.num_rows:
        raise InputError("the table has no rows of data")
    names = [re.sub(r"^__index_level_\d+__$", "", name) for name in table.column_names]
    lines = np.arange(1, table.num_rows + 1, dtype=np.int32)
    cells = Cells({}, lines, "row", notes=["Format: Parquet."])
    return name_columns(names, map(_plain_column, table.columns), cells)


def _plain_column(column: pa.ChunkedArray) -> pa.ChunkedArray:
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _plain_column(column.cast(kind.value_type))
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_timestamp(kind):
        return column
    if pa.types.is_duration(kind):
        ticks = column.cast(pa.duration("us"), safe=False).cast(pa.int64())
        return pc.divide(ticks.cast(pa.float64(), safe=False), 1e6)
    try:
        return pc.utf8_trim_whitespace(as_text(column).fill_null(""))
    except pa.ArrowException:
        return pa.chunked_array([pa.repeat(f"<{kind}>", len(column))])
