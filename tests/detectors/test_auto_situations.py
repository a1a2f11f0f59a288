"""AutoDetector on series as they come from real systems: as a whole file, and live."""

import numpy as np
import pandas as pd
import pytest

from qlstm_tf import AutoDetector
from qlstm_tf.cli._sample import pump_sample

pytestmark = pytest.mark.filterwarnings("ignore::qlstm_tf.CalibrationWarning")
ROWS, FAULT = 4032, 3300


def stamped(values, step="15min", start="2030-09-02", **options):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=step, **options), float)


def shop(times):
    hours = np.asarray(times.hour + times.minute / 60)
    return 20 + np.where(times.day_of_week < 5, 200, 40) * np.exp(-(((hours - 13) / 3) ** 2))


def closed_on_a_weekday(rng):
    series = stamped(np.zeros(ROWS))
    series[:] = rng.poisson(shop(series.index))
    day = 37 * 96
    series.iloc[day : day + 96] = rng.poisson(20, 96)
    return series, (day, day + 96), "follows the week"


def clocks_go_back(rng):
    series = stamped(np.zeros(ROWS), start="2030-09-23", tz="Europe/Berlin")
    series[:] = shop(series.index) * rng.normal(1, 0.04, ROWS)
    series.iloc[3700] *= 2
    return series, (3700, 3701), "follows the week"


