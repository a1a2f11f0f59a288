"""Matching a detector's settings to a table: its channels' names, its step and its clock."""

import warnings
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from qlstm_tf.errors import InputError
from qlstm_tf.io._cells import find_name
from qlstm_tf.io._wording import duration, listing, quote
from qlstm_tf.io.time._timeline import usual_step

_BY_CHANNEL = ("direction", "min_change", "kind", "calendar")
_FEWEST_ROWS_A_CYCLE = 2


def for_table(parameters: Mapping[str, Any], table: pd.DataFrame) -> dict[str, Any]:
    """Spell channels as `table` does, and turn a `period` that is a timedelta into its rows."""
    found = dict(parameters)
    channels = [str(name) for name in table.columns]
    for name in _BY_CHANNEL:
        if isinstance(values := found.get(name), Mapping):
            found[name] = {_channel(name, key, channels): each for key, each in values.items()}
    if isinstance(found.get("given"), list):
        found["given"] = [_channel("given", each, channels) for each in found["given"]]
    if not isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex):
        _refuse_without_times(found)
    if isinstance(found.get("period"), timedelta):
        index = table.index
        stamps = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
        step = usual_step(np.diff(pd.DatetimeIndex(stamps).as_unit("us").asi8))
        found["period"] = rows_in(found["period"], timedelta(microseconds=step))
    return found


def rows_in(period: timedelta, step: timedelta) -> int:
    rows = round(period / step) if step else 0
    if rows < _FEWEST_ROWS_A_CYCLE:
        length, apart = (duration(each / timedelta(microseconds=1)) for each in (period, step))
        raise InputError(f"--period of {length} holds under two rows, which are {apart} apart")
    return rows


def _channel(parameter: str, name: object, channels: list[str]) -> str:
    try:
        return str(name) if str(name) in channels else find_name(str(name), channels)
    except InputError:
        raise InputError(
            f"--{parameter.replace('_', '-')} names {quote(name)}, which is not one of the "
            f"channels: {listing(channels)}"
        ) from None


def _refuse_without_times(parameters: Mapping[str, Any]) -> None:
    calendar = parameters.get("calendar") or "auto"
    calendars = calendar.values() if isinstance(calendar, Mapping) else [calendar]
    needs_times = {
        "--period as a length of time": isinstance(parameters.get("period"), timedelta),
        "--known-periods": bool(parameters.get("known_periods")),
        "--calendar": any(each not in ("auto", "none") for each in calendars),
    }
    for option, is_given in needs_times.items():
        if is_given:
            raise InputError(f"{option} needs dates, and the rows have none; see --time-column")


def warn_of_another_clock(
    read_options: Mapping[str, Any], conclusions: Mapping[str, str], table: pd.DataFrame
) -> None:
    """Stamps without a zone pass for UTC, so a calendar slips if only one of two files has one."""
    then, now = (
        options.get("conclusions", {}).get("clock")
        for options in (read_options, table.attrs.get("read_options", {}))
    )
    if then and now and then != now and any("follows the" in text for text in conclusions.values()):
        zoned, bare = ("this file", "the training file")[:: 1 if then == "wall" else -1]
        warnings.warn(
            f"the stamps of {zoned} have a time zone and those of {bare} have none, so the time "
            "of day may be off; fit with --timezone",
            stacklevel=2,
        )
