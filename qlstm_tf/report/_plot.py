"""A result as a Matplotlib figure."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, SymmetricalLogLocator

from qlstm_tf.errors import InputError
from qlstm_tf.io._wording import count
from qlstm_tf.report import _figure as look
from qlstm_tf.report._drawn import as_drawn, channel_remark
from qlstm_tf.report._overview import Overview
from qlstm_tf.report._overview_plot import draw_overview, overview_inches
from qlstm_tf.report._timeline import Timeline
from qlstm_tf.report._tracks import (
    Track,
    channel_track,
    channels_by_blame,
    drift_track,
    event_scores,
    linear_score_limit,
    ranked_events,
    score_track,
)
from qlstm_tf.report._wear import final_distance, moved_channels
from qlstm_tf.report._wording import number, plain

if TYPE_CHECKING:
    from qlstm_tf._result import Result

_DEFAULT_CHANNELS = 6
_POINTS = 12_000
_MOST_MARKED_EVENTS = 5_000
_DESCRIBED_EVENTS = 5
_CAPTION_INCHES = 0.18
_CROWD = 100
_OVERVIEW_COLUMNS = 300  # each is some four pixels wide
_MOST_OVERVIEW_CHANNELS = 150
_NUMBER_WIDTH = 0.015  # as a share of the chart's


def plot_result(
    result: "Result",
    path: look.OptionalPath = None,
    *,
    channels: str | Sequence[str] | None = None,
    figsize: tuple[float, float] | None = None,
    overview: bool = False,
) -> Figure:
    """Draw channels with their expected band and events, above the score and its threshold.

    The strongest events are numbered, and described under the charts. A channel that has moved
    for good is followed by its distance from the norm of the training rows.

    Args:
        result: What `detector.detect` returned.
        path: Where to save the figure too, such as "pump.png".
        channels: The channels to draw; by default the six most to blame.
        figsize: Width and height in inches.
        overview: Whether to draw `channel_scores` on top, as all channels against time.
    """
    timeline = Timeline.of(result.table.index)
    result = as_drawn(result, timeline.x)
    names = _chosen_channels(result, channels)
    moved = moved_channels(result, names)
    cells = _overview(result, timeline) if overview else None
    x = _on_axis(timeline.x, timeline)
    events = ranked_events(result).head(_MOST_MARKED_EVENTS)

    heights = [overview_inches(cells)] if cells else []
    for name in names:
        heights += [2.8 if len(names) == 1 else 1.6] + [1.1] * (name in moved)
    heights.append(1.3)
    captions = _captions(events.head(_DESCRIBED_EVENTS), timeline)
    figure = look.new_figure(figsize or (11, sum(heights) + 0.7 + _CAPTION_INCHES * len(captions)))
    panels = iter(
        figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    )
    if cells:
        draw_overview(next(panels), cells, _on_axis(np.array(cells.span), timeline))
    for name in names:
        _draw_channel_with_events(next(panels), x, result, name, events, len(captions))
        if name in moved:
            _draw_wear(next(panels), x, result, name)
    score_axes = next(panels)
    _draw_score(score_axes, x, result, events)

    _set_time_axis(score_axes, x, timeline)
    hidden = result.values.shape[1] - len(names) if channels is None else 0
    omission = f"{count(hidden, 'more channel')} not shown" if hidden else ""
    look.label_x(score_axes, " · ".join(filter(None, [timeline.caption, omission])))
    _add_legend(figure)
    if captions:
        figure.supxlabel(
            "\n".join(captions),
            x=0.01,
            ha="left",
            fontsize=8.5,
            linespacing=1.5,
            color=look.INK,
            parse_math=False,
            usetex=False,
        )
    return look.finish(figure, path)


def _overview(result: "Result", timeline: Timeline) -> Overview:
    channels = channels_by_blame(result)[:_MOST_OVERVIEW_CHANNELS]
    if overview := Overview.of(result, timeline, channels, _OVERVIEW_COLUMNS):
        return overview
    raise InputError("this result has no channel_scores, so there is no overview to draw")


def _on_axis(x: np.ndarray, timeline: Timeline) -> np.ndarray:
    if timeline.time_format is None:
        return x
    return x / 86_400_000 + date2num(np.datetime64("1970-01-01"))


def _set_time_axis(axes: Axes, x: np.ndarray, timeline: Timeline) -> None:
    first, last = timeline.main_rows()
    if x[first] < x[last]:
        padding = (x[last] - x[first]) / 100
        axes.set_xlim(x[first] - padding, x[last] + padding)
    if timeline.time_format is not None:
        locator = AutoDateLocator(tz="UTC")
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz="UTC"))
        axes.xaxis.get_offset_text().set_fontsize(8.5)


def _draw_channel_with_events(
    axes: Axes, x: np.ndarray, result: "Result", name: str, events: pd.DataFrame, numbered: int
) -> None:
    blamed = events[events["channel"] == name]
    remark = channel_remark(result, name)
    look.style(axes, f"{name} ({remark})" if remark else name)
    peaks = blamed["peak_row"].to_numpy(int)
    _draw_channel(axes, x, channel_track(result, name, x, peaks, _POINTS))
    _shade_events(axes, x, events[np.array([name in n for n in events["channels"]], bool)])
    _mark_events(axes, x, blamed, blamed["height"].to_numpy(float))
    _number_events(axes, x, blamed[blamed.index < numbered])


def _draw_wear(axes: Axes, x: np.ndarray, result: "Result", name: str) -> None:
    look.style(axes, f"{name} {final_distance(result, name)}")
    _draw_line(axes, x, drift_track(result, name, x, _POINTS), look.VALUE)
    axes.axhline(0, color=look.MUTED, lw=1, dashes=(4, 3))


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
    # One dead sensor among many does not silence the score.
    is_alone = result.values.shape[1] == 1
    _shade_events(axes, x, events if is_alone else events[events["kind"] != "silence"])
    _mark_events(axes, x, events, event_scores(result, events))


def _captions(events: pd.DataFrame, timeline: Timeline) -> list[str]:
    return [
        plain(f"{rank}   {timeline.label(event['start_row'])}   {event['description']}", 150)
        + " (ongoing)" * bool(event["ongoing"])
        for rank, event in enumerate(events.to_dict("records"), start=1)
        if event["description"]
    ]


def _shade_events(axes: Axes, x: np.ndarray, events: pd.DataFrame) -> None:
    start, end = (x[events[edge].to_numpy(int)] for edge in ("first_row", "end_row"))
    is_silence = (events["kind"] == "silence").to_numpy()
    for rows, colour, alpha, label in (
        (~is_silence, look.ALERT, 0.12, ""),
        (is_silence, look.MUTED, 0.2, "no readings"),
    ):
        if rows.any():
            axes.broken_barh(
                list(zip(start[rows], (end - start)[rows], strict=True)),
                (0, 1),
                transform=axes.get_xaxis_transform(),
                color=colour,
                alpha=alpha,
                linewidth=0 if len(events) > _CROWD else 1.5,
                zorder=0.8,
                label=label,
            )


def _number_events(axes: Axes, x: np.ndarray, events: pd.DataFrame) -> None:
    """`events` are indexed by their rank, from 0."""
    taken: list[float] = []
    for rank, event in zip(events.index, events.to_dict("records"), strict=True):
        place = x[event["peak_row"]]
        neighbours = sum(abs(place - other) < _NUMBER_WIDTH * (x[-1] - x[0]) for other in taken)
        taken.append(place)
        axes.annotate(
            str(rank + 1),
            (place, event["height"]),
            (5, -11 * neighbours),
            textcoords="offset points",
            va="center",
            fontsize=9,
            fontweight="bold",
            color=look.ALERT if event["alert"] else look.QUIET,
            path_effects=[withStroke(linewidth=3, foreground="white")],
        )


def _mark_events(axes: Axes, x: np.ndarray, events: pd.DataFrame, heights: np.ndarray) -> None:
    peak = x[events["peak_row"].to_numpy(int)]
    alert = events["alert"].to_numpy(bool)
    for rows, label, face, edge in (
        (~alert, "event without alert", "white", look.QUIET),
        (alert, "alert", look.ALERT, "white"),
    ):
        if rows.any():
            size = 10 if len(events) > _CROWD else 34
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
