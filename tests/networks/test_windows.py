import numpy as np
import pandas as pd
import pytest

from qlstm_tf import InputError
from qlstm_tf.windows import make_windows, quantile_windows, window_dataset

SERIES = np.random.default_rng(0).normal(size=(30, 2)).astype("float32")


@pytest.mark.parametrize(("window", "horizon", "stride"), [(1, 1, 1), (5, 3, 4), (29, 1, 1)])
def test_arrays_and_dataset_match_a_plain_loop(window, horizon, stride):
    starts = range(0, len(SERIES) - window - horizon + 1, stride)
    inputs = [SERIES[k : k + window] for k in starts]
    targets = [SERIES[k + window + horizon - 1] for k in starts]
    options = {"horizon": horizon, "stride": stride}
    batches = window_dataset(SERIES, window, batch_size=4, **options).as_numpy_iterator()
    joined = [np.concatenate(part) for part in zip(*batches, strict=True)]
    for pair in (make_windows(pd.DataFrame(SERIES), window, **options), joined):
        np.testing.assert_array_equal(pair[0], inputs)
        np.testing.assert_array_equal(pair[1], targets)


def test_shuffling_keeps_the_pairs():
    inputs, targets = next(iter(window_dataset(range(20), 3, shuffle=True, seed=0)))
    np.testing.assert_array_equal(inputs[:, -1] + 1, targets)
    order = targets.numpy().ravel().tolist()
    assert order != sorted(order) == list(range(3, 20))


def test_quantile_windows_follow_the_paper():
    levels = (0.1, 0.5, 0.9)
    inputs, targets = quantile_windows(SERIES, window=4, windows=3, quantiles=levels)
    assert len(inputs) == len(targets) == 18
    for k in (0, 17):
        runs = [np.quantile(SERIES[j : j + 4], levels, axis=0).T for j in (k, k + 4, k + 8)]
        np.testing.assert_allclose(inputs[k], runs, atol=1e-6)
        moved_on = np.quantile(SERIES[k + 1 : k + 13], levels, axis=0).T
        np.testing.assert_allclose(targets[k], moved_on, atol=1e-6)


@pytest.mark.parametrize(
    ("series", "window", "cause"),
    [([1, 2], 2, "needs 3"), (["a"], 1, "numbers"), (SERIES, 0, "window"), ([SERIES], 1, "shape")],
)
def test_bad_input_is_named(series, window, cause):
    with pytest.raises(InputError, match=cause):
        make_windows(series, window)
