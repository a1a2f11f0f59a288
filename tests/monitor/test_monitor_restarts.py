"""Alerts are neither lost nor repeated, whatever stops and starts."""

import errno
import shutil
from pathlib import Path

import numpy as np
import pytest
from monitor.mock_server import START, failure
from monitor.stand_in import FAULT, StandInStream

from qlstm_tf import detectors
from qlstm_tf._monitor import _fitter


def add_faults(server, *minutes):
    stamps = [START + 60 * minute for minute in minutes]
    server.add({"instance": "a"}, lambda stamp: FAULT if stamp in stamps else 1)


def alert(rig):
    """Whether an alert shows, and how many there have been."""
    return rig.scrape("qlstm_alert")["a"], rig.scrape("qlstm_alerts_total")["a"]


def summaries(rig):
    return list(rig.scrape("qlstm_alert_info", by="qlstm_summary"))


def health(rig, name):
    return rig.scrape(f"qlstm_monitor_{name}", by="qlstm_query")["load"]


@pytest.mark.parametrize(("minute", "expected"), [(-100, (0, 0)), (-2, (1, 1))])
def test_a_fault_before_the_first_start_alerts_only_if_it_is_recent(rig, server, minute, expected):
    add_faults(server, minute)
    rig.start()
    assert alert(rig) == expected


def test_an_alert_waits_for_a_scrape_and_is_then_held(rig, server):
    add_faults(server, 1)
    rig.start()
    rig.pass_minutes(100)
    assert alert(rig) == (1, 1)
    assert rig.scrape("qlstm_anomaly") == {"a": 0}
    assert rig.scrape("qlstm_alert_timestamp_seconds") == {"a": START + 60}
    rig.pass_minutes(4)
    assert alert(rig) == (1, 1)
    rig.pass_minutes(2)
    assert alert(rig) == (0, 1)


def test_the_alert_of_a_series_that_vanished_is_still_shown(rig, server):
    server.add({"instance": "a"}, lambda stamp: FAULT if stamp > START else 1, until=START + 60)
    rig.start("--forget-after=10m")
    rig.pass_minutes(100)
    assert alert(rig) == (1, 1)
    rig.pass_minutes(6)
    assert rig.states() == {}


@pytest.mark.parametrize("ending", ["stop", "crash"])
class TestARestart:
    def test_does_not_repeat_an_alert(self, rig, server, ending):
        add_faults(server, 2, 3)
        rig.start()
        rig.pass_minutes(5)
        assert alert(rig) == (1, 2)
        getattr(rig, ending)()
        server.now += 600
        rig.start()
        assert alert(rig) == (0, 2)
        assert rig.said(": alert at") == 2
        assert len(rig.fits) == 1
        assert rig.has_scored_each_step_once()

    def test_keeps_an_alert_that_no_scrape_saw(self, rig, server, ending):
        add_faults(server, 2)
        rig.start()
        rig.pass_minutes(5)
        getattr(rig, ending)()
        server.now += 3600
        rig.start(settle=False)
        assert alert(rig) == (1, 1)
        assert summaries(rig) == [
            'load{instance="a"} was 100 at 2023-11-14 22:16:00 UTC, expected 1'
        ]

    def test_serves_no_result_until_the_series_has_caught_up(self, rig, server, ending):
        server.add({"instance": "a"}, float)
        rig.start()
        rig.pass_minutes(60)
        getattr(rig, ending)()
        server.now += 60 * 12_000
        served = []
        server.interfere = lambda *_: served.extend(rig.scrape("qlstm_value").values())
        rig.start(settle=False)
        assert rig.scrape("qlstm_value") == {}
        rig.pass_minutes(0)
        assert set(served) <= {server.now}
        assert rig.scrape("qlstm_value") == {"a": server.now}

    def test_finds_a_fault_from_the_days_between(self, rig, server, ending):
        add_faults(server, 50)
        rig.start()
        getattr(rig, ending)()
        server.now += 60 * 12_000
        rig.start()
        assert alert(rig) == (1, 1)
        assert len(rig.fits) == 1
        assert rig.has_scored_each_step_once()


