"""Series that come, wait, fail and go."""

import re
import threading
from dataclasses import replace

import numpy as np
import pytest
from monitor.mock_server import START, failure
from monitor.stand_in import FAULT, UNFITTABLE, UNSCORABLE, StandInDetector

from qlstm_tf import detectors
from qlstm_tf._monitor import _fitter
from qlstm_tf.errors import InputError


def minute(number):
    return START + 60 * number


def test_results_are_served_under_the_series_own_labels(rig, server):
    server.add({"instance": "a", "job": "node"}, lambda stamp: 7)
    rig.start()
    own = {"instance": "a", "job": "node", "qlstm_query": "load"}
    assert {sample.name: sample.value for sample in rig.samples() if sample.labels == own} == {
        "qlstm_value": 7,
        "qlstm_score": 0.7,
        "qlstm_anomaly": 0,
        "qlstm_alert": 0,
        "qlstm_alerts_total": 0,
        "qlstm_lower": 0,
        "qlstm_expected": 1,
        "qlstm_upper": 2,
    }


def test_a_fit_gets_the_history_with_its_stamps_and_the_detector_options(rig, server):
    server.add({"instance": "a"}, float)
    rig.start("--false-alarm-rate=1%")
    (fit,) = rig.fits
    assert fit.options["false_alarm_rate"] == 0.01
    stamps = [stamp.timestamp() for stamp in fit.table.index]
    assert stamps == fit.table["load"].tolist() == [minute(n) for n in range(-304, -4)]
    rig.pass_minutes(3)
    assert rig.has_scored_each_step_once()


def test_an_option_by_channel_goes_to_the_query_of_that_name(rig):
    rig.start(queries=["busy=load", "load == 1"])
    settings = replace(rig.monitor.settings, detector={"direction": {"busy": "up"}, "period": 3})
    assert [settings.detector_for(query) for query in settings.queries] == [
        {"direction": "up", "period": 3},
        {"period": 3},
    ]
    with pytest.raises(InputError, match="--min-change names 'idle'"):
        replace(settings, detector={"min_change": {"idle": 1}})
    with pytest.raises(InputError, match="--given needs several channels"):
        replace(settings, detector={"given": ["busy"]})


def test_like_series_of_other_queries_and_metrics_stay_apart(rig, server):
    server.add({"instance": "a"}, lambda stamp: 1)
    server.add({"instance": "a"}, lambda stamp: 2, metric="heat")
    rig.start(queries=["load", "both=load or heat"])
    values = [sample for sample in rig.samples() if sample.name == "qlstm_value"]
    found = [(s.labels["qlstm_query"], s.labels.get("qlstm_metric"), s.value) for s in values]
    assert found == [("load", None, 1), ("both", "load", 1), ("both", "heat", 2)]


def test_a_pod_under_a_new_name_carries_on_where_its_query_ignores_that_label(rig, server):
    server.add({"instance": "web", "pod": "old"}, lambda stamp: 2, until=minute(1))
    server.add(
        {"instance": "web", "pod": "new"}, lambda t: FAULT if t > minute(1) else 4, minute(1)
    )
    rig.start("--ignore-labels=any=pod, node", queries=["any=load", "each=load"])
    rig.pass_minutes(1)
    assert rig.scrape("qlstm_value", by="qlstm_query") == {"any": 3, "each": 2}
    assert rig.said("joined, by their mean") == 1
    rig.pass_minutes(1)
    alerts = rig.scrape("qlstm_alert", by="qlstm_query")
    assert alerts == {"any": 1, "each": 0}
    assert len(rig.fits) == 2


def test_the_history_of_earlier_pods_is_learned_from(rig, server):
    server.add({"instance": "web", "pod": "old"}, until=minute(-11))
    server.add({"instance": "web", "pod": "new"}, since=minute(-10))
    rig.start("--ignore-labels=pod")
    assert [len(fit.table) for fit in rig.fits] == [300]


