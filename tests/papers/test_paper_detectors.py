"""What is particular to the papers' detectors, on small trained networks."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import f1_score

from qlstm_tf import DQRAD, IQRLSTM, QAE, CalibrationWarning, InputError, MedianLSTM, QuantileLSTM
from qlstm_tf.detectors._dqr_ad import best_f1_threshold
from qlstm_tf.detectors._qae import _principal_components

WAVE = np.sin(np.arange(1400) / 4) + np.random.default_rng(0).normal(0, 0.1, 1400)
SMALL = {"window": 4, "units": 4, "random_state": 0, "false_alarm_rate": 0.01}
FEW_PASSES = SMALL | {"passes": 8}


@pytest.fixture(autouse=True)
def no_compiling(monkeypatch):
    for kind in (QuantileLSTM, IQRLSTM, MedianLSTM, DQRAD, QAE):
        monkeypatch.setattr(kind, "_schedule", replace(kind._schedule, xla=False, epochs=12))


@pytest.mark.parametrize("form", ["direct", "window"])
def test_papers_band_leaves_about_a_fifth_outside(form):
    noise = np.random.default_rng(1).normal(size=2000)
    settings = SMALL | {"window": 4 if form == "direct" else 30, "windows": 2}
    detector = QuantileLSTM(form=form, threshold="paper", **settings).fit(noise[:1000])
    assert detector.predict(noise[1000:], history=noise[:1000]).mean() == pytest.approx(
        0.2, abs=0.06
    )
    assert len(detector.training_history_["qlstm"]["alpha"][0]) == (2 if form == "direct" else 6)


@pytest.mark.parametrize(
    "detector",
    [
        QuantileLSTM(**SMALL),
        MedianLSTM(form="window", **SMALL),
        DQRAD(scoring="width", **FEW_PASSES),
        QAE(**SMALL),
    ],
    ids=lambda detector: type(detector).__name__,
)
@pytest.mark.parametrize("hindsight", [False, True])
def test_after_a_constant_any_other_value_stays_anomalous(detector, hindsight):
    if not hasattr(detector, "threshold_"):
        detector.fit(np.full(400, 5.0))
    flags = detector.predict(np.repeat([5.0, 4.999, 5.0], 100), hindsight=hindsight)
    assert not flags[:100].any()
    assert flags[100:200].all()
    assert not flags[203:].any()  # A window of QAE holds the other value for three more rows.


def test_qlstm_calibrates_on_its_training_rows_too():
    # This rate takes 1,000 rows, and only 420 are held out.
    with warnings.catch_warnings():
        warnings.simplefilter("error", CalibrationWarning)
        detector = QuantileLSTM(**SMALL | {"false_alarm_rate": 1e-4}).fit(WAVE)
    fresh = np.sin(np.arange(20_000) / 4) + np.random.default_rng(1).normal(0, 0.1, 20_000)
    flagged = detector.calibrate(false_alarm_rate=0.02).predict(fresh).mean()
    assert flagged == pytest.approx(0.02, rel=0.4)


@pytest.mark.parametrize(("training_size", "wanted"), [(0.5, 1), (1, 1), (2, 2)])
def test_overfitted_scores_are_stretched_and_none_is_shrunk(training_size, wanted):
    fresh = np.linspace(0, 1, 50)[:, None].repeat(2, axis=1)
    scores = np.concatenate([fresh, training_size * fresh, [[np.nan, 1]]])
    pooled = QuantileLSTM()._for_calibration(scores, held_out=np.arange(101) < 50)
    np.testing.assert_allclose(pooled, np.concatenate([fresh, wanted * fresh]), rtol=1e-4)


def test_a_number_of_epochs_is_run_in_full():
    detector = QuantileLSTM(epochs=15, **SMALL).fit(WAVE[:100])
    assert len(detector.training_history_["qlstm"]["loss"]) == 15


def test_best_f1_threshold_beats_every_other():
    rng = np.random.default_rng(0)
    labels = rng.random(80) < 0.2
    scores = np.round(rng.random(80) + 0.5 * labels, 1)
    best = max(f1_score(labels, scores >= score) for score in np.unique(scores))
    assert f1_score(labels, scores > best_f1_threshold(scores, labels)) == best


@pytest.mark.parametrize("first", [100, 350], ids=["in training", "in validation"])
def test_dqr_ad_takes_its_threshold_from_labels(first):
    values, labels = WAVE[:400].copy(), np.zeros(400, int)
    values[first : first + 3], labels[first : first + 3] = 6, 1
    detector = DQRAD(threshold="paper", scoring="span", **FEW_PASSES).fit(values, labels)
    assert f1_score(labels, detector.predict(values)) >= 0.75


def test_dqr_ad_says_when_labels_are_lacking():
    detector = DQRAD(threshold="paper", **FEW_PASSES)
    with pytest.raises(InputError, match=r"fit\(X, y\)"):
        detector.fit(WAVE)
    with pytest.warns(CalibrationWarning, match="no scored row"):
        detector.fit(WAVE[:200], np.zeros(200))
    table = detector.detect(WAVE[:200]).table.dropna()
    assert not table.anomaly.any()
    width = (table.value_upper - table.value_lower) / np.ptp(WAVE[:200])
    np.testing.assert_allclose(table.score, width, rtol=1e-4)


def test_qae_takes_a_gap_for_no_anomaly_and_finds_a_broken_relation():
    rng = np.random.default_rng(0)
    rows = np.sin(np.arange(1000)[:, None] / 4 + np.arange(6)) + rng.normal(0, 0.1, (1000, 6))
    detector = QAE(random_state=0, units=32, false_alarm_rate=0.01).fit(rows[:800])
    fresh = rows[800:].copy()
    fresh[50:150, 2] = np.nan
    fresh[180, 4] -= np.sign(fresh[180, 4]) * 1.5
    result = detector.detect(fresh)
    assert result.table.anomaly[50:150].mean() < 0.1
    worst = result.events.loc[result.events.score.idxmax()]
    assert (worst.peak, worst.channel) == (180, "channel_4")


def test_bottleneck_holds_nine_tenths_of_the_variance():
    sample = np.random.default_rng(0).normal(size=(5000, 5)) * np.sqrt([50, 35, 10, 3, 2])
    assert _principal_components(sample) == 3


@pytest.mark.parametrize(
    ("kind", "parameters"),
    [
        (QuantileLSTM, {"quantiles": (0.6, 0.9)}),
        (QuantileLSTM, {"form": "both"}),
        (QuantileLSTM, {"window": 2.5}),
        (QuantileLSTM, {"epochs": 0}),
        (IQRLSTM, {"multiplier": 0}),
        (MedianLSTM, {"block": 1}),
        (MedianLSTM, {"sigmas": "two"}),
        (DQRAD, {"passes": 0}),
        (DQRAD, {"scoring": "error"}),
        (QAE, {"scoring": "A_x"}),
        (QAE, {"shrinkage": -0.1}),
        (QAE, {"units": "wide"}),
    ],
)
def test_bad_parameters_are_named(kind, parameters):
    with pytest.raises(InputError, match=next(iter(parameters))):
        kind(**parameters).fit(WAVE)
