"""Each method's arithmetic against NumPy, on untrained networks."""

import numpy as np
import pandas as pd
import pytest
import tensorflow as tf
from scipy.spatial.distance import mahalanobis

from qlstm_tf import QAE
from qlstm_tf.models import build_dqr_ad, build_qae, build_qlstm
from qlstm_tf.scoring._dqr_ad import Interval
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._networks import extract_weights, run_dqr_ad
from qlstm_tf.scoring._qlstm import IQRRule, MedianRule, QuantileRule
from qlstm_tf.scoring._scaling import Rows
from qlstm_tf.windows import make_windows, quantile_windows

VALUES = np.random.default_rng(0).normal(size=(60, 2)).astype("float32")
LEVELS = (0.25, 0.5, 0.75)
USUAL = {
    "constant": np.zeros(2, "float32"),
    "usual_variance": np.ones(2, "float32"),
    "widest": np.full((2, 2), 99, "float32"),
}


def judge(judgement, values=VALUES, observed=None):
    """Run in calls of 1, 20 and the remaining rows; return score, blame and band."""
    observed = np.ones_like(values) if observed is None else observed
    state, parts = None, []
    for rows in np.split(np.arange(len(values)), [1, 21]):
        memory = Memory(state)
        evidence = judgement(Rows(tf.constant(values[rows]), tf.constant(observed[rows])), memory)
        state = memory.state
        parts.append(evidence[:3])
    return [np.concatenate(field) for field in zip(*parts, strict=True)]


def forecaster(form, levels):
    """Return a rule's fields, and the Keras model's forecasts for the rows from 6 on."""
    window, windows = (6, 1) if form == "direct" else (3, 2)
    model = build_qlstm(6 if windows == 1 else 2, 2, quantiles=levels, units=3, form=form, seed=0)
    pairs = make_windows(VALUES, 6) if windows == 1 else quantile_windows(VALUES, 3, 2, levels)
    fields = (extract_weights(model) | USUAL, form, window, windows, levels, "pef")
    return fields, model(pairs[0]).numpy().transpose(2, 0, 1)


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("form", ["direct", "window"])
def test_band_and_interquartile_rules(form):
    fields, (lower, median, upper) = forecaster(form, LEVELS)
    error = VALUES[6:] - median
    score, blame, band = (part[6:] for part in judge(QuantileRule(*fields).evidence))
    half_width = np.maximum(np.where(error > 0, upper - median, median - lower), 0.01)
    close(blame, abs(error) / half_width)
    outside = (VALUES[6:] < band[..., 0]) | (VALUES[6:] > band[..., 2])
    np.testing.assert_array_equal(score > 1, outside.any(axis=1))

    score = judge(IQRRule(*fields, multiplier=1.5).evidence)[0][6:]
    close(score, (abs(error) / np.maximum(1.5 * (upper - lower), 0.01)).max(axis=1))


def test_direct_band_is_capped_and_widens_after_a_gap():
    (weights, *fields), _ = forecaster("direct", LEVELS)
    rule = QuantileRule(weights | {"widest": np.full((2, 2), 0.05, "float32")}, *fields)
    observed = np.ones_like(VALUES)
    observed[20:30, 0] = 0
    _, blame, band = judge(rule.evidence, observed=observed)
    width = band[..., 2] - band[..., 0]
    close(width[[19, 30, 36]], [[0.1, 0.1], [2.1, 0.1], [0.1, 0.1]])
    assert not blame[20:30, 0].any()


@pytest.mark.parametrize("form", ["direct", "window"])
def test_median_rule_trails_causally_and_uses_blocks_in_hindsight(form):
    fields, (median,) = forecaster(form, (0.5,))
    rule, errors = MedianRule(*fields, sigmas=2.0, block=8), pd.DataFrame(VALUES[6:] - median)
    earlier = errors.shift().rolling(8)
    trailing = (abs(errors - earlier.mean()) / (2 * earlier.std(ddof=0))).max(axis=1)
    close(judge(rule.evidence)[0][rule.warmup :], trailing[8:])

    blocks = errors.groupby(errors.index // 8)
    within = abs(errors - blocks.transform("mean")) / (2 * blocks.transform("std", ddof=0))
    scores = judge(rule.hindsight)[0][rule.lookahead + rule.warmup :]
    close(scores, within.max(axis=1)[8 : 8 + len(scores)])


def test_dqr_ad_takes_quantiles_over_the_passes():
    masks = np.float32(2 * np.random.default_rng(1).integers(0, 2, (25, 6)))
    weights = extract_weights(build_dqr_ad(4, 2, units=(6, 3), seed=0)) | USUAL | {"mask_0": masks}
    windows = tf.constant(make_windows(VALUES, 4)[0])
    draws = run_dqr_ad(weights, windows, "relu", {0: masks}).numpy()
    lower, upper = np.quantile(draws[..., 0], 0.1, 1), np.quantile(draws[..., 2], 0.9, 1)

    width, span = (Interval(weights, 4, (0.1, 0.5, 0.9), "relu", s) for s in ("width", "span"))
    score, _, band = judge(width.evidence)
    close(score[4:], (upper - lower).mean(axis=1))
    close(band[4:, :, 1], np.median(draws[..., 1], axis=1))
    later_score, _, later_band = judge(width.hindsight)
    close(later_score, score)
    close(later_band[1:], band[:-1])
    values = VALUES.clip(-1, 2)
    lower, _, upper = judge(width.evidence, values)[2].transpose(2, 0, 1)
    stretched = np.maximum(upper, values) - np.minimum(lower, values)
    close(judge(span.evidence, values)[0], stretched.mean(axis=1))


@pytest.mark.parametrize(
    ("scoring", "rounds", "shrinkage"),
    [("A_r", 1, 0), ("A_q", 1, 0), ("A_nq", 1, 0.01), ("A_nqa", 3, 0.1)],
)
def test_qae_scores_follow_the_papers_equations(scoring, rounds, shrinkage):
    model = build_qae(4, 2, units=8, activation="tanh", seed=0)
    rows = np.hstack([VALUES[:-1], VALUES[1:]])
    errors, median = [], rows
    for _ in range(rounds):
        lower, median, upper = model(median).numpy().transpose(2, 0, 1)
        errors += [rows - median, upper - lower]
    errors = np.hstack(errors).astype(float)
    covariance = np.cov(errors.T, bias=True)
    least_variance = 0.01**2
    covariance += shrinkage * (np.diag(np.diag(covariance).clip(least_variance)) - covariance)
    expected = {"A_r": np.mean(errors[:, :4] ** 2, 1), "A_q": np.mean(errors**2, 1)}.get(scoring)
    if expected is None:
        inverse = np.linalg.inv(covariance)
        expected = [mahalanobis(row, errors.mean(axis=0), inverse) ** 2 for row in errors]

    detector = QAE(scoring=scoring, rounds=3, shrinkage=shrinkage, activation="tanh")
    method = detector._with_statistics(extract_weights(model), 2, rows)
    close(judge(method.evidence)[0][1:], expected)
    close(judge(method.hindsight)[0][2:], np.minimum(expected[1:], expected[:-1]))
