"""The report: one HTML file that needs nothing but a browser."""

import base64
import hashlib
import json
import math
import os
from collections import Counter
from importlib.resources import files
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
import pandas as pd
from plotly.offline import get_plotlyjs

from qlstm_tf import __version__
from qlstm_tf._common._atomic import atomic_write
from qlstm_tf.io._wording import count
from qlstm_tf.report._chart_data import chart_data, explanation_data, overview_data
from qlstm_tf.report._drawn import as_drawn, channel_remark
from qlstm_tf.report._notes import grouped_notes
from qlstm_tf.report._overview import ABOVE, BELOW, Overview
from qlstm_tf.report._timeline import Timeline
from qlstm_tf.report._tracks import channels_by_blame, ranked_events
from qlstm_tf.report._wear import final_distance, moved_channels
from qlstm_tf.report._wording import kind_and_direction, names_in_words, number, plain

if TYPE_CHECKING:
    from qlstm_tf._result import Result

_MOST_BYTES = 9_500_000
_MOST_CHANNELS = 300
_MOST_MARKED_EVENTS = 20_000
_MOST_LISTED_EVENTS = 1_000
_OVERVIEW_COLUMNS = 1_000
# To fit a screen, a tall overview draws its calmer channels as thin rows without a name.
_MOST_ROWS_ALL_NAMED, _NAMED_ROWS = 55, 25
_SCRIPTS = ("series.js", "chart.js", "overview.js", "explanation.js", "page.js")
# Points over all charts; a first guess that is lowered until the file fits.
_POINTS = 200_000
_FEWEST_POINTS_A_CHART = 16


class BacktestPart(NamedTuple):
    paging: str
    sentences: list[str]  # one for each channel
    method: str


def write_report(result: "Result", path: str | os.PathLike[str]) -> None:
    """Write `result` as one HTML file of under 10 MB that works offline."""
    write_page(result, path, None)


def write_page(
    result: "Result", path: str | os.PathLike[str], backtest: BacktestPart | None
) -> None:
    timeline = Timeline.of(result.table.index)
    result = as_drawn(result, timeline.x)
    channels = channels_by_blame(result)[:_MOST_CHANNELS]
    events = ranked_events(result).head(_MOST_MARKED_EVENTS)
    script = "\n".join(_asset(name) for name in _SCRIPTS)
    scripts = [get_plotlyjs(), script]
    template = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    ).from_string(_asset("page.html"))
    listed = events.head(_MOST_LISTED_EVENTS)
    # One channel's overview would only repeat the score chart.
    overview = Overview.of(result, timeline, channels, _OVERVIEW_COLUMNS) if channels[1:] else None
    fixed_data = {
        "overview": overview_data(overview, channels),
        **explanation_data(result, channels, listed),
    }
    content = {
        **_facts(result, timeline),
        "backtest": backtest,
        "overview": overview and _overview_rows(result, overview),
        "shades": {"above": ABOVE, "below": BELOW},
        "moved": [
            {"name": plain(name), "distance": final_distance(result, name)}
            for name in moved_channels(result, channels)
        ],
        "channels": _channel_headings(result, channels),
        "events": _event_entries(listed, timeline),
        "style": _asset("page.css"),
        "scripts": scripts,
        "script_hashes": [_digest(script) for script in scripts],
    }

    points = _POINTS // (len(channels) + 1)
    while True:
        thinned = chart_data(result, timeline, channels, events, points)
        data = json.dumps(thinned | fixed_data, allow_nan=False)
        omissions = _omissions(result, timeline, points)
        page = template.render(**content, data=data, omissions=omissions).encode()
        excess = len(page) - _MOST_BYTES
        if excess <= 0 or points == _FEWEST_POINTS_A_CHART:
            break
        shrunk = min(points, len(timeline.x)) * 0.95 * (1 - excess / len(data))
        points = max(int(shrunk), _FEWEST_POINTS_A_CHART)
    with atomic_write(path) as stream:
        stream.write(page)


def _asset(name: str) -> str:
    return (files("qlstm_tf.report") / "assets" / name).read_text(encoding="utf-8")


def _digest(script: str) -> str:
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()


