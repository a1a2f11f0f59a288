"""One table of series and one ranked table of events, from the records of a run."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd

from qlstm_tf.fleet._store import Record, Store

_EVENT_COLUMNS = [
    *("series", "start", "end", "peak", "severity", "score", "threshold", "channel"),
    *("observed", "expected", "lower", "upper", "alert", "start_row", "end_row", "peak_row"),
    *("kind", "direction", "description", "channels", "ongoing"),
]


@dataclass(frozen=True, eq=False, repr=False)
class FleetResult:
    """The outcome of `fleet.fit` or `fleet.detect`.

    Attributes:
        series: A row for each series, indexed by name. `status` is "done", "skipped" (an earlier
            run had finished it) or "failed", and `message` holds its error or its warnings.
        events: The events of all series, by falling `severity`; empty after `fit`.
    """

    series: pd.DataFrame
    events: pd.DataFrame

    @property
    def failures(self) -> dict[str, str]:
        """Why each failed series failed."""
        failed = self.series[self.series["status"] == "failed"]
        return dict(zip(failed.index, failed["message"], strict=True))

    def __repr__(self) -> str:
        counts = f"series={len(self.series)}, failed={len(self.failures)}"
        return f"FleetResult({counts}, events={len(self.events)})"


def summarise(records: Mapping[str, Record], store: Store) -> FleetResult:
    """Each record has a `status`; that of a failed series has only an `error` besides."""
    names = sorted(records)
    series = pd.DataFrame(
        [_series_row(name, records[name], store) for name in names], pd.Index(names, name="series")
    )
    counts = series.columns.intersection(["rows", "events", "alerts"])
    series = series.astype(dict.fromkeys(counts, "Int64"))
    for wordy in series.columns.intersection(["message", "notes"]):
        series[wordy] = series.pop(wordy)
    events = pd.DataFrame(
        [event for name in names for event in _events(name, records[name])], columns=_EVENT_COLUMNS
    )
    ranked = events.sort_values("severity", ascending=False, kind="stable", ignore_index=True)
    return FleetResult(series, ranked)


def _series_row(name: str, record: Record, store: Store) -> dict[str, Any]:
    if record["status"] == "failed":
        return {"status": "failed", "message": record["error"]}
    row = {
        "status": record["status"],
        "rows": record["rows"],
        "channels": ", ".join(record["channels"]),
        "message": " ".join(record["warnings"]),
        "notes": " ".join(record["notes"]),
    }
    if "events" in record:
        row["events"] = len(record["events"])
        row["alerts"] = sum(event["alert"] for event in record["events"])
    return row | {kind: store.place(kind, name).as_posix() for kind in record["files"]}


def _events(name: str, record: Record) -> Iterator[dict[str, Any]]:
    for event in record.get("events", []):
        edges = ("start", "end", "peak") if record["is_time"] else ()
        times = {edge: _time(event[edge], record["zone"]) for edge in edges}
        yield event | times | {"series": name, "channels": tuple(event["channels"])}


def _time(text: str, zone: str | None) -> pd.Timestamp:
    time = pd.Timestamp(text)
    if zone is not None:
        with suppress(LookupError, ValueError):  # a zone without a name keeps its offset
            return time.tz_convert(zone)
    return time
