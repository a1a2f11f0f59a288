"""Finding the header among title rows, unit rows and data."""

import re
from collections import Counter
from dataclasses import dataclass
from enum import Enum, auto
from functools import lru_cache
from itertools import islice

from qlstm_tf.errors import InputError
from qlstm_tf.io._spelling import is_gap_mark, is_missing, read_number
from qlstm_tf.io._wording import count, quote
from qlstm_tf.io.values._dates import looks_like_time

HEAD_ROWS = 400
# Details above a table can pass for data, but not this many lines of them.
_LONGEST_FALSE_START = 12
_TIME_NAME = re.compile(r"time|date|zeit|datum|fecha|heure", re.IGNORECASE)
_UNIT = re.compile(
    r"[\[(].*[\])]|1/\w+|\D*[°%/³²µ].*|m3.*|units?|einheit|-+|(yy|dd|hh)..+|mm[-/.].*|deg ?[cft]?"
    r"|[kmµu]?(s|m|g|v|a|w|wh|va|pa|hz|bar[ag]?|l|n|nm|j)|[cfkh]|sec|min|psi[ag]?|rpm|pp[mb]|[gl]pm"
    r"|utc",
    re.IGNORECASE,
)
Row = list[str]


class Kind(Enum):
    MISSING = auto()
    NUMBER = auto()
    TIME = auto()
    TEXT = auto()


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> Kind:
    if cell.removeprefix("-").replace(".", "", 1).isdecimal() and cell.isascii():
        return Kind.NUMBER
    if is_missing(cell):
        return Kind.MISSING
    if read_number(cell):
        return Kind.NUMBER
    return Kind.TIME if looks_like_time(cell) else Kind.TEXT


def is_value(cell: str) -> bool:
    return kind_of(cell) in (Kind.NUMBER, Kind.TIME)


@dataclass
class Layout:
    names: Row | None
    start: int  # the position of the first row of data
    width: int
    notes: list[str]


def filled_width(row: Row) -> int:
    return next((len(row) - back for back, cell in enumerate(reversed(row)) if cell), 0)


def find_layout(rows: list[Row], header: int | str | None) -> Layout:
    """Work out the layout from the first rows of a table, which has a row for every line."""
    profile = _profile(rows)
    if isinstance(header, int):
        if header > len(rows) or not any(rows[header - 1]):
            raise InputError(f"--header {header}: that line is empty, or past the end")
        position: int | None = header - 1
    else:
        position = None if header == "none" else _find_header(rows, profile)

    start = 0 if position is None else position + 1
    skipped = []
    has_values = any(kind in (Kind.NUMBER, Kind.TIME) for kind in profile)
    while has_values and start < len(rows) and _is_caption(rows[start], profile, position is None):
        skipped += [rows[start]] if any(rows[start]) else []
        start += 1

    notes = []
    if position is None:
        notes.append("There is no header, so the columns are numbered (see --header).")
    elif any(map(any, rows[:position])) or any(map(is_value, rows[position])):
        notes.append(f"The column names are on line {position + 1} (see --header).")
    if skipped:
        example = quote(" ".join(filter(None, skipped[0])))
        notes.append(f"Skipped {count(len(skipped), 'line')} of units or remarks: {example}.")
    names = None if position is None else rows[position]
    width = len(names) if names else max((len(row) for row in rows[start:]), default=0)
    return Layout(names, start, max(width, len(profile)), notes)


