import math
from itertools import groupby

import numpy as np
import pytest
from sklearn.metrics import average_precision_score

from qlstm_tf.errors import InputError
from qlstm_tf.metrics import vus_buffer, vus_pr


def stretches(flags):
    groups = [list(rows) for on, rows in groupby(range(len(flags)), lambda r: flags[r]) if on]
    return [(rows[0], rows[-1]) for rows in groups]


def literal_vus_pr(labels, scores, buffer):
    """One threshold and one buffer at a time, straight from the definition."""
    events, ranked = stretches(labels), sorted(scores, reverse=True)
    thresholds = sorted({ranked[int(i)] for i in np.linspace(0, len(scores) - 1, 250)})[::-1]
    areas = []
    for width in range(buffer + 1):
        credit = np.zeros(len(labels))
        zones = []
        for first, last in events:
            zone = set(range(first - width // 2, last + width // 2 + 1))
            for row in zone & set(np.flatnonzero(labels == 0)):
                credit[row] += math.sqrt(1 - max(first - row, row - last) / width)
            zones.append(zones.pop() | zone if zones and zones[-1] & zone else zone)
        area = previous = 0.0
        for threshold in thresholds:
            flagged = np.flatnonzero(scores >= threshold)
            partial = np.minimum(credit[flagged], 1).sum()
            true = labels[flagged].sum() + partial
            found = np.mean([not zone.isdisjoint(flagged) for zone in zones])
            recall = min(true / (labels.sum() + partial / 2), 1) * found
            area += (recall - previous) * true / len(flagged)
            previous = recall
        areas.append(area)
    return np.mean(areas)


@pytest.mark.parametrize("seed", range(20))
def test_matches_the_literal_definition(seed):
    rng = np.random.default_rng(seed)
    rows = int(rng.integers(20, 400))
    labels = np.repeat(rng.random(rows) < 0.15, rng.integers(1, 6, rows))[:rows].astype(int)
    labels[[0, -1][seed % 2]] = 1
    scores = (rng.normal(size=rows) + labels).round(seed % 3)
    buffer = int(rng.integers(0, 14))
    assert vus_pr(labels, scores, buffer) == pytest.approx(literal_vus_pr(labels, scores, buffer))


def test_one_event_without_a_buffer_is_average_precision():
    labels = np.repeat([0, 1, 0], [60, 20, 70])
    scores = np.random.default_rng(0).normal(size=150) + labels
    assert vus_pr(labels, scores, 0) == pytest.approx(average_precision_score(labels, scores))


def test_perfect_scores_reach_one_and_a_near_miss_beats_a_far_one():
    labels = np.repeat([0, 1, 0], [100, 5, 95])
    assert vus_pr(labels, labels, 20) == pytest.approx(1)
    assert vus_pr(labels, np.roll(labels, 6), 20) > 2 * vus_pr(labels, np.roll(labels, 60), 20)


def test_missing_scores_rank_lowest_and_infinite_ones_highest():
    labels = [0, 1, 1, 0, 0, 1]
    assert vus_pr(labels, [np.nan, np.inf, 2, 3, 1, np.nan], 2) == vus_pr(
        labels, [1, 9, 2, 3, 1, 1], 2
    )


@pytest.mark.parametrize(
    ("labels", "scores", "buffer", "cause"),
    [
        ([0, 0], [1, 2], 1, "at least one row labelled"),
        ([0, 1], [1, 2, 3], 1, "2 labels for 3 rows"),
        ([0, -1], [1, 2], 1, "0 or 1"),
        ([0, 1], [np.nan, np.nan], 1, "missing"),
        ([0, 1], ["a", "b"], 1, "numbers"),
        ([0, 1], [1, 2], -1, "buffer"),
        ([], [], 1, "one value a row"),
    ],
)
def test_bad_input_names_its_cause(labels, scores, buffer, cause):
    with pytest.raises(InputError, match=cause):
        vus_pr(labels, scores, buffer)


@pytest.mark.parametrize(("period", "buffer"), [(6, 6), (48, 48), (303, 303), (5, 125), (350, 125)])
def test_buffer_is_the_period_of_the_first_channel_when_plausible(period, buffer):
    wave = 1e9 + np.sin(2 * np.pi * np.arange(20_000) / period)
    assert vus_buffer(wave) == buffer
    wave[::997] = np.nan
    assert vus_buffer(np.c_[wave, np.arange(len(wave)) % 17]) == buffer


@pytest.mark.parametrize("values", [np.full(500, 0.1), np.arange(500), [1, 2], [np.nan] * 9])
def test_buffer_without_a_period(values):
    assert vus_buffer(values) == 125
