"""Scores readings from MQTT with a TFLite bundle, and publishes the alerts.

A message on `sensors/pump-7` holds one row as JSON: a number, a list, or an object by channel
name. Its alerts go to `alerts/pump-7`, and so does the news that it has gone silent. Needs Python
3.9 or later, NumPy, LiteRT and paho-mqtt, and not qlstm-tf.
"""

from __future__ import annotations

import argparse
import functools
import hashlib
import importlib.util
import inspect
import json
import logging
import math
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from datetime import datetime, timezone, tzinfo
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

log = logging.getLogger("gateway")

_LARGEST_PAYLOAD = 2**20
_LONGEST_NAME = 1000  # every value below a key repeats it, which could fill the memory
_MOST_UNSENT_ALERTS = 10_000
_TIME_KEYS = ("time", "timestamp", "datetime", "date_time", "ts")
# A number is a stamp if it gives 1989 to 2103 in some unit; any other is more likely an uptime.
_PLAUSIBLE_SECONDS = (6e8, 4.2e9)
_ISO_STAMP = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d)(:\d\d)?(?:[.,](\d+))? ?(?:(Z)|([+-]\d\d):?(\d\d)?)?"
)
# The start of a shared subscription, which the topics of its messages lack.
_SHARING = re.compile(r"\$share/[^/]*/?|\$queue/")

# A sensor is silent after this many of its usual pauses, so that two lost messages are no alarm,
_PAUSES_TO_SILENCE = 3.5
# and never sooner than a device needs to restart and rejoin its network.
_SHORTEST_SILENCE = 60.0
_PAUSES_KEPT = 20
_READINGS_TO_KNOW_PACE = 5
_CHECK_SECONDS = 1.0


@functools.lru_cache(maxsize=4096)
def _warn_once(message: str) -> None:
    log.warning("%s", message)


class Messages:
    """Turns payloads into rows and times, in a form that the runtime of any release takes."""

    def __init__(self, channels: list[str], time_key: str | None) -> None:
        self._channels = {_tidy(channel): channel for channel in channels}
        keys = _TIME_KEYS if time_key is None else [_tidy(time_key)]
        self._time_keys = [key for key in keys if key not in self._channels]

    def read(self, sensor: str, payload: bytes) -> tuple[Any, Any]:
        """Return a message's row, and its stamp as it was written or None."""
        if len(payload) > _LARGEST_PAYLOAD:
            raise ValueError(f"it is larger than {_LARGEST_PAYLOAD:,} bytes")
        try:
            content = json.loads(payload, parse_constant=lambda _: None)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"it is not valid JSON ({error})") from None
        if not isinstance(content, dict):
            return content, None
        row = dict(_flatten(content))
        names = {_tidy(name): name for name in row}
        stamps = [row.pop(names[key]) for key in self._time_keys if key in names]
        absent = [channel for key, channel in self._channels.items() if key not in names]
        if len(absent) < len(self._channels):
            for channel in absent:
                _warn_once(f"a message from {sensor!r:.100} lacks {channel!r}, which is a gap")
                row[channel] = None
        return row, stamps[0] if stamps else None