def test_the_monitor_does_not_score_its_own_results(rig, server):
    server.add({"instance": "a"})
    server.add({"instance": "b", "qlstm_query": "load"})
    rig.start()
    assert rig.states() == {"a": "scoring"}


def test_label_values_stay_text_and_steer_no_path(rig, server, tmp_path):
    names = ["../../out", str(tmp_path / "out"), 'say "hi"\\\n} 1', "007", "7", "Ü" * 500, "\ud800"]
    for name in names:
        server.add({"instance": name})
    rig.start()
    rig.stop()
    rig.start()
    assert list(rig.scrape("qlstm_score").keys() ^ {*names[:-1], "?"}) == []
    assert len(rig.fits) == len(names)
    for path in tmp_path.rglob("*"):
        known = r"state(/[0-9a-f]{24}){0,2}(/series\.json|/model\.qlstm|/\d+\.state)?"
        assert re.fullmatch(known, path.relative_to(tmp_path).as_posix())


def test_a_young_series_waits_and_says_so_and_is_fitted_again_as_it_grows(rig, server):
    server.add({"instance": "young"}, since=minute(-24))
    rig.start()
    assert rig.states() == {"young": "waiting"}
    assert rig.said('load{instance="young"}: waiting, with 20 of 50 samples') == 1
    assert rig.scrape("qlstm_score") == {}
    rig.pass_minutes(29)
    assert rig.states() == {"young": "waiting"}
    rig.pass_minutes(1)
    assert rig.states() == {"young": "scoring"}
    for _ in range(20):
        rig.pass_minutes(50)
    assert [len(fit.table) for fit in rig.fits] == [50, 205]
    assert rig.has_scored_each_step_once()


def test_a_series_that_fails_stops_no_other_and_is_tried_again(rig, server):
    server.add({"instance": "unfit"}, lambda stamp: UNFITTABLE if stamp == minute(-290) else 1)
    server.add({"instance": "broken"}, lambda stamp: UNSCORABLE if stamp == minute(1) else 1)
    server.add({"instance": "sound"}, lambda stamp: FAULT if stamp == minute(2) else 1)
    rig.start()
    rig.pass_minutes(2)
    assert rig.states() == {"unfit": "failed", "broken": "failed", "sound": "scoring"}
    assert rig.said("nothing to learn") == rig.said("RuntimeError: the interpreter failed") == 1
    assert rig.scrape("qlstm_alert") == {"sound": 1}
    assert rig.scrape("qlstm_monitor_problems_total", by="kind")["series"] == 2
    rig.pass_minutes(60)
    assert rig.states()["unfit"] == "scoring"


def test_scoring_goes_on_while_a_new_series_is_fitted(rig, server, monkeypatch):
    server.add({"instance": "old"}, lambda stamp: FAULT if stamp == minute(2) else 1)
    server.add({"instance": "new"}, lambda stamp: "NaN" if stamp == minute(0) else 1)
    rig.start()
    released, fit = threading.Event(), StandInDetector.fit
    monkeypatch.setattr(StandInDetector, "fit", lambda *given: released.wait() and fit(*given))
    try:
        for _ in range(2):
            server.now += 60
            rig.monitor.run_round()
        assert rig.states() == {"old": "scoring", "new": "fitting"}
        assert rig.scrape("qlstm_alert") == {"old": 1}
    finally:
        released.set()
    rig.monitor.fitter.wait()
    rig.pass_minutes(1)
    assert rig.states()["new"] == "scoring"
    old = rig.monitor.members[0]
    assert old.stream.stamps[-8:] == [minute(number) for number in range(-4, 4)]


def test_a_refitted_model_does_not_alert_on_steps_already_judged(rig, server, monkeypatch):
    server.add({"instance": "a"}, lambda stamp: 9 if stamp == minute(201) else 1, minute(-60))
    rig.start()
    released, fit = threading.Event(), StandInDetector.fit
    monkeypatch.setattr(StandInDetector, "fit", lambda *given: released.wait() and fit(*given))
    try:
        for number in (200, 202):
            server.now = minute(number)
            rig.monitor.run_round()
        monkeypatch.setattr("monitor.stand_in.FAULT", 9)
    finally:
        released.set()
    rig.pass_minutes(0)
    assert len(rig.fits) == 2
    assert rig.scrape("qlstm_alert") == {"a": 0}
    assert rig.has_scored_each_step_once()