def skipped_job(rng):
    values = rng.normal(10, 1, ROWS) + 50 * (np.arange(ROWS) % 96 // 2 == 5)
    values[35 * 96 + 10 :][:2] -= 50
    return stamped(values), (35 * 96 + 10, 35 * 96 + 12), "follows the day"


def stalled_counter_that_rolls_over(rng):
    rises = rng.poisson(300, ROWS)
    rises[FAULT : FAULT + 20] = 0
    return stamped(rises.cumsum() % 2**16), (FAULT, FAULT + 20), "a counter"


def burst_among_rare_errors(rng):
    values = rng.poisson(0.03, ROWS)
    values[FAULT : FAULT + 4] = 12
    return stamped(values), (FAULT, FAULT + 4), "mostly zero"


def between_two_speeds(rng):
    values = np.repeat(np.resize([900, 1500], 80), rng.integers(50, 120, 80))[:ROWS]
    values[FAULT : FAULT + 40] = 1400
    return stamped(values + rng.normal(0, 5, ROWS)), (FAULT, FAULT + 40), "between 2 states"


def vane_turns_away_from_north(rng):
    values = rng.normal(0, 12, ROWS)
    values[FAULT : FAULT + 10] += 150
    return stamped(values % 360), (FAULT, FAULT + 10), "an angle"


def leak_on_steady_growth(rng):
    values = 500 + 0.01 * np.arange(ROWS) + rng.normal(size=ROWS)
    values[FAULT:] += np.linspace(0, 20, ROWS - FAULT)
    return stamped(values), (FAULT, ROWS), ""


def uneven_steps(rng):
    minutes = rng.integers(1, 30, ROWS).cumsum()
    values = 5 * np.sin(2 * np.pi * minutes / 1440) + rng.normal(0, 0.1, ROWS)
    values[FAULT] += 1.5
    stamps = pd.Timestamp("2030-09-02") + pd.to_timedelta(minutes, "min")
    return pd.Series(values, stamps), (FAULT, FAULT + 1), "follows the day"


def sixty_days(rng):
    values = np.where(np.arange(60) % 7 < 5, 1000, 400) * rng.normal(1, 0.04, 60)
    values[51] = 400
    return stamped(values, "D"), (51, 52), "follows the week"


def last_digit_beside_a_fault(rng):
    cpu = stamped(rng.normal(30, 3, ROWS) + 40 * (np.abs(np.arange(ROWS) - FAULT - 5) <= 5))
    disk = np.where(np.arange(ROWS) < 3100, 41.2, 41.3)
    return pd.DataFrame({"cpu": cpu, "disk": disk}), (FAULT, FAULT + 11), ""


@pytest.mark.parametrize("live", [False, True], ids=["file", "live"])
@pytest.mark.parametrize(
    "situation",
    [
        closed_on_a_weekday,
        clocks_go_back,
        skipped_job,
        stalled_counter_that_rolls_over,
        burst_among_rare_errors,
        between_two_speeds,
        vane_turns_away_from_north,
        leak_on_steady_growth,
        uneven_steps,
        sixty_days,
        last_digit_beside_a_fault,
    ],
)
def test_the_fault_alerts_and_the_rest_is_quiet(situation, live):
    series, (start, stop), conclusion = situation(np.random.default_rng(0))
    unseen = len(series) * 7 // 10 if live else 0
    detector = AutoDetector(random_state=0).fit(series.iloc[: unseen or None])
    assert conclusion in " ".join(detector.conclusions_.values())

    table = detector.detect(series, hindsight=not live).table
    assert table["alert"].iloc[start - 2 : stop].any()
    others = table.iloc[np.r_[unseen : start - 2, stop + 2 : len(table)]]
    assert others["alert"].sum() == 0
    assert others["anomaly"].mean() <= 0.02


def test_the_band_of_a_count_stays_above_zero():
    series, *_ = burst_among_rare_errors(np.random.default_rng(0))
    table = AutoDetector(random_state=0).fit(series).detect(series, hindsight=True).table
    assert table["value_lower"].min() == pytest.approx(0, abs=1e-6)


def test_one_fill_value_in_training_hides_no_fault():
    series, (start, _), _ = skipped_job(np.random.default_rng(0))
    series.iloc[700] = 9.97e36
    events = AutoDetector(random_state=0).fit(series).detect(series, hindsight=True).events
    assert events.query("alert == 1")["start_row"].tolist() == [700, start]


def test_a_sensor_is_not_silent_before_its_first_reading():
    series = stamped(np.random.default_rng(0).normal(size=1000))
    series.iloc[:300] = np.nan
    result = AutoDetector(random_state=0).fit(series).detect(series, hindsight=True)
    assert not result.table["alert"].any()


def test_monthly_rows_have_a_cycle():
    values = 5 * np.sin(np.arange(120) * np.pi / 6) + np.random.default_rng(0).normal(0, 0.3, 120)
    detector = AutoDetector(random_state=0).fit(stamped(values, "MS", "2020-01-01"))
    assert detector.conclusions_["value"].startswith("repeats every 12 rows")


@pytest.mark.parametrize(("rise", "note"), [(0, ""), (0.5, "; grows steadily, by 0.5")])
def test_growth_is_concluded_only_where_it_outdoes_the_noise(rise, note):
    pump, faults = pump_sample()
    flow = pump["flow_m3h"].iloc[:3024] + rise * np.arange(3024) / 144
    flow.iloc[faults["leak at night"]] = np.nan
    concluded = AutoDetector(random_state=0).fit(flow).conclusions_["flow_m3h"]
    assert concluded.startswith(f"follows the day{note}")
    assert ("steadily" in concluded) == bool(rise)


def test_the_tallest_of_many_spikes_alone_alerts_and_keeps_its_edges():
    values = np.random.default_rng(1).normal(size=6000)
    rows = np.arange(200, 5800, 280)
    values[rows] += 10
    values[rows[7]] += 40
    events = AutoDetector(random_state=0).fit(values).detect(values, hindsight=True).events
    alerts = events.query("alert == 1")
    assert alerts["start_row"].tolist() == alerts["end_row"].tolist() == [rows[7]]


def test_hindsight_does_not_depend_on_the_size_of_its_chunks(monkeypatch):
    series, *_ = skipped_job(np.random.default_rng(0))
    series.iloc[1995:2003] = np.nan
    detector = AutoDetector(random_state=0).fit(series[:1500])
    whole = detector.detect(series, hindsight=True).table
    monkeypatch.setattr("qlstm_tf.detectors._auto._model.Model.rows_per_call", 1000)
    pd.testing.assert_frame_equal(detector.detect(series, hindsight=True).table, whole, atol=1e-4)
