"""Channels against time, each cell coloured by the channel's highest score there and its sign."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from qlstm_tf.report._timeline import Timeline

if TYPE_CHECKING:
    from qlstm_tf._result import Result

# The scores at which a cell darkens, in thresholds. The first shows what is about to be flagged.
GRADES = (0.85, 1, 1.5, 2.5)
NO_SCORE, ORDINARY, SILENT = range(3)
# A cell holds a place in this list: the three above, then each grade above and below expected.
COLOURS = (
    *("#ffffff", "#eef1f5", "#aab2bf"),
    *("#f9d9d3", "#d3e3f5", "#f08f80", "#7fb0e3", "#d42f3c", "#2c6fbe", "#7a0c1e", "#122f66"),
)
ABOVE, BELOW = COLOURS[SILENT + 1 :: 2], COLOURS[SILENT + 2 :: 2]


@dataclass(frozen=True)
class Overview:
    """`cells` is `[channels, columns]`. The columns divide `span`, on the timeline, evenly."""

    channels: list[str]
    span: tuple[float, float]
    cells: np.ndarray

    @classmethod
    def of(
        cls, result: "Result", timeline: Timeline, channels: list[str], most_columns: int
    ) -> "Overview | None":
        """`result` is that of `as_drawn`. None if none of `channels` has scores of its own."""
        judged = [c for c in channels if c in result.channel_scores and c not in result.given]
        if not judged:
            return None
        first, last = timeline.main_rows()
        rows = slice(first, last + 1)
        edges = _edges(timeline.x[rows], most_columns)
        column = (np.searchsorted(edges, timeline.x, side="right") - 1).clip(0, len(edges) - 2)
        cells = np.empty((len(judged), len(edges) - 1), np.uint8)
        unit = _unit(result)
        for line, channel in zip(cells, judged, strict=True):
            scores = result.channel_scores[channel].to_numpy(float)
            heights = 1 + (scores - result.threshold) / unit
            expected = result.table[f"{channel}_expected"].to_numpy(float)
            offsets = result.values[channel].to_numpy(float) - expected
            _tint_lasting(result, channel, heights, offsets)
            silences = _silences(result, channel)
            for start, end in silences:
                offsets[start + 1 : end + 1] = np.nan
            line[:] = _cells(heights[rows], offsets[rows], column[rows], len(line))
            for start, end in column[silences]:
                during = line[start : end + 1]
                during[during <= ORDINARY] = SILENT
        return cls(judged, (float(edges[0]), float(edges[-1])), cells)


def _edges(x: np.ndarray, most_columns: int) -> np.ndarray:
    """Columns narrower than the longer steps would stripe an uneven series with empty cells."""
    steps = np.diff(np.unique(x))
    step = np.quantile(steps, 0.9, method="lower") if steps.size else 1.0
    columns = int(min(round((x[-1] - x[0]) / step) + 1, most_columns))
    return np.linspace(x[0] - step / 2, x[-1] + step / 2, columns + 1)


def _unit(result: "Result") -> float:
    """The threshold, or the scores' own spread where a paper's rule puts it at zero or below."""
    if 0 < result.threshold < np.inf:
        return result.threshold
    scores = result.table["score"].to_numpy(float)
    known = scores[np.isfinite(scores)]
    return float(known.std() if known.size else 0) or 1.0


def _tint_lasting(result: "Result", channel: str, heights: np.ndarray, offsets: np.ndarray) -> None:
    """Learning lowers the scores of a change that stays, which would then seem to have passed."""
    events = result.events[result.events["ongoing"] & (result.events["channel"] == channel)]
    for start, direction in zip(events["start_row"], events["direction"], strict=True):
        if direction in ("up", "down"):
            unflagged = start + np.flatnonzero(heights[start:] <= 1)
            heights[unflagged] = 1
            offsets[unflagged] = 1 if direction == "up" else -1


def _silences(result: "Result", channel: str) -> np.ndarray:
    """`[silences, 2]`: the last row with a reading, and the last of the event."""
    silences = result.events[result.events["kind"] == "silence"]
    takes_part = np.array([channel in names for names in silences["channels"]], bool)
    return silences.loc[takes_part, ["first_row", "end_row"]].to_numpy(int)


def _cells(heights: np.ndarray, offsets: np.ndarray, column: np.ndarray, size: int) -> np.ndarray:
    is_scored = ~np.isnan(heights) & ~np.isnan(offsets)
    column, is_below = column[is_scored], (offsets[is_scored] < 0).astype(int)
    highest = np.full((2, size), -np.inf)
    np.maximum.at(highest, (is_below, column), heights[is_scored])
    grade = np.searchsorted(GRADES, highest.max(axis=0))
    cells = np.where(grade, SILENT + 2 * grade - 1 + highest.argmax(axis=0), ORDINARY)
    return np.where(np.bincount(column, minlength=size), cells, NO_SCORE)
