"""Telling a list of separate runs, such as batches or sister machines, from a list of rows."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from qlstm_tf.errors import InputError


def holds_runs(data: Any) -> bool:
    """Whether `data` is a list of tables or Series. Numbers and flat arrays in a list are rows."""
    if not isinstance(data, list | tuple) or not data:
        return False
    if isinstance(data[0], pd.Series):
        return not _are_labelled_rows(data)
    return getattr(data[0], "ndim", None) == 2


def as_runs(data: Any) -> Sequence[Any]:
    return data if holds_runs(data) else [data]


def run_name(runs: Sequence[Any], position: int) -> str:
    """What an error calls a run: its place in the list, and its file if it came from one."""
    source = getattr(runs[position], "attrs", {}).get("source")
    return f"run {position + 1} of {len(runs)}" + (f" ({source})" if source else "")


def has_names(data: Any) -> bool:
    if isinstance(data, pd.Series):
        return isinstance(data.name, str)
    return isinstance(data, pd.DataFrame) and not isinstance(data.columns, pd.RangeIndex)


def with_like_channels(runs: Sequence[Any]) -> list[Any]:
    """Put each run's columns in the order of the first run's. Unnamed ones go by position."""
    alike = [runs[0]]
    for position, run in enumerate(runs[1:], 1):
        wanted, found = _channels(runs[0]), _channels(run)
        by_name = has_names(runs[0]) and has_names(run)
        keys, own = _keys(wanted, found)
        if len(found) != len(wanted) or (by_name and sorted(own) != sorted(keys)):
            raise InputError(
                f"{run_name(runs, position)} has the channels {found}, but {run_name(runs, 0)} "
                f"has {wanted}; all runs need the same"
            )
        if by_name and own != keys:
            run = run.iloc[:, [own.index(key) for key in keys]]
        alike.append(run)
    return alike


def _are_labelled_rows(items: Sequence[Any]) -> bool:
    """`iterrows` yields many short Series, each with the channels' names as its index."""
    labels = items[0].index
    return (
        labels.inferred_type == "string"
        and len(items) > len(labels)
        and all(isinstance(item, pd.Series) and item.index.equals(labels) for item in items)
    )


def _channels(run: Any) -> list[str]:
    try:
        return [str(name) for name in pd.DataFrame(run).columns]
    except (TypeError, ValueError):
        return []


def _keys(wanted: list[str], found: list[str]) -> tuple[list[str], list[str]]:
    """As in scoring, case and outer spaces count only where they tell two channels apart."""
    keys, own = ([name.strip().casefold() for name in names] for names in (wanted, found))
    return (keys, own) if len(set(keys)) == len(keys) else (wanted, found)
