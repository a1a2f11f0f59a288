"""What AutoDetector promises beyond the checks that all detectors share."""

from itertools import islice

import numpy as np
import pytest
from scipy import signal

from benchmarks import _planted
from benchmarks._generated import NORMAL_SERIES, spikes
from qlstm_tf import AutoDetector, InputError

pytestmark = pytest.mark.filterwarnings("ignore::qlstm_tf.CalibrationWarning")
both_ways = pytest.mark.parametrize("hindsight", [False, True], ids=["causal", "hindsight"])
NOISE = 0.1


def cycles(rows, seed=0):
    noise = np.random.default_rng(seed).normal(0, NOISE, rows)
    return np.sin(2 * np.pi * np.arange(rows) / 48) + noise


def fit(series, **options):
    return AutoDetector(random_state=0, **options).fit(series)


def alerts(result):
    return np.flatnonzero(result.table["alert"]).tolist()


@pytest.fixture(scope="module")
def detector():
    return fit(cycles(2400))


def test_the_cycle_is_found_and_sets_the_window_unless_told(detector):
    assert detector.conclusions_ == {"value": "repeats every 48 rows"}
    assert detector.window_ == 48
    told = fit(cycles(800), window=160, period=0)
    assert (told.window_, told.conclusions_) == (160, {})


@both_ways
@pytest.mark.parametrize(
    ("spoil", "kinds"),
    [
        (lambda rows: rows + 0.8, {"level"}),
        (lambda rows: 0.2 * rows, {"pattern"}),
        (lambda rows: np.full_like(rows, rows[0]), {"stuck"}),
        (lambda rows: rows + np.random.default_rng(0).normal(0, 5 * NOISE, len(rows)), {"noise"}),
        (lambda rows: cycles(2 * len(rows))[::2], {"pattern"}),
        (lambda rows: rows + np.linspace(0.2, 3, len(rows)), {"drift"}),
        (lambda rows: rows * np.nan, {"silence"}),
    ],
    ids=["shift", "weak", "stuck", "noisy", "fast", "ramp", "silent"],
)
def test_a_fault_alerts_early_and_is_named(detector, spoil, kinds, hindsight):
    series = cycles(1500, seed=1)
    series[720:816] = spoil(series[720:816])
    result = detector.detect(series, hindsight=hindsight)
    (event,) = result.events.query("alert == 1").itertuples()
    assert 715 <= alerts(result)[0] <= 740
    assert 720 <= event.peak_row < 816
    assert event.kind in kinds
    assert result.table["anomaly"][720:816].mean() > 0.5
    assert result.table["anomaly"][np.r_[:710, 850:1500]].mean() < 0.01


@both_ways
def test_a_lone_spike_stays_a_lone_row(detector, hindsight):
    series = cycles(1000, seed=2)
    series[500] += 100 * NOISE
    assert np.flatnonzero(detector.predict(series, hindsight=hindsight)[400:700]).tolist() == [100]


@both_ways
def test_the_band_does_not_follow_a_fault(detector, hindsight):
    clean = cycles(1500, seed=3)
    series = clean + 2 * (np.abs(np.arange(1500) - 900) < 50)
    result = detector.detect(series, hindsight=hindsight)
    assert np.abs(result.table["value_expected"] - clean)[851:950].max() < 5 * NOISE
    (event,) = result.events.query("alert == 1").itertuples()
    assert (event.start_row, event.direction) == (851, "up")
    assert 949 <= event.end_row <= 952
    assert event.description.endswith(f"above normal, for {event.end_row - 850} rows")


def test_short_gaps_raise_no_alert_and_hide_no_fault(detector):
    series = cycles(2000, seed=3)
    series[300:303] = series[600:608] = series[1000:1500:9] = series[1725:1730] = np.nan
    series[1730] += 8
    assert alerts(detector.detect(series)) == [1730]


def test_a_lasting_change_alerts_once_and_becomes_normal_unless_learning_is_off(detector):
    series = cycles(5000, seed=4)
    series[1000:] += 2
    result = detector.detect(series)
    assert alerts(result) == [1000]
    assert result.table["anomaly"][1000:1150].all()
    assert result.table["anomaly"][2000:].mean() < 0.005
    assert fit(cycles(2400), learn=False).predict(series)[2000:].mean() > 0.5


