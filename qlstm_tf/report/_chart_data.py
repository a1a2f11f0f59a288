"""The numbers behind the report's charts, packed small."""

import base64
import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qlstm_tf.report._timeline import Timeline
from qlstm_tf.report._tracks import (
    Track,
    channel_track,
    drawable_scores,
    linear_score_limit,
    score_track,
)

if TYPE_CHECKING:
    from qlstm_tf._result import Result

_MOST_EVENTS_WITH_PARTNERS = 200


def chart_data(
    result: "Result", timeline: Timeline, channels: list[str], events: pd.DataFrame, points: int
) -> dict[str, Any]:
    """Return what `assets/series.js` unpacks. Track 0 is the score, and the channels follow.

    `result` and `events` are those of `as_drawn`. No text from the user is returned, so none can
    reach Plotly, which would read it as markup.
    """
    x = timeline.x
    peaks = events["peak_row"].to_numpy(int)
    blamed = pd.Index(channels).get_indexer(pd.Index(events["channel"])) + 1
    tracks = [score_track(result, x, peaks, points)] + [
        channel_track(result, channel, x, peaks[blamed == number], points)
        for number, channel in enumerate(channels, 1)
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
            "score": _pack_closely(drawable_scores(result)[peaks]),
            "height": _pack_exactly(events["height"].to_numpy(float)),
            "silent": _pack_exactly((events["kind"] == "silence").to_numpy(float)),
        },
    }


def _partners(events: pd.DataFrame, channels: list[str]) -> list[list[int]]:
    """For the strongest events, the tracks that take part beside the one that is blamed."""
    tracks = {name: number for number, name in enumerate(channels, 1)}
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
