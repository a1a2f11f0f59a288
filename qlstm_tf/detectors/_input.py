"""From whatever a caller passes as `X` to a float table with named channels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from scipy import sparse

from qlstm_tf._common._separate_runs import has_names, holds_runs
from qlstm_tf.errors import InputError


def as_table(
    data: Any, channels: Sequence[str] | None = None, *, by_name: bool = False, name: str = "X"
) -> pd.DataFrame:
    """Return `data` as float64 columns: those called `channels`, if a fitted detector gives any."""
    table = _as_frame(data, name)
    named = has_names(data)
    if channels is None:
        channels = _channel_names(table, named, name)
    elif named and by_name:
        table = table.iloc[:, [_position(table, channel, name) for channel in channels]]
    elif table.shape[1] != len(channels):
        raise InputError(
            f"{name} has {table.shape[1]} channel(s), but the detector was fitted on "
            f"{len(channels)}: {', '.join(channels)}. Rows are time and columns are channels."
        )
    if all(dtype == np.float64 for dtype in table.dtypes):
        values = table.to_numpy()
    else:
        values = np.column_stack([_numbers(table.iloc[:, i], c) for i, c in enumerate(channels)])
    return pd.DataFrame(values, table.index, list(channels), copy=False)


def seconds_of(index: pd.Index) -> np.ndarray:
    """Return each row's seconds since 1970, or NaN. Stamps without a zone are read as UTC."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        return np.broadcast_to(np.nan, len(index))
    ticks = np.timedelta64(1, "s") / np.timedelta64(1, index.unit)
    return np.where(index.isna(), np.nan, index.asi8 / ticks)


def as_labels(y: Any, rows: int) -> np.ndarray:
    """`y` holds the labels of all runs end to end, or a list of them for each run."""
    by_run = isinstance(y, list | tuple) and len(y) and np.ndim(y[0])
    labels = np.concatenate([np.ravel(part) for part in y]) if by_run else np.ravel(y)
    if len(labels) != rows or not np.isin(labels, (0, 1)).all():
        raise InputError(f"y must hold a 0 or a 1 for each of the {rows} rows of X")
    return labels.astype(bool)


def _as_frame(data: Any, name: str) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame | pd.Series):
        return pd.DataFrame(data)
    if holds_runs(data) and np.ndim(data[0]) == 2:
        raise InputError(f"{name} is a list of runs, which only fit takes; pass one at a time")
    if sparse.issparse(data):
        raise InputError(f"{name} is a sparse matrix; pass a dense array")
    try:
        masked = isinstance(data, np.ma.MaskedArray)
        array = data.astype(float).filled(np.nan) if masked else np.asarray(data)
    except ValueError as error:
        raise InputError(f"the rows of {name} differ in length") from error
    if array.ndim not in (1, 2):
        came = f"a {type(data).__name__}" if array.ndim == 0 else f"shape {array.shape}"
        raise InputError(f"{name} must be a series, or rows by channels; got {came}")
    return pd.DataFrame(array, copy=False)


def _channel_names(table: pd.DataFrame, named: bool, name: str) -> list[str]:
    count = table.shape[1]
    if count == 0:
        raise InputError(f"{name} is empty: it has no channels")
    if not named:
        return ["value"] if count == 1 else [f"channel_{i}" for i in range(count)]
    names = pd.Index([str(column) for column in table.columns])
    if names.has_duplicates:
        raise InputError(f"{name} has two columns called {names[names.duplicated()][0]!r}")
    return list(names)


def _position(table: pd.DataFrame, channel: str, name: str) -> int:
    columns = [str(column) for column in table.columns]
    for tidy in (str, lambda text: text.strip().casefold()):
        found = [i for i, column in enumerate(columns) if tidy(column) == tidy(channel)]
        if len(found) > 1:
            raise InputError(f"{name} has more than one column that matches {channel!r}")
        if found:
            return found[0]
    raise InputError(f"the channel {channel!r} is missing from {name}, which has {columns}")


def _numbers(column: pd.Series, channel: str) -> np.ndarray:
    if types.is_datetime64_any_dtype(column) or types.is_timedelta64_dtype(column):
        raise InputError(f"the column {channel!r} holds times; make it the index, or drop it")
    if types.is_complex_dtype(column):
        raise InputError(f"the column {channel!r} holds complex numbers")
    if not types.is_numeric_dtype(column):
        column = column.astype(object)
        text = (pd.to_numeric(column, errors="coerce").isna() & column.notna()).to_numpy()
        if text.any():
            row = int(text.argmax())
            raise InputError(
                f"the column {channel!r} holds text, not numbers: {column.iloc[row]!r} in row {row}"
            )
    return column.to_numpy(np.float64, na_value=np.nan)
