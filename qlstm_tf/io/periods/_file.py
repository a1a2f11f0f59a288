"""A file of periods: a line for each, typed or saved from a spreadsheet."""

import csv
import io
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from qlstm_tf.errors import InputError
from qlstm_tf.io._wording import listing, quote
from qlstm_tf.io.decoding._text import text_blocks
from qlstm_tf.io.periods._lines import (
    Moment,
    find_moments,
    has_date,
    has_part_of_a_date,
    starts_with_clock,
    starts_with_date,
)
from qlstm_tf.io.values._dates import ORDERS, plausible_orders

EXAMPLE = "a date such as 2030-12-25, or two dates or times"
_MOST_BYTES = 20_000_000
_SEPARATORS = "\t;,|"
_UNIT = r"(?:[ _-]?(?:date|day|time|datetime|at|datum|zeit))?(?: ?[(\[].*[)\]])?"
_DAY_COLUMN = re.compile(r"date|day|datum|fecha")
_START_COLUMN = re.compile(rf"(?:starts?|from|beginn?|first|von|d[ée]but|inicio){_UNIT}")
_END_COLUMN = re.compile(rf"(?:ends?|ende|to|until|stop|finish|last|bis|fin){_UNIT}")
_LENGTH_COLUMN = re.compile(r"(?:duration|length|days|hours|minutes|dauer)\b.*")
# A # before a number is a part of a name, as in "pump #2".
_REMARK = re.compile(r"^[\s\"]*#.*|(?<!#)#(?![#\d]).*")


class _Header(NamedTuple):
    row: int
    separator: str
    names: list[str]

    def columns(self, pattern: re.Pattern[str]) -> list[int]:
        return [number for number, name in enumerate(self.names) if pattern.fullmatch(name)]

    @property
    def names_the_columns(self) -> bool:
        """Whether the names alone say which cells hold the period."""
        has_day, has_start = bool(self.columns(_DAY_COLUMN)), bool(self.columns(_START_COLUMN))
        return bool(self.columns(_END_COLUMN)) or (
            has_day and not has_start and len(self.names) > 1
        )


