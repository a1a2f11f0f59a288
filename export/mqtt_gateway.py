"""Scores readings from MQTT with a TFLite bundle, and publishes the alerts.

A message on `sensors/pump-7` holds one row as JSON: a number, a list, or an object by channel
name. Its alerts go to `alerts/pump-7`. Needs NumPy, LiteRT and paho-mqtt, and not qlstm-tf.
"""

import argparse
import hashlib
import importlib.util
import json
import logging
import os
import re
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Any

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

log = logging.getLogger("gateway")

_LARGEST_PAYLOAD = 2**20
_MOST_UNSENT_ALERTS = 10_000
_TIME_KEYS = ("time", "timestamp")


class Sensors:
    """A stream for each sensor, all on one model, with their states in one folder."""

    def __init__(self, blank: Any, folder: Path, limit: int) -> None:
        self._blank, self._folder, self._limit = blank, folder, limit
        self._streams: dict[str, Any] = {}
        self._saved_rows: dict[str, int] = {}
        self._lock = threading.Lock()

    def score(self, sensor: str, payload: bytes) -> dict[str, Any]:
        """Return the reading of one message. A bad one raises ValueError and changes nothing."""
        row, stamp = _parse(payload, self._blank.channels)
        with self._lock:
            stream = self._streams.get(sensor) or self._open(sensor)
            reading = stream.update(row)
            self._streams[sensor] = stream
        return {"sensor": sensor, **stamp, **stream.as_dict(reading)}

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


def _parse(payload: bytes, channels: list[str]) -> tuple[Any, dict[str, Any]]:
    """Return a message's row, and its time if it has one."""
    if len(payload) > _LARGEST_PAYLOAD:
        raise ValueError(f"it is larger than {_LARGEST_PAYLOAD:,} bytes")
    try:
        row = json.loads(payload, parse_constant=lambda _: None)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"it is not valid JSON ({error})") from None
    keys = _TIME_KEYS if isinstance(row, dict) else ()
    stamps = [row.pop(key) for key in keys if key in row and key not in channels]
    return row, {"time": stamps[0]} if stamps else {}


class Bridge:
    """The MQTT side. paho's thread reconnects, and sends the alerts that had to wait."""

    def __init__(self, sensors: Sensors, args: argparse.Namespace) -> None:
        self._sensors, self._args = sensors, args
        self._reachable, self._stopping, self._busy = True, False, threading.Lock()
        # A lasting session makes the broker keep readings while the gateway restarts.
        client = mqtt.Client(CallbackAPIVersion.VERSION2, args.client_id, clean_session=False)
        client.manual_ack_set(True)
        client.reconnect_delay_set(1, 30)
        client.max_queued_messages_set(_MOST_UNSENT_ALERTS)
        if args.username:
            client.username_pw_set(args.username, os.environ.get("MQTT_PASSWORD"))
        if args.tls or args.ca_file:
            client.tls_set(args.ca_file)
        client.on_connect, client.on_connect_fail = self._connected, self._unreachable
        client.on_subscribe, client.on_disconnect = self._subscribed, self._disconnected
        client.on_message = self._received
        client.connect_async(args.host, args.port or (8883 if args.tls or args.ca_file else 1883))
        self._client = client

    def start(self) -> None:
        self._client.loop_start()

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
        self._reachable = True
        if reason.is_failure:
            log.error("the broker refused the connection: %s", reason)
        else:
            client.subscribe(f"{self._args.readings}/#", qos=1)

    def _subscribed(
        self, client: mqtt.Client, userdata: Any, mid: int, reasons: Any, *_: Any
    ) -> None:
        if reasons[0].is_failure:
            log.error("the broker refused the subscription: %s", reasons[0])
        else:
            log.info("listening on %s/#", self._args.readings)

    def _unreachable(self, client: mqtt.Client, userdata: Any) -> None:
        if self._reachable:
            cause = sys.exc_info()[1]  # paho calls this while it handles the error
            log.warning("cannot connect to %s:%s, will retry: %s", client.host, client.port, cause)
        self._reachable = False

    def _disconnected(
        self, client: mqtt.Client, userdata: Any, flags: Any, reason: Any, *_: Any
    ) -> None:
        if reason.is_failure:
            log.warning("lost the broker; reconnecting")

    def _received(self, client: mqtt.Client, userdata: Any, message: mqtt.MQTTMessage) -> None:
        with self._busy:
            if not self._stopping:
                self._answer(client, message)
                client.ack(message.mid, message.qos)

    def _answer(self, client: mqtt.Client, message: mqtt.MQTTMessage) -> None:
        sensor = message.topic[len(self._args.readings) + 1 :]
        # The broker repeats a retained message at each subscription; it is no new reading.
        if message.retain or not sensor:
            return
        try:
            record = self._sensors.score(sensor, bytes(message.payload))
            text = json.dumps(record)
            if self._args.scores:
                client.publish(f"{self._args.scores}/{sensor}", text)
            if record["alert"]:
                sent = client.publish(f"{self._args.alerts}/{sensor}", text, qos=1)
                if sent.rc == mqtt.MQTT_ERR_QUEUE_SIZE:
                    log.error("too many alerts are waiting; dropped %s", text)
        except (ValueError, OSError, RecursionError) as error:
            log.warning("skipped a message from %.100r: %s", sensor, error)


def open_bundle(folder: Path) -> Any:
    """Return a blank stream, made by the runtime that came with the bundle."""
    spec = importlib.util.spec_from_file_location("qlstm_runtime", folder / "qlstm_runtime.py")
    assert spec is not None and spec.loader is not None
    runtime = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(runtime)
    return runtime.Stream(folder)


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
    add("--readings", default="sensors", help="the topic under which readings arrive")
    add("--alerts", default="alerts", help="the topic under which alerts are published")
    add("--scores", help="a topic under which every row's result is published")
    args = parser.parse_args()

    if not args.save_seconds > 0:
        parser.error("--save-seconds must be above 0")
    outputs = [args.alerts] + ([] if args.scores is None else [args.scores])
    for topic in (args.readings, *outputs):
        if not re.fullmatch(r"[^+#]*[^+#/]", topic):
            parser.error(f"{topic!r} must be a topic without wildcards or a last slash")
    if any(f"{topic}/".startswith(f"{args.readings}/") for topic in outputs):
        parser.error("results published under --readings would come back as readings")
    return args


def main() -> int:
    args = parse_arguments()
    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(message)s")
    try:
        sensors = Sensors(open_bundle(args.bundle), args.state_dir, args.max_sensors)
        args.state_dir.mkdir(parents=True, exist_ok=True)
        bridge = Bridge(sensors, args)
    except (ValueError, OSError, SyntaxError) as error:
        log.error("cannot start: %s", error)
        return 2

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        bridge.start()
        while threading.active_count() > 1:
            time.sleep(args.save_seconds)
            sensors.save()
        return 1  # paho's thread has printed why it ended; systemd starts the service again.
    except KeyboardInterrupt:
        bridge.stop()
        return 0
    finally:
        sensors.save()


if __name__ == "__main__":
    sys.exit(main())
