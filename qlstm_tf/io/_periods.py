"""Lists of holidays, maintenance and other periods, from Python values or from a file."""

import os
import re
from collections.abc import Iterable
from datetime import date, datetime, time
from typing import Any

import numpy as np
import pandas as pd

from qlstm_tf.errors import InputError
from qlstm_tf.io.periods._file import EXAMPLE, read_periods

_ISO_STAMP = re.compile(
    r"\d{4}-\d\d-\d\d(?:[ T]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d(?!-))?)?"
)


def listed_periods(periods: Any) -> list[list[str]]:
    """Return each period's first and last moment in ISO form; `periods` may be a file's path."""
    if periods is None:
        return []
    if isinstance(periods, os.PathLike) or (isinstance(periods, str) and _is_path(periods)):
        return read_periods(periods)
    if isinstance(periods, pd.DataFrame):  # such as rows of `result.events`
        if not {"start", "end"} <= set(periods.columns):
            raise InputError("a table of known_periods needs the columns start and end")
        periods = periods[["start", "end"]].itertuples(index=False)
    if isinstance(periods, str) or not isinstance(periods, Iterable):
        periods = [periods]
    return [_ends(period) for period in periods]


def _is_path(text: str) -> bool:
    return (
        not _ISO_STAMP.match(text)
        or os.path.isfile(text)
        or bool(re.search(r"\.[a-zA-Z]{3,4}$", text))
    )


def _ends(period: Any) -> list[str]:
    if isinstance(period, datetime) and period.time() == time():
        period = period.date()  # as holiday calendars give their days
    parts = period if isinstance(period, tuple | list | np.ndarray) else [period]
    texts = [
        part.isoformat() if isinstance(part, date | datetime) else str(part).strip()
        for part in parts
    ]
    joined = " , ".join(texts)
    stamps = _ISO_STAMP.findall(joined)
    has_stray_digits = re.search(r"\d", _ISO_STAMP.sub("", joined))
    if not stamps or not len(texts) <= len(stamps) <= 2 or has_stray_digits:
        raise InputError(f"each of known_periods must be {EXAMPLE}; got {period!r}")
    return [stamps[0], stamps[-1]]
