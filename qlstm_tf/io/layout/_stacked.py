"""Choosing one table from a file that holds several, one below the other."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from qlstm_tf.errors import InputError
from qlstm_tf.io._options import Options
from qlstm_tf.io._spelling import read_number
from qlstm_tf.io._wording import count, quote
from qlstm_tf.io.layout._header import HEAD_ROWS, Kind, Row, filled_width, is_value, kind_of

_BREAK = re.compile(r'\n(?:(?:#.*|[,;\t|" ]*)\n)++')
# The titles, names and units of a table, and its first row.
_OPENING = re.compile(r"(?=.*[^\W\dTZ])(?:.*\n){2,6}")
_MOST_LISTED = 12
_DETAILS = 25  # lines, beyond the length of the table itself, that the header is found under


@dataclass
class Section:
    """A table among others, from the first line of its titles to the last of its rows."""

    text: str
    line: int  # how many lines are above it
    title: str
    names: Row
    first: Row  # of its data
    rows: int

    @property
    def label(self) -> str:
        return f"{self.title}: {', '.join(self.names)}".removeprefix(": ")

    @property
    def length_as_series(self) -> int:
        """A list of pages or of settings, whose rows start with a name, is no series."""
        is_stamped = len(self.names) > 2 and Kind.TIME in map(kind_of, self.first[:3])
        return self.rows * (is_stamped or is_value(self.first[0]))


def choose_table(
    text: str, split: Callable[[list[str]], list[Row]], options: Options
) -> tuple[Section, str] | None:
    """Return the table to read and a note on the others, unless the file has just one."""
    tables = _tables(text, split)
    if options.table and options.table > max(1, len(tables)) and options.conclusions is None:
        raise InputError(f"--table {options.table}: found only {count(len(tables) or 1, 'table')}")
    if len(tables) < 2:
        return None
    if options.table and options.table <= len(tables):
        chosen = tables[options.table - 1]
    elif isinstance(options.header, int):
        chosen = [tables[0], *(each for each in tables if each.line < options.header)][-1]
    else:
        chosen = max(tables, key=lambda t: (t.label == options.earlier.table, t.length_as_series))
        # What stands above the only series is the details of the export.
        are_details = all(each.length_as_series < 2 for each in tables[:-1])
        is_alone = are_details and chosen.line < min(chosen.rows + _DETAILS, HEAD_ROWS / 2)
        is_alone &= chosen is tables[-1]
        if is_alone or not chosen.length_as_series:
            return None
    listed = "; ".join(
        f"{number}, {quote(each.label)} ({count(each.rows, 'row')})"
        for number, each in enumerate(tables[:_MOST_LISTED], start=1)
    )
    return chosen, (
        f"The file holds {len(tables)} tables, and number {tables.index(chosen) + 1} was read "
        f"(see --table): {listed}."
    )


def _tables(text: str, split: Callable[[list[str]], list[Row]]) -> list[Section]:
    """A table starts with a header after a break, unless that only repeats the one above."""
    tables: list[Section] = []
    starts = sorted({0, *(found.end() - 1 for found in _BREAK.finditer(f"\n{text}"))})
    if len(starts) == 1:
        return []
    line = quotes = 0
    for start, end in zip(starts, [*starts[1:], len(text)], strict=True):
        part = text[start:end]
        filled = _BREAK.sub("\n", f"\n{part}")[1:]
        rows = filled.count("\n")
        # After an odd number of quotes, the break is inside a cell.
        table = None if quotes % 2 else _opening(filled, split, line, rows)
        if table and not (tables and _goes_on(tables[-1], table)):
            tables.append(table)
        elif tables:
            tables[-1].rows += table.rows if table else rows
        line, quotes = line + part.count("\n"), quotes + part.count('"')
    lines = text.split("\n") if len(tables) > 1 else []
    for table, end in zip(tables, [*(each.line for each in tables[1:]), line], strict=False):
        own = lines[table.line : end]
        while own and not any(_is_plain(cell) for row in split(own[-1:]) for cell in row):
            own.pop()  # the next table's titles, or a table without rows
        table.text = "\n" * table.line + "\n".join(own) + "\n"
    return tables


def _opening(
    part: str, split: Callable[[list[str]], list[Row]], line: int, lines: int
) -> Section | None:
    found = _OPENING.match(part)
    rows = [row[: filled_width(row)] for row in split(found[0].split("\n"))] if found else []
    titles = next((position for position, row in enumerate(rows) if len(row) > 1), len(rows))
    data = next((position for position, row in enumerate(rows) if any(map(_is_plain, row))), 0)
    if data <= titles or len(rows[data]) > len(rows[titles]):
        return None
    title = " ".join(cell for row in rows[:titles] for cell in row)
    return Section("", line, title, rows[titles], rows[data], lines - data)


def _is_plain(cell: str) -> bool:
    """Whether it is a value that could not be a name, as "30 days" could."""
    spelling = read_number(cell)
    return is_value(cell) and not (spelling and spelling.unit)


def _goes_on(above: Section, below: Section) -> bool:
    """Under the same names, only a title of its own over the same times makes another table."""
    starts_over = below.title not in ("", above.title) and below.first[0] == above.first[0]
    return below.names == above.names and not starts_over
