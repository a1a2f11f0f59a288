"""AutoDetector on a machine: each channel against the others, with events of its own."""

import numpy as np
import pandas as pd
import pytest

from benchmarks._turbine import DAY, turbine
from qlstm_tf import AutoDetector

pytestmark = pytest.mark.filterwarnings("ignore::qlstm_tf.CalibrationWarning")
both_ways = pytest.mark.parametrize("hindsight", [False, True], ids=["causal", "hindsight"])
HEALTHY, TRAIN, ONSET = turbine(60, seed=1), 35 * DAY, 45 * DAY


def with_fault(table, channels, start, stop, change):
    table = table.copy()
    table.loc[table.index[start:stop], channels] += change
    return table


def alerting(result):
    return result.events.query("alert == 1").sort_values("start_row")


@pytest.fixture(scope="module")
def detector():
    return AutoDetector(random_state=0).fit(HEALTHY[:TRAIN])


def test_the_notes_name_what_a_channel_follows(detector):
    assert "follows" in detector.conclusions_["bearing_c"]
    assert "stator_2_c" in detector.conclusions_["stator_1_c"]


@both_ways
def test_storms_and_stops_are_no_faults(detector, hindsight):
    result = detector.detect(HEALTHY, hindsight=hindsight)
    assert len(alerting(result)) <= 1
    assert result.table["anomaly"].mean() < 0.01


@both_ways
def test_a_bearing_too_warm_for_its_load_is_blamed(detector, hindsight):
    table = with_fault(HEALTHY, "bearing_c", ONSET, ONSET + 60, 6)
    assert table["bearing_c"][ONSET : ONSET + 60].max() < HEALTHY["bearing_c"].max()
    (event,) = alerting(detector.detect(table, hindsight=hindsight)).itertuples()
    assert (event.channel, event.direction, event.ongoing) == ("bearing_c", "up", False)
    assert abs(event.start_row - ONSET) <= 3
    assert event.observed - event.expected == pytest.approx(6, abs=2)


def test_peers_can_be_turned_off():
    alone = AutoDetector(random_state=0, peers=False).fit(HEALTHY[:TRAIN])
    assert "stator_2_c" not in alone.conclusions_.get("stator_1_c", "")


@both_ways
def test_twins_that_fail_together_are_one_event(detector, hindsight):
    stators = ["stator_1_c", "stator_2_c", "stator_3_c"]
    table = with_fault(HEALTHY, stators, ONSET, ONSET + 60, 12)
    (event,) = alerting(detector.detect(table, hindsight=hindsight)).itertuples()
    assert event.channel in stators


@both_ways
def test_two_faults_at_once_are_two_events(detector, hindsight):
    table = with_fault(HEALTHY, "bearing_c", ONSET, ONSET + 200, 8)
    table = with_fault(table, "stator_2_c", ONSET + 120, ONSET + 150, 8)
    first, second = alerting(detector.detect(table, hindsight=hindsight)).itertuples()
    assert (first.channel, second.channel) == ("bearing_c", "stator_2_c")
    assert abs(second.start_row - (ONSET + 120)) <= 3
    assert second.end_row < first.end_row


@both_ways
def test_a_dead_sensor_is_told_once_hides_nothing_and_has_a_stand_in(detector, hindsight):
    table = with_fault(HEALTHY, "oil_c", TRAIN + DAY, None, np.nan)
    table = with_fault(table, "bearing_c", ONSET, ONSET + 60, 8)
    result = detector.detect(table, hindsight=hindsight)
    dead, warm = alerting(result).itertuples()
    assert (dead.channel, dead.kind, dead.ongoing) == ("oil_c", "silence", True)
    assert warm.channel == "bearing_c"
    later = slice(ONSET + 2 * DAY, None)
    assert result.table["anomaly"][later].mean() < 0.01
    errors = (result.table["oil_c_expected"] - HEALTHY["oil_c"])[later]
    assert errors.abs().mean() < 0.2 * HEALTHY["oil_c"].std()


@both_ways
def test_a_stuck_sensor_is_told_once_hides_nothing_and_has_a_stand_in(detector, hindsight):
    table = with_fault(HEALTHY, "bearing_c", ONSET, ONSET + 60, 8)
    table.loc[table.index[TRAIN + DAY :], "oil_c"] = HEALTHY["oil_c"].iloc[TRAIN + DAY]
    result = detector.detect(table, hindsight=hindsight)
    stuck, warm = alerting(result).itertuples()
    assert (stuck.channel, stuck.kind, stuck.ongoing) == ("oil_c", "stuck", True)
    assert abs(stuck.start_row - (TRAIN + DAY)) <= 12
    assert warm.channel == "bearing_c"
    later = slice(ONSET + 2 * DAY, None)
    assert result.table["anomaly"][later].mean() < 0.01
    errors = (result.table["oil_c_expected"] - HEALTHY["oil_c"])[later]
    assert errors.abs().mean() < 0.2 * HEALTHY["oil_c"].std()


def test_wear_alerts_while_it_is_small_and_again_as_it_worsens(detector):
    wear = np.linspace(0, 12, len(HEALTHY) - TRAIN)
    result = detector.detect(with_fault(HEALTHY, "bearing_c", TRAIN, None, wear))
    rows = np.flatnonzero(result.table["alert"][TRAIN:])
    assert 2 <= len(rows) <= 4
    assert wear[rows[0]] < 4
    assert set(alerting(result)["channel"]) == {"bearing_c"}
    assert result.drift["bearing_c"].iloc[-1] > 8


def test_damage_that_fills_the_end_of_a_file_does_not_become_its_norm():
    table = with_fault(HEALTHY, "bearing_c", 40 * DAY, None, 8)
    result = AutoDetector(random_state=0).fit(table).detect(table, hindsight=True)
    event = next(alerting(result).itertuples())
    assert (event.channel, event.direction, event.ongoing) == ("bearing_c", "up", True)
    assert abs(event.start_row - 40 * DAY) < DAY / 4


def test_a_long_fault_late_in_the_training_rows_does_not_widen_the_band():
    table = with_fault(turbine(120, seed=11), "oil_c", 85 * DAY, 110 * DAY, 8)
    result = AutoDetector(random_state=0).fit(table).detect(table, hindsight=True)
    (event,) = alerting(result).itertuples()
    assert event.channel == "oil_c"
    assert abs(event.start_row - 85 * DAY) <= 3


def test_without_learning_a_fault_is_flagged_for_as_long_as_it_lasts():
    frozen = AutoDetector(random_state=0, learn=False).fit(HEALTHY[:TRAIN])
    flags = frozen.predict(with_fault(HEALTHY, "bearing_c", ONSET, ONSET + 10 * DAY, 6))
    assert flags[ONSET : ONSET + 10 * DAY].mean() > 0.95
    assert flags[TRAIN:ONSET].mean() < 0.01


def test_unrelated_channels_follow_none():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(2000, 4)), columns=list("abcd"))
    assert AutoDetector(random_state=0).fit(table).conclusions_ == {}