def test_an_absent_series_has_no_score_and_is_forgotten_in_the_end(rig, server):
    server.add({"instance": "gone"}, until=minute(0))
    server.add({"instance": "back"}, lambda stamp: "NaN" if minute(0) < stamp < minute(9) else 1)
    rig.start("--forget-after=30m")
    rig.pass_minutes(5)
    assert rig.states() == {"gone": "absent", "back": "absent"}
    assert rig.scrape("qlstm_score") == {}
    rig.pass_minutes(26)
    assert rig.states() == {"back": "scoring"}
    assert len(rig.fits) == 2
    assert len(list(rig.state_dir.rglob("model.qlstm"))) == 1


def test_series_beyond_the_cap_are_refused_until_there_is_room(rig, server):
    server.add({"instance": "a"}, until=minute(1))
    server.add({"instance": "b"}, since=minute(1))
    rig.start("--max-series=1", "--forget-after=10m")
    rig.pass_minutes(1)
    rig.pass_minutes(1)
    assert rig.said("there are 2 series, but --max-series is 1") == 1
    assert rig.scrape("qlstm_monitor_series", by="qlstm_state")["refused"] == 1
    rig.pass_minutes(10)
    rig.pass_minutes(1)
    assert rig.states() == {"b": "waiting"}


def test_a_query_without_series_says_so_and_waits(rig, server):
    server.add({"instance": "late"}, since=minute(2))
    rig.start()
    rig.pass_minutes(1)
    assert rig.said("no series has a value") == 1
    assert rig.scrape("qlstm_monitor_up", by="qlstm_query") == {"load": 1}
    rig.pass_minutes(1)
    assert rig.states() == {"late": "waiting"}


def test_history_that_could_not_be_read_is_asked_for_again(rig, server):
    server.add({"instance": "a"})
    server.interfere = lambda start, _: start < minute(0) and failure(500, "internal", "bad block")
    rig.start()
    assert rig.states() == {"a": "fitting"}
    assert rig.said("bad block") == 1
    assert rig.scrape("qlstm_monitor_up", by="qlstm_query") == {"load": 0}
    server.interfere = lambda *_: None
    rig.pass_minutes(6)
    assert rig.states() == {"a": "scoring"}
    assert rig.scrape("qlstm_monitor_up", by="qlstm_query") == {"load": 1}


def test_a_new_series_does_not_cost_the_whole_history_of_the_others(rig, server):
    for number in range(5):
        server.add({"instance": f"old-{number}"})
    server.add({"instance": "new"}, lambda stamp: "NaN" if stamp == START else 1, minute(-103))
    rig.start("--history=2w")
    assert [len(fit.table) for fit in rig.fits] == [20_160] * 5
    server.points_sent = 0
    rig.pass_minutes(1)
    assert len(rig.fits[-1].table) == 100
    assert server.points_sent < 5 * 20_160 / 10


def test_the_real_detector_takes_controls_and_does_not_alert_on_an_outage(rig, server, monkeypatch):
    monkeypatch.setattr(_fitter, "detectors", detectors)
    noise = np.random.default_rng(0).normal(50, 1, 1000)

    def samples(change, start):
        def value(stamp):
            number = (stamp - START) // 60
            return np.nan if 10 <= number < 50 else noise[number] + change * (number >= start)

        return value

    changes = {"calm": (0, 0), "falls": (-30, 50), "rises": (30, 50), "slight": (12, 100)}
    for name, change in changes.items():
        server.add({"instance": name}, samples(*change))
    rig.start("--direction=up", "--min-change=load=20", "--timezone=Europe/Berlin")
    rig.pass_minutes(110)
    assert rig.scrape("qlstm_alerts_total") == {"calm": 0, "falls": 0, "rises": 1, "slight": 0}
