"""What the gateway makes of messages and of silence, without a broker and on a made-up clock."""

import argparse
import importlib.util
import json
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pandas as pd
import pytest

from qlstm_tf.runtime import Stream

ROOT = Path(__file__).parents[2]
spec = importlib.util.spec_from_file_location("mqtt_gateway", ROOT / "export" / "mqtt_gateway.py")
gateway = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(gateway)

from qlstm_gateway.outbox import Outbox  # noqa: E402
from qlstm_gateway.topics import Subscription  # noqa: E402


@pytest.fixture
def time_given(tmp_path, monkeypatch):
    """Score a message, and return the time that the stream was told."""
    given, update = [], Stream.update

    def spy(self, row, time=None):
        given.append(time)
        return update(self, row, time)

    def time_given(message, time_key=None):
        blank = Stream(ROOT / "tests" / "fixtures" / "bundle-1")
        gateway.Sensors(blank, tmp_path, 1, time_key).score("pump", json.dumps(message).encode())
        return given.pop()

    monkeypatch.setattr(Stream, "update", spy)
    return time_given


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-05-01T10:00:00",
        "2024-05-01 10:00",
        "2024-05-01T10:00:00.5Z",
        "2024-05-01T10:00:00.123456000+0530",
        "2024-05-01T10:00:00-03",
    ],
)
def test_an_iso_stamp_keeps_its_zone_or_its_lack_of_one(time_given, stamp):
    assert time_given({"Time": stamp, "flow": 1}).isoformat() == pd.Timestamp(stamp).isoformat()


@pytest.mark.parametrize("stamp", [1714557600, "1714557600", 1714557600_000, 1714557600 * 10**9])
def test_a_count_since_1970_may_have_any_unit(time_given, stamp):
    assert time_given({"timestamp": stamp, "fields": {"flow": 1}}) == 1714557600
    assert time_given({"meta": {"at": stamp}, "flow": 1}, time_key="meta.at") == 1714557600


@pytest.mark.parametrize("stamp", [None, 7, "10:00", "2024-13-01T10:00", [1], 10**400])
def test_the_time_of_arrival_stands_in_for_a_stamp(time_given, stamp):
    for message in {"time": stamp, "flow": 1}, 1:
        before = time.time()
        assert before <= time_given(message) <= time.time()


def test_a_channel_that_a_message_lacks_is_a_gap_with_one_warning(caplog):
    messages = gateway.Messages(["ENERGY.Power", "ENERGY.Voltage"], None)
    for _ in range(2):
        row, _ = messages.read("plug", b'{"ENERGY": {"Power": 40}}')
        assert row == {"ENERGY.Power": 40, "ENERGY.Voltage": None}
    assert len(caplog.messages) == 1 and "'ENERGY.Voltage'" in caplog.text
    assert messages.read("plug", b'{"Uptime": 5}')[0] == {"Uptime": 5}  # for the stream to refuse
    with pytest.raises(ValueError, match="nested keys are longer"):
        messages.read("plug", json.dumps({"k" * 5000: {"a": 1}}).encode())


@pytest.mark.parametrize(
    ("readings", "topic", "sensor"),
    [
        ("sensors", "sensors/hall/pump", "hall/pump"),
        ("sensors/#", "sensors", "sensors"),
        ("$share/all/tele/+/SENSOR", "tele/plug/SENSOR", "plug"),
        ("+/line/+/#", "hall/line/2/pump/a", "hall/2/pump/a"),
        ("tele/+/SENSOR", "tele/plug/STATE", None),
    ],
)
def test_a_sensor_is_named_by_what_the_wildcards_stand_for(tmp_path, readings, topic, sensor):
    assert Subscription(readings, tmp_path).sensor_of(topic) == sensor


def test_alerts_without_an_answer_go_out_again_in_their_order():
    sent = []

    def publish(topic, *_):
        sent.append(int(topic.removeprefix("alerts/")))
        return SimpleNamespace(mid=sent[-1])

    outbox, client = Outbox("alerts"), SimpleNamespace(publish=publish)
    for number in range(12):
        outbox.add({"sensor": number})
    outbox.send(client)
    for mid in range(1, 10):
        outbox.answered(mid, SimpleNamespace(is_failure=False))
    outbox.take_back()
    outbox.send(client)
    assert sent == [*range(10), 0, 10, 11]


