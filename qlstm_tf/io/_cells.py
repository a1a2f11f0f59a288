"""A table as the file has it: named columns whose meaning is not yet known."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qlstm_tf.errors import InputError
from qlstm_tf.io._wording import listing, quote

# The apostrophe that `write_csv` puts before text that a spreadsheet would run.
_GUARD = re.compile(r"^'(?=[=+\-@])")


@dataclass
class Cells:
    """Columns of trimmed text, or of numbers and stamps where the format has such types."""

    columns: dict[str, pa.ChunkedArray]
    lines: np.ndarray  # where the file has each row, counted from 1
    line_word: str = "line"
    separator: str | None = None
    unnamed: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    # What a JSON document says of a whole list of rows. It is never a measurement.
    labels: set[str] = field(default_factory=set)
    labels_are_tags: bool = False
    series_names: list[str] = field(default_factory=list)  # labels that name even a lone series
    of_days: set[str] = field(default_factory=set)  # columns that spoke of a row that held a day
    layout: str = ""  # "days", once such rows are unfolded
    table: str = ""  # the title and names of this table, if the file has others

    def place(self, row: int) -> str:
        return f"{self.line_word} {self.lines[row]}"

    def find(self, wanted: str) -> str:
        """The name of the column that a user means, whatever its padding and letter case."""
        return find_name(wanted, self.columns)

    def has(self, wanted: str) -> bool:
        return tidy_name(wanted).casefold() in map(str.casefold, self.columns)

    def join_chunks(self) -> None:
        """Do once what each `take` would otherwise do again."""
        self.columns = {
            name: pa.chunked_array([column.combine_chunks()])
            for name, column in self.columns.items()
        }

    def take(self, rows: np.ndarray) -> "Cells":
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[rows], notes=list(self.notes))


def find_name(wanted: str, names: Collection[str]) -> str:
    name = tidy_name(wanted)
    if name in names:
        return name
    matches = [other for other in names if other.casefold() == name.lstrip("#").casefold()]
    matches = [other for other in names if other.casefold() == name.casefold()] or matches
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(f"{quote(wanted)} could be any of {listing(matches)}")
    close = get_close_matches(name, list(names), n=1)
    hint = f" (did you mean {quote(close[0])}?)" if close else ""
    raise InputError(
        f"there is no column {quote(wanted)}{hint}; the file has {listing(list(names))}"
    )


def tidy_name(name: str) -> str:
    return _GUARD.sub("", " ".join(unicodedata.normalize("NFC", name).split()))


def name_columns(names: Iterable[str], columns: Iterable[pa.ChunkedArray], cells: Cells) -> Cells:
    """Put the columns into `cells`, each under a name of its own."""
    tidy = [tidy_name(name) for name in names]
    taken, repeats = set(tidy), []
    for position, (given, column) in enumerate(zip(tidy, columns, strict=True), start=1):
        name = stem = given or f"column_{position}"
        copy = 1
        while name in cells.columns or (name != given and name in taken):
            copy += 1
            name = f"{stem} ({copy})"
        cells.columns[name] = column
        if not given:
            cells.unnamed.add(name)
        elif name != given:
            repeats.append(name)
    if repeats:
        cells.notes.append(f"Repeated column names were numbered: {listing(repeats)}.")
    return cells


def name_words(name: str) -> list[str]:
    """Split a name such as "sensorID (raw)" into lower-case words."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def is_text(column: pa.ChunkedArray) -> bool:
    return bool(pa.types.is_string(column.type))


def as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return column if is_text(column) else column.cast(pa.string()).fill_null("")


def blank(column: pa.Array | pa.ChunkedArray, rows: np.ndarray | None) -> pa.ChunkedArray:
    """Empty the cells that the mask `rows` marks."""
    if rows is not None:
        column = pc.if_else(rows, pa.scalar("" if is_text(column) else None, column.type), column)
    return column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column])


def as_mask(flags: pa.Array | pa.ChunkedArray) -> np.ndarray:
    return np.array(flags.to_numpy(zero_copy_only=False), dtype=bool)


def spread_sample(column: pa.ChunkedArray, size: int = 24) -> list[str]:
    """About `size` filled cells, taken from all along a text column."""
    step = max(1, len(column) // size)
    sample = [text for row in range(0, len(column), step) if (text := column[row].as_py())]
    if step == 1 or 2 * len(sample) >= size:
        return sample
    filled = column.filter(pc.not_equal(column, ""))
    return spread_sample(filled, size) if len(filled) else []
