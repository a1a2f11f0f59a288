"""Reading whole columns as numbers, and settling what the marks in 1,234 and 1.234 mean."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qlstm_tf.errors import InputError
from qlstm_tf.io._cells import Cells, as_mask, as_text, spread_sample
from qlstm_tf.io._options import Options
from qlstm_tf.io._spelling import TRUTH_WORDS, is_missing, read_number
from qlstm_tf.io._wording import listing, quote
from qlstm_tf.io.values._units import COUNTS, common_base

_PLAIN = r"^[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?$"
_EITHER_WAY = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_UNREADABLE, _DOUBTFUL_POINT, _DOUBTFUL_COMMA = 1, 2, 4
# The higher bits of a flag number the cell's unit, from 1. The last number is for all the rest.
_UNIT_SHIFT, _MOST_UNITS = 3, 31
_DOUBTFUL = {".": _DOUBTFUL_POINT, ",": _DOUBTFUL_COMMA}


@dataclass
class Numbers:
    """A column as floats. A cell that is missing or unreadable is NaN."""

    values: np.ndarray
    flags: np.ndarray
    decimals: set[str] = field(default_factory=set)  # the decimal marks that some cell proves
    units: Counter[str] = field(default_factory=Counter)
    unit: str | None = None  # that of `values`, if the cells have any; "" for a plain count
    missing_words: set[str] = field(default_factory=set)
    is_truth: bool = False

    def unreadable(self, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        return (self.flags[rows] & _UNREADABLE).astype(bool)

    def check(self, name: str, cells: Cells, rows: slice | np.ndarray = slice(None)) -> None:
        """Refuse a cell that is neither a number nor missing."""
        unreadable = self.unreadable(rows)
        if not unreadable.any():
            return
        positions = np.arange(len(self.values))[rows][unreadable]
        text = quote(cells.columns[name][positions[0]])
        others = f" ({len(positions):,} such cells)" if len(positions) > 1 else ""
        raise InputError(
            f"{cells.place(positions[0])}: {text} in column {quote(name)} is not a number"
            f"{others}; if it means no value, pass --missing {text}, or else --exclude the column"
        )

    @property
    def count(self) -> int:
        return len(self.values) - int(np.isnan(self.values).sum())

    @property
    def is_mostly_numbers(self) -> bool:
        return bool(self.count > self.unreadable().sum())


def read_numbers(column: pa.ChunkedArray, missing: list[str]) -> Numbers:
    """Read a column; marks that could go either way count as decimal until `settle_marks`."""
    numbers = Numbers(np.full(len(column), np.nan), np.zeros(len(column), np.uint8))
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        numbers.values[:] = column.cast(pa.float64(), safe=False).to_numpy()
    else:
        _read_text(as_text(column), {word.strip().casefold() for word in missing}, numbers)
    for spelling in filter(None, (read_number(word.strip()) for word in missing)):
        numbers.values[numbers.values == spelling.value] = np.nan
    return numbers


def _read_text(column: pa.ChunkedArray, missing: set[str], numbers: Numbers) -> None:
    sample = {
        text.casefold()
        for text in spread_sample(column, 40)
        if not is_missing(text) and text.casefold() not in missing
    }
    numbers.is_truth = bool(sample) and sample <= set(TRUTH_WORDS)
    if len(column) > 10_000 and len(sample) > 30 and not any(map(read_number, sample)):
        numbers.flags[:] = _UNREADABLE  # free text: not worth reading cell by cell
        return
    start = 0
    for chunk in column.chunks:
        rows = slice(start, start + len(chunk))
        _read_chunk(chunk, missing, numbers, numbers.values[rows], numbers.flags[rows])
        start += len(chunk)
    if numbers.units:
        _bring_to_one_unit(numbers)


def _bring_to_one_unit(numbers: Numbers) -> None:
    """One unit throughout is decoration. Several, as in 900 W and 1.2 kW, change the value."""
    values, units, unit_of = numbers.values, list(numbers.units), numbers.flags >> _UNIT_SHIFT
    is_bare = (unit_of == 0) & np.isfinite(values) & (values != 0)
    is_count = (
        is_bare.any() and set(units) <= COUNTS.keys() and np.abs(values[is_bare]).max() <= 1e3
    )
    if is_count and units == ["K"]:
        # Kelvins that lack their unit here and there are still of the same size.
        size = np.median(np.abs(values[unit_of > 0]))
        is_count = not size / 2 < np.median(np.abs(values[is_bare])) < 2 * size
    if len(units) == 1 and not is_count and numbers.units.total() > is_bare.sum():
        numbers.unit = units[0]
        return
    family = common_base([*units, ""] if is_bare.any() else units)
    if family and len(units) < _MOST_UNITS and (is_count or not is_bare.any()):
        numbers.unit, sizes = family
        values *= np.array([1.0, *(sizes[unit] for unit in units)])[unit_of]
    else:
        values[unit_of > 0], numbers.flags[unit_of > 0] = np.nan, _UNREADABLE


def _read_chunk(
    chunk: pa.Array, missing: set[str], numbers: Numbers, values: np.ndarray, flags: np.ndarray
) -> None:
    if numbers.decimals == {"."}:
        with suppress(pa.ArrowInvalid):
            values[:] = chunk.cast(pa.float64()).to_numpy()
            return

    is_plain = as_mask(pc.match_substring_regex(chunk, _PLAIN))
    rows, plain = np.flatnonzero(is_plain), chunk.filter(is_plain)
    values[rows] = pc.replace_substring(plain, ",", ".").cast(pa.float64()).to_numpy()
    for mark, flag in _DOUBTFUL.items():
        marked = as_mask(pc.match_substring(plain, mark))
        if marked.any():
            doubtful = marked & as_mask(pc.match_substring_regex(plain, _EITHER_WAY))
            flags[rows[doubtful]] = flag
            if (marked & ~doubtful).any():
                numbers.decimals.add(mark)

    if not is_plain.all():
        others = chunk.filter(~is_plain).dictionary_encode()
        codes = others.indices.to_numpy()
        read = [
            _read_cell(text, times, missing, numbers)
            for text, times in zip(others.dictionary.to_pylist(), np.bincount(codes), strict=True)
        ]
        values[~is_plain] = np.array([value for value, _ in read])[codes]
        flags[~is_plain] = np.array([flag for _, flag in read])[codes]


def _read_cell(text: str, times: int, missing: set[str], numbers: Numbers) -> tuple[float, int]:
    if is_missing(text) or text.casefold() in missing:
        if text:
            numbers.missing_words.add(text)
        return np.nan, 0
    if numbers.is_truth and text.casefold() in TRUTH_WORDS:
        return TRUTH_WORDS[text.casefold()], 0
    spelling = read_number(text)
    if spelling is None:
        return np.nan, _UNREADABLE
    if spelling.decimal:
        numbers.decimals.add(spelling.decimal)
    flag = _DOUBTFUL.get(spelling.doubtful, 0)
    if spelling.unit:
        numbers.units[spelling.unit] += int(times)
        known = list(islice(numbers.units, _MOST_UNITS - 1))
        number = known.index(spelling.unit) + 1 if spelling.unit in known else _MOST_UNITS
        flag |= number << _UNIT_SHIFT
    return spelling.value, flag


def settle_marks(
    channels: dict[str, Numbers], cells_of: Callable[[str], Cells], options: Options
) -> list[str]:
    """Correct the numbers whose mark turns out to group thousands, and return notes on that.

    The option decides; else other cells of the column; else other columns; else the earlier file;
    else the separator.
    """
    in_table = set().union(*(numbers.decimals for numbers in channels.values()))
    in_table = in_table or set(options.earlier.decimal)
    remarks: dict[str, list[str]] = {}
    for name, numbers in channels.items():
        cells = cells_of(name)
        proven = {options.decimal} if options.decimal else numbers.decimals or in_table
        for mark, flag in _DOUBTFUL.items():
            rows = np.flatnonzero(numbers.flags & flag)
            if not len(rows):
                continue
            if len(proven) == 1:
                is_decimal = mark in proven
            else:
                is_decimal = _is_decimal_by_custom(mark, name, numbers, rows, cells, bool(proven))
                if mark == "," or cells.separator == ";":
                    taken = f"1{mark}234 was read as {1.234 if is_decimal else 1234}"
                    remark = f"The marks could go either way (see --decimal); {taken}"
                    remarks.setdefault(remark, []).append(name)
            if not is_decimal:
                numbers.values[rows] = numbers.values[rows] * 1000
                if list(numbers.units) in ([], [numbers.unit]):
                    numbers.values[rows] = np.round(numbers.values[rows])
                if len(proven) == 1:
                    remarks.setdefault("Thousands marks were removed", []).append(name)
        if "," in numbers.decimals:
            remarks.setdefault("The decimal mark is a comma", []).append(name)
    return [f"{remark} in {listing(names, 5)}." for remark, names in remarks.items()]


def _is_decimal_by_custom(
    mark: str, name: str, numbers: Numbers, rows: np.ndarray, cells: Cells, conflict: bool
) -> bool:
    column = cells.columns[name]
    all_alike = len(rows) == np.count_nonzero(np.nan_to_num(numbers.values))
    if mark == "." and (all_alike or cells.separator in (",", None) or numbers.decimals == {"."}):
        return True
    if mark == "," and not conflict:
        if cells.separator == ",":
            return False
        if cells.separator == ";" and all_alike:
            return True
    value = numbers.values[rows[0]]
    raise InputError(
        f"{cells.place(rows[0])}: {quote(column[rows[0]])} in column {quote(name)} could be "
        f"{value:g} or {value * 1000:.0f}; pass --decimal point or --decimal comma"
    )
