"""What every detector promises of `fit`. All fits share one shape, and so one compilation."""

import numpy as np
import pytest
from pump import pump
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from qlstm_tf import InputError
from qlstm_tf.detectors import make_detector


@pytest.fixture
def detector(method):
    return make_detector(method, false_alarm_rate=0.01, random_state=0)


def with_spike(table, size):
    table.iloc[100, 1] += size
    return table


def test_a_seed_repeats_the_fit_and_labels_play_no_part(detector):
    normal, parameters = pump(400), detector.get_params()
    pipeline = make_pipeline(StandardScaler(), clone(detector)).fit(normal, np.arange(400) % 2)
    scaled = StandardScaler().fit_transform(normal)
    scores = detector.fit(scaled).decision_function(scaled)
    np.testing.assert_array_equal(pipeline.decision_function(normal), scores)
    assert detector.get_params() == parameters
    assert all(history["loss"] for history in detector.training_history_.values())


def test_gaps_infinities_and_values_near_a_billion_just_work(detector):
    normal = pump(400) + 1e9
    normal.iloc[50:60], normal.iloc[90, 0], normal.iloc[200::17, 1] = np.nan, -np.inf, np.nan
    flags = detector.fit(normal).predict(with_spike(pump(200, seed=1) + 1e9, 3))
    assert flags[100:102].any()
    assert flags[:100].mean() < 0.15


def test_spikes_in_the_training_rows_hide_no_later_one(detector):
    dirty = pump(400)
    dirty.iloc[[71, 139, 226, 303, 362], 1] += 3
    flags = detector.fit(dirty).predict(with_spike(pump(200, seed=1), 2))
    assert flags[100]
    assert flags[:100].mean() < 0.15


def test_a_constant_is_normal_and_another_value_is_not(detector):
    flat = np.full((400, 2), [0.0, 7.3])
    detector.fit(flat)
    assert not detector.predict(flat).any()
    flat[100, 1] = 7.31
    assert detector.predict(flat).argmax() == 100


def test_a_constant_channel_counts_beside_a_lively_one(detector):
    detector.fit(pump(400).assign(pressure=2.0))
    assert detector.predict(with_spike(pump(200, seed=1).assign(pressure=2.0), 0.1))[100]


def test_runs_teach_the_same_whether_or_not_they_overlap_in_time(detector):
    # Each run ends half a cycle from where the next one starts.
    at_once = [pump(260, seed) for seed in range(3)]
    in_turn = [run.shift(7 * week, "D") for week, run in enumerate(at_once)]
    in_turn[1] = in_turn[1][["pressure", "flow"]]
    fresh = with_spike(pump(200, seed=3), 3)
    assert detector.fit_predict(in_turn).shape == (3 * 260,)
    wanted = detector.decision_function(fresh)
    np.testing.assert_allclose(detector.fit(at_once).decision_function(fresh), wanted, rtol=1e-3)
    flags = detector.predict(fresh)
    assert flags[100:102].any()
    assert flags[:100].mean() < 0.15


def test_a_run_with_other_channels_is_named(detector):
    runs = [pump(300), pump(300), pump(300).rename(columns={"flow": "speed"})]
    with pytest.raises(InputError, match=r"run 3 of 3 has the channels \['speed', 'pressure'\]"):
        detector.fit(runs)


def test_a_short_series_is_told_how_many_rows_it_needs(detector):
    with pytest.raises(InputError, match=r"has 10 rows.*needs at least \d+"):
        detector.fit(pump(10))
    with pytest.raises(InputError, match=r"empty.*needs at least \d+"):
        detector.fit([])
    with pytest.raises(InputError, match="'flow' has no values"):
        detector.fit(pump(400).assign(flow=np.nan))
    with pytest.raises(NotFittedError):
        detector.predict(pump(10))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("false_alarm_rate", 0),
        ("false_alarm_rate", "1%"),
        ("threshold", "high"),
        ("threshold", np.nan),
        ("random_state", -1),
        ("window", 0),
    ],
)
def test_an_invalid_parameter_is_named(detector, name, value):
    with pytest.raises(InputError, match=name):
        detector.set_params(**{name: value}).fit(pump(400))
