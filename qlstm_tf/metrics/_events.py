"""Precision, recall and delay counted in incidents instead of rows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qlstm_tf._common._arguments import check_count
from qlstm_tf._common._runs import first_and_last
from qlstm_tf.metrics._inputs import as_flags, as_windows


@dataclass(frozen=True)
class EventScores:
    """How alarms match labelled events. A share of nothing is NaN."""

    events: int
    """Labelled events."""
    alarms: int
    """Runs of consecutive flagged rows."""
    false_alarms: int
    """Alarms that touch no labelled event."""
    delays: tuple[int, ...]
    """For each event that was found, the rows from its start to its first flag."""

    @property
    def found(self) -> int:
        """Labelled events that an alarm touches."""
        return len(self.delays)

    @property
    def precision(self) -> float:
        """The share of alarms that touch a labelled event."""
        return _ratio(self.alarms - self.false_alarms, self.alarms)

    @property
    def recall(self) -> float:
        """The share of labelled events that were found."""
        return _ratio(self.found, self.events)

    @property
    def delay(self) -> float:
        """The mean of `delays`."""
        return _ratio(sum(self.delays), self.found)


def event_scores(labels: ArrayLike, flags: ArrayLike, *, tolerance: int = 0) -> EventScores:
    """Match alarms with labelled events.

    One endless alarm touches every event, so read these figures beside the share of normal rows
    that are flagged.

    Args:
        labels: 0 or 1 for each row, or a list of `(first_row, last_row)` windows.
        flags: 0 or 1 for each row, such as a result's `alert` or `anomaly` column.
        tolerance: rows by which a flag may miss an event on either side. An early flag has delay 0.
    """
    flagged = as_flags(flags, "flags")
    first, last = as_windows(labels, len(flagged)).T
    tolerance = min(check_count("tolerance", tolerance, 0), len(flagged))
    opens, closes = first - tolerance, last + tolerance

    flagged_rows = np.r_[np.flatnonzero(flagged), np.inf]
    first_flag = flagged_rows[np.searchsorted(flagged_rows, opens)]
    delays = np.maximum(first_flag - first, 0)[first_flag <= closes]

    starts, ends = first_and_last(flagged).T
    next_opening = np.r_[opens, np.inf][np.searchsorted(closes, starts)]
    return EventScores(
        events=len(first),
        alarms=len(starts),
        false_alarms=int((next_opening > ends).sum()),
        delays=tuple(delays.astype(int).tolist()),
    )


def _ratio(part: int, whole: int) -> float:
    return part / whole if whole else float("nan")
