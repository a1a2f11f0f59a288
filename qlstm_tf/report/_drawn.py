"""A result as the charts show it: counters by their rise, angles without a seam, whole silences."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qlstm_tf.report._tracks import BAND, FULL_TURN, GAP_STEPS

if TYPE_CHECKING:
    from qlstm_tf._result import Result

# For a result that was put together by hand, or pickled by an earlier release.
_UNDESCRIBED: dict[str, Any] = {
    "kind": "",
    "direction": "none",
    "description": "",
    "ongoing": False,
}


def as_drawn(result: "Result", x: np.ndarray) -> "Result":
    """Return a copy to draw. `x` holds the rows' positions on the axis.

    Its events gain `first_row`, where their shading starts, `height`, where their mark goes, and
    the `side` of the band that they lie on.
    """
    values, table = result.values.copy(deep=False), result.table.copy(deep=False)
    events = result.events.assign(
        **{name: blank for name, blank in _UNDESCRIBED.items() if name not in result.events}
    )
    if "channels" not in events:
        events["channels"] = pd.Series(
            [(name,) for name in events["channel"]], events.index, object
        )
    events["side"] = np.select(
        [events["observed"] > events["upper"], events["observed"] < events["lower"]],
        ["above", "below"],
        "",
    )
    for name in (*result.counters, *result.angles):
        columns = [f"{name}_{edge}" for edge in BAND]
        lines = np.column_stack([values[name], *(table[each] for each in columns)])
        is_blamed = events["channel"] == name
        peaks = events["peak_row"][is_blamed].to_numpy(int)
        if name in result.counters:
            lines = _rises(lines, x)
            at_peaks = lines[peaks]
        else:
            lowest = -FULL_TURN / 2 if (lines[:, 0] < 0).any() else 0
            on_the_dial = (lines[peaks, 1:] - lowest) % FULL_TURN + lowest
            lines, at_peaks = _unwound(lines), np.column_stack([lines[peaks, 0], on_the_dial])
        values[name], table[columns] = lines[:, 0], lines[:, 1:]
        events.loc[is_blamed, ["observed", *BAND]] = at_peaks
    for name in result.given:
        table[[f"{name}_{edge}" for edge in BAND]] = np.nan
    return replace(
        result, values=values, table=table, events=_placed(events, values, result.values)
    )


def channel_remark(result: "Result", channel: str) -> str:
    """What a reader must know to make sense of a channel's chart."""
    if channel in result.given:
        return "given, not judged"
    if channel in result.counters:
        return "a counter, drawn as its rise a row"
    return "an angle, drawn on past a full turn" if channel in result.angles else ""


def _rises(lines: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Take the total before each row from `[rows, 4]`: a counter's total, and its band."""
    rises = np.full(lines.shape, np.nan)
    known = np.flatnonzero(np.isfinite(lines[:, 0]))
    if len(known) < 2:
        return rises
    steps = np.diff(x[known])
    # All that was counted during a gap would dwarf the other rows, so it is shared out.
    forward = steps[steps > 0] if steps.any() else np.ones(1)
    is_gap = steps > GAP_STEPS * np.quantile(forward, 0.9, method="lower")
    shares = np.where(is_gap, steps / np.median(forward), 1)
    rises[known[1:]] = (lines[known[1:]] - lines[known[:-1], :1]) / shares[:, None]
    # A restart has no rise. The detector marks it, and any row that it skips, with an empty band.
    is_skipped = lines[:, 1] == lines[:, 3]
    rises[is_skipped & (rises[:, 0] < 0)] = np.nan
    return rises


def _unwound(lines: np.ndarray) -> np.ndarray:
    """Move each of `[rows, 4]`, an angle and its band, by whole turns towards the usual angle."""
    angles = lines[np.isfinite(lines[:, 0]), 0]
    if not len(angles):
        return lines
    usual = np.degrees(np.angle(np.exp(1j * np.radians(angles)).sum()))
    usual += FULL_TURN * np.round((np.median(angles) - usual) / FULL_TURN)
    return lines - FULL_TURN * np.round((lines[:, :1] - usual) / FULL_TURN)


def _placed(events: pd.DataFrame, drawn: pd.DataFrame, read: pd.DataFrame) -> pd.DataFrame:
    """A silence starts after the last reading; a peak without a value is marked at its height."""
    first, height = events["start_row"].to_numpy(int, copy=True), np.full(len(events), np.nan)
    is_silence, peaks = (events["kind"] == "silence").to_numpy(), events["peak_row"].to_numpy(int)
    for channel in events["channel"].unique():
        is_blamed = (events["channel"] == channel).to_numpy()
        silent = is_blamed & is_silence
        if silent.any() and len(heard := np.flatnonzero(np.isfinite(read[channel].to_numpy()))):
            first[silent] = np.minimum(first[silent], _last_before(heard, peaks[silent]))
        line = drawn[channel].to_numpy(float)
        if len(shown := np.flatnonzero(np.isfinite(line))):
            height[is_blamed] = line[_last_before(shown, peaks[is_blamed] + 1)]
    return events.assign(first_row=first, height=height)


def _last_before(known: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return known[np.maximum(np.searchsorted(known, rows) - 1, 0)]
