"""The numbers behind the report's charts, packed small."""

import base64
import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qlstm_tf.report._overview import COLOURS, Overview
from qlstm_tf.report._parts import Part, event_parts
from qlstm_tf.report._timeline import Timeline
from qlstm_tf.report._tracks import (
    Track,
    channel_track,
    drift_track,
    event_scores,
    linear_score_limit,
    score_track,
)
from qlstm_tf.report._wear import moved_channels
from qlstm_tf.report._wording import number

if TYPE_CHECKING:
    from qlstm_tf._result import Result

_MOST_EVENTS_WITH_PARTNERS = 200
# Around so many events, the partners and peers keep their rows as the blamed channel does.
_MOST_DETAILED_EVENTS = 25
_MOST_PARTS = 12
# A chart of wear is small, and is not zoomed.
_MOST_DRIFT_POINTS = 1_500


def chart_data(
    result: "Result", timeline: Timeline, channels: list[str], events: pd.DataFrame, points: int
) -> dict[str, Any]:
    """Return what `assets/series.js` unpacks. Track 0 is the score; the channels follow, and then
    the wear of those that moved.

    `result` and `events` are those of `as_drawn`. No text from the user is returned, so none can
    reach Plotly, which would read it as markup.
    """
    x = timeline.x
    peaks = events["peak_row"].to_numpy(int)
    blamed = pd.Index(channels).get_indexer(pd.Index(events["channel"])) + 1
    tracks = [score_track(result, x, peaks, points)] + [
        channel_track(result, channel, x, peaks[ranks], points)
        for channel, ranks in _shown_with(result, events, channels).items()
    ]
    tracks += [
        drift_track(result, channel, x, min(points, _MOST_DRIFT_POINTS))
        for channel in moved_channels(result, channels)
    ]
    first, last = timeline.main_rows()
    steps = np.diff(np.unique(x))
    return {
        "isTime": timeline.time_format is not None,
        "home": [x[first], x[last]],
        "limits": [x[0], x[-1]],
        "step": np.median(steps) if steps.size else 1.0,
        "threshold": result.threshold if math.isfinite(result.threshold) else None,
        "linearLimit": linear_score_limit(result),
        "tracks": [_pack_track(track, x) for track in tracks],
        "partners": _partners(events, channels),
        "events": {
            "start": _pack_exactly(x[events["first_row"].to_numpy(int)]),
            "end": _pack_exactly(x[events["end_row"].to_numpy(int)]),
            "peak": _pack_exactly(x[peaks]),
            "track": _pack_exactly(blamed.astype(float)),
            "alert": _pack_exactly(events["alert"].to_numpy(float)),
            "score": _pack_closely(event_scores(result, events)),
            "height": _pack_exactly(events["height"].to_numpy(float)),
            "silent": _pack_exactly((events["kind"] == "silence").to_numpy(float)),
        },
    }


def _shown_with(
    result: "Result", events: pd.DataFrame, channels: list[str]
) -> dict[str, list[int]]:
    """For each channel, the ranks of the events whose peaks it must keep, strongest first."""
    ranks: dict[str, list[int]] = {name: [] for name in channels}
    for rank, (blamed, names) in enumerate(zip(events["channel"], events["channels"], strict=True)):
        beside = [*names, *result.peers.get(blamed, [])] if rank < _MOST_DETAILED_EVENTS else []
        for name in ranks.keys() & {blamed, *beside}:
            ranks[name].append(rank)
    return ranks


def overview_data(overview: Overview | None, channels: list[str]) -> dict[str, Any] | None:
    if overview is None:
        return None
    tracks = _track_numbers(channels)
    return {
        "tracks": [tracks[name] for name in overview.channels],
        "span": overview.span,
        "colours": COLOURS,
        "cells": [_packed(line, "u1") for line in overview.cells],
    }


def explanation_data(result: "Result", channels: list[str], events: pd.DataFrame) -> dict[str, Any]:
    """What `assets/explanation.js` shows of a chosen event: its parts, and each track's peers."""
    tracks = _track_numbers(channels)
    parts = []
    for all_parts in event_parts(result, events):
        shown = [part for part in all_parts if part.channel in tracks][:_MOST_PARTS]
        rows = [[tracks[part.channel], *_part_cells(part)] for part in shown]
        parts.append({"rows": rows, "more": len(all_parts) - len(shown)})
    peers = {
        tracks[name]: [tracks[peer] for peer in result.peers[name] if peer in tracks]
        for name in channels
        if name in result.peers
    }
    return {"parts": parts, "peers": peers}


def _part_cells(part: Part) -> list[Any]:
    share = round(100 * part.share) if math.isfinite(part.share) else None
    return [number(part.observed, part.expected), number(part.expected, part.observed), share]


def _track_numbers(channels: list[str]) -> dict[str, int]:
    return {name: track for track, name in enumerate(channels, 1)}


def _partners(events: pd.DataFrame, channels: list[str]) -> list[list[int]]:
    """For the strongest events, the tracks that take part beside the one that is blamed."""
    tracks = _track_numbers(channels)
    return [
        [tracks[name] for name in names[1:] if name in tracks]
        for names in events["channels"][:_MOST_EVENTS_WITH_PARTNERS]
    ]


def _pack_track(track: Track, x: np.ndarray) -> dict[str, Any]:
    lines = {name: _pack_closely(line) for name, line in track.lines.items()}
    return {"x": _pack_exactly(x[track.rows]), **lines}


def _pack_exactly(values: np.ndarray) -> dict[str, Any]:
    """Store whole numbers as counts of their common step, and any others in full."""
    if values.size and (np.abs(values) < 2**52).all() and (values == values.round()).all():
        offsets = (values - values.min()).astype(np.int64)
        step = int(np.gcd.reduce(offsets)) or 1
        for kind in ("u1", "u2", "u4"):
            if offsets.max() // step <= np.iinfo(kind).max:
                return _packed(offsets // step, kind, values.min(), step)
    return _packed(values, "f8")


def _pack_closely(values: np.ndarray) -> dict[str, Any]:
    """Store float32 distances from the median, unless that would blur the small changes."""
    known = values[np.isfinite(values)]
    changes = np.abs(np.diff(known))
    if changes.any():
        median = np.median(known)
        widest, small_change = np.abs(known - median).max(), np.quantile(changes[changes > 0], 0.1)
        if 1e-30 < widest < 1e30 and widest * np.finfo("f4").eps < small_change / 100:
            return _packed(values - median, "f4", median)
    return _pack_exactly(values)


def _packed(values: np.ndarray, kind: str, offset: float = 0, step: int = 1) -> dict[str, Any]:
    data = base64.b64encode(values.astype(f"<{kind}").tobytes()).decode()
    return {"kind": kind, "offset": float(offset), "step": step, "data": data}
