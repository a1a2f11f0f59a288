"""Running the monitor and its HTTP server until the process is told to stop."""

import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server

from qlstm_tf._monitor._log import Log
from qlstm_tf._monitor._metrics import MonitorCollector
from qlstm_tf._monitor._prometheus import Prometheus
from qlstm_tf._monitor._rounds import Monitor
from qlstm_tf._monitor._settings import Settings
from qlstm_tf._monitor._store import claimed
from qlstm_tf.errors import InputError

# A round with nothing due costs one request for the time.
_MOST_SECONDS_BETWEEN_ROUNDS = 5
# LiteRT gives up the interpreter lock for each sample. At Python's default, getting it back from
# a fit would take 5 ms, many times longer than the scoring.
_SWITCH_SECONDS = 0.0005


def serve(settings: Settings, prometheus: Prometheus, host: str, port: int, log: Log) -> None:
    with claimed(settings.state_dir), _quick_switching():
        monitor = Monitor(settings, prometheus, log)
        # Signals arrive in this thread, so none can part a stream from its position in the other.
        with closing(monitor), _listening(monitor, host, port), ThreadPoolExecutor(1) as pool:
            try:
                pool.submit(_run_rounds, monitor).result()
            finally:
                monitor.stopping.set()


def _run_rounds(monitor: Monitor) -> None:
    while not monitor.stopping.is_set():
        monitor.run_round()
        monitor.stopping.wait(min(monitor.settings.step / 2, _MOST_SECONDS_BETWEEN_ROUNDS))


@contextmanager
def _listening(monitor: Monitor, host: str, port: int) -> Iterator[None]:
    registry = CollectorRegistry()
    registry.register(MonitorCollector(monitor))
    ProcessCollector(registry=registry)
    shown_host = f"[{host}]" if ":" in host else host
    try:
        server, _ = start_http_server(port, host, registry)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"--listen {shown_host}:{port}: {cause}") from None
    with server:
        monitor.log.say(f"Serving http://{shown_host}:{server.server_port}/metrics")
        try:
            yield
        finally:
            server.shutdown()


@contextmanager
def _quick_switching() -> Iterator[None]:
    before = sys.getswitchinterval()
    sys.setswitchinterval(_SWITCH_SECONDS)
    try:
        yield
    finally:
        sys.setswitchinterval(before)