def test_a_level_that_keeps_leaving_and_coming_back_falls_quiet(detector):
    series = cycles(30_000, seed=4) + 0.6 * (1 - np.cos(2 * np.pi * np.arange(30_000) / 3000))
    rows = alerts(detector.detect(series))
    assert rows[0] < 1500
    assert rows[-1] < 15_000
    # At most once for each rise and fall, and once more for the distance.
    assert sum(row < 3000 for row in rows) <= 3


def test_a_lasting_change_does_not_hide_a_later_and_milder_fault(detector):
    series = cycles(2500, seed=4)
    series[500] += 300 * NOISE
    series[500:] += 10 * NOISE
    series[1500:1505] -= 40 * NOISE
    assert alerts(detector.detect(series)) == [500, 1500]


def test_an_odd_beat_within_a_loose_band_alerts_once():
    rng = np.random.default_rng(0)
    pace = 1 + np.convolve(rng.normal(size=5199), np.ones(200) / 120, "valid")
    clean = np.sin(2 * np.pi * np.cumsum(pace) / 60)
    odd = clean * np.interp(range(5000), [4000, 4030, 4120, 4150], [1, 0.3, 0.3, 1])
    noise = rng.normal(0, 0.03, len(clean))
    detector = fit((clean + noise)[:3000], period=0)
    assert alerts(detector.detect(clean + noise)) == []
    (row,) = alerts(detector.detect(odd + noise))
    assert 4000 <= row < 4150


@pytest.mark.parametrize("train_rows", [500, 2000])
def test_a_trend_under_several_seasons_is_no_damage(train_rows):
    for case in islice(spikes(), 4, 7):
        result = fit(case.table[:train_rows]).detect(case.table, hindsight=True)
        assert result.table["anomaly"].mean() < 0.1, case.name


def test_a_mild_step_that_lasts_alerts_in_its_own_file():
    series = cycles(6000)
    series[3000:] += 2 * NOISE
    (row,) = alerts(fit(series).detect(series, hindsight=True))
    assert abs(row - 3000) <= 20


