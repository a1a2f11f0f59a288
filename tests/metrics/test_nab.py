import math

import numpy as np
import pytest

from qlstm_tf.errors import InputError
from qlstm_tf.metrics import nab_optimum, nab_probation, nab_score

COSTS = {"standard": (0.11, 1), "reward_low_FP_rate": (0.22, 1), "reward_low_FN_rate": (0.11, 2)}


def sigmoid(position):
    return -1 if position > 3 else 2 / (1 + math.exp(5 * position)) - 1


def literal_nab(cases, profile):
    """One alert at a time."""
    false_cost, miss_cost = COSTS[profile]
    raw = count = 0
    for windows, flags in cases:
        alerts = [row for row in np.flatnonzero(flags) if row >= math.floor(0.15 * len(flags))]
        for first, last in windows:
            count += 1
            inside = [row for row in alerts if first <= row <= last]
            alerts = [row for row in alerts if row not in inside]
            if inside:
                raw += sigmoid((inside[0] - last - 1) / (last - first + 1)) / sigmoid(-1)
            else:
                raw -= miss_cost
        for row in alerts:
            first, last = max([w for w in windows if w[1] < row], default=(0, 0))
            raw += false_cost * (sigmoid((row - last) / (last - first)) if last > first else -1)
    silent = -miss_cost * count
    return 100 * (raw - silent) / (count - silent)


def alerts_at(*rows):
    return np.isin(np.arange(1000), rows)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ((400,), 100),
        ((400, 410, 499), 100),
        ((), 0),
        ((149,), 0),
        ((150,), -5.5),
        ((300, 400, 990), 89),
        ((450,), 50 + 50 * 0.848284 / 0.986614),
        ((598,), -5.5 * 0.986614),
    ],
)
def test_worked_cases(rows, expected):
    assert nab_score([([(400, 499)], alerts_at(*rows))]) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("profile", COSTS)
@pytest.mark.parametrize("seed", range(6))
def test_matches_the_literal_definition_at_every_threshold(profile, seed):
    rng = np.random.default_rng(seed)
    cases = []
    for windows in ([(20, 45), (46, 60), (120, 120)], [(90, 100), (190, 199)], []):
        scores = rng.normal(size=200)
        for first, last in windows:
            scores[first : last + 1] += rng.uniform(0, 2)
        scores[rng.integers(200, size=10)] = np.nan
        cases.append((windows, scores.round(1)))

    literal = {}
    for threshold in [*np.arange(-40, 61) / 10, np.inf]:
        alerts = [(windows, scores >= threshold) for windows, scores in cases]
        literal[threshold] = literal_nab(alerts, profile)
        assert nab_score(alerts, profile) == pytest.approx(literal[threshold])
    best = nab_optimum(cases, profile)
    assert best.score == pytest.approx(max(literal.values()))
    assert literal[best.threshold] == pytest.approx(best.score)


def test_a_column_of_labels_equals_its_windows():
    alerts = alerts_at(420, 520)
    labels = np.repeat([0, 1, 0], [400, 100, 500])
    assert nab_score([(labels, alerts)]) == nab_score([([(400, 499)], alerts)])


@pytest.mark.parametrize("scores", [np.ones(1000), np.full(1000, np.nan)])
def test_useless_scores_are_best_left_silent(scores):
    assert nab_optimum([([(400, 499)], scores)]) == (0, np.inf)


def test_a_window_inside_the_probation_is_not_counted():
    assert nab_score([([(10, 20), (400, 499)], alerts_at(400))]) == pytest.approx(100)


def test_probation():
    assert [nab_probation(rows) for rows in (1127, 5000, 22_695)] == [169, 750, 750]


@pytest.mark.parametrize(
    ("labels", "alerts", "profile", "cause"),
    [
        ([], alerts_at(), "standard", "needs a labelled window"),
        ([(400, 1000)], alerts_at(), "standard", "between 0 and 999"),
        ([(400, 500), (500, 600)], alerts_at(), "standard", "overlap"),
        ([(400, 499)], np.full(1000, 0.5), "standard", "0 or 1"),
        ([(400, 499)], alerts_at(), "lenient", "profile"),
    ],
)
def test_bad_input_names_its_cause(labels, alerts, profile, cause):
    with pytest.raises(InputError, match=cause):
        nab_score([(labels, alerts)], profile)
