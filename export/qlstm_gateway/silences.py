"""Noticing sensors that have stopped sending."""

from __future__ import annotations

import json
import math
import time
from dataclasses import asdict, dataclass, field
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from qlstm_gateway.files import replace_file
from qlstm_gateway.log import log

# A sensor is silent after this many of its usual pauses, so that two lost messages are no alarm,
_PAUSES_TO_SILENCE = 3.5
# and never sooner than a device needs to restart and rejoin its network.
_SHORTEST_SILENCE = 60.0
_PAUSES_KEPT = 20
_READINGS_TO_KNOW_PACE = 5


@dataclass
class _Pace:
    last_heard: float = 0.0  # seconds since 1970
    readings: int = 0
    pauses: list[float] = field(default_factory=list)
    silent: bool = False

    def patience(self) -> float:
        if self.readings < _READINGS_TO_KNOW_PACE:
            return math.inf
        # The second longest pause, since one outage is no habit.
        usual = min(sorted(self.pauses)[-2:], default=0.0)
        return max(_PAUSES_TO_SILENCE * usual, _SHORTEST_SILENCE)


class Silences:
    """Tells once that a sensor has gone silent, and once that it is back, across restarts too.

    `now` is a monotonic clock, as that of a device without a battery jumps when it is set.
    """

    def __init__(self, path: Path, seconds: float | None, limit: int) -> None:
        self._path, self._seconds = path, seconds
        self._paces = self._load(limit)
        self._listening_since: float | None = None
        self._heard_at: dict[str, float] = {}
        self._sampled_at: dict[str, float] = {}
        self._changed = False

    def listen(self, now: float | None) -> None:
        """Start counting at `now`, or stop with None: an absent broker is no sensor's fault."""
        self._listening_since = now
        self._heard_at.clear()

    def hear(self, sensor: str, now: float) -> dict[str, Any] | None:
        """Note a reading. Return a report if it ends a silence."""
        pace = self._paces.setdefault(sensor, _Pace())
        # One pause a second at most, so that a backlog or a burst does not push out the others.
        if sensor in self._heard_at and now - self._sampled_at.get(sensor, -math.inf) >= 1:
            pace.pauses = [*pace.pauses, round(now - self._heard_at[sensor], 1)][-_PAUSES_KEPT:]
            self._sampled_at[sensor] = now
        report = self._report(sensor, "return", "is back") if pace.silent else None
        pace.last_heard, pace.readings, pace.silent = time.time(), pace.readings + 1, False
        self._heard_at[sensor], self._changed = now, True
        return report

    def check(self, now: float) -> list[dict[str, Any]]:
        """Return a report for each sensor that has just gone silent."""
        if self._listening_since is None or self._seconds == 0:
            return []
        reports = []
        for sensor, pace in self._paces.items():
            waited = now - self._heard_at.get(sensor, self._listening_since)
            if not pace.silent and waited > (self._seconds or pace.patience()):
                pace.silent = self._changed = True
                reports.append(self._report(sensor, "silence", "has gone silent"))
        return reports

    def save(self) -> None:
        if self._changed:
            self._changed = False
            paces = {sensor: asdict(pace) for sensor, pace in self._paces.copy().items()}
            self._changed |= not replace_file(self._path, json.dumps(paces))

    def _load(self, limit: int) -> dict[str, _Pace]:
        try:
            saved = json.loads(self._path.read_bytes())
            latest = sorted(saved, key=lambda sensor: -saved[sensor]["last_heard"])[:limit]
            return {sensor: _Pace(**saved[sensor]) for sensor in latest}
        except FileNotFoundError:
            return {}
        except (ValueError, TypeError, LookupError) as error:
            log.warning("%s is damaged (%s); each pace is learned afresh", self._path, error)
            return {}

    def _report(self, sensor: str, kind: str, news: str) -> dict[str, Any]:
        last_heard = _as_text(self._paces[sensor].last_heard)
        return {
            "sensor": sensor,
            "time": _as_text(time.time()),
            "alert": kind == "silence",
            "kind": kind,
            "last_heard": last_heard,
            "description": f"{sensor} {news}; it was last heard at {last_heard}",
        }


def _as_text(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, timezone.utc).isoformat(timespec="seconds")
