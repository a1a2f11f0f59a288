"""Holidays, maintenance and other periods that are neither learned nor alerted on."""

import os
import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, tzinfo
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qlstm_tf.errors import InputError

_STAMP = re.compile(
    r"\d{4}-\d\d-\d\d(?:[ T]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d(?!-))?)?"
)
_EXAMPLE = "a date such as 2030-12-25, or two dates or times"


def listed_periods(periods: Any) -> list[list[str]]:
    """Return each period's first and last moment as text; `periods` may be a file's path."""
    if periods is None:
        return []
    if isinstance(periods, os.PathLike) or (isinstance(periods, str) and not _STAMP.match(periods)):
        return _read(Path(periods))
    if isinstance(periods, str) and os.path.isfile(periods):
        return _read(Path(periods))
    if isinstance(periods, pd.DataFrame):  # such as rows of `result.events`
        if not {"start", "end"} <= set(periods.columns):
            raise InputError("a table of known_periods needs the columns start and end")
        periods = periods[["start", "end"]].itertuples(index=False)
    if isinstance(periods, str) or not isinstance(periods, Iterable):
        periods = [periods]
    return [_ends(period) for period in periods]


def period_seconds(periods: Any, zone: tzinfo | None) -> np.ndarray:
    """Return `[periods, 2]`: each one's start and the moment after it, in seconds since 1970."""
    found = []
    for first, last in listed_periods(periods):
        # A date lasts all day, and a time includes the row that is stamped with it.
        after = (
            pd.Timedelta(days=1) if len(last) == len("2030-12-25") else pd.Timedelta(seconds=0.5)
        )
        try:
            ends = [pd.Timestamp(first), pd.Timestamp(last) + after]
        except ValueError as error:
            raise InputError(f"known_periods holds {first} to {last}: {error}") from None
        local = {"ambiguous": True, "nonexistent": "shift_forward"}
        found.append(
            [(t if t.tz else t.tz_localize(zone or UTC, **local)).timestamp() for t in ends]
        )
        if found[-1][1] <= found[-1][0]:
            raise InputError(f"known_periods holds {first} to {last}, which ends before it starts")
    return np.reshape(found, (-1, 2))


def _ends(period: Any) -> list[str]:
    parts = period if isinstance(period, tuple | list | np.ndarray) else [period]
    texts = [
        part.isoformat() if isinstance(part, date | datetime) else str(part).strip()
        for part in parts
    ]
    stamps = _STAMP.findall(" , ".join(texts))
    if not stamps or len(stamps) < len(texts) or len(stamps) > 2:
        raise InputError(f"each of known_periods must be {_EXAMPLE}; got {period!r}")
    return [stamps[0], stamps[-1]]


def _read(path: Path) -> list[list[str]]:
    """A line holds a date or a range, and any remark. The events of `qlstm detect` will do too."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"known_periods cannot be read from {path}: {error.strerror}") from None
    is_wide = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    lines = content.decode("utf-16" if is_wide else "utf-8-sig", "replace").splitlines()
    entries = [(number, line.split("#")[0]) for number, line in enumerate(lines, 1)]
    entries = [(number, line) for number, line in entries if line.strip(' \t,;"')]
    periods = []
    for index, (number, line) in enumerate(entries):
        if stamps := _STAMP.findall(line)[:2]:
            periods.append([stamps[0], stamps[-1]])
        elif index or re.search(r"\d{2}", line):  # the first line may be a header
            raise InputError(f"{path}, line {number}: expected {_EXAMPLE}; got {line.strip()!r}")
    return periods
