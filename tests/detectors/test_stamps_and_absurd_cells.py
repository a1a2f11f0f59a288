"""Rows that lack the stamps of the fit, and numbers that no sensor can mean."""

import copy
import warnings

import numpy as np
import pandas as pd
import pytest
from pump import FIXTURES, pump

from qlstm_tf import AutoDetector, MedianLSTM, load
from qlstm_tf.runtime import Stream

pytestmark = pytest.mark.filterwarnings("ignore::qlstm_tf.CalibrationWarning")


def office(rows, seed):
    """A daily swing of 100 deviations."""
    index = pd.date_range("2024-03-04", periods=rows, freq="15min")
    noise = np.random.default_rng(seed).normal(size=rows)
    return pd.DataFrame({"load": 200 + 50 * np.sin(np.arange(rows) * np.pi / 48) + noise}, index)


@pytest.fixture(scope="module")
def fitted():
    return AutoDetector(random_state=0).fit(office(96 * 21, 0))


@pytest.fixture
def detector(fitted):
    """One that has given no warning yet, and shares the conversion."""
    return copy.copy(fitted)


@pytest.fixture
def told():
    """Return the package's warnings so far."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield lambda: [str(each.message) for each in caught if each.category is UserWarning]


def unstamped_jumps():
    """They start at another hour than the fit, and jump in the first day and in later ones."""
    rows, jumps = office(700, 1).to_numpy(copy=True)[10:], [40, 250, 600]
    rows[jumps] += [[20], [-20], [20]]
    return rows, jumps


def test_an_array_shows_its_jumps_and_warns_once_that_the_calendar_is_idle(detector, told):
    rows, jumps = unstamped_jumps()
    for hindsight in False, True:
        flags = detector.predict(rows, hindsight=hindsight)
        assert flags[jumps].all() and flags.mean() < 0.02
    result = detector.detect(rows)
    assert np.flatnonzero(result.table["alert"]).tolist() == jumps
    assert len(told()) == 1 and "calendar is idle" in told()[0]
    assert told()[0] in result.notes


def test_so_does_a_stream_without_times_or_history(detector, told):
    rows, jumps = unstamped_jumps()
    assert [each.row for each in map(detector.stream().update, rows) if each.alert] == jumps
    assert len(told()) == 1 and "calendar is idle" in told()[0]


def test_one_stamp_keeps_the_calendar_going_without_a_warning(detector, told, tmp_path):
    rows = office(50, 1)
    detector.predict(rows.to_numpy()[1:], history=rows[:1])
    detector.stream(history=rows).save_state(tmp_path / "state")
    detector.stream(state=tmp_path / "state").update(200)
    detector.export(tmp_path / "bundle", "tflite")
    assert told() == []
    Stream(tmp_path / "bundle", history=[200] * 5)
    assert len(told()) == 1


def test_a_model_without_a_calendar_misses_no_stamps(auto_file, told):
    load(auto_file).predict(pump(50).to_numpy())
    assert told() == []


def with_cells(table, first, second):
    table = table.copy()
    table.iloc[[100, 150], 0] = first, second
    return table


@pytest.mark.parametrize("build", [AutoDetector, lambda **seed: MedianLSTM(epochs=1, **seed)])
def test_fit_takes_an_absurd_cell_for_a_gap(build):
    with pytest.warns(UserWarning, match=r"2 cells of 'flow' such as -1e\+42 as no value"):
        found = build(random_state=0).fit(with_cells(pump(400), -1e42, 1e300))
    wanted = build(random_state=0).fit(with_cells(pump(400), np.nan, np.nan))
    np.testing.assert_array_equal(found.calibration_scores_, wanted.calibration_scores_)


@pytest.mark.parametrize("hindsight", [False, True], ids=["causal", "hindsight"])
def test_scoring_takes_it_for_a_gap_and_notes_it(detector, hindsight):
    with pytest.warns(UserWarning, match="2 cells of 'load'"):
        found = detector.detect(with_cells(office(200, 1), -1e42, 3e38), hindsight=hindsight)
    wanted = detector.detect(with_cells(office(200, 1), np.nan, np.nan), hindsight=hindsight)
    pd.testing.assert_frame_equal(found.table, wanted.table)
    pd.testing.assert_frame_equal(found.values, wanted.values)
    assert "-1e+42" in found.notes[0]


def test_a_stream_takes_it_for_a_gap_and_warns_once(detector, told):
    rows = with_cells(office(200, 1), -1e42, 3e38)
    found = [each.score for each in map(detector.stream().update, rows["load"], rows.index)]
    wanted = detector.decision_function(with_cells(rows, np.nan, np.nan))
    np.testing.assert_allclose(found, wanted, rtol=1e-3, atol=1e-3)
    assert len(told()) == 1 and "'load'" in told()[0]


@pytest.mark.parametrize("name", ["auto", "quantile-lstm"])
def test_the_models_whose_scores_are_frozen_still_flag_it(name):
    flags = load(FIXTURES / "format-1" / f"{name}.qlstm").predict(with_cells(pump(200), 30, -1e42))
    assert flags[150]
