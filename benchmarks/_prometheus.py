"""A real Prometheus on loopback, with backfilled history, and a monitor beside it."""

import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

import numpy as np
import requests
from prometheus_client.parser import text_string_to_metric_families
from prometheus_client.samples import Sample

_T = TypeVar("_T")


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}"


def backfill(folder: Path, series: Iterable[tuple[str, np.ndarray, np.ndarray]]) -> None:
    """Store series, each as its name with labels, its stamps and its values."""
    text = folder / "history.txt"
    with open(text, "w") as file:
        for name, stamps, values in series:
            pairs = zip(stamps.tolist(), values.tolist(), strict=True)
            file.writelines(f"{name} {value:.9g} {stamp}\n" for stamp, value in pairs)
        file.write("# EOF\n")
    # promtool reads the whole file again for each block, so the blocks are long.
    create = ["promtool", "tsdb", "create-blocks-from", "--max-block-duration=200h", "openmetrics"]
    subprocess.run([*create, str(text), str(folder / "data")], check=True, capture_output=True)
    text.unlink()


@contextmanager
def running(command: list[str], log: Path) -> Iterator[subprocess.Popen[bytes]]:
    with open(log, "ab") as file, subprocess.Popen(command, stdout=file, stderr=file) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def prometheus(folder: Path, address: str) -> Iterator[None]:
    """Serve the folder's data under the folder's prometheus.yml, which may be absent."""
    (folder / "prometheus.yml").touch()
    command = [
        "prometheus",
        f"--config.file={folder / 'prometheus.yml'}",
        f"--storage.tsdb.path={folder / 'data'}",
        "--storage.tsdb.retention.time=1y",
        f"--web.listen-address={address}",
    ]
    with running(command, folder / "prometheus.log") as process:
        wait_for(lambda: _get(f"http://{address}/-/ready").ok, process)
        yield


def monitor_command(folder: Path, server: str, listen: str, *flags: str) -> list[str]:
    places = ["--prometheus", f"http://{server}", "--listen", listen]
    state = ["--state-dir", str(folder / "state")]
    return [sys.executable, "-m", "qlstm_tf", "monitor", *places, *state, *flags]


def instant_query(address: str, expression: str) -> list[dict]:
    return _get(f"http://{address}/api/v1/query", query=expression).json()["data"]["result"]


def scrape(address: str) -> dict[str, list[Sample]]:
    """What `/metrics` serves, by the name of the sample."""
    found: dict[str, list[Sample]] = {}
    for family in text_string_to_metric_families(_get(f"http://{address}/metrics").text):
        for sample in family.samples:
            found.setdefault(sample.name, []).append(sample)
    return found


def seconds_to_scrape(address: str) -> float:
    """Prometheus gives a scrape ten seconds by default."""
    return _get(f"http://{address}/metrics").elapsed.total_seconds()


def wait_for(
    condition: Callable[[], _T | None],
    process: subprocess.Popen[bytes],
    seconds: float = 600,
    pause: float = 0.5,
) -> _T:
    """Return the condition's first true result, as long as the process lives."""
    deadline = time.monotonic() + seconds
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(requests.ConnectionError, requests.Timeout):
            if result := condition():
                return result
        time.sleep(pause)
    ending = "ran out of time" if process.returncode is None else f"exited: {process.returncode}"
    raise RuntimeError(f"{process.args!r} {ending}")


def _get(url: str, **parameters: str) -> requests.Response:
    return requests.get(url, parameters, timeout=60, proxies={"no_proxy": "127.0.0.1"})
