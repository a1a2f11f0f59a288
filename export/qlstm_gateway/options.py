"""The command line."""

from __future__ import annotations

import argparse
import re
from datetime import tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

from qlstm_gateway.topics import Subscription, is_filter, without_sharing

_DESCRIPTION = """Scores readings from MQTT with a TFLite bundle, and publishes the alerts.
A message on sensors/pump-7 holds one row as JSON: a number, a list, or an object by channel name.
Its alerts go to alerts/pump-7, and so does the news that it has gone silent."""


def _zone(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise argparse.ArgumentTypeError(f"this system knows no zone called {name!r}") from None


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=_DESCRIPTION, formatter_class=argparse.ArgumentDefaultsHelpFormatter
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
    add("--readings", default="sensors", help="the readings' topic, or a filter: tele/+/SENSOR")
    add("--time-key", help="the key of the stamp, if it is not time, timestamp or the like")
    add("--timezone", type=_zone, help="the zone of stamps that name none, such as Europe/Berlin")
    add(
        "--silence-seconds",
        type=float,
        help="report a sensor that is quiet for so long, or never with 0; else by its own pace",
    )
    add("--alerts", default="alerts", help="the topic under which alerts are published")
    add("--scores", help="a topic under which every row's result is published")
    add(
        "--status",
        help="the topic of online and offline, if not qlstm/CLIENT-ID/status; '' for none",
    )
    args = parser.parse_args()

    if not args.save_seconds > 0:
        parser.error("--save-seconds must be above 0")
    if not (args.silence_seconds or 0) >= 0:
        parser.error("--silence-seconds must be 0 or more")
    if not (args.host and args.client_id and (args.port or 0) in range(2**16)):
        parser.error("the broker needs a --host, a --port up to 65535 and a --client-id")
    if args.key_file and not args.cert_file:
        parser.error("--key-file needs --cert-file")
    args.tls = bool(args.tls or args.ca_file or args.cert_file)
    args.port = args.port or (8883 if args.tls else 1883)
    if args.status is None:
        args.status = f"qlstm/{re.sub('[+#]', '_', args.client_id)}/status"
    _check_topics(parser, args)
    return args


def _check_topics(parser: argparse.ArgumentParser, args: argparse.Namespace) -> None:
    readings = without_sharing(args.readings)
    if not readings:
        parser.error("--readings needs a topic, as in sensors or $share/GROUP/sensors")
    if not is_filter(args.readings):
        parser.error(f"{args.readings!r} must be a topic or a filter, as in tele/+/SENSOR")
    outputs = [args.alerts] + ([] if args.scores is None else [args.scores])
    for topic in outputs + ([args.status] if args.status else []):
        if not re.fullmatch(r"[^+#]*[^+#/]", topic):
            parser.error(f"{topic!r} must be a topic without wildcards or a last slash")
    if any(map(Subscription(readings, args.state_dir).hears_results_under, outputs)):
        parser.error("results published under --readings would come back as readings")
