"""What AutoDetector promises beyond the checks that all detectors share."""

import numpy as np
import pytest

from benchmarks._generated import NORMAL_SERIES
from qlstm_tf import AutoDetector, InputError

pytestmark = pytest.mark.filterwarnings("ignore::qlstm_tf.CalibrationWarning")
NOISE = 0.1


def cycles(rows, seed=0):
    noise = np.random.default_rng(seed).normal(0, NOISE, rows)
    return np.sin(2 * np.pi * np.arange(rows) / 48) + noise


def fit(series, **options):
    return AutoDetector(random_state=0, **options).fit(series)


def alerts(result):
    return np.flatnonzero(result.table["alert"])


@pytest.fixture(scope="module")
def detector():
    return fit(cycles(2400))


def test_the_window_is_two_periods_unless_told(detector):
    assert detector.window_ == 96
    assert fit(cycles(800), window=160).window_ == 160


@pytest.mark.parametrize("hindsight", [False, True])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda rows: rows + 0.8,
        lambda rows: 0.4 * rows,
        lambda rows: np.full_like(rows, rows[0]),
        lambda rows: rows + np.random.default_rng(0).normal(0, 4 * NOISE, len(rows)),
        lambda rows: cycles(2 * len(rows))[::2],
    ],
    ids=["shift", "weak", "stuck", "noisy", "fast"],
)
def test_a_fault_alerts_once_and_early(detector, spoil, hindsight):
    series = cycles(1500, seed=1)
    series[720:816] = spoil(series[720:816])
    result = detector.detect(series, hindsight=hindsight)
    assert len(alerts(result)) == 1
    assert (720 - 96 if hindsight else 720) <= alerts(result)[0] <= 745
    assert result.table["anomaly"][720:816].mean() > 0.5
    assert result.table["anomaly"][np.r_[:650, 950:1500]].mean() < 0.01


@pytest.mark.parametrize("hindsight", [False, True])
def test_a_lone_spike_stays_a_lone_row(detector, hindsight):
    series = cycles(1000, seed=2)
    series[500] += 100 * NOISE
    flags = detector.predict(series, hindsight=hindsight)
    assert flags[500] == 1
    assert flags[400:600].sum() <= 3


def test_gaps_raise_no_alert_and_hide_no_fault(detector):
    series = cycles(2000, seed=3)
    series[300:303] = series[600:660] = series[1000:1500:9] = series[1700:1730] = np.nan
    series[1730] += 8
    assert alerts(detector.detect(series)).tolist() == [1730]


def test_a_lasting_change_alerts_once_and_becomes_the_usual(detector):
    series = cycles(10_000, seed=4)
    series[1000:] += 2
    result = detector.detect(series)
    assert alerts(result).tolist() == [1000]
    assert result.table["anomaly"][4000:].mean() < 0.02


def test_a_recurring_pattern_stays_unusual_but_falls_silent(detector):
    series, places = cycles(9000, seed=5), np.arange(500, 9000, 300)
    series[places] += 15 * NOISE
    result = detector.detect(series)
    assert result.table["anomaly"][places].all()
    assert np.intersect1d(alerts(result), places).tolist() == places[:4].tolist()
    assert len(alerts(result)) < len(places) / 4


@pytest.mark.parametrize("slope", [1e-4, 1e-3, 2e-2])
def test_a_trend_is_no_anomaly_and_hides_none(slope):
    series = cycles(10_000, seed=6) + slope * np.arange(10_000)
    series[9000] += 10 * NOISE
    flags = fit(series[:2400]).predict(series[2400:])
    assert flags.mean() < 0.02
    assert flags[9000 - 2400] == 1


@pytest.mark.parametrize("hindsight", [False, True])
def test_faults_in_the_training_file_are_found_in_it(hindsight):
    series, spikes = cycles(4000, seed=7), np.arange(100, 4000, 53)
    series[spikes] += 10 * NOISE * (-1) ** np.arange(len(spikes))
    series[1200:1320] += 1.5
    flags = fit(series).predict(series, hindsight=hindsight)
    assert flags[spikes].mean() > 0.9
    assert flags[1200:1320].mean() > 0.9
    assert np.delete(flags, np.r_[spikes, 1100:1450]).mean() < 0.02


def test_without_screening_recurring_bursts_are_normal():
    series = cycles(3000, seed=8)
    series[np.random.default_rng(0).choice(3000, 60)] += 10 * NOISE
    assert fit(series, screen=False).predict(series).mean() < 0.005


@pytest.mark.parametrize("hindsight", [False, True])
def test_a_clean_file_raises_no_alert(detector, hindsight):
    assert len(alerts(detector.detect(cycles(2400), hindsight=hindsight))) == 0


def test_channels_that_part_ways_are_found():
    rng = np.random.default_rng(9)
    series = rng.normal(size=(3000, 1)) + rng.normal(0, 0.1, (3000, 3))
    series[2500:2600, 2] = rng.normal(size=100)
    events = fit(series[:2000]).detect(series[2000:]).events
    worst = events.loc[events["score"].idxmax()]
    assert 500 <= worst["start_row"] < 520
    assert worst["channel"] == "channel_2"


def test_the_band_holds_nearly_all_normal_rows_and_is_tight(detector):
    series = cycles(3000, seed=10)
    table = detector.detect(series).table[100:]
    inside = (table["value_lower"] <= series[100:]) & (series[100:] <= table["value_upper"])
    assert 0.97 < inside.mean() < 0.999
    assert (table["value_upper"] - table["value_lower"]).mean() < 7 * NOISE


@pytest.mark.parametrize("kind", NORMAL_SERIES)
def test_the_false_alarm_rate_holds(kind):
    series = NORMAL_SERIES[kind](np.random.default_rng(100), 50_000)
    detector = fit(series[:20_000])
    scores = detector.decision_function(series[20_000:])
    assert np.mean(scores > detector.threshold_) <= 0.003
    assert 0.005 <= np.mean(scores > detector.calibrate(false_alarm_rate=0.01).threshold_) <= 0.02


def test_there_is_no_paper_rule():
    with pytest.raises(InputError, match="no paper rule"):
        fit(cycles(400), threshold="paper")