def _facts(result: "Result", timeline: Timeline) -> dict[str, Any]:
    table, rate = result.table, result.false_alarm_rate
    scored, flagged = int(table["score"].notna().sum()), int(table["anomaly"].sum())
    first, last = timeline.main_rows()
    notes, conclusions = grouped_notes(result.notes, list(result.values.columns))
    return {
        "title": plain(result.source or "Anomaly report"),
        "period": [plain(timeline.label(row)) for row in (first, last)],
        "caption": plain(timeline.caption),
        "size": f"{count(len(table), 'row')}, {count(result.values.shape[1], 'channel')}",
        "event_count": len(result.events),
        "alert_count": int(table["alert"].sum()),
        "ongoing_count": int(result.events["ongoing"].sum()),
        "flagged": flagged,
        "flagged_share": f"{number(100 * flagged / scored)}%" if scored else None,
        "scored": scored,
        "unscored": len(table) - scored,
        "threshold": number(result.threshold),
        "rate": None if rate is None else f"{number(100 * rate)}%",
        "method": plain(result.method),
        "hindsight": result.hindsight,
        "notes": notes,
        "conclusions": conclusions,
        "has_silence": bool((result.events["kind"] == "silence").any()),
        "version": __version__,
    }


def _overview_rows(result: "Result", overview: Overview) -> list[dict[str, Any]]:
    events, names = result.events, overview.channels
    alerted = set(events.loc[events["alert"] > 0, "channel"])
    named = {*names[:_NAMED_ROWS], *alerted, *events.loc[events["ongoing"], "channel"]}
    is_crowded = len(names) > _MOST_ROWS_ALL_NAMED
    return [
        {"name": plain(name), "alerted": name in alerted, "thin": is_crowded and name not in named}
        for name in names
    ]


def _channel_headings(result: "Result", channels: list[str]) -> list[dict[str, str]]:
    events = Counter(name for names in result.events["channels"] for name in names)
    headings = []
    for name in channels:
        facts = [
            channel_remark(result, name),
            count(events[name], "event") if events[name] else "",
            f"follows {names_in_words(result.peers[name])}" if result.peers.get(name) else "",
        ]
        headings.append({"name": plain(name), "facts": " · ".join(filter(None, facts))})
    return headings


def _event_entries(events: pd.DataFrame, timeline: Timeline) -> list[dict[str, Any]]:
    entries = []
    for event in events.to_dict("records"):
        observed, expected = event["observed"], event["expected"]
        lower, upper = event["lower"], event["upper"]
        band = f"{number(lower, observed)} to {number(upper, observed)}"
        entries.append(
            {
                "channel": plain(event["channel"], 60),
                "kind": plain(kind_and_direction(event["kind"], event["direction"]), 30),
                "description": plain(event["description"], 300),
                "has_reading": event["kind"] != "silence",
                "score": number(event["score"]),
                "alert": bool(event["alert"]),
                "ongoing": bool(event["ongoing"]),
                "start": plain(timeline.label(event["start_row"]), 60),
                "length": count(event["end_row"] - event["start_row"] + 1, "row")
                if event["description"]  # which says how long it took
                else timeline.length(event["start_row"], event["end_row"]),
                "observed": number(observed, expected),
                "expected": number(expected, observed),
                "band": band if math.isfinite(lower + upper) else "",
                "side": event["side"],
            }
        )
    return entries


def _omissions(result: "Result", timeline: Timeline, points: int) -> list[str]:
    """Say what the page leaves out, so that nobody takes it for the whole."""
    rows, events, channels = len(result.table), len(result.events), result.values.shape[1]
    first, last = timeline.main_rows()
    strays = rows - (last - first + 1)
    sentences = []
    if rows > points:
        sentences.append(
            f"Each chart is thinned to about {points:,} points. Every stretch keeps its highest "
            "and lowest reading, every marked event its peak, and the strongest events the rows "
            "around that peak."
        )
    if events > _MOST_LISTED_EVENTS:
        sentences.append(
            f"The {_MOST_LISTED_EVENTS:,} strongest events are listed; the charts mark "
            f"{min(events, _MOST_MARKED_EVENTS):,} of {events:,}."
        )
    if channels > _MOST_CHANNELS:
        sentences.append(f"The {_MOST_CHANNELS} channels most to blame are drawn, of {channels:,}.")
    if strays:
        sentences.append(
            f"The first view leaves out {count(strays, 'row')} far from all the others in time; "
            "zoom out to see everything."
        )
    return sentences
