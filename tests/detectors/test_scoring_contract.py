"""What every fitted detector promises."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pump import faulty_pump, pump

from qlstm_tf import QAE, CalibrationWarning, InputError

CLOSE = {"rtol": 1e-3, "atol": 1e-4}


def test_finds_a_spike_and_blames_its_channel(saved_detector):
    table = faulty_pump()
    result = saved_detector.detect(table)
    worst = result.events.loc[result.events["score"].idxmax()]
    peak = worst["peak_row"]
    # An autoencoder's score may peak anywhere while the spike is in its window.
    assert 200 <= peak <= 200 + (saved_detector.warmup_ if isinstance(saved_detector, QAE) else 0)
    assert result.table["anomaly"].iloc[200] == 1
    assert worst["peak"] == table.index[peak]
    assert worst["channel"] == "pressure"
    assert worst["observed"] == table["pressure"].iloc[peak]
    assert table["pressure"].iloc[200] > result.table["pressure_upper"].iloc[200]
    assert worst["alert"] == 1


def test_table_agrees_with_the_other_methods(saved_detector):
    table = faulty_pump()
    found = saved_detector.detect(table).table
    assert found.index.equals(table.index)
    np.testing.assert_allclose(found["score"], saved_detector.decision_function(table), **CLOSE)
    np.testing.assert_array_equal(found["anomaly"], saved_detector.predict(table))
    np.testing.assert_array_equal(found["anomaly"], found["score"] > saved_detector.threshold_)
    assert (found["alert"] <= found["anomaly"]).all()
    for channel in table:
        band = found[[f"{channel}_{edge}" for edge in ("lower", "expected", "upper")]].dropna()
        assert len(band) == len(table) - saved_detector.warmup_
        assert (np.diff(band, axis=1) >= 0).all()


@pytest.mark.parametrize("hindsight", [False, True])
def test_only_the_warmup_and_empty_rows_go_unscored(saved_detector, hindsight):
    scores = saved_detector.decision_function(faulty_pump(), hindsight=hindsight)
    unscored = [*range(saved_detector.warmup_), *range(260, 266)]
    assert np.flatnonzero(~np.isfinite(scores)).tolist() == unscored


def test_scores_are_causal_and_the_same_in_chunks(saved_detector):
    table = faulty_pump()
    whole = saved_detector.detect(table).table
    for start, stop in [(0, 199), (200, 201), (263, 320)]:
        part = saved_detector.detect(table[start:stop], history=table[:start]).table
        pd.testing.assert_frame_equal(part, whole[start:stop], **CLOSE)


def test_a_long_series_is_scored_as_a_short_one(saved_detector, monkeypatch):
    table = faulty_pump()
    wanted = saved_detector.detect(table, hindsight=True).table
    monkeypatch.setattr(type(saved_detector._method), "rows_per_call", 31)
    pd.testing.assert_frame_equal(
        saved_detector.detect(table, hindsight=True).table, wanted, **CLOSE
    )


def test_columns_are_matched_by_name(saved_detector):
    table = pump(120, seed=2)
    wanted = saved_detector.decision_function(table.to_numpy().tolist())
    shuffled = table.assign(note="fine")[["note", "pressure", "flow"]]
    found = saved_detector.decision_function(shuffled.rename(columns={"flow": " Flow "}))
    np.testing.assert_allclose(found, wanted, **CLOSE)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda table: table[["flow"]], "'pressure' is missing"),
        (lambda table: table["flow"].to_numpy(), "1 channel"),
        (lambda table: table.assign(flow="off"), "'flow' holds text.*'off'"),
        (lambda table: table[:0], "empty"),
        (lambda table: np.zeros((5, 2, 2)), "shape"),
    ],
)
def test_bad_input_names_its_cause(saved_detector, spoil, cause):
    with pytest.raises(InputError, match=cause):
        saved_detector.predict(spoil(pump(50)))


def test_absurd_values_get_finite_scores(saved_detector):
    table = pump(160, seed=3)
    table.iloc[100, 0], table.iloc[120, 1] = 1e300, -1e30
    assert np.isfinite(saved_detector.decision_function(table)[saved_detector.warmup_ :]).all()


def test_calibrate_moves_the_threshold_and_no_score(saved_detector):
    fresh = pump(700, seed=4)
    before, strict = saved_detector.decision_function(fresh), saved_detector.threshold_
    assert saved_detector.calibrate(false_alarm_rate=0.2).threshold_ < strict
    saved_detector.calibrate(fresh, false_alarm_rate=0.1)
    np.testing.assert_allclose(saved_detector.decision_function(fresh), before, **CLOSE)
    flagged = saved_detector.predict(fresh)[saved_detector.warmup_ :]
    assert flagged.mean() == pytest.approx(0.1, abs=0.02)
    with pytest.warns(CalibrationWarning, match="cannot support"):
        saved_detector.calibrate(false_alarm_rate=1e-7)
    assert saved_detector.threshold_ > np.nanmax(before)


def test_a_threshold_can_be_set_and_calibrated_again(saved_detector):
    table, calibrated = faulty_pump(), saved_detector.threshold_
    scores = saved_detector.decision_function(table)
    between = float(np.sort(scores[np.isfinite(scores)])[-31:-29].mean())
    result = saved_detector.set_threshold(between).detect(table)
    assert (result.table["anomaly"].sum(), result.false_alarm_rate) == (30, None)
    assert saved_detector.calibrate().threshold_ == pytest.approx(calibrated)
    with pytest.raises(InputError, match="finite number"):
        saved_detector.set_threshold(np.nan)


def test_pickles_after_use(saved_detector):
    table = pump(100, seed=5)
    wanted = saved_detector.decision_function(table)
    copy = pickle.loads(pickle.dumps(saved_detector))
    np.testing.assert_array_equal(copy.decision_function(table), wanted)
