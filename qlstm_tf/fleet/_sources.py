"""Finding the series of a fleet, in a folder, a long table or a mapping."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from qlstm_tf.errors import InputError
from qlstm_tf.fleet._store import RECORDS
from qlstm_tf.io._options import Options
from qlstm_tf.io._read import read_groups
from qlstm_tf.io._wording import count, listing

Source = str | os.PathLike[str] | pd.DataFrame | Mapping[Any, Any]
_TABLE_SUFFIX = re.compile(
    r"(\.(csv|tsv|tab|txt|dat|json|jsonl|ndjson|parquet|pq|xlsx))?(\.(gz|bz2|xz|zip))?\Z", re.I
)


def find_series(
    source: Source, group_by: str | None, reading: Mapping[str, Any], output: Path
) -> dict[str, Any]:
    """Map each series' name, in sorted order, to its Path, its data or its InputError."""
    try:
        Options(**reading)
    except TypeError as error:
        raise InputError(f"reading takes the options of read_table: {error}") from None
    is_path = isinstance(source, str | os.PathLike)
    is_long = isinstance(source, pd.DataFrame) or (is_path and not os.path.isdir(source))  # type: ignore[arg-type]
    if group_by is not None and not is_long:
        raise InputError("--group-by splits one long table; a folder has a series in each file")

    pairs: Iterable[tuple[Any, Any]]
    if isinstance(source, Mapping):
        pairs = ((k, Path(v) if isinstance(v, str | os.PathLike) else v) for k, v in source.items())
    elif isinstance(source, pd.DataFrame):
        pairs = _groups_of_frame(source, group_by, reading)
    elif not is_path:
        raise InputError(f"expected a folder, a long table or a dict, got {type(source).__name__}")
    elif not is_long:
        pairs = _files(Path(source), output)
    elif group_by is not None:
        pairs = read_groups(source, group_by, **reading).items()
    elif source == "-" or os.path.exists(source):
        raise InputError(f"{source} is one table; name its column of series ids with --group-by")
    else:
        raise InputError(f"{source}: no such folder or file")

    series: dict[str, Any] = {}
    for key, data in pairs:
        if str(key) in series:
            raise InputError(f"two series are both called {str(key)!r}")
        series[str(key)] = data
    if not series:
        raise InputError(f"there is no series in {source if is_path else 'the source'}")
    return dict(sorted(series.items()))


def _files(folder: Path, output: Path) -> Iterator[tuple[str, Path]]:
    """Name each table by its path without the suffix, or with it where that is ambiguous."""
    # Later runs pass over an output folder, so one inside the source must hold no inputs.
    is_nested = output.resolve().is_relative_to(folder.resolve())
    stems, others = {}, []
    for path in _walk(folder):
        name = os.fsencode(path.relative_to(folder).as_posix()).decode("utf-8", "backslashreplace")
        stem = _TABLE_SUFFIX.sub("", name)
        if stem == name:
            others.append(name)
        elif is_nested and path.parent.resolve().is_relative_to(output.resolve()):
            raise InputError(f"the output folder {output} holds the input {path}; choose another")
        else:
            stems[name] = stem, path
    if others:
        warnings.warn(
            f"passed over {count(len(others), 'file')} without a table's suffix: "
            f"{listing(sorted(others), 3)}",
            stacklevel=2,
        )
    uses = Counter([*stems, *(stem for stem, _ in stems.values())])
    for name, (stem, path) in stems.items():
        yield (stem if uses[stem] == 1 else name), path


def _walk(folder: Path) -> Iterator[Path]:
    """Every file but hidden ones, spreadsheets' lock files, and the output of earlier runs."""

    def unreadable(error: OSError) -> None:
        warnings.warn(f"passed over {error.filename}: {error.strerror}", stacklevel=2)

    for parent, folders, files in os.walk(folder, onerror=unreadable):
        folders[:] = [
            name
            for name in folders
            if not name.startswith(".") and not os.path.isdir(Path(parent, name, RECORDS))
        ]
        yield from (Path(parent, name) for name in files if not name.startswith((".", "~$")))


def _groups_of_frame(
    table: pd.DataFrame, group_by: str | None, reading: Mapping[str, Any]
) -> Iterator[tuple[Any, Any]]:
    if reading:
        raise InputError("reading applies to files; select and index a DataFrame with pandas")
    if group_by in table.index.names and group_by is not None:
        table = table.reset_index(group_by)
    if group_by not in table.columns:
        raise InputError(f"group_by must name a column of {list(table.columns)}, got {group_by!r}")
    times = table.drop(columns=group_by).select_dtypes(["datetime", "datetimetz"]).columns
    if len(times) == 1 and not isinstance(table.index, pd.DatetimeIndex):
        table = table.set_index(times[0])
    if isinstance(table.index, pd.DatetimeIndex):
        table = table.sort_index(kind="stable")
    if unnamed := int(table[group_by].isna().sum()):
        yield "", InputError(f"{group_by!r} is empty in {count(unnamed, 'row')}")
    for key, rows in table.groupby(group_by, sort=False, observed=True):
        yield key, rows.drop(columns=group_by).dropna(axis="columns", how="all")