def read_periods(path: str | os.PathLike[str], date_order: str | None = None) -> list[list[str]]:
    """Return each period's first and last moment in ISO form.

    `date_order` settles dates such as 01/02/2030, where the file itself does not.
    """
    try:
        periods = dict(_periods(_lines(Path(path).expanduser())))
        order = _order([moment for each in periods.values() for moment in each], date_order)
        return [_ends(row, moments, order) for row, moments in periods.items()]
    except OSError as error:
        raise InputError(f"known periods cannot be read from {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"known periods in {path}: {error}") from None


def _lines(path: Path) -> list[str]:
    with open(path, "rb") as stream:
        content = stream.read(_MOST_BYTES + 1)
    if len(content) > _MOST_BYTES:
        raise InputError(f"the file is over {_MOST_BYTES // 10**6} MB; is it the readings?")
    if content.startswith(b"PK\x03\x04"):
        return _sheet_lines(content)
    if not content.strip(b" \t\r\n\0\xef\xbb\xbf\xff\xfe"):
        return []
    text = "".join(text_blocks(io.BytesIO(content).read, None, [])[1])
    if re.match(r"\s*(?:[\[{]|BEGIN:VCALENDAR)", text):
        raise InputError("JSON and calendar files are not read; save a line for each period")
    return re.sub(r"[^\S\t\n]", " ", text).split("\n")


def _sheet_lines(content: bytes) -> list[str]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            with closing(book):
                visible = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
                sheets = {sheet.title: list(_rows_as_lines(sheet)) for sheet in visible}
    except Exception as error:  # openpyxl lets out whatever its XML parser meets
        raise InputError(f"this is no xlsx workbook, or a damaged one ({error})") from error
    dated = [title for title, lines in sheets.items() if any(map(has_date, lines))]
    if len(dated) > 1:
        raise InputError(f"the sheets {listing(dated)} all hold dates; keep one")
    return sheets[dated[0]] if dated else next(iter(sheets.values()), [])


def _rows_as_lines(sheet: Any) -> Iterator[str]:
    sheet.reset_dimensions()  # some programs state a wrong size
    for row in sheet.iter_rows():
        yield "\t".join(" ".join(_cell_text(cell).replace('"', "'").split()) for cell in row)


def _cell_text(cell: Any) -> str:
    """A workbook stores a date as its midnight; only the cell's format tells them apart."""
    value = cell.value
    if isinstance(value, datetime) and value.time() == time():
        shows_time = "h" in re.sub(r"\[.*?\]", "", cell.number_format).lower()
        return str(value if shows_time else value.date())
    return "" if value is None else str(value)


def _periods(lines: list[str]) -> Iterator[tuple[int, list[Moment]]]:
    """Yield the moments of each line that has any. Only titles may come before the first."""
    header = _find_header(lines)
    if header and not header.columns(_END_COLUMN) and (lengths := header.columns(_LENGTH_COLUMN)):
        name = quote(header.names[lengths[0]])
        raise InputError(f"the column {name} is not read; give the columns start and end")
    if header and header.names_the_columns:
        yield from _periods_in_columns(lines, header)
        return
    titles, has_begun = [], header is not None
    for row in range(header.row + 1 if header else 0, len(lines)):
        line = _REMARK.sub("", lines[row])
        if not line.strip(' "' + _SEPARATORS):
            continue
        with _at(row):
            moments = find_moments(line)
            if not moments and (has_begun or has_part_of_a_date(lines[row])):
                raise InputError(f"expected {EXAMPLE}; got {quote(lines[row].strip())}")
        if moments:
            has_begun = True
            yield row, moments
        else:
            titles.append(line.strip())
    if titles and not has_begun:
        raise InputError(f"expected on each line {EXAMPLE}; got {quote(titles[-1])}")


def _find_header(lines: list[str]) -> _Header | None:
    for row, line in enumerate(lines):
        if starts_with_date(line):
            break
        separator = max(_SEPARATORS, key=line.count)
        names = [cell.casefold() for cell in _cells(line, separator)]
        header = _Header(row, separator, names)
        if not has_date(line) and (header.columns(_DAY_COLUMN) or header.columns(_START_COLUMN)):
            return header
    return None


def _periods_in_columns(lines: list[str], header: _Header) -> Iterator[tuple[int, list[Moment]]]:
    series = set()
    for row, cells in _records(lines, header):
        is_remark = cells[:1] and re.match(r"#(?![#\d])", cells[0])
        if not any(cells) or is_remark or [cell.casefold() for cell in cells] == header.names:
            continue
        cells += [""] * (len(header.names) - len(cells))
        with _at(row):
            moments = _moments_in_cells(cells, header)
        if "series" in header.names:
            series.add(cells[header.names.index("series")])
        yield row, moments
    if series:
        warnings.warn(
            f"the known periods name the series {listing(sorted(series), 3)}, but each period "
            "holds for every series",
            stacklevel=2,
        )


def _moments_in_cells(cells: list[str], header: _Header) -> list[Moment]:
    cells = [_REMARK.sub("", cell) or cell for cell in cells]
    first = header.columns(_DAY_COLUMN) + header.columns(_START_COLUMN)
    last = header.columns(_END_COLUMN)
    start, end = ([cells[column] for column in columns] for columns in (first, last))
    if not last:
        others = [cell for column, cell in enumerate(cells) if column not in first]
        # It could be the end, or the day on which the line was entered.
        if any(map(has_date, others)):
            raise InputError("two columns hold dates; for a range, name them start and end")
        start += filter(starts_with_clock, others)
    # A time belongs to the date before it, whatever the order of their columns.
    start, end = (sorted(part, key=starts_with_clock) for part in (start, end))
    moments = find_moments("\t".join(start + end)) if any(map(has_date, start)) else []
    if not moments or (len(moments) == 1 and any(end)):
        raise InputError(f"expected {EXAMPLE}; got {listing(start + end)}")
    return moments


def _records(lines: list[str], header: _Header) -> Iterator[tuple[int, list[str]]]:
    """Yield the cells below the header, and their row. A quoted remark may span lines."""
    body = (f"{line}\n" for line in lines[header.row + 1 :])
    reader = csv.reader(body, delimiter=header.separator, skipinitialspace=True)
    row = header.row + 1
    try:
        for cells in reader:
            swallowed = (line for cell in cells for line in cell.split("\n")[1:])
            if any(map(has_date, swallowed)):
                raise csv.Error("a quotation mark is not closed, and hides a date on a later line")
            yield row, [cell.strip() for cell in cells]
            row = header.row + 1 + reader.line_num
    except csv.Error as error:
        raise InputError(f"line {row + 1}: {error}") from None


def _cells(line: str, separator: str) -> list[str]:
    cells = csv.reader([line[: csv.field_size_limit()]], delimiter=separator, skipinitialspace=True)
    return [cell.strip() for cell in next(cells, [])]


def _order(moments: list[Moment], preferred: str | None) -> str:
    in_doubt = [moment for moment in moments if moment.date.depends_on_order]
    if not in_doubt:
        return "ymd"
    if preferred and all(preferred in moment.date.days for moment in in_doubt):
        return preferred
    texts, dates = [each.text for each in in_doubt], [each.date for each in in_doubt]
    orders = plausible_orders(texts, dates, fills_days=False)
    if len(orders) > 1:
        example = next((each for each in in_doubt if len(set(each.date.days.values())) > 1), None)
        raise InputError(
            f"dates such as {quote((example or in_doubt[0]).text)} could be "
            f"{' or '.join(ORDERS[order] for order in orders)}; write them as 2030-12-25, or "
            "pass --date-order"
        )
    return orders[0]


def _ends(row: int, moments: list[Moment], order: str) -> list[str]:
    first, last = moments[0], moments[-1]
    if len(moments) == 1 and first.clock == timedelta(0) and first.offset is None:
        first = last = first._replace(clock=None)  # a date, as programs write one
    with _at(row):
        start, end = first.iso(order), last.iso(order)
        if first.offset == last.offset and end < start[: len(end)]:
            raise InputError(f"the period from {start} to {end} ends before it starts")
    return [start, end]


@contextmanager
def _at(row: int) -> Iterator[None]:
    try:
        yield
    except (InputError, OverflowError) as error:
        raise InputError(f"line {row + 1}: {error}") from None
