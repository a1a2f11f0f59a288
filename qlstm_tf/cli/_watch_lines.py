"""From one line of CSV or JSON to a row, without waiting for the lines after it."""

import csv
import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import IO, TYPE_CHECKING, Any, NamedTuple

from qlstm_tf.errors import InputError
from qlstm_tf.io._spelling import DECIMAL_MARKS, TRUTH_WORDS, is_missing, read_number

if TYPE_CHECKING:
    from qlstm_tf.runtime import Stream

LONGEST_LINE = 2**20
_TIME_NAMES = ("time", "timestamp", "datetime", "date_time", "date", "ts")
_SEPARATORS = "\t;|"
_QUOTED = re.compile(r'"[^"]*"')
_STAMP = re.compile(r"\d+[-/.]\d+[-/.]\d|\d:\d\d")
_CLOCK_ALONE = re.compile(r"\s*\d\d?:\d\d[\d:.,+-]*[A-Za-z. ]*")


class HeaderError(InputError):
    """The header does not fit the detector, so no line after it can."""


class Parsed(NamedTuple):
    row: Any
    time: str | float | None  # as it was written
    date: str | None = None  # from a column of its own, beside a `time` that is only a clock


def read_lines(file: IO[bytes]) -> Iterator[str | None]:
    """Yield each line as soon as it is whole, and None for one that is too long to hold."""
    while line := file.readline(LONGEST_LINE + 1):
        if len(line) <= LONGEST_LINE:
            yield _decode(line)
            continue
        while line and not line.endswith(b"\n"):
            line = file.readline(LONGEST_LINE)
        yield None


def _decode(line: bytes) -> str:
    try:
        return line.decode().removeprefix("\ufeff")
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")


