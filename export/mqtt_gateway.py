"""Scores readings from MQTT with a TFLite bundle, and publishes the alerts.

Copy this file and the folder qlstm_gateway beside it. They need Python 3.9 or later, NumPy, LiteRT
and paho-mqtt, and not qlstm-tf.
"""

# ruff: noqa: E402
from __future__ import annotations

import logging
import signal
import sys
import threading
import time
from pathlib import Path

_HOME = Path(__file__).resolve().parent
if not (_HOME / "qlstm_gateway").is_dir():
    print(f"cannot start: copy the folder export/qlstm_gateway to {_HOME} too", file=sys.stderr)
    sys.exit(2)
sys.path.insert(0, str(_HOME))  # Python does not with -I, or when this file is imported by its path

from paho.mqtt.client import MQTTv5
from qlstm_gateway.bridge import Bridge
from qlstm_gateway.client import make_client
from qlstm_gateway.connection import stay_connected
from qlstm_gateway.log import log
from qlstm_gateway.messages import Messages, read_stamp
from qlstm_gateway.options import parse_arguments
from qlstm_gateway.sensors import Sensors, open_bundle
from qlstm_gateway.silences import Silences

__all__ = [
    "Messages",
    "Sensors",
    "Silences",
    "main",
    "open_bundle",
    "parse_arguments",
    "read_stamp",
]

# Time enough to take leave of the broker. A connection that hangs is not waited for.
_STOP_SECONDS = 10
_POLL_SECONDS = 0.2


def main() -> int:
    args = parse_arguments()
    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(message)s")
    try:
        blank = open_bundle(args.bundle)
        sensors = Sensors(blank, args.state_dir, args.max_sensors, args.time_key, args.timezone)
        args.state_dir.mkdir(parents=True, exist_ok=True)
        silences = Silences(args.state_dir / "paces.json", args.silence_seconds, args.max_sensors)
        make_client(args, MQTTv5)  # to find a bad certificate now
    except (ValueError, OSError, SyntaxError) as error:
        log.error("cannot start: %s", error)
        return 2

    # Saving is left to this thread, so that a slow disk delays no reading.
    bridge, stopping = Bridge(sensors, silences, args), threading.Event()
    network = threading.Thread(target=stay_connected, args=(bridge, args, stopping), daemon=True)
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda received, _: signals.append(received))
    network.start()
    saved_at = time.monotonic()
    while network.is_alive() and not signals:
        time.sleep(min(args.save_seconds, _POLL_SECONDS))
        if time.monotonic() - saved_at >= args.save_seconds:
            saved_at = time.monotonic()
            sensors.save()
            silences.save()
    stopping.set()
    network.join(_STOP_SECONDS)
    sensors.save()
    silences.save()
    # Without a signal the thread has printed why it ended, and systemd starts the service again.
    return 0 if signals else 1


if __name__ == "__main__":
    sys.exit(main())
