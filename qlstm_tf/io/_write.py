"""Writing CSV that is safe to open in a spreadsheet."""

import os
import re
import sys
from collections.abc import Iterator

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from qlstm_tf._common._atomic import atomic_write

_BLOCK_CELLS = 500_000
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")
# Where the list separator is not a comma, a spreadsheet starts a new cell at these too.
_FORMULA_WITHIN = re.compile(r"(?<=.)([;\t\r\n])(?=[ \"]*[=+\-@])", re.DOTALL)


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str], *, index: bool = True) -> None:
    """Write a table whole or not at all; "-" is stdout. Numbers keep every digit."""
    if path == "-":
        sys.stdout.writelines(_blocks(frame, index))
    else:
        with atomic_write(path, text=True) as stream:
            stream.writelines(_blocks(frame, index))


def _blocks(frame: pd.DataFrame, with_index: bool) -> Iterator[str]:
    """Arrow formats the cells, as it is many times faster at that than `DataFrame.to_csv`."""
    names = [str(name) for name in frame.columns]
    columns = [pd.Index(column, copy=False) for _, column in frame.items()]
    if with_index:
        is_time = isinstance(frame.index, pd.DatetimeIndex)
        name = str(frame.index.name or ("time" if is_time else "row"))
        while name in names:
            name += "_"
        names, columns = [name, *names], [frame.index, *columns]
    yield ",".join(map(_field, names)) + "\n"

    units = [_coarsest_unit(column) for column in columns]
    step = max(1, _BLOCK_CELLS // len(columns))
    for start in range(0, len(frame), step):
        cells = [
            _cells(column[start : start + step], unit).fill_null("")
            for column, unit in zip(columns, units, strict=True)
        ]
        lines = pc.binary_join_element_wise(*cells, ",").to_pylist()
        yield "\n".join(line or '""' for line in lines) + "\n"


def _coarsest_unit(column: pd.Index) -> str | None:
    """For stamps without a zone, the coarsest unit that writes them all exactly."""
    if not isinstance(column, pd.DatetimeIndex) or column.tz is not None:
        return None
    stamps = column.dropna().to_numpy()
    units = ("s", "ms", "us", "ns")
    return next(unit for unit in units if (stamps.astype(f"datetime64[{unit}]") == stamps).all())


def _cells(column: pd.Index, unit: str | None) -> pa.Array:
    if unit:
        return pa.array(column.to_numpy().astype(f"datetime64[{unit}]")).cast(pa.string())
    if column.dtype.kind in "iuf":
        return pa.array(column, from_pandas=True).cast(pa.string())
    return pa.array([None if pd.isna(cell) else _field(cell) for cell in column], pa.string())


def _field(cell: object) -> str:
    if isinstance(cell, tuple):
        cell = ", ".join(map(str, cell))
    if not isinstance(cell, str):
        return str(cell)
    guard = "'" if _FORMULA.match(cell) else ""
    text = guard + _FORMULA_WITHIN.sub(r"\1'", cell).encode("utf-8", "replace").decode()
    return '"{}"'.format(text.replace('"', '""')) if re.search(r'[,"\r\n]', text) else text
