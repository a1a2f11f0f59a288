"""Separate runs as one table, and the row at which each of them starts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from qlstm_tf._common._separate_runs import run_name, with_like_channels
from qlstm_tf.detectors._input import as_table
from qlstm_tf.errors import InputError


def join_runs(runs: Sequence[Any]) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the runs end to end, and `starts`, which rises from 0.

    The rows keep their stamps, so time may leap or go back where a run starts.
    """
    if len(runs) == 1:
        return as_table(runs[0]), np.zeros(1, int)
    tables = []
    for position, run in enumerate(with_like_channels(runs)):
        try:
            tables.append(as_table(run, name="it"))
        except InputError as error:
            raise InputError(f"{run_name(runs, position)}: {error}") from error
        if tables[-1].empty:
            raise InputError(f"{run_name(runs, position)} is empty")
    values = np.concatenate([table.to_numpy() for table in tables])
    index = _joined_stamps([table.index for table in tables], runs)
    starts = np.cumsum([0, *map(len, tables[:-1])])
    return pd.DataFrame(values, index, tables[0].columns, copy=False), starts


def _joined_stamps(indexes: list[pd.Index], runs: Sequence[Any]) -> pd.Index | None:
    """All stamps in the first zone that any run has; those without a zone are read as UTC."""
    timed = [isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) for index in indexes]
    if not any(timed):
        return None
    if not all(timed):
        raise InputError(
            f"{run_name(runs, timed.index(False))} has no time stamps, but "
            f"{run_name(runs, timed.index(True))} has; give them to all runs or to none"
        )
    stamps = [
        pd.DatetimeIndex(index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index)
        for index in indexes
    ]
    zone = next((each.tz for each in stamps if each.tz is not None), None)
    if zone is not None:
        stamps = [pd.to_datetime(each, utc=True).tz_convert(zone) for each in stamps]
    return stamps[0].append(stamps[1:])
