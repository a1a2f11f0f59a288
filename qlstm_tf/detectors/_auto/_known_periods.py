"""Holidays, maintenance and other periods that are neither learned nor alerted on."""

from datetime import UTC, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from qlstm_tf.errors import InputError
from qlstm_tf.io._periods import listed_periods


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
            found.append([_in_zone(end, zone or UTC).timestamp() for end in ends])
        except (ValueError, OverflowError, NotImplementedError) as error:
            raise InputError(f"known_periods holds {first} to {last}: {error}") from None
        if found[-1][1] <= found[-1][0]:
            raise InputError(f"known_periods holds {first} to {last}, which ends before it starts")
    return np.reshape(found, (-1, 2))


def _in_zone(time: pd.Timestamp, zone: tzinfo) -> pd.Timestamp:
    return time if time.tz else time.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
