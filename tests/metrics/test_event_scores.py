import math
import subprocess
import sys

import numpy as np
import pytest
from scipy.ndimage import find_objects, label

from qlstm_tf.metrics import EventScores, event_scores


def bits(text):
    return [int(character == "#") for character in text]


def test_worked_case():
    scores = event_scores(
        bits("..####....###....##."),
        bits("#...#.#..##.#......."),
    )
    assert scores == EventScores(events=3, alarms=5, false_alarms=2, delays=(2, 0))
    assert (scores.precision, scores.recall, scores.delay) == (3 / 5, 2 / 3, 1)


def test_shares_of_nothing_are_nan():
    silent = event_scores(bits(".#."), bits("..."))
    assert silent.recall == 0 and math.isnan(silent.precision) and math.isnan(silent.delay)
    clean = event_scores([], bits(".#."))
    assert clean.precision == 0 and math.isnan(clean.recall)


@pytest.mark.parametrize("seed", range(30))
def test_matches_sets_of_rows(seed):
    rng = np.random.default_rng(seed)
    labels, flags = rng.random((2, 60)) < rng.uniform(0.05, 0.5, (2, 1))
    tolerance = seed % 4
    events, alarms = ([s for (s,) in find_objects(label(column)[0])] for column in (labels, flags))
    zones = [set(range(event.start - tolerance, event.stop + tolerance)) for event in events]
    hits = [zone & set(np.flatnonzero(flags)) for zone in zones]
    assert event_scores(labels, flags, tolerance=tolerance) == EventScores(
        events=len(events),
        alarms=len(alarms),
        false_alarms=sum(all(z.isdisjoint(range(a.start, a.stop)) for z in zones) for a in alarms),
        delays=tuple(max(min(h) - e.start, 0) for h, e in zip(hits, events, strict=True) if h),
    )


def test_the_keras_metrics_are_found_on_first_use():
    from qlstm_tf.metrics import BandCoverage, BandWidth
    from qlstm_tf.models import _metrics

    assert (BandCoverage, BandWidth) == (_metrics.BandCoverage, _metrics.BandWidth)


def test_importing_the_measures_loads_no_tensorflow():
    code = "import sys, qlstm_tf.metrics; sys.exit('tensorflow' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
