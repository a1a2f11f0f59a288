"""Where faults are planted: rows spread over the series, each with the detector's memory there."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qlstm_tf._result import Result
from qlstm_tf.detectors._auto._known_periods import period_seconds
from qlstm_tf.detectors._base import Detector
from qlstm_tf.detectors._input import seconds_of
from qlstm_tf.runtime import Stream

PLACES, FEWEST_PLACES = 12, 4
# Spares, for channels that are silent or at fault in part of the series.
_CANDIDATES = 3 * PLACES
# A fault that follows an incident within so many rows would be taken for more of the same.
_AFTERMATH = 40


class Place(NamedTuple):
    """A quiet stretch. `stream` has read every row before `start`, and is only ever copied."""

    start: int
    length: int
    stream: Stream


def quiet_starts(detector: Detector, result: Result, length: int) -> list[int]:
    """First rows of stretches of that length, in which an alert can only be a planted fault's."""
    table = result.table
    is_alert, is_scored = table["alert"].to_numpy() > 0, table["score"].notna().to_numpy()
    blocked = np.r_[0, np.cumsum(is_alert | _in_known_period(detector, table.index))]
    starts = np.arange(len(table) - length + 1)
    is_quiet = blocked[starts + length] == blocked[np.maximum(starts - _AFTERMATH, 0)]
    starts = starts[is_quiet & is_scored[starts]]
    if not len(starts):
        return []
    # Even spacing could fall in step with a cycle, and try one time of day only.
    random = np.random.default_rng(0)
    shares = np.array_split(starts, min(_CANDIDATES, len(starts)))
    return [int(random.choice(share)) for share in shares]


def starts_for(result: Result, channel: str, starts: list[int], length: int) -> list[int]:
    """Those of `starts` at which this channel has readings, and no event of its own is open."""
    events = result.events[result.events["channel"] == channel]
    first, last = events["start_row"].to_numpy(), events["end_row"].to_numpy() + _AFTERMATH
    has_value = np.isfinite(result.values[channel].to_numpy())
    readings = {start: has_value[start : start + length].sum() for start in starts}
    usable = [
        start
        for start in starts
        if 2 * readings[start] > max(readings.values())
        and not ((first <= start) & (start <= last)).any()
    ]
    picks = np.linspace(0, len(usable) - 1, min(PLACES, len(usable)))
    return [usable[round(pick)] for pick in picks]


def places_at(
    detector: Detector, values: pd.DataFrame, history: Any, starts: list[int], length: int
) -> Iterator[Place]:
    """Read `values` once, and stop at each of `starts`, which are in order."""
    if not starts:
        return
    stream, position = detector.stream(history=history), 0
    with TemporaryDirectory() as folder:
        state = Path(folder) / "state"
        for start in starts:
            # As a new stream's history, a long stretch is read many times faster than row by row.
            stream.save_state(state)
            stream = detector.stream(history=values.iloc[position:start], state=state)
            position = start
            yield Place(start, length, stream)


def _in_known_period(detector: Detector, index: pd.Index) -> np.ndarray:
    parameters = detector.get_params()
    zone = parameters.get("timezone") or getattr(index, "tz", None)
    seconds, is_known = seconds_of(index), np.zeros(len(index), bool)
    for start, end in period_seconds(parameters.get("known_periods"), zone):
        is_known |= (start <= seconds) & (seconds < end)
    return is_known