class LineParser:
    """Remembers the CSV header and its separator. Lines of JSON may come in between."""

    def __init__(
        self,
        stream: "Stream",
        time_column: str | None,
        columns: Sequence[str] | None,
        decimal: str | None,
        missing: Sequence[str] | None,
    ) -> None:
        if columns and len(columns) != len(stream.channels):
            raise InputError(
                f"--columns names {len(columns)} column(s), but the detector has "
                f"{len(stream.channels)} channel(s): {', '.join(stream.channels)}"
            )
        if decimal is not None and decimal.lower() not in DECIMAL_MARKS:
            raise InputError(f"--decimal must be point or comma; got {decimal!r}")
        # The channels' own names are matched by name, in whatever order the flag gives them.
        if columns and set(map(_tidy, columns)) == set(map(_tidy, stream.channels)):
            columns = stream.channels
        self._stream, self._columns = stream, columns
        self._decimal = DECIMAL_MARKS.get((decimal or "").lower())
        self._wanted = {_tidy(name) for name in columns or stream.channels}
        times = _TIME_NAMES if time_column is None else [_tidy(time_column)]
        self._time_names = [name for name in times if name not in self._wanted]
        self._missing = set(map(_tidy, missing or ()))
        self._missing_numbers = {s.value for s in map(read_number, self._missing) if s}
        self._header: list[str] | None = None
        self._separator: str | None = None
        self._has_rows = False

    def parse(self, line: str | None) -> Parsed | None:
        """Return the line's row, or None for a header or an empty line."""
        if line is None:
            raise InputError(f"it is longer than {LONGEST_LINE:,} bytes")
        start = line.lstrip()[:1]
        if not start:
            return None
        parsed = self._from_json(line) if start in "{[" else self._from_csv(line.rstrip("\r\n"))
        self._has_rows |= parsed is not None
        return parsed

    def source_of(self, channel: str) -> str:
        """Say what a line must have for the sake of this channel."""
        if self._columns is None:
            return f"the channel {channel!r}"
        return f"the column {self._columns[self._stream.channels.index(channel)]!r}"

    def _from_json(self, line: str) -> Parsed:
        try:
            content = json.loads(line)
        except (ValueError, RecursionError) as error:
            raise InputError(f"it is not valid JSON ({error})") from None
        if isinstance(content, list):
            return Parsed([self._cell(cell) for cell in content], None)
        from qlstm_tf.runtime import flatten

        try:
            return self._from_names(dict(flatten(content)))
        except RecursionError:
            raise InputError("it is nested too deeply") from None

    def _from_csv(self, line: str) -> Parsed | None:
        separator = self._separator or self._find_separator(line)
        try:
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"it is not valid CSV ({error})") from None
        if self._is_header(fields):
            self._adopt(fields, separator)
            return None
        if self._header is None:
            stamped = len(fields) == len(self._wanted) + 1 and _STAMP.search(fields[0])
            cells = [self._cell(field) for field in fields[1 if stamped else 0 :]]
            return Parsed(cells, fields[0] if stamped else None)
        if len(fields) != len(self._header):
            raise InputError(f"it has {len(fields)} field(s), and the header {len(self._header)}")
        return self._from_names(dict(zip(self._header, fields, strict=True)))

    def _find_separator(self, line: str) -> str:
        bare = _QUOTED.sub("", line)
        fallback = ";" if self._decimal == "," else ","
        return next((mark for mark in _SEPARATORS if mark in bare), fallback)

    def _is_header(self, fields: list[str]) -> bool:
        if self._header is not None:
            return fields == self._header
        names = [_tidy(field) for field in fields]
        if self._has_rows:
            return self._wanted <= set(names) and not any(map(read_number, names))
        # A saved index leaves the first name empty.
        words = names[1:] if len(names) > 1 and not names[0] else names
        return self._wanted <= set(names) or all(
            isinstance(self._cell(word), str) and not word[0].isdigit() for word in words
        )

    def _adopt(self, header: list[str], separator: str) -> None:
        try:
            if twice := [name for name in self._wanted if list(map(_tidy, header)).count(name) > 1]:
                raise InputError(f"it has more than one column called {twice[0]!r}")
            row = self._from_names(dict.fromkeys(header)).row
            if absent := self._stream.missing_channels(row):
                raise InputError(f"{self.source_of(absent[0])} is missing")
            # Any time will do; without one, this trial would warn that the rows have no stamps.
            self._stream.copy().update(row, time=0.0)
        except InputError as error:
            if len(header) == 1:  # as likely a title or a stray word
                raise InputError(f"{header[0]!r:.60} is neither a row nor a header") from None
            advice = "--columns says which columns are the channels"
            raise HeaderError(f"the header does not fit: {error}; {advice}") from None
        self._header, self._separator = header, separator

    def _from_names(self, cells: dict[str, Any]) -> Parsed:
        names = {_tidy(name): name for name in cells}
        times = {name: cells.pop(names[name]) for name in self._time_names if name in names}
        time = next(iter(times.values()), None)
        time = time if _is_stamp(time) else None
        date = times.get("date") if _CLOCK_ALONE.fullmatch(str(time)) else None
        if self._columns is None:
            return Parsed({n: self._cell(cell) for n, cell in cells.items() if n}, time, date)
        row = {
            channel: self._cell(cells[names[_tidy(column)]])
            for channel, column in zip(self._stream.channels, self._columns, strict=True)
            if _tidy(column) in names
        }
        if not row:
            raise InputError(f"the column {self._columns[0]!r} is missing")
        return Parsed(row, time, date)

    def _cell(self, cell: Any) -> Any:
        """Return a number or None. Other text is left for the stream, which knows if it matters."""
        if isinstance(cell, str):
            word = _tidy(cell)
            if is_missing(word) or word in self._missing:
                return None
            number = TRUTH_WORDS.get(word, self._number(word))
            cell = cell if number is None else number
        return None if isinstance(cell, int | float) and cell in self._missing_numbers else cell

    def _number(self, word: str) -> float | None:
        spelling = read_number(word)
        if spelling is None or spelling.unit:
            return None
        if not spelling.doubtful:
            return spelling.value
        # In "1,234" the mark may set off thousands, and a stream cannot look ahead to find out.
        if self._decimal is not None:
            grouped = spelling.doubtful != self._decimal
            return float(round(spelling.value * 1000)) if grouped else spelling.value
        return spelling.value if spelling.doubtful == "." or self._separator == ";" else None


def _tidy(name: str) -> str:
    return name.strip().casefold()


def _is_stamp(value: Any) -> bool:
    return isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))