def test_long_rests_do_not_make_work_look_faulty():
    noise = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=9000))
    series = np.where(np.arange(9000) // 500 % 5 < 2, noise, 0)
    assert fit(series[:5000]).predict(series).mean() < 0.01


def test_the_faint_creep_around_a_large_step_is_not_flagged():
    rows = np.arange(6000)
    series = cycles(6000) + np.maximum(rows - 1500, 0) / 1000 + 40 * (rows >= 4000)
    flags = fit(series[:1400]).predict(series, hindsight=True)
    assert flags[4000:4200].all()
    assert flags.mean() < 0.1


def test_a_second_fault_soon_after_the_first_alerts_too(detector):
    series = cycles(1500, seed=5)
    series[700:760] += 1
    series[830:840] += 1
    assert alerts(detector.detect(series)) == [700, 830]


@pytest.mark.parametrize("height", [15, 150])
def test_what_recurs_alerts_four_times_is_flagged_eight_and_is_news_when_larger(detector, height):
    series, places = cycles(9000, seed=5), np.arange(500, 9000, 300)
    series[places] += height * NOISE
    series[places[-1]] += 3 * height * NOISE
    result = detector.detect(series)
    assert alerts(result) == [*places[:4], places[-1]]
    assert places[result.table["anomaly"][places] > 0].tolist() == [*places[:8], places[-1]]
    untold = result.events.set_index("start_row")["description"][places[5]]
    assert untold.endswith("no alert: seen 5 times before")


def test_what_is_new_alerts_however_many_alerts_came_before(detector):
    series, places = cycles(6000, seed=5), np.arange(500, 5000, 400)
    series[places] += 10 * NOISE * 1.5 ** np.arange(len(places))
    series[5500:5600] -= 6 * NOISE
    *spikes, shift = alerts(detector.detect(series))
    assert spikes == places.tolist()
    assert 5500 <= shift < 5600


def test_a_few_like_faults_in_the_training_rows_make_no_habit():
    series = cycles(4000, seed=5)
    series[[400, 1100, 1900, 3500]] += 15 * NOISE
    assert 3500 in alerts(fit(series[:2400]).detect(series))


def test_fresh_streams_do_not_alert_on_their_first_rows():
    rng = np.random.default_rng(0)
    detector = fit(rng.normal(size=3000))
    assert sum(bool(alerts(detector.detect(rng.normal(size=10)))) for _ in range(100)) <= 1


def test_a_fault_right_after_a_silence_alerts_too(detector):
    series = cycles(1500, seed=5)
    series[700:760] = np.nan
    series[770:780] += 1
    assert alerts(detector.detect(series)) == [709, 770]


@pytest.mark.parametrize("spoil", [lambda rows: np.nan, lambda rows: rows[0]], ids=["gap", "rest"])
def test_outages_become_habit_but_a_longer_one_alerts(detector, spoil):
    series, starts = cycles(2000, seed=5), np.arange(240, 1900, 240)
    for start, rows in zip(starts, [30, 30, 30, 30, 20, 30, 60], strict=True):
        series[start : start + rows] = spoil(series[start:])
    events = detector.detect(series).events.query("alert == 1")
    assert (events["start_row"] // 240).tolist() == [1, 2, 3, 4, 7]


def test_a_file_that_is_wholly_faulty_is_held_against_the_training_rows(detector):
    result = detector.detect(cycles(1000, seed=6) + 5, hindsight=True)
    first = next(result.events.itertuples())
    assert (first.start_row, first.end_row, first.alert, first.ongoing) == (0, 999, 1, True)
    assert result.table["anomaly"][:250].all()


@pytest.mark.parametrize("slope", [1e-4, 1e-3, 2e-2])
def test_a_trend_is_no_anomaly_and_hides_none(slope):
    series = cycles(10_000, seed=6) + slope * np.arange(10_000)
    series[9000] += 10 * NOISE
    flags = fit(series[:2400]).predict(series[2400:])
    assert flags.mean() < 0.02
    assert flags[9000 - 2400] == 1


@both_ways
def test_faults_in_the_training_file_are_found_in_it(hindsight):
    series, spikes = cycles(4000, seed=7), np.arange(100, 4000, 650)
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


@both_ways
def test_a_clean_file_raises_no_alert(detector, hindsight):
    assert alerts(detector.detect(cycles(2400), hindsight=hindsight)) == []


def test_hindsight_mostly_flags_the_whole_of_a_mild_vibration(detector):
    shares = []
    for seed in range(1, 9):
        series = cycles(1500, seed)
        series[700:850] += np.random.default_rng(100 + seed).normal(0, 2 * NOISE, 150)
        result = detector.detect(series, hindsight=True)
        assert "noise" in result.events["kind"].tolist()
        shares.append(result.table["anomaly"][700:850].mean())
    assert np.median(shares) > 0.7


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


def test_planted_faults_get_true_events():
    verdicts = [
        _planted.judge(planted, fit(planted.table).detect(planted.table, hindsight=True).events)
        for planted in _planted.single_faults(len(_planted.BACKGROUNDS))
    ]
    for point, least in {"overlap": 0.9, "direction": 0.97, "expected": 0.94}.items():
        assert np.mean([verdict[point] for verdict in verdicts]) >= least, point


def test_an_event_lists_the_channels_that_take_part():
    (planted,) = _planted.shared_faults(1, channels=6)
    events = fit(planted.table).detect(planted.table, hindsight=True).events
    verdicts = _planted.judge(planted, events)
    assert all(verdicts["channel"])
    assert np.mean(verdicts["channels"]) >= 0.9


@pytest.mark.parametrize("kind", NORMAL_SERIES)
def test_the_false_alarm_rate_holds(kind):
    series = NORMAL_SERIES[kind](np.random.default_rng(100), 50_000)
    detector = fit(series[:20_000])
    scores = detector.decision_function(series[20_000:])
    assert np.mean(scores > detector.threshold_) <= 0.002
    # Neighbouring rows share their broad evidence, so the realised rate is rough.
    assert 0.005 <= np.mean(scores > detector.calibrate(false_alarm_rate=0.01).threshold_) <= 0.02


def test_there_is_no_paper_rule():
    with pytest.raises(InputError, match="no paper rule"):
        fit(cycles(400), threshold="paper")
