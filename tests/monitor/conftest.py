from functools import partial
from types import SimpleNamespace

import pytest
from monitor.mock_server import MockServer
from monitor.stand_in import StandInDetector
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from qlstm_tf._monitor import _alerts, _fitter
from qlstm_tf._monitor._log import Log
from qlstm_tf._monitor._metrics import MonitorCollector
from qlstm_tf._monitor._prometheus import Prometheus
from qlstm_tf._monitor._rounds import Monitor
from qlstm_tf.cli._main import build_parser
from qlstm_tf.cli._monitor import settings_from


@pytest.fixture
def server():
    with MockServer() as mock:
        yield mock
        mock.shutdown()


@pytest.fixture
def rig(server, tmp_path, monkeypatch):
    rig = Rig(server, tmp_path / "state")
    make = partial(StandInDetector, rig.fits)
    stand_ins = SimpleNamespace(make_detector=make, load=StandInDetector.load)
    monkeypatch.setattr(_fitter, "detectors", stand_ins)
    monkeypatch.setattr(_alerts, "time", SimpleNamespace(time=lambda: server.now))
    yield rig
    if rig.monitor:
        rig.crash()


class Rig:
    """A monitor with stand-in detectors, whose rounds the test runs. A step is a minute."""

    def __init__(self, server, state_dir):
        self.server, self.state_dir = server, state_dir
        self.fits, self.messages, self.monitor = [], [], None

    def start(self, *flags, queries=("load",), settle=True):
        command = ["monitor", "--prometheus", self.server.url, "--state-dir", str(self.state_dir)]
        command += ["--delay=0", "--history=5h", "--min-samples=50", *flags]
        args = build_parser().parse_args([*command, *(f"--query={query}" for query in queries)])
        self.state_dir.mkdir(exist_ok=True)
        log = Log(self.messages.append, self.messages.append)
        prometheus = Prometheus(args.prometheus, {}, args.timeout, log)
        self.monitor = Monitor(settings_from(args), prometheus, log)
        if settle:
            self.pass_minutes(0)

    def pass_minutes(self, minutes):
        self.server.now += 60 * minutes
        for _ in range(3):  # to load, to fit what did not load, and to score
            self.monitor.run_round()
            self.monitor.fitter.wait()

    def stop(self):
        self.monitor.close()

    def crash(self):
        self.monitor.fitter.close()

    def samples(self):
        text = generate_latest(MonitorCollector(self.monitor)).decode()
        return [sample for f in text_string_to_metric_families(text) for sample in f.samples]

    def scrape(self, name, by="instance"):
        return {s.labels[by]: s.value for s in self.samples() if s.name == name}

    def states(self):
        statuses = [s.labels for s in self.samples() if s.name == "qlstm_status"]
        return {labels["instance"]: labels["qlstm_state"] for labels in statuses}

    def said(self, words):
        return sum(words in message for message in self.messages)

    def has_scored_each_step_once(self):
        streams = [series.stream.stamps for series in self.monitor.members]
        steps = [list(range(int(stamps[0]), self.server.now + 1, 60)) for stamps in streams]
        return bool(streams) and streams == steps
