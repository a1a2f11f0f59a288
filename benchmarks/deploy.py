"""What each detector costs on a gateway, for one channel, and whether a long stream stays flat.

Needs Linux, and mosquitto for the gateway's columns. Only the fitted models are cached.
"""

import argparse
import getpass
import hashlib
import itertools
import os
import queue
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

import qlstm_tf
from benchmarks._tables import print_table
from qlstm_tf.detectors import METHODS, make_detector
from qlstm_tf.runtime import Stream

GATEWAY = Path(__file__).parents[1] / "export" / "mqtt_gateway.py"
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
TRAINING_ROWS = 5000
GATEWAY_SENSORS, GATEWAY_MESSAGES = 100, 2000
PATIENCE = 120


def fitted(method: str, rows: pd.Series) -> Any:
    """Fit, unless this source code has fitted these rows before."""
    digest = hashlib.sha256(rows.to_csv().encode())
    for file in sorted(Path(qlstm_tf.__file__).parent.rglob("*.py")):
        digest.update(file.read_bytes())
    path = Path(".benchmark-cache", "deploy", f"{method}-{digest.hexdigest()[:12]}.qlstm")
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        make_detector(method, random_state=0).fit(rows).save(path)
    return qlstm_tf.load(path)


def step_microseconds(bundle: Path, rows: pd.Series) -> float:
    """The median CPU time of `Stream.update` with a stamp, Python's share included."""
    stream, times = Stream(bundle), []
    for stamp, value in zip(pd.DatetimeIndex(rows.index), rows, strict=True):
        seconds, start = stamp.timestamp(), time.thread_time()
        stream.update(value, seconds)
        times.append(time.thread_time() - start)
    return float(np.median(times)) * 1e6


def peak_megabytes(process: subprocess.Popen) -> float:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6


def cpu_seconds(process: subprocess.Popen) -> float:
    return int(Path(f"/proc/{process.pid}/schedstat").read_text().split()[0]) / 1e9


@contextmanager
def running(command: list[Any], **pipes: Any) -> Iterator[subprocess.Popen]:
    with subprocess.Popen(command, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def broker(folder: Path) -> Iterator[mqtt.Client]:
    """Start mosquitto on a free loopback port, and yield a client that is connected to it."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
    config = folder / "broker.conf"
    config.write_text(
        f"listener {port} 127.0.0.1\nallow_anonymous true\nuser {getpass.getuser()}\n"
        "max_queued_messages 0\n"
    )
    client = mqtt.Client(CallbackAPIVersion.VERSION2)
    with running([MOSQUITTO, "-c", config], stderr=subprocess.DEVNULL):
        for _ in range(100):
            with suppress(ConnectionRefusedError):
                client.connect("127.0.0.1", port)
                break
            time.sleep(0.05)
        client.loop_start()
        try:
            yield client
        finally:
            client.disconnect()
            client.loop_stop()


def gateway_figures(bundle: Path, rows: pd.Series, folder: Path) -> dict[str, str]:
    """The time from starting the process to its subscription, and its peak memory under load."""
    with broker(folder) as client:
        results: queue.Queue[Any] = queue.Queue()
        client.on_message = lambda _, __, message: results.put(message)
        client.subscribe("scores/#")
        command = [sys.executable, GATEWAY, bundle, "--host", client.host, f"--port={client.port}"]
        command += ["--state-dir", folder / "state", "--scores", "scores"]
        start = time.perf_counter()
        with running(command, stderr=subprocess.PIPE, text=True) as gateway:
            assert gateway.stderr is not None
            if not any("listening" in line for line in gateway.stderr):
                raise SystemExit("the gateway did not start")
            ready = time.perf_counter() - start
            values = np.resize(rows.dropna(), GATEWAY_MESSAGES).tolist()
            for index, value in enumerate(values):
                client.publish(f"sensors/{index % GATEWAY_SENSORS}", value, qos=1)
            for _ in values:
                results.get(timeout=PATIENCE)
            return {"Gateway, MB": f"{peak_megabytes(gateway):.0f}", "Ready, s": f"{ready:.2f}"}


def measure(detector: Any, rows: pd.Series, folder: Path) -> dict[str, str]:
    plain = detector.export(folder / "bundle", "tflite", check_rows=rows)
    small = detector.export(folder / "int8", "tflite", check_rows=rows, quantize=True)
    Stream(plain.path).save_state(folder / "saved")
    return {
        "Bundle, KB": f"{plain.size / 1000:.0f}",
        "State file, KB": f"{(folder / 'saved').stat().st_size / 1000:.0f}",
        "Step, µs": f"{step_microseconds(plain.path, rows):.0f}",
        **(gateway_figures(plain.path, rows, folder) if MOSQUITTO else {}),
        "Largest error": f"{plain.largest_error:.0e}",
        "Quantised, KB": f"{small.size / 1000:.0f}",
        "Flags changed": f"{small.flags_changed:.2%}",
    }


def long_stream(bundle: Path, rows: pd.Series, count: int) -> Iterator[dict[str, str]]:
    """Pipe `count` rows through `qlstm watch`, and look at it after the first and last tenth."""
    command = [sys.executable, "-m", "qlstm_tf", "watch", bundle, "--state", bundle / "state"]
    with running(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as watch:
        source, results = watch.stdin, watch.stdout
        assert source is not None and results is not None

        def feed() -> None:
            first, second = (int(stamp.timestamp()) for stamp in rows.index[:2])
            stamps, values = itertools.count(first, second - first), itertools.cycle(rows)
            source.write(f"time,{rows.name}\n".encode())
            lines = (
                f"{stamp},{value}\n".encode() for stamp, value in zip(stamps, values, strict=True)
            )
            source.writelines(itertools.islice(lines, count + 1))
            source.flush()

        threading.Thread(target=feed, daemon=True).start()
        next(results)  # start-up is no part of a row's time
        for tenth in range(1, 11):
            start = cpu_seconds(watch)
            for _ in range(count // 10):
                next(results)
            seconds = (cpu_seconds(watch) - start) / (count // 10)
            if tenth in (1, 10):
                yield {
                    "Rows through `qlstm watch`": f"{tenth * (count // 10):,}",
                    "Peak memory, MB": f"{peak_megabytes(watch):.1f}",
                    "CPU time a row in that tenth, µs": f"{seconds * 1e6:.0f}",
                }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds nab/")
    parser.add_argument("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    parser.add_argument(
        "--rows", type=int, default=1_000_000, help="length of the first method's long stream"
    )
    args = parser.parse_args()
    path = args.data / "nab" / "data" / "realKnownCause" / "nyc_taxi.csv"
    series = pd.read_csv(path, index_col=0, parse_dates=True)["value"].astype(float)
    training, later = series[:TRAINING_ROWS], series[TRAINING_ROWS:].copy()
    later.iloc[1000:1030] = later.iloc[2000::400] = np.nan

    with tempfile.TemporaryDirectory() as scratch:
        figures = [
            {"Method": method, **measure(fitted(method, training), later, Path(scratch, method))}
            for method in args.methods
        ]
        print_table("Deployment, one channel", figures)
        if args.rows >= 10:
            bundle = Path(scratch, args.methods[0], "bundle")
            print_table(f"A long stream, {args.methods[0]}", long_stream(bundle, later, args.rows))


if __name__ == "__main__":
    main()
