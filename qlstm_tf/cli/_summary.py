"""A result in a few lines for the terminal."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from qlstm_tf._result import Result
from qlstm_tf.cli._console import columns
from qlstm_tf.io._wording import count
from qlstm_tf.report._timeline import Timeline
from qlstm_tf.report._tracks import channels_by_blame, ranked_events
from qlstm_tf.report._wear import final_distance, moved_channels
from qlstm_tf.report._wording import kind_and_direction, names_in_words, number, plain

ACCOUNT_TITLES = ("kind", "what happened")
_MOST_NAMED = 5


def summarise(result: Result, most_events: int) -> list[str]:
    table, events = result.table, result.events
    alerts, unscored = int(events["alert"].sum()), int(table["score"].isna().sum())
    rows = count(len(table), "row")
    if unscored == len(table):
        found = f"None of the {rows} could be scored: the series is too short, or has no values."
    elif events.empty:
        found = f"No anomalies in {rows}."
    else:
        found = (
            f"{count(len(events), 'event')} in {rows}; {alerts:,} raised an alert. "
            f"Anomalous rows: {int(table['anomaly'].sum()):,}."
        )
    rate = result.false_alarm_rate
    basis = "" if rate is None else f" for {100 * rate:g}% false alarms"
    mode = "with hindsight" if result.hindsight else "causal"
    lines = [found, f"Method {result.method}, {mode}; threshold {number(result.threshold)}{basis}."]
    if 0 < unscored < len(table):
        lines.append(f"No score for {count(unscored, 'row')} (warm-up, or no value).")
    lines += event_list(result, ranked_events(result), most_events)
    if state := _state_at_the_end(result):
        lines += ["", *state]
    return lines


def _state_at_the_end(result: Result) -> list[str]:
    """What is still wrong, which matters most and may not be among the strongest events."""
    events = ranked_events(result)
    ongoing = list(events.loc[events["ongoing"], "channel"].unique())
    lines = [f"Not back by the last row: {names_in_words(ongoing, _MOST_NAMED)}."] * bool(ongoing)
    moved = moved_channels(result, channels_by_blame(result))
    lines += [f"{plain(name)} {final_distance(result, name)}." for name in moved[:_MOST_NAMED]]
    if rest := moved[_MOST_NAMED:]:
        lines.append(f"Also moved for good: {names_in_words(rest, _MOST_NAMED)}.")
    return lines


def event_list(result: Result, events: pd.DataFrame, most: int) -> list[str]:
    if events.empty:
        return []
    timeline = Timeline.of(result.table.index)
    is_numbered = isinstance(timeline.index, pd.RangeIndex)
    rows = [["#", "", "row" if is_numbered else "start", "rows", "score", *ACCOUNT_TITLES]]
    for rank, event in enumerate(events.head(most).to_dict("records"), start=1):
        start = timeline.label(event["start_row"]) if timeline.time_format else str(event["start"])
        rows.append(event_cells(rank, event, [start], event["score"]))
    more = [f"... and {len(events) - most:,} more; see --top and --events."] * (len(events) > most)
    return ["", *columns(rows, alignment="><<>><<"), *more]


def event_cells(
    rank: int, event: Mapping[Any, Any], place: list[str], strength: float
) -> list[str]:
    """One line of a list of events; its last cells go under `ACCOUNT_TITLES`."""
    return [
        str(rank),
        "ALERT" if event["alert"] else "anomaly",
        *place,
        f"{event['end_row'] - event['start_row'] + 1:,}",
        number(strength),
        kind_and_direction(event["kind"], event["direction"]),
        plain(event["description"], 200) + " (ongoing)" * bool(event.get("ongoing")),
    ]
