"""Collecting the rows below the header, without the lines that are not data."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qlstm_tf.errors import InputError
from qlstm_tf.io import _limits
from qlstm_tf.io._cells import Cells, as_mask, name_columns
from qlstm_tf.io._wording import count, quote
from qlstm_tf.io.layout._header import Kind, Layout, Row, filled_width, kind_of

_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sums?|summen?|summary|gesamt|averages?|avg|mean|mittelwerte?|median"
    r"|durchschnitte?|count|min(imum)?|max(imum)?|std ?dev)\s*(\(.*\))?:?"
    r"|```|end( of .*)?|\(?\d+ (rows?|records?)\b.*",
    re.IGNORECASE,
)
_LONGEST_FOOTER = 30


class Body:
    """Takes the rows of a table in batches, a row for every line of the file."""

    def __init__(self, layout: Layout, line_word: str = "line") -> None:
        _limits.check_shape(0, layout.width)
        self._layout, self._line_word = layout, line_word
        self._chunks: list[list[pa.Array]] = [[] for _ in range(layout.width)]
        self._lines: list[np.ndarray] = []
        self._skipped: Counter[str] = Counter()
        self._short_lines: list[int] = []
        self.next_line = layout.start + 1

    def add_rows(self, rows: Sequence[Row], ragged_is_odd: bool = True) -> None:
        width = self._layout.width
        even = []
        for line, row in enumerate(rows, start=self.next_line):
            if len(row) != width:
                if row and row[0].startswith("# "):
                    row = row[:1]
                elif filled_width(row) > width:
                    raise InputError(
                        f"{self._line_word} {line} has {filled_width(row)} fields where the table "
                        f"has {width}; check its quotes, or set --separator or --header"
                    )
                elif ragged_is_odd and len(row) < width and any(row):
                    self._short_lines.append(line)
                row = (row + [""] * width)[:width]
            even.append(row)
        if even:
            self.add_columns([pa.array(cells, pa.string()) for cells in zip(*even, strict=True)])

    def add_columns(self, columns: list[pa.Array]) -> None:
        size = len(columns[0])
        _limits.check_shape(self.next_line + size - self._layout.start - 1, len(columns))
        lines = np.arange(self.next_line, self.next_line + size, dtype=np.int32)
        self.next_line += size
        columns = [pc.utf8_trim_whitespace(column) for column in columns]
        names = self._layout.names or []
        comments = as_mask(pc.starts_with(columns[0], "# "))
        unwanted = {
            "empty line": _rows_equal_to(columns, [""] * len(columns)),
            "comment": comments,
        }
        if any(kind_of(name) is Kind.TEXT for name in names):
            unwanted["repeated header"] = _rows_equal_to(columns, names)
        drop = np.logical_or.reduce(list(unwanted.values()))
        if drop.any():
            self._skipped.update({what: int(rows.sum()) for what, rows in unwanted.items()})
            columns, lines = [column.filter(~drop) for column in columns], lines[~drop]
        if len(lines):
            self._lines.append(lines)
            for chunks, column in zip(self._chunks, columns, strict=True):
                chunks.append(column)

    def finish(self, separator: str | None) -> Cells:
        if not self._lines:
            raise InputError("the table has no rows of data")
        columns = [pa.chunked_array(chunks, pa.string()) for chunks in self._chunks]
        lines = np.concatenate(self._lines)
        notes = list(self._layout.notes)
        end = _start_of_footer(columns)
        # A log that ends within its first field may end within a stamp.
        is_cut = lines[end - 1] in self._short_lines[-1:] and end > 1
        end -= bool(is_cut and not any(column[end - 1].as_py() for column in columns[1:]))
        if end < len(lines):
            example = quote(" ".join(filter(None, (column[end].as_py() for column in columns))))
            notes.append(f"Skipped {count(len(lines) - end, 'line')} below the data: {example}.")
        if skipped := [count(times, what) for what, times in self._skipped.items() if times]:
            notes.append(f"Skipped {' and '.join(skipped)}.")
        if short := [line for line in self._short_lines if line <= lines[end - 1]]:
            notes.append(
                f"Fields are missing at the end of {count(len(short), 'line')}, first on line "
                f"{short[0]}; they count as empty."
            )
        names = ((self._layout.names or []) + [""] * len(columns))[: len(columns)]
        cells = Cells({}, lines[:end], self._line_word, separator, notes=notes)
        return name_columns(names, (column[:end] for column in columns), cells)


def _rows_equal_to(columns: list[pa.Array], cells: Iterable[str]) -> np.ndarray:
    equal = np.ones(len(columns[0]), bool)
    for column, cell in zip(columns, cells, strict=False):
        equal &= as_mask(pc.equal(column, cell))
        if not equal.any():
            break
    return equal


def _start_of_footer(columns: list[pa.ChunkedArray]) -> int:
    """Find where totals and remarks begin, in a column that holds values further up."""
    size = len(columns[0])
    top = max(0, size - _LONGEST_FOOTER)
    rows = list(zip(*(column[top:].to_pylist() for column in columns), strict=True))
    end = len(rows)
    while end > 1:
        filled = [(position, cell) for position, cell in enumerate(rows[end - 1]) if cell]
        position, first = filled[0]
        is_remark = len(filled) == 1 and position == 0 and len(columns) > 1
        # In a column of names, "max" may be one more name.
        is_summary = _SUMMARY.fullmatch(first) and not any(
            row[position] == first for row in rows[: end - 1]
        )
        if not is_summary and not (is_remark and kind_of(first) is Kind.TEXT):
            break
        end -= 1
    return top + end if any(kind_of(cell) is not Kind.TEXT for cell in rows[0]) else size
