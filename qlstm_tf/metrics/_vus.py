"""VUS-PR, the volume under the range-based precision-recall surface, as TSB-AD computes it."""

import numpy as np
from numpy.typing import ArrayLike

from qlstm_tf._common._arguments import check_count
from qlstm_tf._common._runs import first_and_last
from qlstm_tf.errors import InputError
from qlstm_tf.metrics._inputs import as_column, as_flags, as_numbers, require_same_length

# These constants are TSB-AD's; with others, figures would not compare with its tables.
_THRESHOLDS = 250
_DEFAULT_BUFFER = 125
_AUTOCORRELATION_ROWS = 20_000
_SEARCHED_LAGS = range(3, 401)
_ACCEPTED_LAGS = range(6, 304)


def vus_buffer(values: ArrayLike) -> int:
    """Return the `buffer` that TSB-AD passes to `vus_pr` for a series.

    It is the lag of the highest autocorrelation peak of the first channel, or 125 when that
    is no plausible period. Missing values count as the mean.
    """
    table = as_numbers(values, "values")
    series = as_column(table[:, :1] if table.ndim == 2 else table, "values")
    series = series[:_AUTOCORRELATION_ROWS]
    known = np.isfinite(series)
    if not known.any() or np.ptp(series[known]) == 0:
        return _DEFAULT_BUFFER
    centred = np.where(known, series - series[known].mean(), 0.0)

    lags = np.array([lag for lag in _SEARCHED_LAGS if lag < len(centred)], dtype=int)
    covariance = np.array([centred[lag:] @ centred[:-lag] for lag in lags])
    inner = covariance[1:-1]
    is_peak = (inner > covariance[:-2]) & (inner > covariance[2:])
    if not is_peak.any():
        return _DEFAULT_BUFFER
    period = int(lags[1:-1][is_peak][inner[is_peak].argmax()])
    return period if period in _ACCEPTED_LAGS else _DEFAULT_BUFFER


def vus_pr(labels: ArrayLike, scores: ArrayLike, buffer: int) -> float:
    """Return range-based average precision, averaged over the buffers 0 to `buffer`.

    A buffer of w rows gives partial credit to flags up to w / 2 rows from a labelled event.

    Args:
        labels: 0 or 1 for each row, with at least one 1.
        scores: one score a row, higher is stranger. NaN counts as the lowest score.
        buffer: the widest buffer in rows; see `vus_buffer`.
    """
    labelled = as_flags(labels, "labels")
    stage = _stages(as_column(scores, "scores"))
    require_same_length(labelled, len(stage))
    buffer = check_count("buffer", buffer, 0)
    if not labelled.any():
        raise InputError("VUS-PR needs at least one row labelled 1")

    first, last = first_and_last(labelled).T
    rows, nearest, second_nearest = _surroundings(labelled, first, last, buffer // 2)
    nearby_stage = stage[rows]
    flagged = _by_threshold(stage)
    hits = _by_threshold(stage[labelled])
    event_stage = np.minimum.reduceat(np.where(labelled, stage, _THRESHOLDS), first)
    gap_before = np.r_[np.inf, first[1:] - last[:-1]]

    volume = 0.0
    for width in range(buffer + 1):
        reach = width // 2
        for edge in (first - reach, last + reach):
            event_stage = np.minimum(event_stage, stage.take(edge, mode="clip"))
        # Events whose buffers meet count as one.
        merged = np.minimum.reduceat(event_stage, np.flatnonzero(gap_before > 2 * reach))
        share_found = _by_threshold(merged) / len(merged)

        # One edge gives a credit of at least 0.7, so two edges in reach always hit the cap of 1.
        count = np.searchsorted(nearest, reach, side="right")
        credit = np.where(second_nearest[:count] <= reach, 1, np.sqrt(1 - nearest[:count] / width))
        near_hits = _by_threshold(nearby_stage[:count], credit)

        precision = (hits + near_hits) / flagged
        recall = share_found * np.minimum((hits + near_hits) / (hits[-1] + near_hits / 2), 1)
        volume += precision @ np.diff(recall, prepend=0)
    return float(volume / (buffer + 1))


def _stages(scores: np.ndarray) -> np.ndarray:
    """Number each row by the first of the falling thresholds that flags it."""
    missing = np.isnan(scores)
    if missing.all():
        raise InputError("every score is missing")
    scores = np.where(missing, scores[~missing].min(), scores)
    ranks = np.linspace(0, len(scores) - 1, _THRESHOLDS).astype(int)
    rising = np.sort(scores)[len(scores) - 1 - ranks[::-1]]
    return _THRESHOLDS - np.searchsorted(rising, scores, side="right")


def _by_threshold(stages: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Total, for each threshold, the entries that it flags."""
    return np.bincount(stages, weights, minlength=_THRESHOLDS).cumsum()


def _surroundings(
    labelled: np.ndarray, first: np.ndarray, last: np.ndarray, reach: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the normal rows within `reach` of an event, nearest first.

    With them come their distances to the nearest event and to the second nearest.
    """
    rows = np.flatnonzero(~labelled)
    following = np.searchsorted(first, rows)
    starts = np.r_[first, np.inf, np.inf]
    ends = np.r_[-np.inf, -np.inf, last]
    close = np.minimum(starts[following] - rows, rows - ends[following + 1]) <= reach
    rows, following = rows[close], following[close]
    ahead = [starts[following + step] - rows for step in (0, 1)]
    behind = [rows - ends[following + step] for step in (0, 1)]
    nearest, second_nearest = np.sort(ahead + behind, axis=0)[:2]
    order = np.argsort(nearest)
    return rows[order], nearest[order], second_nearest[order]
