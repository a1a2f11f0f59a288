"""The score of the Numenta Anomaly Benchmark, which rewards early alerts."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qlstm_tf.errors import InputError
from qlstm_tf.metrics._inputs import as_column, as_flags, as_windows

# Profile: (cost of a false alert, cost of a missed window).
PROFILES = {
    "standard": (0.11, 1.0),
    "reward_low_FP_rate": (0.22, 1.0),
    "reward_low_FN_rate": (0.11, 2.0),
}
_Cases = Iterable[tuple[ArrayLike, ArrayLike]]


class NabOptimum(NamedTuple):
    """The best NAB score, reached by alerting where `scores >= threshold`."""

    score: float
    threshold: float


def nab_probation(rows: int) -> int:
    """Return how many opening rows of a series NAB leaves unscored, for learning."""
    return min(rows * 15 // 100, 750)


def nab_score(cases: _Cases, profile: str = "standard") -> float:
    """Return the NAB score of alerts as they come, with no search for a threshold.

    100 is one alert at the start of each window and no other, 0 is silence, and false alerts
    can take the score below 0.

    Args:
        cases: a `(labels, alerts)` pair for each series. `alerts` is 0 or 1 for each row.
            `labels` is too, or else a list of `(first_row, last_row)` windows.
        profile: "standard", "reward_low_FP_rate" or "reward_low_FN_rate".
    """
    flagged = (
        (labels, np.where(as_flags(alerts, "alerts"), 1.0, np.nan)) for labels, alerts in cases
    )
    _, points = _ledger(flagged, profile)
    return float(points.sum())


def nab_optimum(cases: _Cases, profile: str = "standard") -> NabOptimum:
    """Return the NAB score at the one threshold that is best for all the series together.

    This is how NAB's scoreboard is made. The labels pick the threshold, so the figure flatters.
    When silence is best, the score is 0 and the threshold infinite.

    Args:
        cases: a `(labels, scores)` pair for each series, with `labels` as for `nab_score`.
            A row whose score is NaN never alerts.
        profile: as for `nab_score`.
    """
    levels, points = _ledger(cases, profile)
    thresholds, group = np.unique(levels, return_inverse=True)
    totals = np.r_[0.0, np.bincount(group, points)[::-1].cumsum()]
    best = totals.argmax()
    return NabOptimum(float(totals[best]), float(np.r_[np.inf, thresholds[::-1]][best]))


def _ledger(cases: _Cases, profile: str) -> tuple[np.ndarray, np.ndarray]:
    """Return score levels, and the points that are won or lost once the threshold is at each."""
    if profile not in PROFILES:
        raise InputError(f"profile must be one of {', '.join(PROFILES)}, got {profile!r}")
    false_alert_cost, miss_cost = PROFILES[profile]
    levels, points, window_count = [], [], 0
    for labels, given in cases:
        scores = as_column(given, "scores")
        windows = as_windows(labels, len(scores))
        probation = nab_probation(len(scores))
        can_alert = ~np.isnan(scores)
        can_alert[:probation] = False

        for first, last in windows[windows[:, 1] >= probation]:
            rows = first + np.flatnonzero(can_alert[first : last + 1])
            can_alert[rows] = False
            # Only a row that outscores all before it can be a window's earliest alert.
            records, where = np.unique(np.maximum.accumulate(scores[rows]), return_index=True)
            reward = _curve((rows[where] - last - 1) / (last - first + 1)) / _curve(-1.0)
            levels.append(records)
            points.append(-np.diff(reward, append=-miss_cost))
            window_count += 1

        rows = np.flatnonzero(can_alert)
        levels.append(scores[rows])
        points.append(false_alert_cost * _false_alert_weights(rows, windows))

    if not window_count:
        raise InputError("the NAB score needs a labelled window after the probation rows")
    perfect = window_count * (1 + miss_cost)
    return np.concatenate(levels), np.concatenate(points) * 100 / perfect


def _false_alert_weights(rows: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """Return -1 for each false alert, or nearer to 0 when it trails a window closely."""
    first, last = np.vstack([[-1, -1], windows]).T
    previous = np.searchsorted(last, rows) - 1
    with np.errstate(divide="ignore"):
        lateness = (rows - last[previous]) / (last - first)[previous]
    return np.where(lateness > 3, -1.0, _curve(lateness))


def _curve(position: np.ndarray | float) -> np.ndarray:
    """NAB's scaled sigmoid; `position` is in window lengths from the window's end."""
    return -np.tanh(2.5 * position)
