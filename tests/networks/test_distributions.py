import runpy
import sys

import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy import integrate, stats

from qlstm_tf import InputError, distributions
from qlstm_tf.distributions import from_draws, from_quantiles
from qlstm_tf.models import build_dqr_ad

LEVELS = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
SKEWED = stats.gamma(2)
SKEWED_DRAWS = np.array([SKEWED.ppf(LEVELS), 4 + 0.5 * SKEWED.ppf(LEVELS)])
both = pytest.mark.parametrize(
    ("make", "values"), [(from_quantiles, SKEWED_DRAWS[0]), (from_draws, SKEWED_DRAWS)]
)


@pytest.mark.parametrize("levels", [(0.6, 0.9), LEVELS])
def test_logistic_quantiles_give_scipys_logistic_far_into_the_tails(levels):
    truth = stats.logistic([3.0, -50.0], [2.0, 0.5])
    found = from_quantiles(truth.ppf(np.array(levels)[:, None]).T, levels)
    x = truth.mean() + truth.std() * np.array([[-40], [-1], [0], [0.3], [40]])
    names = {"cdf": "cdf", "log_prob": "logpdf", "survival_function": "sf", "log_cdf": "logcdf"}
    for ours, theirs in names.items():
        np.testing.assert_allclose(getattr(found, ours)(x), getattr(truth, theirs)(x), rtol=1e-9)
    p = np.array([[0], [1e-9], [0.4], [1]])
    np.testing.assert_allclose(found.quantile(p), truth.ppf(p))
    np.testing.assert_allclose(found.mean(), truth.mean())


@pytest.mark.parametrize("truth", [stats.norm(), SKEWED, stats.lognorm(0.7), stats.t(4)])
def test_p_values_of_skewed_and_heavy_noise_are_calibrated(truth):
    found = from_quantiles(truth.ppf(LEVELS), LEVELS)
    np.testing.assert_allclose(found.cdf(truth.ppf(LEVELS)), LEVELS)
    p = np.linspace(0.001, 0.999, 999)
    np.testing.assert_allclose(found.cdf(truth.ppf(p)), p, atol=0.02)
    assert float(found.mean()) == pytest.approx(truth.mean(), abs=0.02 * truth.std())
    # Ten times beyond the last level, the tail is a guess.
    assert 1 / 3 < truth.sf(found.quantile(0.999)) / 0.001 < 3


@both
def test_density_cdf_mean_quantiles_and_samples_describe_one_distribution(make, values):
    found, x = make(values, LEVELS), np.linspace(-5, 40, 90_001)
    density = found.prob(x).numpy()
    areas = integrate.cumulative_trapezoid(density, x, initial=0)
    np.testing.assert_allclose(areas, found.cdf(x), atol=1e-3)
    np.testing.assert_allclose(found.survival_function(x), 1 - areas, atol=1e-3)
    assert float(found.mean()) == pytest.approx(integrate.trapezoid(x * density, x), abs=3e-3)
    p = np.array([0, 1e-6, 0.3, 0.999, 1])
    np.testing.assert_allclose(found.cdf(found.quantile(p)), p, rtol=1e-6)
    samples = found.sample(5000, seed=(1, 2))
    assert stats.kstest(samples, lambda x: found.cdf(x).numpy()).pvalue > 0.01


def test_draws_are_mixed_evenly():
    draws, x = [stats.logistic(0, 1), stats.logistic(6, 2)], np.array([-3.0, 2, 150])
    found = from_draws([draw.ppf(LEVELS) for draw in draws], LEVELS)
    np.testing.assert_allclose(found.survival_function(x), np.mean([d.sf(x) for d in draws], 0))


@pytest.mark.parametrize(("make", "shape"), [(from_quantiles, (4, 2)), (from_draws, (5, 4, 2))])
def test_batches_of_any_size_work_inside_tf_function(make, shape, caplog):
    def use(values):
        found = make(values, tf.constant([0.1, 0.5, 0.9]))
        samples = found.sample(6, seed=(0, 1))
        return found.cdf(0.5), found.quantile(0.2), found.mean(), found.log_prob(samples)

    values = tf.constant(np.random.default_rng(0).normal(size=(*shape, 3)), tf.float32)
    traced = tf.function(use, [tf.TensorSpec([None] * len(shape) + [3])])
    assert [part.shape for part in traced(values)] == [(4, 2)] * 3 + [(6, 4, 2)]
    for found, wanted in zip(traced(values), use(values), strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-4)
    returned = tf.function(lambda x: make(x, (0.1, 0.5, 0.9)), autograph=False)(values)
    np.testing.assert_allclose(returned[1].quantile(0.2), use(values)[1][1], atol=1e-4)
    assert "AutoGraph" not in caplog.text


def test_crossed_equal_and_missing_quantiles():
    found = from_quantiles([[3, 1, 2], [0, 0, 4], [7, 7, 7], [1, np.nan, 3]], (0.1, 0.5, 0.9))
    np.testing.assert_allclose(found.quantile(0.9), [3, 4, 7, np.nan], rtol=1e-5)
    np.testing.assert_allclose(found.cdf([1, -0.01, 7.01, 2]), [0.1, 0, 1, np.nan], atol=1e-6)
    assert np.isfinite(found.log_prob([9, 0, 7, 2])[:3]).all()


def test_a_dropout_networks_draws_join_and_keras_stays_keras_3():
    model, inputs = build_dqr_ad(3, 2, steps=4, units=4, seed=0), np.ones((5, 3, 2))
    found = from_draws([model(inputs) for _ in range(3)], (0.1, 0.5, 0.9))
    assert found.batch_shape == (5, 4, 2)
    assert isinstance(found, sys.modules["tensorflow_probability"].distributions.Distribution)
    assert tf.keras.Model is keras.Model


@pytest.mark.parametrize(
    ("make", "values", "levels", "cause"),
    [
        (from_quantiles, [1.0], [0.5], "at least two"),
        (from_quantiles, [1.0, 2.0], [0.9, 0.1], "rising"),
        (from_quantiles, np.zeros((3, 2)), [0.1, 0.5, 0.9], "must hold 3 quantiles"),
        (from_draws, [1.0, 2.0], [0.1, 0.9], "draws must be"),
    ],
)
def test_bad_input_is_named(make, values, levels, cause):
    with pytest.raises(InputError, match=cause):
        make(values, levels)


@pytest.mark.parametrize("missing", ["tensorflow_probability", "tf_keras"])
def test_without_the_extra_the_module_loads_and_says_what_to_install(missing, monkeypatch):
    from_quantiles([1, 2], [0.1, 0.9])  # An import that fails halfway would spoil later tests.
    monkeypatch.setitem(sys.modules, missing, None)
    module = runpy.run_path(distributions.__file__)
    with pytest.raises(ImportError, match=r"pip install 'qlstm-tf\[probability\]'"):
        module["from_quantiles"]([1, 2], [0.1, 0.9])