def _flatten(content: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    if len(prefix) > _LONGEST_NAME:
        raise ValueError(f"its nested keys are longer than {_LONGEST_NAME:,} characters")
    for key, value in content.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _tidy(name: str) -> str:
    return " ".join(name.split()).casefold()


def read_stamp(stamp: Any) -> datetime | float | None:
    """Read ISO 8601, or a count of seconds, ms, us or ns since 1970. Anything else gives None."""
    with suppress(ValueError, TypeError, OverflowError):
        if isinstance(stamp, str) and (match := _ISO_STAMP.fullmatch(stamp.strip().upper())):
            # Python 3.9 reads only the one spelling that it writes.
            start, seconds, fraction, utc, hours, minutes = match.groups("")
            offset = f"{hours or '+00'}:{minutes or '00'}" if utc or hours else ""
            return datetime.fromisoformat(f"{start}{seconds or ':00'}.{fraction:0<6.6}{offset}")
        for per_second in (1, 1e3, 1e6, 1e9):
            if _PLAUSIBLE_SECONDS[0] < float(stamp) / per_second < _PLAUSIBLE_SECONDS[1]:
                return float(stamp) / per_second
    return None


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

    def score(self, sensor: str, payload: bytes) -> dict[str, Any]:
        """Return the reading of one message. A bad one raises ValueError and changes nothing."""
        row, stamp = self._messages.read(sensor, payload)
        when = {"time": _time_of(sensor, stamp, self._zone)} if self._takes_time else {}
        with self._lock:
            stream = self._streams.get(sensor) or self._open(sensor)
            reading = stream.update(row, **when)
            self._streams[sensor] = stream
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


def _time_of(sensor: str, stamp: Any, zone: tzinfo | None) -> datetime | float:
    moment = read_stamp(stamp)
    if isinstance(moment, datetime) and moment.tzinfo is None:
        return moment.replace(tzinfo=zone)
    if moment is None and stamp is not None:
        _warn_once(f"cannot read a stamp from {sensor!r:.100}; the time of arrival stands in")
    return time.time() if moment is None else moment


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
            self._changed |= not _write(self._path, json.dumps(paces))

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


def _write(path: Path, text: str) -> bool:
    """Replace a file whole or not at all, and say whether that worked."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with open(scratch, "w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        log.error("cannot save %s: %s", path, error)
        return False
    return True


class Subscription:
    """The topics under --readings, and the filters that a lasting session may hold besides."""

    def __init__(self, readings: str, record: Path) -> None:
        self.filter, self._record = f"{readings}/#", record
        self._prefix = _without_sharing(readings)

    def sensor_of(self, topic: str) -> str | None:
        """Return the levels below --readings, or its own last one. None is for a foreign topic."""
        if not f"{topic}/".startswith(f"{self._prefix}/"):
            return None
        return topic[len(self._prefix) + 1 :] or self._prefix.rpartition("/")[2]

    def outdated(self) -> list[str]:
        """Return the last run's filter, and the wider ones, which could deliver a row twice."""
        levels = self._prefix.split("/")
        filters = {"/".join([*levels[: last + 1], "#"]) for last in range(len(levels))}
        with suppress(OSError, ValueError):
            filters.add(self._record.read_text(encoding="utf-8"))
        return sorted(filters - {self.filter, ""})

    def remember(self) -> None:
        _write(self._record, self.filter)


def _without_sharing(readings: str) -> str:
    sharing = _SHARING.match(readings)
    return readings[sharing.end() :] if sharing else readings


class Bridge:
    """The MQTT side. paho's thread reconnects, and sends the alerts that had to wait."""

    def __init__(self, sensors: Sensors, silences: Silences, args: argparse.Namespace) -> None:
        self._sensors, self._silences, self._args = sensors, silences, args
        self._subscription = Subscription(args.readings, args.state_dir / "subscription.txt")
        self._reachable, self._answered, self._stopping = True, False, False
        self._busy = threading.Lock()
        # A lasting session makes the broker keep readings while the gateway restarts.
        client = mqtt.Client(CallbackAPIVersion.VERSION2, args.client_id, clean_session=False)
        client.manual_ack_set(True)
        client.reconnect_delay_set(1, 30)
        client.max_queued_messages_set(_MOST_UNSENT_ALERTS)
        if args.username:
            client.username_pw_set(args.username, os.environ.get("MQTT_PASSWORD"))
        if args.tls:
            _encrypt(client, args)
        client.on_connect, client.on_connect_fail = self._connected, self._unreachable
        client.on_subscribe, client.on_disconnect = self._subscribed, self._disconnected
        client.on_message = self._received
        client.connect_async(args.host, args.port or (8883 if args.tls else 1883))
        self._client = client

    def start(self) -> None:
        self._client.loop_start()

    def report_silences(self) -> None:
        with self._busy:
            for report in self._silences.check(time.monotonic()):
                self._announce(report)

    def stop(self) -> None:
        """Leave so that each reading is either scored and acknowledged, or still at the broker."""
        with self._busy:
            self._stopping = True
        # Closing at once could cut off acknowledgements and alerts that are still on their way.
        # The answer to a request that changes nothing shows that the broker has read them.
        answered = threading.Event()
        self._client.on_unsubscribe = lambda *_: answered.set()
        if self._client.unsubscribe("qlstm/never-subscribed")[0] == mqtt.MQTT_ERR_SUCCESS:
            answered.wait(5)
        self._client.disconnect()
        self._client.loop_stop()

    def _connected(
        self, client: mqtt.Client, userdata: Any, flags: Any, reason: Any, *_: Any
    ) -> None:
        self._reachable = self._answered = True
        if reason.is_failure:
            log.error("the broker refused the connection: %s", reason)
            return
        # The new filter comes first, so that no reading falls between the two.
        client.subscribe(self._subscription.filter, qos=1)
        if flags.session_present and (outdated := self._subscription.outdated()):
            client.unsubscribe(outdated)

    def _subscribed(
        self, client: mqtt.Client, userdata: Any, mid: int, reasons: Any, *_: Any
    ) -> None:
        if reasons[0].is_failure:
            log.error("the broker refused the subscription: %s", reasons[0])
            return
        self._subscription.remember()
        with self._busy:
            self._silences.listen(time.monotonic())
        log.info("listening on %s", self._subscription.filter)

    def _unreachable(self, client: mqtt.Client, userdata: Any) -> None:
        if self._reachable:
            cause = sys.exc_info()[1]  # paho calls this while it handles the error
            log.warning("cannot connect to %s:%s, will retry: %s", client.host, client.port, cause)
        self._reachable = False

    def _disconnected(
        self, client: mqtt.Client, userdata: Any, flags: Any, reason: Any, *_: Any
    ) -> None:
        with self._busy:
            self._silences.listen(None)
        if reason.is_failure and self._args.tls and not self._answered:
            # Under TLS 1.3 a broker turns a certificate down only after the handshake.
            log.warning("the broker hung up at once; does it need a certificate (--cert-file)?")
        elif reason.is_failure:
            log.warning("lost the broker; reconnecting")
        self._answered = False

    def _received(self, client: mqtt.Client, userdata: Any, message: mqtt.MQTTMessage) -> None:
        with self._busy:
            if not self._stopping:
                self._answer(client, message)
                client.ack(message.mid, message.qos)

    def _answer(self, client: mqtt.Client, message: mqtt.MQTTMessage) -> None:
        sensor = self._subscription.sensor_of(message.topic)
        if sensor is None:
            _warn_once(f"ignoring {message.topic!r:.100}, which an earlier --readings asked for")
            return
        # The broker repeats a retained message at each subscription; it is no new reading.
        if message.retain:
            return
        try:
            record = self._sensors.score(sensor, bytes(message.payload))
            if report := self._silences.hear(sensor, time.monotonic()):
                self._announce(report)
            if self._args.scores:
                client.publish(f"{self._args.scores}/{sensor}", json.dumps(record))
            if record["alert"]:
                self._alert(record)
        except (ValueError, OSError, RecursionError) as error:
            log.warning("skipped a message from %.100r: %s", sensor, error)

    def _announce(self, report: dict[str, Any]) -> None:
        log.info("%.300r", report["description"])
        self._alert({**report, **self._sensors.without_reading()})

    def _alert(self, record: dict[str, Any]) -> None:
        text = json.dumps(record)
        try:
            sent = self._client.publish(f"{self._args.alerts}/{record['sensor']}", text, qos=1)
        except ValueError as error:  # the name is too long for a topic
            log.error("cannot publish %.300s: %s", text, error)
            return
        if sent.rc == mqtt.MQTT_ERR_QUEUE_SIZE:
            log.error("too many alerts are waiting; dropped %s", text)


def _encrypt(client: mqtt.Client, args: argparse.Namespace) -> None:
    # Without some password, OpenSSL would wait for one to be typed.
    password = os.environ.get("MQTT_KEY_PASSWORD", "")
    try:
        client.tls_set(args.ca_file, args.cert_file, args.key_file, keyfile_password=password)
    except OSError as error:
        files = ", ".join(filter(None, (args.ca_file, args.cert_file, args.key_file)))
        advice = "; an encrypted key needs MQTT_KEY_PASSWORD" if args.cert_file else ""
        raise ValueError(f"cannot set up TLS from {files}: {error}{advice}") from error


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


def _zone(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise argparse.ArgumentTypeError(f"this system knows no zone called {name!r}") from None


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("bundle", type=Path, help="the folder from 'qlstm export --format tflite'")
    add("--state-dir", type=Path, default=Path("state"), help="where the sensors' states are kept")
    add("--save-seconds", type=float, default=10, help="time between saves")
    add("--max-sensors", type=int, default=1000, help="further sensors are ignored")
    add("--host", default="localhost", help="the broker")
    add("--port", type=int, help="the broker's port; without it 1883, or 8883 with TLS")
    add("--client-id", default="qlstm-gateway", help="must differ for each gateway of a broker")
    add("--username", help="the password is read from MQTT_PASSWORD")
    add("--tls", action="store_true", help="encrypt, and trust the system's authorities")
    add("--ca-file", help="encrypt, and trust this authority")
    add("--cert-file", help="encrypt, and show the broker this client certificate")
    add("--key-file", help="its key, if that is a file of its own; see MQTT_KEY_PASSWORD")
    add("--readings", default="sensors", help="the topic on or under which readings arrive")
    add("--time-key", help="the key of the stamp, if it is not time, timestamp or the like")
    add("--timezone", type=_zone, help="the zone of stamps that name none, such as Europe/Berlin")
    add(
        "--silence-seconds",
        type=float,
        help="report a sensor that is quiet for so long, or never with 0; else by its own pace",
    )
    add("--alerts", default="alerts", help="the topic under which alerts are published")
    add("--scores", help="a topic under which every row's result is published")
    args = parser.parse_args()

    if not args.save_seconds > 0:
        parser.error("--save-seconds must be above 0")
    if not (args.silence_seconds or 0) >= 0:
        parser.error("--silence-seconds must be 0 or more")
    if args.key_file and not args.cert_file:
        parser.error("--key-file needs --cert-file")
    args.tls = bool(args.tls or args.ca_file or args.cert_file)
    readings = _without_sharing(args.readings)
    if not readings:
        parser.error("--readings needs a topic, as in sensors or $share/GROUP/sensors")
    outputs = [args.alerts] + ([] if args.scores is None else [args.scores])
    for topic in (args.readings, *outputs):
        if not re.fullmatch(r"[^+#]*[^+#/]", topic):
            parser.error(f"{topic!r} must be a topic without wildcards or a last slash")
    if any(f"{topic}/".startswith(f"{readings}/") for topic in outputs):
        parser.error("results published under --readings would come back as readings")
    return args


def main() -> int:
    args = parse_arguments()
    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(message)s")
    try:
        blank = open_bundle(args.bundle)
        sensors = Sensors(blank, args.state_dir, args.max_sensors, args.time_key, args.timezone)
        args.state_dir.mkdir(parents=True, exist_ok=True)
        silences = Silences(args.state_dir / "paces.json", args.silence_seconds, args.max_sensors)
        bridge = Bridge(sensors, silences, args)
    except (ValueError, OSError, SyntaxError) as error:
        log.error("cannot start: %s", error)
        return 2

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        bridge.start()
        saved_at = time.monotonic()
        while threading.active_count() > 1:
            time.sleep(min(args.save_seconds, _CHECK_SECONDS))
            bridge.report_silences()
            if time.monotonic() - saved_at >= args.save_seconds:
                saved_at = time.monotonic()
                sensors.save()
                silences.save()
        return 1  # paho's thread has printed why it ended; systemd starts the service again.
    except KeyboardInterrupt:
        bridge.stop()
        return 0
    finally:
        sensors.save()
        silences.save()


if __name__ == "__main__":
    sys.exit(main())
