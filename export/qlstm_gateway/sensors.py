"""Scoring each sensor's rows, and saving its stream."""

from __future__ import annotations

import hashlib
import importlib.util
import inspect
import math
import re
import threading
import time
from datetime import datetime, timezone, tzinfo
from pathlib import Path
from typing import Any

from qlstm_gateway.log import log
from qlstm_gateway.messages import Messages, time_of

# A stamp may be this many seconds behind the gateway's clock and still mean now.
_STAMP_SLACK = 5.0
# An empty row lies so long before the reading that it shields. Rows that are timed come less often.
_SHIELD_SECONDS = 0.25


def open_bundle(folder: Path) -> Any:
    """Return a blank stream, made by the runtime that came with the bundle."""
    spec = importlib.util.spec_from_file_location("qlstm_runtime", folder / "qlstm_runtime.py")
    assert spec is not None and spec.loader is not None
    runtime = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(runtime)
    except (ImportError, TypeError) as error:
        raise ValueError(
            f"{spec.origin} does not run here: {error}. The first bundles need Python 3.10 and "
            "ai-edge-litert; export the model again to use Python 3.9 or tflite-runtime"
        ) from error
    return runtime.Stream(folder)


class Sensors:
    """A stream for each sensor, all on one model, with their states in one folder."""

    def __init__(
        self,
        blank: Any,
        folder: Path,
        limit: int,
        time_key: str | None = None,
        zone: tzinfo | None = None,
    ) -> None:
        self._blank, self._folder, self._limit, self._zone = blank, folder, limit, zone
        self._messages = Messages(blank.channels, time_key)
        # The runtime in the first bundles knew no time.
        self._takes_time = "time" in inspect.signature(blank.update).parameters
        self._streams: dict[str, Any] = {}
        self._saved_rows: dict[str, int] = {}
        self._lock = threading.Lock()
        self._resumed_at = -math.inf
        self._last_times: dict[str, float] = {}

    def resume(self) -> None:
        """Note that the gateway may have missed messages until now."""
        self._resumed_at = time.time()
        self._last_times.clear()

    def score(self, sensor: str, payload: bytes) -> dict[str, Any]:
        """Return the reading of one message. A bad one raises ValueError and changes nothing."""
        row, stamp = self._messages.read(sensor, payload)
        moment = time_of(sensor, stamp, self._zone) if self._takes_time else None
        with self._lock:
            stream = self._streams.get(sensor) or self._open(sensor)
            if moment is None:
                reading = stream.update(row)
            elif self._follows_downtime(sensor, _seconds(moment)):
                stream, reading = _update_after_downtime(stream, row, moment)
            else:
                reading = stream.update(row, time=moment)
            self._streams[sensor] = stream
            if moment is not None:
                self._last_times[sensor] = _seconds(moment)
        stamped = {} if stamp is None else {"time": stamp}
        return {"sensor": sensor, **stamped, **stream.as_dict(reading)}

    def without_reading(self) -> dict[str, Any]:
        """Return the fields of a reading, all empty, so that every alert has the same ones."""
        band = dict.fromkeys(("lower", "expected", "upper"), dict.fromkeys(self._blank.channels))
        return {"row": None, "score": None, "anomaly": False, "channel": None, **band}

    def save(self) -> None:
        with self._lock:
            snapshots = {sensor: stream.copy() for sensor, stream in self._streams.items()}
        for sensor, stream in snapshots.items():
            if stream.rows == self._saved_rows.get(sensor):
                continue
            try:
                stream.save_state(self._path(sensor))
                self._saved_rows[sensor] = stream.rows
            except (OSError, ValueError) as error:
                log.error("cannot save the state of %r: %s", sensor, error)

    def _follows_downtime(self, sensor: str, seconds: float) -> bool:
        """True of a sensor's first reading, and of the first after what the broker had queued."""
        last = self._last_times.get(sensor)
        return last is None or last < self._resumed_at < seconds + _STAMP_SLACK

    def _open(self, sensor: str) -> Any:
        if len(self._streams) >= self._limit:
            raise ValueError(f"there are {self._limit} sensors already (--max-sensors)")
        stream, path = self._blank.copy(), self._path(sensor)
        if path.exists():
            try:
                stream.load_state(path)
            except ValueError as error:
                kept = path.replace(path.with_suffix(".refused"))
                log.warning("%r starts afresh: %s (now %s)", sensor, error, kept.name)
        return stream

    def _path(self, sensor: str) -> Path:
        """Anyone who can publish chooses the name, so only its letters and digits reach a path."""
        readable = re.sub(r"[^A-Za-z0-9_-]", "_", sensor)[:60]
        return self._folder / f"{readable}.{hashlib.sha256(sensor.encode()).hexdigest()[:16]}.state"


def _update_after_downtime(stream: Any, row: Any, moment: datetime | float) -> tuple[Any, Any]:
    """Return the stream after the row, and its reading, without holding the gap against it.

    The detector learns of a silence when it is over. If it finds one, an empty row takes that
    verdict, and the reading is judged by its values alone.
    """
    shielded = stream.copy()
    reading = stream.update(row, time=moment)
    if reading.anomaly or reading.alert:
        empty = shielded.update([None] * len(stream.channels), _seconds(moment) - _SHIELD_SECONDS)
        if empty.anomaly:
            return shielded, shielded.update(row, time=moment)
    return stream, reading


def _seconds(moment: datetime | float) -> float:
    if not isinstance(moment, datetime):
        return moment
    return moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()
