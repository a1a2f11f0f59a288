"""Writing CSV that is safe to open in a spreadsheet."""

import os
import re
import sys

import pandas as pd

from qlstm_tf._atomic import atomic_write

_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")
# Where the list separator is not a comma, a spreadsheet starts a new cell at these too.
_FORMULA_WITHIN = re.compile(r"(?<=.)([;\t\r\n])(?=[ \"]*[=+\-@])", re.DOTALL)


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str], *, index: bool = True) -> None:
    """Write a table whole or not at all; "-" is stdout. Numbers keep every digit."""
    if index:
        name = frame.index.name
        if name is None:
            name = "time" if isinstance(frame.index, pd.DatetimeIndex) else "row"
        while name in frame.columns:
            name = f"{name}_"
        frame = frame.reset_index(names=[name])
    frame = frame.rename(columns=_as_text)
    for position, kind in enumerate(frame.dtypes):
        if kind.kind in "OSU":
            frame.isetitem(position, frame.iloc[:, position].map(_as_text).to_numpy())
    if path == "-":
        frame.to_csv(sys.stdout, index=False, lineterminator="\n")
    else:
        with atomic_write(path, text=True) as stream:
            frame.to_csv(stream, index=False, lineterminator="\n")


def _as_text(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    guard = "'" if _FORMULA.match(cell) else ""
    return guard + _FORMULA_WITHIN.sub(r"\1'", cell).replace("\r", "\n")
