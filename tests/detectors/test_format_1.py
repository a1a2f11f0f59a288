"""An AutoDetector of file format 1, against the tables that it gave when it was written."""

import numpy as np
import pandas as pd
import pytest
from pump import FIXTURES, faulty_pump, pump

from qlstm_tf import load

FOLDER = FIXTURES / "format-1"
MODES = pytest.mark.parametrize("mode", ["causal", "hindsight"])


@pytest.fixture
def old():
    return load(FOLDER / "auto.qlstm")


@MODES
@pytest.mark.parametrize("saved_again", [False, True])
def test_scores_flags_alerts_bands_and_events_are_as_they_were(old, mode, saved_again, tmp_path):
    if saved_again:
        old.save(tmp_path / "model")
        old = load(tmp_path / "model")
    result = old.detect(faulty_pump(), hindsight=mode == "hindsight")
    table = pd.read_csv(FOLDER / f"auto-{mode}.csv")
    assert list(result.table.columns) == list(table.columns)
    np.testing.assert_allclose(result.table, table, rtol=1e-3, atol=1e-3)

    events = pd.read_csv(FOLDER / f"auto-{mode}-events.csv", parse_dates=["start", "end", "peak"])
    found = result.events.iloc[:, : events.shape[1]]
    pd.testing.assert_frame_equal(found, events, check_dtype=False, rtol=1e-3)


@MODES
def test_its_events_are_described(old, mode):
    events = old.detect(faulty_pump(), hindsight=mode == "hindsight").events
    worst = events.loc[events["score"].idxmax()]
    assert worst["description"].startswith("pressure ")
    assert f"{worst['observed']:.1f}" in worst["description"]
    assert worst["channels"][0] == "pressure"
    assert (worst["kind"], worst["direction"]) == ("spike", "up")


def test_it_keeps_its_own_scale_when_it_is_calibrated_again(old):
    thresholds = old.threshold_, old.hindsight_threshold_
    old.calibrate(false_alarm_rate=0.2).calibrate(false_alarm_rate=0.01)
    assert (old.threshold_, old.hindsight_threshold_) == pytest.approx(thresholds)


def test_fitting_it_again_gives_todays_detector(old, auto_file):
    rows = faulty_pump()
    wanted = load(auto_file).decision_function(rows)
    np.testing.assert_allclose(old.fit(pump(800)).decision_function(rows), wanted, rtol=1e-4)
