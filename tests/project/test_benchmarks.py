"""The benchmarks' measures count what they say, and the ablation still finds its parts."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from benchmarks import _ablation, _plant_baselines
from benchmarks._plant_measures import Verdicts, judge, summarise
from benchmarks._plants import Fault, Run
from benchmarks._turbine import turbine


def test_a_plant_is_judged_as_counted_by_hand():
    rows = np.arange(400)
    run = Run(pd.DataFrame({"a": rows}), 100, [Fault(150, 170, ["a"]), Fault(300, 310, ["a"])])
    # In training, healthy, twice in the first fault, while it recovers, and in the second.
    is_alert = np.isin(rows, [50, 120, 155, 160, 180, 305])
    said = Verdicts(1.0 * run.faulty, is_alert, is_alert, np.where(rows == 155, "b", "a"))
    assert summarise(None, [judge([run], lambda _: said)]) == pytest.approx(
        {
            "faults": 2,
            "faults with a known channel": 2,
            "faults alerted": 2,
            "right channel": 1,
            "false alerts": 1,
            "faulty rows flagged, %": 10,
            "healthy rows flagged, %": 100 / (300 - 44 - 34),
            "AUROC": 1,
        }
    )


def test_one_inverse_gives_each_channels_ridge_regression():
    rows = np.random.default_rng(0).normal(size=(200, 3, 2)).cumsum(axis=1)
    others, own = rows[:, [0, 2]].reshape(200, -1), rows[:, 1, 0]
    expected = Ridge(alpha=199 * 0.1 * 6 / 200).fit(others, own).predict(others)
    np.testing.assert_allclose(_plant_baselines._regression(rows)(rows)[:, 1], own - expected)


@pytest.mark.parametrize("baseline", [_plant_baselines.pca, _plant_baselines.ridge])
def test_a_baseline_names_a_grossly_hot_bearing(baseline):
    table = turbine(50)
    table.loc[table.index[-100:], "bearing_c"] += 30
    said = baseline(table[:-100])(table)
    assert said.is_flagged[-100:].all() and said.is_flagged[:-100].mean() < 0.02
    assert said.blamed[-100] == "bearing_c"


@pytest.mark.parametrize("part", _ablation.PARTS)
def test_a_part_that_the_ablation_takes_out_exists(part):
    with _ablation.sharing_distances(), _ablation.without(part):
        pass  # patching a name that has gone raises
