"""A result as a Matplotlib figure."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, SymmetricalLogLocator

from qlstm_tf.errors import InputError
from qlstm_tf.io._wording import count
from qlstm_tf.report import _figure as look
from qlstm_tf.report._timeline import Timeline
from qlstm_tf.report._tracks import (
    Track,
    channel_track,
    channels_by_blame,
    drawable_scores,
    linear_score_limit,
    ranked_events,
    score_track,
)
from qlstm_tf.report._wording import number

if TYPE_CHECKING:
    from qlstm_tf._result import Result

_DEFAULT_CHANNELS = 6
_POINTS = 12_000
_MOST_MARKED_EVENTS = 5_000


def plot_result(
    result: "Result",
    path: look.OptionalPath = None,
    *,
    channels: str | Sequence[str] | None = None,
    figsize: tuple[float, float] | None = None,
) -> Figure:
    """Draw channels with their expected band and events, above the score and its threshold.

    Args:
        result: What `detector.detect` returned.
        path: Where to save the figure too, such as "pump.png".
        channels: The channels to draw; by default the six most to blame.
        figsize: Width and height in inches.
    """
    names = _chosen_channels(result, channels)
    timeline = Timeline.of(result.table.index)
    x = timeline.x
    if timeline.time_format is not None:
        x = x / 86_400_000 + date2num(np.datetime64("1970-01-01"))
    events = ranked_events(result).head(_MOST_MARKED_EVENTS)

    heights = [2.8 if len(names) == 1 else 1.6] * len(names) + [1.3]
    figure = look.new_figure(figsize or (11, sum(heights) + 0.7))
    *channel_axes, score_axes = figure.subplots(
        len(heights), sharex=True, height_ratios=heights, squeeze=False
    )[:, 0]
    for axes, name in zip(channel_axes, names, strict=True):
        blamed = events[events["channel"] == name]
        look.style(axes, name)
        peaks = blamed["peak_row"].to_numpy(int)
        _draw_channel(axes, x, channel_track(result, name, x, peaks, _POINTS))
        _draw_events(axes, x, blamed, blamed["observed"].to_numpy(float))
    _draw_score(score_axes, x, result, events)

    first, last = timeline.main_rows()
    if x[first] < x[last]:
        padding = (x[last] - x[first]) / 100
        score_axes.set_xlim(x[first] - padding, x[last] + padding)
    if timeline.time_format is not None:
        locator = AutoDateLocator(tz="UTC")
        score_axes.xaxis.set_major_locator(locator)
        score_axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz="UTC"))
        score_axes.xaxis.get_offset_text().set_fontsize(8.5)
    hidden = result.values.shape[1] - len(names) if channels is None else 0
    omission = f"{count(hidden, 'more channel')} not shown" if hidden else ""
    look.label_x(score_axes, " · ".join(filter(None, [timeline.caption, omission])))
    _add_legend(figure)
    return look.finish(figure, path)


def _chosen_channels(result: "Result", channels: str | Sequence[str] | None) -> list[str]:
    if channels is None:
        return channels_by_blame(result)[:_DEFAULT_CHANNELS]
    names = [channels] if isinstance(channels, str) else list(channels)
    for name in names:
        if name not in result.values.columns:
            raise InputError(f"there is no channel {name!r} among {list(result.values.columns)}")
    return names


def _draw_line(axes: Axes, x: np.ndarray, track: Track, colour: str, label: str = "") -> None:
    values = track.lines["value"]
    width = 0.6 if len(values) > 1_500 else 1.1
    axes.plot(x[track.rows], values, color=colour, linewidth=width, label=label)
    # A reading between two gaps has no line to show it.
    known = np.pad(~np.isnan(values), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    axes.plot(x[track.rows[alone]], values[alone], ".", color=colour, markersize=3)


def _draw_channel(axes: Axes, x: np.ndarray, track: Track) -> None:
    _draw_line(axes, x, track, look.VALUE, "observed")
    low, high = axes.get_ylim()
    lower, upper = track.lines["lower"], track.lines["upper"]
    axes.fill_between(x[track.rows], lower, upper, color=look.BAND, lw=0.5, label="expected")
    # A band that flares far beyond the readings is cut off, so that it cannot flatten them.
    bottom, top = axes.get_ylim()
    axes.set_ylim(max(bottom, low - (high - low)), min(top, high + (high - low)))
    if abs(low) > 1e4 * (high - low):
        unit = 10.0 ** np.ceil(np.log10(high - low) + 1)
        base = round(low / unit) * unit
        axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{round(y - base, 12):g}"))
        note = f"add {number(base, base + unit)} to the axis"
        axes.set_title(note, loc="right", fontsize=8.5, color=look.MUTED)
    else:
        axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: _tick(y, high - low)))


def _tick(value: float, span: float) -> str:
    return "0" if abs(value) < span * 1e-9 else number(value, value + span / 10)


def _draw_score(axes: Axes, x: np.ndarray, result: "Result", events: pd.DataFrame) -> None:
    look.style(axes, "Score")
    if limit := linear_score_limit(result):
        axes.set_yscale("symlog", linthresh=limit, linscale=1)
        locator = SymmetricalLogLocator(linthresh=10 ** np.ceil(np.log10(limit)), base=10)
        locator.set_params(numticks=5)
        axes.yaxis.set_major_locator(locator)
    peaks = events["peak_row"].to_numpy(int)
    _draw_line(axes, x, score_track(result, x, peaks, _POINTS), look.SCORE)
    if np.isfinite(result.threshold):
        label = f"threshold {number(result.threshold)}"
        axes.axhline(result.threshold, color=look.ALERT, lw=1, dashes=(4, 3), label=label)
    _draw_events(axes, x, events, drawable_scores(result)[peaks])


def _draw_events(axes: Axes, x: np.ndarray, events: pd.DataFrame, heights: np.ndarray) -> None:
    if events.empty:
        return
    start, end, peak = (x[events[f"{edge}_row"].to_numpy(int)] for edge in ("start", "end", "peak"))
    crowded = len(events) > 100
    axes.broken_barh(
        list(zip(start, end - start, strict=True)),
        (0, 1),
        transform=axes.get_xaxis_transform(),
        color=look.ALERT,
        alpha=0.12,
        linewidth=0 if crowded else 1.5,
        zorder=0.8,
    )
    alert = events["alert"].to_numpy(bool)
    for rows, label, face, edge in (
        (~alert, "event without alert", "white", look.QUIET),
        (alert, "alert", look.ALERT, "white"),
    ):
        if rows.any():
            size = 10 if crowded else 34
            axes.scatter(
                peak[rows], heights[rows], size, face, edgecolors=edge, label=label, zorder=3
            )


def _add_legend(figure: Figure) -> None:
    handles = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        handles.values(),
        handles.keys(),
        loc="outside upper right",
        ncols=len(handles) or 1,
        frameon=False,
        fontsize=8.5,
        labelcolor=look.MUTED,
    )
