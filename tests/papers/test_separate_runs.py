"""What counts as a list of runs, and how the papers' detectors keep runs apart."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from pump import pump

import qlstm_tf
from qlstm_tf import DQRAD, QAE, InputError, MedianLSTM, QuantileLSTM
from qlstm_tf._common._separate_runs import holds_runs
from qlstm_tf.cli import main
from qlstm_tf.detectors import _paper_detector
from qlstm_tf.detectors._joined_runs import join_runs
from qlstm_tf.detectors._training_data import hold_out, starts_among, thin
from qlstm_tf.models._training import Schedule


class Stop(Exception):
    pass


def examples_of(detector, runs, monkeypatch):
    """The inputs and targets that the network would train and be validated on."""
    found = []

    def keep(build, arguments, examples, training, validation, **options):
        found.extend(examples(np.r_[training, validation]))
        raise Stop

    monkeypatch.setattr(_paper_detector, "train", keep)
    with pytest.raises(Stop):
        detector.fit(runs)
    return [part.reshape(len(part), -1) for part in found]


@pytest.mark.parametrize(
    "detector", [QuantileLSTM(), MedianLSTM(form="window"), DQRAD(), QAE()], ids=str
)
def test_no_example_holds_rows_of_two_runs(detector, monkeypatch):
    runs = [pd.Series(np.full(rows, level)) for rows, level in ((300, 1.0), (5, 2), (400, 4))]
    inputs, targets = examples_of(detector, runs, monkeypatch)
    assert len(np.unique(inputs)) == 2
    assert not np.ptp(np.hstack([inputs, targets]), axis=1).any()


def test_a_gap_that_opens_a_run_is_not_filled_from_the_run_before(monkeypatch):
    runs = [pd.Series(np.full(200, 1.0)), pd.Series(np.r_[[np.nan] * 5, np.full(200, 3.0)])]
    inputs, targets = examples_of(QuantileLSTM(), runs, monkeypatch)
    assert inputs[targets[:, 0] > 0].min() == 0  # The centre, as in scoring; the first run is -1.


def test_default_windows_fit_short_runs_and_a_long_window_is_refused(monkeypatch):
    runs = [pump(60, seed) for seed in range(10)]
    assert examples_of(QuantileLSTM(), runs, monkeypatch)[0].shape == (10 * (60 - 6), 6 * 2)
    with pytest.raises(InputError, match=r"runs are too short.* reads 58 rows of each"):
        QuantileLSTM(window=58).fit(runs)


@pytest.mark.parametrize("runs", [2, 4, 7, 8, 16])
def test_every_phase_of_a_batch_is_trained_on(runs):
    rows = np.arange(runs * 1000)
    trained = np.setdiff1d(rows, hold_out(rows, runs, 24, len(rows)))
    assert len(np.unique(trained % 1000)) == 1000


def test_thinning_keeps_some_of_each_sister_machine():
    starts = np.arange(20) * 50_000
    kept = thin(20 * 50_000, 100_000, runs=20)
    assert starts_among(kept, starts) == list(range(0, 100_000, 5_000))


def test_rows_in_a_list_stay_rows():
    table = pump(30)
    rows = [row for _, row in table.iterrows()]
    assert not any(map(holds_runs, ([], [1, 2], [[1, 2]], list(table.to_numpy()), rows)))
    assert all(map(holds_runs, ([table], (table.flow, table.flow), [table.to_numpy()])))


def test_joined_runs_keep_each_rows_moment():
    naive = pump(3)
    zoned = naive.tz_localize("Asia/Tokyo").rename(columns=str.upper)
    table, starts = join_runs([naive, zoned, naive.to_period()])
    assert (list(starts), list(table.columns)) == ([0, 3, 6], ["flow", "pressure"])
    hours = (table.index[starts] - pd.Timestamp("2024-03-01", tz="UTC")) / pd.Timedelta("1h")
    assert list(hours) == [0, -9, 0]


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (pump(200)[:0], "is empty"),
        (pump(200).assign(flow="high"), "holds text"),
        (pump(200).assign(speed=1.0), "has the channels"),
        (pump(200).reset_index(drop=True), "has no time stamps"),
        (None, "has the channels"),
    ],
)
def test_a_bad_run_is_named(second, cause):
    with pytest.raises(InputError, match=f"run 2 of 2.*{cause}"):
        QAE().fit([pump(200), second])


def test_scoring_takes_one_run_at_a_time(saved_detector):
    with pytest.raises(InputError, match="one at a time"):
        saved_detector.predict([pump(200), pump(100)])


def test_the_command_fits_several_files_with_their_labels(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(DQRAD, "_schedule", Schedule(epochs=1, xla=False))
    runs = [pump(260, seed).round(3) for seed in range(2)]
    labels = [np.arange(260) == 100, np.zeros(260, bool)]
    runs[0].assign(worn=labels[0] * 1).to_csv("a.csv", index_label="time")
    second = runs[1].assign(worn=0)[["worn", "pressure", "flow"]]
    second.to_csv("b.csv", index_label="time", sep=";", decimal=",")
    rule = ["--method", "dqr-ad", "--threshold", "paper", "--label-column", "worn", "--seed", "0"]
    with patch.object(DQRAD, "fit", autospec=True, side_effect=DQRAD.fit) as fit:
        assert main(["fit", "a.csv", "b.csv", "-o", "m.qlstm", *rule]) == 0
    assert "520 rows in 2 runs" in capsys.readouterr().err
    _, given_runs, given_labels = fit.call_args.args
    np.testing.assert_allclose(given_runs, runs)
    np.testing.assert_array_equal(given_labels, labels)
    assert qlstm_tf.load("m.qlstm").channels_ == ["flow", "pressure"]

    runs[1][["flow"]].to_csv("b.csv", index_label="time")
    runs[0].to_csv("a.csv", index_label="time")
    assert main(["fit", "a.csv", "b.csv", "-o", "m.qlstm"]) == 2
    assert "run 2 of 2 (b.csv) has the channels ['flow']" in capsys.readouterr().err
