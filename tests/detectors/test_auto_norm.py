"""The default detector's norm, by its standard scores: small for habits, and large for faults."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import tensorflow as tf

from qlstm_tf import AutoDetector, InputError, load
from qlstm_tf.detectors._auto._conclusions import _of
from qlstm_tf.detectors._auto._settings import settings_of
from qlstm_tf.detectors._auto.norm._fitting import fit_norm
from qlstm_tf.detectors._auto.readings._clock import Clock
from qlstm_tf.detectors._auto.readings._readings import Readings
from qlstm_tf.detectors._input import seconds_of
from qlstm_tf.runtime import Stream
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._scaling import split_precision, split_time

pytestmark = pytest.mark.filterwarnings("ignore::qlstm_tf.CalibrationWarning")


class Fitted:
    """The readings and the norm of one channel, without the stages after them."""

    def __init__(self, series, **options):
        settings = settings_of(AutoDetector(**options).get_params(), ["value"])
        seconds = seconds_of(series.index)
        self.clock = Clock.fit(seconds, None, settings.known)
        elapsed = self.clock.read(split_time(seconds), Memory()).elapsed.numpy()
        values = series.to_numpy(float)[:, None]
        self.readings, self.scaling = Readings.fit(values, elapsed, ["value"], settings.kinds)
        arrays = tf.nest.map_structure(np.asarray, self.read(series, Memory()))
        fitted = fit_norm(*arrays, self.readings, float(self.clock.step), settings)
        self.norm = fitted.norm
        model = SimpleNamespace(readings=self.readings, norm=self.norm)
        self.notes = "; ".join(_of(model, fitted, settings, 0))

    def read(self, series, memory):
        halves = split_precision(tf.constant(series.to_numpy(float)[:, None]))
        rows = self.scaling.apply(*halves, memory, split_time(seconds_of(series.index)))
        moment = self.clock.read(rows.time, memory)
        return self.readings.read(rows, moment, memory), moment

    def scores(self, series, live=True, memory=None):
        memory = memory or Memory()
        reading, moment = self.read(series, memory)
        if live:
            normal = self.norm.follow(reading, moment, memory)
        else:
            reading, moment = tf.nest.map_structure(np.asarray, (reading, moment))
            normal = self.norm.in_hindsight(np.float64(reading.value), reading, moment)
        return np.ravel((reading.value - normal.expected) / normal.sigma)


def stamped(values, step, start="2030-01-07"):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=step), float)


def noisy(series, rng, share=0.03):
    return series * rng.normal(1, share, len(series))


def weekdays(days):
    series = stamped(np.zeros(days), "D")
    return series + np.where(series.index.day_of_week < 5, 900, 500)


def payroll_missed(rng):
    series = weekdays(900)
    due = series.index.get_indexer(pd.date_range(*series.index[[0, -1]], freq="BME"))
    series.iloc[np.delete(due, -3)] += 1500
    return noisy(series, rng), (due[-3], due[-3] + 1)


def rush_in_mid_month(rng):
    series = weekdays(900)
    left = series.index.days_in_month - series.index.day
    series *= np.select([left == 0, left == 1], [2.5, 1.7], 1)
    series.iloc[860] *= 2.5
    return noisy(series, rng), (860, 861)


def report_missed_at_night(rng):
    series = stamped(rng.normal(20, 1, 24 * 270), "h")
    due = np.flatnonzero((series.index.day == 1) & (series.index.hour == 3))
    series.iloc[due[:-1]] += 40
    return series, (due[-1], due[-1] + 1)


def open_on_a_holiday(rng):
    series = weekdays(1461)
    due = np.flatnonzero(series.index.strftime("%m-%d") == "12-25")
    series.iloc[due[:-1]] -= 450
    return noisy(series, rng, 0.02), (due[-1], due[-1] + 1)


def no_heating_in_january(rng):
    values = 300 + 200 * np.cos(np.arange(170) * 14 * np.pi / 365.25) + rng.normal(0, 8, 170)
    values[157] = 300
    return stamped(values, "7D"), (157, 158)


def dip_in_doubling_traffic(rng):
    hours = np.arange(24 * 84)
    values = (60 + 50 * np.sin(hours * np.pi / 12)) * 2 ** (hours / 800)
    values[1830] /= 2
    return noisy(stamped(values, "h"), rng), (1830, 1831)


def blip_in_the_quiet_hours(rng):
    values = 50 + rng.normal(size=96 * 30) * np.where(np.arange(96 * 30) % 96 < 40, 1, 8)
    values[96 * 27 + 20] += 12
    return stamped(values, "15min"), (96 * 27 + 20, 96 * 27 + 21)


def spike_in_three_days(rng):
    values = 10 * np.sin(np.arange(432) * np.pi / 72) + rng.normal(size=432)
    values[400] += 12
    return stamped(values, "10min"), (400, 401)


def compressor(rng, spoil, rest=(30, 50)):
    stays = np.ravel([rng.integers(15, 25, 200), rng.integers(*rest, 200)], "F")
    is_on = np.repeat(np.resize([True, False], 400), stays)[:5000]
    is_on[4300:4600] = spoil
    return stamped(np.where(is_on, 90, 4) + rng.normal(0, 1, 5000), "min"), (4300, 4600)


def never_stops(rng):
    return compressor(rng, True)


def never_starts(rng):
    return compressor(rng, False)


def cycles_too_fast(rng):
    return compressor(rng, np.arange(300) % 5 < 2)


def rare_pump_never_stops(rng):
    return compressor(rng, True, rest=(160, 200))


def dripping_tap(rng):
    values = np.repeat(rng.gamma(4, 3, 1000) * (rng.random(1000) < 0.15), 3)
    values[2600:2800] += 0.3
    return stamped(values, "5min"), (2600, 2800)


def weak_batch(rng):
    batches = []
    for day in pd.date_range("2030-01-07", periods=30):
        top = 74 if day.day == 2 else 80
        course = np.r_[np.linspace(20, top, 25), np.full(rng.integers(50, 70), top), 60, 40, 25]
        start = day + pd.Timedelta(minutes=rng.integers(1200))
        batches.append(stamped(course + rng.normal(0, 0.3, len(course)), "min", start))
    ends = np.cumsum([len(batch) for batch in batches])
    return pd.concat(batches), (ends[25], ends[26])


def historian(rng):
    corners = np.r_[0, rng.integers(10, 90, 200).cumsum()]
    values = np.interp(np.arange(4000), corners, rng.normal(75, 0.05, len(corners))).round(5)
    values[3600:3700] += 1
    return stamped(values, "s"), (3600, 3700)


CASES = [
    (payroll_missed, "the last working day of the month", {"calendar": "week"}),
    (rush_in_mid_month, "the second last day of the month", {"calendar": "weekend"}),
    (report_missed_at_night, "the first day of the month", {"calendar": "none"}),
    (open_on_a_holiday, "day 25 of December", {"calendar": "week"}),
    (no_heating_in_january, "with the year", {"calendar": "none"}),
    (dip_in_doubling_traffic, "multiplicative", {"kind": "plain"}),
    (blip_in_the_quiet_hours, "the hour in its noise", {"calendar": "none"}),
    (spike_in_three_days, "follows the day", {"calendar": "none"}),
    (never_stops, "time in each state", {"kind": "states"}),
    (never_starts, "time in each state", {"kind": "states"}),
    (cycles_too_fast, "time in each state", {"kind": "plain"}),
    (rare_pump_never_stops, "time in each state", {"kind": "plain"}),
    (dripping_tap, "time at zero and off it", {"kind": "plain"}),
    (weak_batch, "the course of a run", {"calendar": "none"}),
    (historian, "stored on change", {"kind": "plain"}),
]
every_case = pytest.mark.parametrize(
    ("case", "note", "overruling"), CASES, ids=[case.__name__ for case, *_ in CASES]
)


@every_case
@pytest.mark.parametrize("live", [False, True], ids=["file", "live"])
def test_the_fault_stands_out_and_the_habit_does_not(case, note, overruling, live):
    series, (start, stop) = case(np.random.default_rng(0))
    unseen = len(series) * 3 // 4 * live
    fitted = Fitted(series.iloc[: unseen or None])
    assert note in fitted.notes

    scores = np.abs(fitted.scores(series, live))
    assert scores[start:stop].max() > 8
    # A machine's stay may go on for a little after the fault.
    assert np.r_[scores[unseen : start - 1], scores[stop + 250 * (stop - start > 99) :]].max() < 5


@every_case
def test_an_option_overrules_the_conclusion(case, note, overruling):
    assert note not in Fitted(case(np.random.default_rng(0))[0], **overruling).notes


@pytest.mark.parametrize("case", [cycles_too_fast, weak_batch, dip_in_doubling_traffic])
def test_pieces_get_the_scores_of_the_whole(case):
    series, (start, _) = case(np.random.default_rng(0))
    fitted, state, pieces = Fitted(series), {}, []
    for rows in np.split(np.arange(len(series)), start + np.array([-1, 0, 1, 2, 3, 4, 9])):
        memory = Memory(state)
        pieces.append(fitted.scores(series.iloc[rows], memory=memory))
        state = memory.state
    np.testing.assert_allclose(np.concatenate(pieces), fitted.scores(series), atol=0.01)


@pytest.mark.parametrize("step", ["h", "D"])
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.normal(50, 1, 2400),
        lambda rng: 50 + rng.standard_t(2, 2400),
        lambda rng: rng.lognormal(3, 1, 2400),
        lambda rng: 500 + rng.normal(size=2400).cumsum(),
    ],
    ids=["gaussian", "heavy", "skewed", "walk"],
)
def test_noise_has_no_habits(draw, step):
    assert Fitted(stamped(draw(np.random.default_rng(0)), step)).notes == ""


def test_growth_that_only_adds_keeps_its_scale():
    hours = np.arange(24 * 84)
    values = 100 + hours / 10 + 40 * np.sin(hours * np.pi / 12)
    series = stamped(values + np.random.default_rng(0).normal(size=len(hours)), "h")
    assert Fitted(series).notes == "follows the day; grows steadily, by 2.4 a day"
    assert "multiplicative" in Fitted(series, kind="multiplicative").notes


def test_a_stream_that_joins_a_run_midway_is_not_held_to_its_start():
    series, _ = weak_batch(np.random.default_rng(0))
    assert np.abs(Fitted(series).scores(series.iloc[40:400])).max() < 5


def test_a_stay_that_goes_on_becomes_normal_unless_learning_is_off():
    series, (start, _) = never_stops(np.random.default_rng(0))
    series.iloc[start:] = 90
    for learn in True, False:
        score = Fitted(series.iloc[:start], learn=learn).scores(series)[-1]
        assert (score < 3) == learn


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"calendar": "year"}, "two years"),
        ({"calendar": "date"}, "50 days"),
        ({"calendar": "run"}, "5 runs"),
        ({"kind": "multiplicative"}, "below zero"),
    ],
)
def test_what_the_rows_cannot_show_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        Fitted(spike_in_three_days(np.random.default_rng(0))[0], **options)


@pytest.mark.filterwarnings("ignore:.*(stamp|calendar)")
@pytest.mark.parametrize("hindsight", [False, True], ids=["causal", "hindsight"])
def test_without_stamps_a_jump_and_a_missed_job_are_found(hindsight, shop):
    detector, table = shop
    rows = table.to_numpy(copy=True)[:1000]
    rows[100, 0] *= 1.6
    rows[24 * 20 + 3, 1] = 20
    flags = detector.predict(rows, hindsight=hindsight)
    assert flags[[100, 24 * 20 + 3]].all()
    assert flags[24 * 10 : 24 * 38].mean() < 0.01


@pytest.fixture(scope="module")
def shop():
    """A channel for each part that depends on neither years nor runs."""
    rng = np.random.default_rng(0)
    users, _ = dip_in_doubling_traffic(rng)
    rows, times = len(users), users.index
    jobs = rng.normal(20, 1, rows) + 40 * (times.hour == 3)
    noise = rng.normal(size=rows) * np.where(times.hour < 10, 1, 8) + 60 * (times.day == 15)
    pump = cycles_too_fast(rng)[0].to_numpy()[-rows:]
    table = pd.DataFrame({"users": users, "jobs": jobs, "noise": noise, "pump": pump})
    return AutoDetector(random_state=0, peers=False).fit(table), table


def test_a_saved_model_and_a_bundle_keep_the_new_parts(shop, tmp_path):
    detector, table = shop
    notes = " ".join(detector.conclusions_.values())
    assert all(word in notes for word in ("multiplicative", "day 15", "hour", "each state"))
    rows = table.iloc[1300:1700]
    detector.save(tmp_path / "model")
    wanted = load(tmp_path / "model").detect(rows).table
    stream = Stream(detector.export(tmp_path / "bundle", "tflite"))
    found = pd.DataFrame(map(stream.update, rows.to_numpy(), rows.index))
    np.testing.assert_allclose(found["score"], wanted["score"], rtol=1e-3, atol=1e-3)
    expected = wanted[[f"{name}_expected" for name in table]]
    np.testing.assert_allclose(list(found["expected"]), expected, rtol=1e-3, atol=1e-2)


@pytest.mark.parametrize("case", [weak_batch, no_heating_in_january])
def test_a_single_row_converts_to_builtin_ops(case):
    series, _ = case(np.random.default_rng(0))
    fitted = Fitted(series)

    @tf.function(autograph=False)
    def step(reading, moment):
        return fitted.norm.follow(reading, moment, Memory())

    graph = step.get_concrete_function(*fitted.read(series.iloc[:1], Memory()))
    assert b"Flex" not in tf.lite.TFLiteConverter.from_concrete_functions([graph], step).convert()
