"""Thinning a long series for drawing, without losing a peak."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from qlstm_tf._result import Result

BAND = ("lower", "expected", "upper")
# A step is a gap if it is so many times as long as nine steps in ten.
GAP_STEPS = 3
FULL_TURN = 360
# Larger values would overflow when a chart takes their difference.
_LARGEST = 1e300
# Rows on each side of an event's peak that are kept in full while there is room.
_DETAIL_REACH = 150


@dataclass(frozen=True)
class Track:
    """The rows to draw and their `value`, with the band for a channel. NaN breaks the line."""

    rows: np.ndarray
    lines: dict[str, np.ndarray]


def ranked_events(result: "Result") -> pd.DataFrame:
    """The events from the highest score down."""
    return result.events.sort_values("score", ascending=False, kind="stable", ignore_index=True)


def channels_by_blame(result: "Result") -> list[str]:
    """Those with events, strongest first; those that moved; the peers of both; and the rest."""
    events = ranked_events(result)
    taking_part = [name for names in events.get("channels", []) for name in names]
    blamed = dict.fromkeys([*events["channel"], *taking_part, *result.drift.columns])
    peers = [peer for name in blamed for peer in result.peers.get(name, [])]
    return list(dict.fromkeys([*blamed, *peers, *result.values.columns]))


def channel_track(
    result: "Result", channel: str, x: np.ndarray, peaks: np.ndarray, points: int
) -> Track:
    band = {edge: result.table[f"{channel}_{edge}"].to_numpy(float) for edge in BAND}
    track = _track({"value": result.values[channel].to_numpy(float), **band}, x, peaks, points)
    return _broken_at_seam(track) if channel in result.angles else track


def _broken_at_seam(track: Track) -> Track:
    """Where an angle passes the chart's edge, a line to the other edge would cross all of it."""
    seams = np.flatnonzero(np.abs(np.diff(track.lines["value"])) > FULL_TURN / 2) + 1
    lines = {name: np.insert(line, seams, np.nan) for name, line in track.lines.items()}
    return Track(np.insert(track.rows, seams, track.rows[seams - 1]), lines)


def score_track(result: "Result", x: np.ndarray, peaks: np.ndarray, points: int) -> Track:
    return _track({"value": drawable_scores(result)}, x, peaks, points)


def drift_track(result: "Result", channel: str, x: np.ndarray, points: int) -> Track:
    return _track({"value": result.drift[channel].to_numpy(float)}, x, np.empty(0, int), points)


def event_scores(result: "Result", events: pd.DataFrame) -> np.ndarray:
    """Where events are marked on the score chart: below the line where a stronger one overlaps."""
    on_the_line = drawable_scores(result)[events["peak_row"].to_numpy(int)]
    return np.fmin(on_the_line, events["score"].to_numpy(float).clip(max=_LARGEST))


def drawable_scores(result: "Result") -> np.ndarray:
    """The scores, with an infinite one placed above all the others."""
    scores = result.table["score"].to_numpy(float)
    known = np.r_[scores, result.threshold]
    top = np.abs(known[_drawable(known)]).max(initial=0) or 1.0
    return np.where(scores > _LARGEST, min(2 * top, _LARGEST), scores)


def linear_score_limit(result: "Result") -> float | None:
    """Where the score axis turns logarithmic, or None if a linear axis shows the threshold well."""
    limit = abs(result.threshold)
    scores = np.abs(drawable_scores(result))
    return float(limit) if limit > 0 and (scores > 8 * limit).any() else None


def _drawable(values: np.ndarray) -> np.ndarray:
    return np.abs(values) <= _LARGEST


def _track(lines: dict[str, np.ndarray], x: np.ndarray, peaks: np.ndarray, points: int) -> Track:
    """Keep about `points` rows, and all `peaks`, which come strongest first."""
    rows = known = np.flatnonzero(_drawable(lines["value"]))
    before_gaps = _before_gaps(known, x, most=max(points // 20, 1))
    if len(known) > points:
        reach = min(_DETAIL_REACH, points // 8)
        detail = peaks[: points // (8 * reach + 1), None] + np.arange(-reach, reach + 1)
        stretches = max((points - detail.size - 3 * len(before_gaps)) // 2, 1)
        outline = known[np.r_[0, -1, before_gaps, before_gaps + 1]]
        extremes = known[_extremes(lines["value"][known], stretches)]
        rows = np.unique(np.r_[outline, extremes, peaks, detail.ravel()])
        rows = rows[np.isin(rows, known, kind="table")]

    breaks = np.searchsorted(rows, known[before_gaps], side="right")
    kept = {name: line[rows] for name, line in lines.items()}
    return Track(
        np.insert(rows, breaks, known[before_gaps]),
        {
            name: np.insert(np.where(_drawable(line), line, np.nan), breaks, np.nan)
            for name, line in kept.items()
        },
    )


def _extremes(values: np.ndarray, stretches: int) -> np.ndarray:
    """The positions of the lowest and the highest value in each of that many equal stretches."""
    size = -(-len(values) // stretches)
    blocks = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    starts = np.arange(0, len(values), size)
    return np.r_[starts + blocks.argmin(axis=1), starts + blocks.argmax(axis=1)]


def _before_gaps(known: np.ndarray, x: np.ndarray, most: int) -> np.ndarray:
    """The positions in `known` that a gap follows: the `most` longest, in order."""
    steps = np.diff(x[known])
    if not steps.any():
        return np.empty(0, int)
    gaps = np.flatnonzero(steps > GAP_STEPS * np.quantile(steps[steps > 0], 0.9, method="lower"))
    return np.sort(gaps[np.argsort(-steps[gaps], kind="stable")[:most]])
