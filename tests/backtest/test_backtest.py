"""A backtest's promise, held against faults that are planted afresh and scored by `detect`."""

import numpy as np
import pandas as pd
import pytest
from pump import FIXTURES, pump

from qlstm_tf import AutoDetector, InputError, backtest, load
from qlstm_tf._backtest._search import first_passing

pytestmark = pytest.mark.filterwarnings("ignore::qlstm_tf.CalibrationWarning")
TRAIN, ROWS, REAL_SPIKE = 1_200, 2_800, 2_760
SHAPES = {"spike": np.eye(20)[0], "shift": np.ones(60), "drift": np.arange(1, 241) / 240}
HOLIDAYS = "2030-03-25", "2030-04-22"  # 696 rows, over two in five of those that are replayed


def plant():
    noise = np.random.default_rng(0).normal(size=(6, ROWS))
    table = pd.DataFrame(
        {
            "fine": 5 + 0.01 * noise[0],
            "falls": 900 + 30 * noise[1],
            "tolerant": noise[2],
            "deaf": noise[3],
            "weather": noise[4],
            "meter": np.cumsum(50 + noise[5]),
        },
        pd.date_range("2030-01-01", periods=ROWS, freq="h"),
    )
    table.iloc[REAL_SPIKE, 1] -= 900
    return table


@pytest.fixture(scope="module")
def detector():
    return AutoDetector(
        direction={"falls": "down"},
        min_change={"tolerant": 30, "deaf": 1e9},
        given="weather",
        known_periods=[HOLIDAYS],
        random_state=0,
    ).fit(plant()[:TRAIN])


@pytest.fixture(scope="module")
def found(detector):
    return backtest(detector, plant()[TRAIN:], plant()[:TRAIN])


def smallest(found):
    return found.sensitivity.set_index(["channel", "fault"])["smallest"]


def test_the_events_are_the_alerts_of_the_rows_as_they_are(detector, found):
    events = detector.detect(plant()[TRAIN:], history=plant()[:TRAIN]).events
    pd.testing.assert_frame_equal(found.events, events.query("alert == 1").reset_index(drop=True))
    assert plant().index[REAL_SPIKE] in found.events["start"].tolist()
    assert list(found.sensitivity) == ["channel", "fault", "smallest", "delay_rows"]
    assert len(found.sensitivity) == 3 * 6


@pytest.mark.parametrize("fault", SHAPES)
def test_twice_the_smallest_alerts_and_a_third_mostly_does_not(detector, found, fault):
    def alerts(start, size):
        rows = plant()[: start + len(SHAPES[fault])]
        rows.iloc[start:, 0] += size * SHAPES[fault]
        return detector.detect(rows[start:], history=rows[:start]).table["alert"].any()

    size, starts = smallest(found)["fine", fault], {1_611: 1, 1_703: -1, 1_747: 1}
    assert all(alerts(start, 2 * sign * size) for start, sign in starts.items())
    assert sum(alerts(start, sign * size / 3) for start, sign in starts.items()) <= 1


def test_sizes_are_in_each_channels_units_and_follow_the_controls(found):
    shifts = smallest(found)[:, "shift"]
    assert 0.003 < shifts["fine"] < 0.1 and 10 < shifts["falls"] < 300
    assert 25 <= shifts["tolerant"] <= 40
    assert 0.3 < shifts["meter"] < 10
    assert f"a shift of {shifts['falls']:g} downwards alerts" in str(found)
    assert f"a shift of {shifts['meter']:g} a row alerts" in str(found)
    spike, shift, drift = found.sensitivity.query("channel == 'tolerant'")["delay_rows"]
    reached = smallest(found)["tolerant", "drift"] * SHAPES["drift"][int(drift)]
    assert spike < 10 and shift < 30 and 25 < reached < 60


def test_it_says_plainly_where_no_size_alerts(found):
    blind = found.sensitivity.query("channel in ['deaf', 'weather']")
    assert blind[["smallest", "delay_rows"]].isna().all(axis=None)
    assert "deaf: no spike alerts" in str(found) and "weather: given" in str(found)


def test_a_dead_sensor_is_not_called_blind(detector):
    found = backtest(detector, plant()[TRAIN:].assign(fine=np.nan), channels="fine")
    assert found.sensitivity["smallest"].isna().all() and "fine: not tested" in str(found)


def test_a_papers_detector_is_tested_on_rows_without_names_or_times(capsys):
    detector, rows = (
        load(FIXTURES / "format-2" / "quantile-lstm.qlstm"),
        pump(900).to_numpy(copy=True),
    )
    name = detector.channels_[0]
    found = backtest(detector, rows, channels=name, verbose=True)
    assert f"{name} (1 of 1)" in capsys.readouterr().err
    assert "a shift 60 rows" in str(found)
    rows[600:660, 0] += 2 * smallest(found)[name, "shift"]
    assert detector.detect(rows).table["alert"][600:660].any()


def test_the_search_ends_at_the_same_size_wherever_it_starts():
    for near, least in np.ndindex(12, 13):
        assert first_passing(range(12), near, lambda size, least=least: size >= least) == least


def test_mistakes_are_named(detector):
    with pytest.raises(InputError, match="at least 40 rows"):
        backtest(detector, plant()[:30])
    with pytest.raises(InputError, match="no channel 'flow'"):
        backtest(detector, plant()[:30], channels="flow")
    with pytest.raises(InputError, match="fitted detector"):
        backtest("pump.qlstm", plant())
