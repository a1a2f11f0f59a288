from argparse import Namespace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import precision_recall_fscore_support

from benchmarks.papers import _runs, _sensor_sets
from benchmarks.papers._series import Series, inject, yahoo_series
from benchmarks.papers.dqr_ad import swap_features


def test_point_figures_match_scikit_learn():
    labels, flags = np.random.default_rng(0).random((2, 200)) < 0.3
    expected = precision_recall_fscore_support(labels, flags, average="binary")[:3]
    assert tuple(_runs.point_figures(labels, flags).values()) == pytest.approx(expected)


def test_finished_runs_are_not_repeated(tmp_path):
    calls = []

    def measure(method, name, seed):
        calls.append((name, seed))
        return {"figure": seed + len(name)}

    for seeds in (2, 3):
        args = Namespace(seeds=seeds, cache=tmp_path, auto_seeds=None, only_auto=False)
        runs = _runs.run(args, "paper", ["method"], ["a", "a/b"], measure)
    assert len(calls) == len(set(calls)) == 6
    assert _runs.over_seeds(runs, "figure", 1) == "3.0 ±1.0"


def test_the_default_detector_can_be_run_alone(tmp_path):
    args = _runs.make_parser(None).parse_args(["--data=.", f"--cache={tmp_path}", "--only-auto"])
    runs = _runs.run(args, "paper", ["method", _runs.AUTO], ["a"], lambda *_: {})
    assert runs["method"].tolist() == [_runs.AUTO] * 3


def test_both_yahoo_layouts_are_read(tmp_path):
    files = {
        "A1Benchmark/real_1.csv": "timestamp,value,is_anomaly\n1,2.5,0\n2,9,1\n",
        "A3Benchmark/A3Benchmark-TS1.csv": "timestamps,value,anomaly,trend\n1,2.5,0,0\n2,9,1,0\n",
        "A3Benchmark/A3Benchmark_all.csv": "timestamps,TS1,TS2\n1,2,3\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    found = yahoo_series(tmp_path)
    assert list(found) == ["A1Benchmark/real_1", "A3Benchmark/A3Benchmark-TS1"]
    for series in found.values():
        assert (series.values.tolist(), series.points.tolist()) == ([2.5, 9], [False, True])


def test_injected_and_swapped_rows_are_the_labelled_ones():
    values, none = np.random.default_rng(0).normal(size=(500, 3)), np.zeros(500, bool)
    injected = inject(Series(values[:, 0], none, none), seed=0)
    np.testing.assert_array_equal(injected.points, injected.values > values[:, 0].max())
    assert injected.points.sum() == 10
    swapped, labels = swap_features(values, 300, seed=0)
    np.testing.assert_array_equal(labels, (swapped != values).any(axis=1))
    np.testing.assert_array_equal(np.sort(swapped), np.sort(values))
    assert np.flatnonzero(labels).min() >= 300


@pytest.mark.parametrize("how", ["random", "time"])
def test_no_anomalous_or_test_row_is_trained_on(tmp_path, how):
    (tmp_path / "rarm").mkdir()
    table = pd.DataFrame({"row": range(60), "label": [-1] * 10 + [1] * 50})
    table.to_csv(tmp_path / "rarm" / "rbfsvm_train_30.csv", header=False, index=False)
    normal, test, labels = _sensor_sets.split(tmp_path, "RARM", how, seed=0)
    assert sorted([*normal.ravel(), *test.ravel()]) == list(range(60))
    assert test[labels].ravel().tolist() == list(range(10))
    assert (len(normal), normal.max() < test[~labels].min()) == (40, how == "time")