def _profile(rows: list[Row]) -> list[Kind]:
    """The usual kind of each column, judged from the later rows that hold any value."""
    body = [row for row in rows if any(map(is_value, row))]
    body = body[len(body) // 2 :][-max(5, 2_000 // max(map(len, body), default=1)) :][-30:]
    widths = Counter(len(row) for row in body)
    profile = []
    for position in range(max(widths, key=lambda width: (widths[width], width), default=0)):
        kinds = Counter(kind_of(row[position]) for row in body if position < len(row))
        del kinds[Kind.MISSING]
        profile.append(max(Kind, key=lambda kind: kinds[kind]))
    return profile


def _fit(row: Row, profile: list[Kind]) -> tuple[int, int]:
    """Count the cells that hold their column's kind of value, and those that hold another."""
    pairs = [
        (kind_of(cell), usual)
        for cell, usual in zip(row, profile, strict=False)
        if usual in (Kind.NUMBER, Kind.TIME) and kind_of(cell) is not Kind.MISSING
    ]
    hits = sum(kind is usual for kind, usual in pairs)
    gaps = sum(
        usual is Kind.NUMBER and kind_of(cell) is Kind.TEXT and is_gap_mark(cell)
        for cell, usual in zip(row, profile, strict=False)
    )
    return hits, len(pairs) - hits - (gaps if hits else 0)


def _is_data(row: Row, profile: list[Kind]) -> bool:
    if Kind.TIME in profile:
        position = profile.index(Kind.TIME)
        is_stamped = position < len(row) and kind_of(row[position]) is Kind.TIME
        return is_stamped and filled_width(row) > (len(profile) > 1)
    hits, misses = _fit(row, profile)
    return hits > 0 and misses == 0


def _is_caption(row: Row, profile: list[Kind], headerless: bool) -> bool:
    """Whether a row before the data holds words only. Words like N/A are a reading, not these."""
    hits, misses = _fit(row, profile)
    if not any(row) or row[0].startswith("# ") or set(row) == {"-"}:
        return True
    if len(profile) == 1 and not headerless:
        return bool(misses and _UNIT.fullmatch(row[0]))
    is_title = headerless and len(profile) > 1 and len(row) == 1
    return is_title or (hits == 0 and misses > 0)


def _find_header(rows: list[Row], profile: list[Kind]) -> int | None:
    filled = [position for position, row in enumerate(rows) if any(row)]
    if not filled:
        raise InputError("the file is empty")
    if not any(kind in (Kind.NUMBER, Kind.TIME) for kind in profile):
        return max(filled[:20], key=lambda position: sum(map(bool, rows[position])))
    top = [rows[position] for position in filled[:30]]
    if _is_numbering(top) or _has_names_like_readings(top):
        return filled[0]

    data = (position for position in filled if _is_data(rows[position], profile))
    run = list(islice(data, _LONGEST_FALSE_START)) or [len(rows)]
    used = sum(kind is not Kind.MISSING for kind in profile)
    candidates = [
        position
        for position in filled
        if position < run[-1]
        and position not in run
        and _could_name(rows[position], profile, used)
        and (position < run[0] or _follows_details(rows, position, run, profile))
    ]
    if len(profile) == 1:
        return _single_name(rows, candidates)
    best = max(candidates, key=lambda p: _merit(rows[p], p, profile), default=None)
    # A file joined from several repeats its header.
    return None if best is None else rows.index(rows[best])


def _could_name(row: Row, profile: list[Kind], used: int) -> bool:
    is_title = len(row) == 1 < len(profile) or row[0].startswith("```")
    has_text = any(kind_of(cell) is Kind.TEXT for cell in row)
    has_text |= not row[0] and set(map(kind_of, row[1:])) == {Kind.TIME}  # a day's clocks
    return has_text and 2 * sum(map(bool, row)) >= used and not is_title


def _follows_details(rows: list[Row], position: int, data: list[int], profile: list[Kind]) -> bool:
    """Whether the lines that pass for data above this row are only details of the export."""
    if _fit(rows[position], profile)[0]:
        return False
    are_narrow = all(filled_width(rows[p]) < len(profile) for p in data if p < position)
    return are_narrow or not any(rows[position - 1]) or _names_time(rows[position], profile)


def _single_name(rows: list[Row], candidates: list[int]) -> int | None:
    """Of the last lines of words above one column, take the first that is short like a name."""
    block = candidates[-1:]
    while block and block[0] - 1 in candidates:
        block.insert(0, block[0] - 1)
    names = [p for p in block if len(re.sub(r"[\[(].*", "", rows[p][0]).split()) <= 2]
    return next(iter(names or block[-1:]), None)


def _names_time(row: Row, profile: list[Kind]) -> bool:
    pairs = zip(row, profile, strict=False)
    return any(usual is Kind.TIME and _TIME_NAME.search(cell) for cell, usual in pairs)


def _merit(row: Row, position: int, profile: list[Kind]) -> tuple[int, ...]:
    """Rank a row as the header, against titles above it and units below it."""
    cells = [cell for cell in row if cell]
    is_units = 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= len(cells)
    return (
        2 * len(cells) > len(profile),
        _names_time(row, profile) or 2 * sum(map(is_value, cells)) <= len(cells),
        not re.match(r"#\w", row[0]),
        _names_time(row, profile) and filled_width(row) >= len(profile),
        not any(map(is_value, cells)),
        not is_units,
        min(len(set(cells)), len(profile)),
        # Lines of details have two cells, so among wider rows the names come first.
        -position if is_units or len(cells) > 2 else position,
    )


def _has_names_like_readings(rows: list[Row]) -> bool:
    """Whether the first row has only names such as 5V or error, above plain numbers."""

    def has_unit(cell: str) -> bool:
        spelling = read_number(cell)
        return bool(spelling and spelling.unit)

    below = [cell for row in rows[1:] for cell in row[: len(rows[0])]]
    return all(has_unit(cell) or cell.casefold() == "error" for cell in rows[0]) and all(
        kind_of(cell) is Kind.NUMBER and not has_unit(cell) for cell in below
    )


def _is_numbering(rows: list[Row]) -> bool:
    """Whether the first row is the 0, 1, 2 that pandas writes for columns without names."""
    first = rows[0][1:] if rows[0][0] == "" else rows[0]
    if len(rows) < 3 or first != [str(number) for number in range(len(first))]:
        return False
    if rows[0][0] == "" or len(first) > 2:
        return True
    below = [read_number(row[len(first) - 1]) for row in rows[1:] if len(row) >= len(first)]
    values = [spelling.value for spelling in below if spelling]
    if len(first) == 2:
        return all("." in row[0] for row in rows[1:])
    return len(values) > 5 and min(map(abs, values)) > max(values) - min(values)
