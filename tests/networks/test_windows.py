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


@pytest.mark.parametrize("steps", [1, 4])
def test_steps_ahead_stay_within_their_run(steps):
    runs = [SERIES[:14], SERIES[14:17], SERIES[17:]]
    spans = [run[k : k + 4 + steps] for run in runs for k in range(0, len(run) - 3 - steps, 2)]
    tables = [pd.DataFrame(run, columns=["flow", "heat"]) for run in runs]
    tables[2] = tables[2][["heat", "flow"]]
    options = {"horizon": 2, "stride": 2, "steps": steps}
    batch = next(iter(window_dataset(runs, 3, **options)))
    for inputs, targets in (make_windows(tables, 3, **options), batch):
        np.testing.assert_array_equal(inputs, np.array(spans)[:, :3], strict=True)
        np.testing.assert_array_equal(targets, np.array(spans)[:, 4:], strict=True)


def test_quantile_windows_take_steps_and_runs():
    inputs, targets = quantile_windows([SERIES[:20], SERIES[20:]], 2, 3, 0.5, steps=3)
    assert (inputs.shape, targets.shape) == ((12 + 2, 3, 2, 1), (12 + 2, 3, 2, 1))
    np.testing.assert_allclose(inputs[12, 0, :, 0], np.median(SERIES[20:22], axis=0), atol=1e-6)
    np.testing.assert_allclose(targets[12, 2, :, 0], np.median(SERIES[23:29], axis=0), atol=1e-6)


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
    [
        ([1, 2], 2, "needs 3"),
        (["a"], 1, "numbers"),
        (SERIES, 0, "window"),
        (SERIES[None], 1, "shape"),
        ([SERIES[:2], SERIES[:3]], 3, "longest run has 3 rows"),
        ([SERIES, SERIES[:, :1]], 1, "run 2 of 2 has the channels"),
    ],
)
def test_bad_input_is_named(series, window, cause):
    with pytest.raises(InputError, match=cause):
        make_windows(series, window)