class Rig:
    """A bridge on the press, whose readings are due every minute of a clock that the test moves."""

    def __init__(self, press, folder, monkeypatch):
        self._start = self.now = press.rows.index[100].timestamp()
        monkeypatch.setattr(time, "time", lambda: self.now)
        args = argparse.Namespace(readings="sensors", alerts="alerts", scores=None, status="")
        args.state_dir, self.client = folder, Mock()
        sensors = gateway.Sensors(Stream(press.bundle), folder, 1)
        self.bridge = gateway.Bridge(sensors, gateway.Silences(folder / "paces", 0, 1), args)
        self.bridge.connected(self.client, False)
        self._values = press.rows["force"].to_numpy()[100:]

    def run_until(self, minute):
        while self.now < self._start + 60 * minute:
            self.now += 1
            self.bridge.tick(self.client)

    def deliver(self, minute, stamped):
        stamp = {"time": self._start + 60 * minute} if stamped else {}
        payload = json.dumps({"force": self._values[minute], **stamp}).encode()
        self.client.on_message(
            self.client, None, Mock(topic="sensors/a", payload=payload, retain=0)
        )

    def listen(self, minutes, stamped):
        for minute in minutes:
            self.run_until(minute)
            self.deliver(minute, stamped)


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize(("was_suspended", "alerts"), [(True, 0), (False, 1)])
def test_a_gap_is_the_sensors_only_if_the_gateway_was_awake(
    press, tmp_path, monkeypatch, stamped, was_suspended, alerts
):
    rig = Rig(press, tmp_path, monkeypatch)
    rig.listen(range(30), stamped)
    rig.now += 25 * 60 * was_suspended
    rig.listen(range(55, 60), stamped)
    assert rig.client.publish.call_count == alerts


def test_an_overflow_of_the_brokers_queue_is_no_silence(press, tmp_path, monkeypatch):
    rig = Rig(press, tmp_path, monkeypatch)
    rig.listen(range(30), stamped=True)
    rig.now += 30 * 60
    for minute in range(30, 35):
        rig.deliver(minute, stamped=True)
    rig.listen(range(60, 65), stamped=True)
    assert rig.client.publish.call_count == 0


def watch(silences, arrivals, end, start=0):
    """Return the second and the kind of each report on a sensor that is heard at `arrivals`."""
    silences.listen(start)
    found = []
    for now in range(start, end):
        reports = [silences.hear("pump", now) for _ in range(arrivals.count(now))]
        found += [(now, report["kind"]) for report in reports + silences.check(now) if report]
    return found


@pytest.mark.parametrize(
    ("arrivals", "reports"),
    [
        ([*range(100)], [(160, "silence")]),
        ([*range(0, 1001, 100), 1300], [(1651, "silence")]),
        ([*range(0, 1001, 100), *[1100] * 500, 1200], [(1551, "silence")]),
        ([*range(0, 101, 10), 900, 910], [(161, "silence"), (900, "return"), (971, "silence")]),
        ([0, 1], []),
    ],
    ids=["fast", "two lost", "backlog", "outage", "pace unknown"],
)
def test_silence_is_judged_by_the_sensors_own_pace(tmp_path, arrivals, reports):
    assert watch(gateway.Silences(tmp_path / "paces", None, 9), arrivals, 2000) == reports


def test_silence_outlives_restarts_and_does_not_count_the_time_away(tmp_path):
    def run(*arguments):
        silences = gateway.Silences(tmp_path / "paces", None, 9)
        reports = watch(silences, *arguments)
        silences.listen(None)
        assert silences.check(1e9) == []
        silences.save()
        return reports

    assert run([*range(0, 501, 100)], 510) == []
    assert run([], 6000, 5000) == [(5351, "silence")]
    assert run([], 1000) == []
    assert run([7], 10) == [(7, "return")]
    (tmp_path / "paces").write_text("[1]")
    assert run([], 1000) == []


@pytest.mark.parametrize(("seconds", "reports"), [(5, [(15, "silence")]), (0, [])])
def test_a_given_limit_overrules_the_pace(tmp_path, seconds, reports):
    assert watch(gateway.Silences(tmp_path / "paces", seconds, 9), [*range(10)], 200) == reports
