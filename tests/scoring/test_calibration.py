import numpy as np
import pytest
from scipy import stats

from qlstm_tf.scoring._calibration import threshold_for

LAWS = {"exponential": stats.expon(), "lognormal": stats.lognorm(1), "pareto": stats.lomax(4)}


@pytest.mark.parametrize("rate", [1e-2, 2e-4])
@pytest.mark.parametrize("law", LAWS)
def test_the_true_rate_is_near_the_one_asked_for(law, rate):
    samples = LAWS[law].rvs((30, 1000), random_state=0)
    rates = [LAWS[law].sf(threshold_for(sample, rate)) for sample in samples]
    # The prior on the tail's shape errs towards caution on light tails.
    assert rate / 4 < np.median(rates) < rate * 2.5


def test_a_finer_rate_never_lowers_the_threshold():
    scores = stats.chi(2).rvs(500, random_state=0)
    thresholds = [threshold_for(scores, rate) for rate in np.geomspace(0.5, 1e-9, 25)]
    assert np.all(np.diff(thresholds) >= 0)
    assert thresholds[-1] > 1.5 * scores.max()


def test_tied_scores_are_not_flagged():
    assert 2 < threshold_for(np.repeat([1.0, 2.0], 50), 0.1) < 2.01