@pytest.mark.parametrize("change", ["*.state", "model.qlstm", "--false-alarm-rate=1%"])
def test_a_model_that_cannot_be_used_is_replaced_without_losing_an_alert(rig, server, change):
    add_faults(server, 20)
    rig.start()
    rig.stop()
    for path in rig.state_dir.rglob(change):
        path.write_text("damaged")
    server.now += 3600
    rig.start(*[change] * change.startswith("--"))
    assert len(rig.fits) == 2
    assert alert(rig) == (1, 1)
    assert rig.has_scored_each_step_once()


@pytest.mark.parametrize("name", ["series.json", "alerts.json"])
@pytest.mark.parametrize("content", ["", "[]", '{"labels": 1}'])
def test_a_damaged_record_is_reported_and_does_not_stop_the_monitor(rig, server, name, content):
    add_faults(server, -1)
    rig.start()
    rig.stop()
    next(rig.state_dir.rglob(name)).write_text(content)
    rig.start()
    assert rig.said("damaged") == 1
    assert rig.states() == {"a": "scoring"}


@pytest.mark.parametrize("outage", ["no connection", "not ready", "denied"])
def test_an_outage_shows_in_the_health_and_is_caught_up(rig, server, outage):
    add_faults(server, 10)
    rig.start()
    assert (health(rig, "up"), health(rig, "lag_seconds")) == (1, 0)
    server.now += 1800
    rig.monitor.prometheus.read_clock()  # stands for the half hour that our own clock would run
    server.is_down = outage == "no connection"
    server.interfere = lambda *_: failure(503 if outage == "not ready" else 403, "", "no")
    told = len(rig.messages)
    rig.pass_minutes(0)
    assert len(rig.messages) == told + 1
    assert health(rig, "up") == 0
    assert health(rig, "lag_seconds") >= 1800 - 60
    assert rig.scrape("qlstm_value") == {}
    server.is_down, server.interfere = False, lambda *_: None
    rig.pass_minutes(2)
    assert (health(rig, "up"), health(rig, "lag_seconds")) == (1, 0)
    assert alert(rig) == (1, 1)
    assert rig.has_scored_each_step_once()


def test_a_released_state_folder_carries_on(rig, server, monkeypatch):
    """It was saved at minute 20, with an alert at minute 10 that no scrape had seen."""
    monkeypatch.setattr(_fitter, "detectors", detectors)
    shutil.copytree(Path(__file__).with_name("released-state"), rig.state_dir)
    noise = np.random.default_rng(0).normal(50, 1, 1000)
    server.add({"instance": "a"}, lambda stamp: noise[(stamp - START) // 60])
    server.now += 60 * 25
    rig.start()
    assert rig.messages == ["Carrying on with 1 series."]
    assert health(rig, "samples_total") == 5
    assert rig.scrape("qlstm_expected")["a"] == pytest.approx(50, abs=2)
    assert alert(rig) == (1, 1)
    assert summaries(rig) == ['load{instance="a"} was unusual at 2023-11-14 22:24:00 UTC']


def test_the_monitor_may_start_before_prometheus(rig, server):
    add_faults(server)
    server.is_down = True
    rig.start()
    assert health(rig, "up") == 0
    server.is_down = False
    rig.pass_minutes(0)
    assert rig.states() == {"a": "scoring"}


def test_the_newest_step_is_read_only_after_the_delay(rig, server):
    server.add({"instance": "a"}, float)
    rig.start("--delay=90s")
    assert rig.scrape("qlstm_value") == {"a": START - 120}


def test_a_state_is_saved_once_an_hour(rig, server):
    add_faults(server)
    rig.start()
    saved = set()
    for _ in range(13):
        rig.pass_minutes(10)
        (state,) = rig.state_dir.rglob("*.state")
        saved.add(state)
    assert len(saved) == 3


def test_a_full_disk_is_reported_and_scoring_goes_on(rig, server, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    add_faults(server, 70)
    monkeypatch.setattr(StandInStream, "save_state", fail)
    monkeypatch.setattr("qlstm_tf._monitor._alerts.write_json", fail)
    rig.start()
    rig.pass_minutes(70)
    assert alert(rig) == (1, 1)
    assert rig.said("No space left") == 2
