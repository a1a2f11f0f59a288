"""Deep quantile regression for anomaly detection, after Tambuwal and Neagu."""

import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.metrics import precision_recall_curve

from qlstm_tf._common._arguments import check_choice, check_count, check_counts, check_share
from qlstm_tf._common._separate_runs import as_runs
from qlstm_tf.detectors._fitted import TrainingHistory
from qlstm_tf.detectors._input import as_labels
from qlstm_tf.detectors._paper_detector import PaperDetector, around_median, next_row_examples
from qlstm_tf.detectors._training_data import TrainingData
from qlstm_tf.errors import CalibrationWarning, InputError
from qlstm_tf.models import build_dqr_ad
from qlstm_tf.models._training import Schedule
from qlstm_tf.scoring._dqr_ad import Interval


class DQRAD(PaperDetector):
    """Scores the width of the forecast interval, taken over many dropout passes.

    With several channels the score is their mean, each scaled by its training range.
    `threshold="paper"` takes the threshold with the best F1 on the labels of `fit(X, y)`.

    Args:
        scoring: "width" is the paper's. It depends on earlier rows alone, so a spike shows one row
            late if at all; `hindsight=True` moves it back. "span" first stretches the interval to
            hold the observed value. None takes "width" with the paper's threshold, else "span".
        quantiles: The interval's lower and upper level.
        window: Rows of history. None takes 24, and less for short series.
        units: Size of each LSTM in the stack.
        dropout: Share of the values between the LSTMs that a pass drops.
        passes: How many dropout masks to draw. They are drawn once and stored, so scores repeat.

    The other parameters are those of `QuantileLSTM`.
    """

    _name = "dqr-ad"
    _method_type = Interval
    _most_rows = 30_000
    _schedule = Schedule(epochs=12, max_validation_steps=8)
    scoring: str | None
    quantiles: Sequence[float]
    units: int | Sequence[int]
    dropout: float
    passes: int

    def __init__(
        self,
        *,
        scoring: str | None = None,
        quantiles: Sequence[float] = (0.1, 0.9),
        window: int | None = None,
        units: int | Sequence[int] = (64, 16),
        dropout: float = 0.3,
        passes: int = 100,
        activation: str = "relu",
        alpha: float = 1.0,
        epochs: int | None = None,
        batch_size: int = 32,
        learning_rate: float = 5e-3,
        false_alarm_rate: float = 1e-3,
        threshold: str | float = "calibrated",
        random_state: int | np.random.RandomState | None = None,
        verbose: bool = False,
    ) -> None:
        self._keep_parameters(locals())

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn what is normal. Only `threshold="paper"` reads `y`: 1 marks an anomalous row."""
        if self.threshold != "paper":
            return super().fit(X)
        if y is None:
            raise InputError("threshold='paper' is chosen from labels: call fit(X, y)")
        super().fit(X, y)
        if self.threshold_ == np.inf:
            scores = np.concatenate([self.decision_function(run) for run in as_runs(X)])
            self._set_thresholds(_threshold_from_all_rows(scores, as_labels(y, len(scores))))
        return self

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.scoring is not None:
            check_choice("scoring", self.scoring, ("span", "width"))

    def _paper_threshold(self, scores: np.ndarray, labels: np.ndarray | None) -> float:
        assert labels is not None
        return best_f1_threshold(scores, labels)

    def _centre_and_spread(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lowest = np.nanmin(values, axis=0)
        return lowest, np.nanmax(values, axis=0) - lowest

    def _planned_warmup(self, rows: int) -> int:
        return int(self.window or min(24, rows // 10))

    def _fit_method(self, data: TrainingData) -> tuple[Interval, TrainingHistory]:
        window = self._planned_warmup(data.run_length)
        quantiles, units = around_median(self.quantiles), check_counts("units", self.units)
        passes, rate = check_count("passes", self.passes), check_share("dropout", self.dropout)
        shape = {"window": window, "channels": data.scaled.shape[1], "quantiles": quantiles}
        weights, history = self._train(
            data,
            build_dqr_ad,
            {**shape, "units": units, "dropout": rate},
            next_row_examples(data, window),
            data.split(window),
        )
        rng = np.random.default_rng([data.seed, 1])
        for depth, size in enumerate(units[:-1] or units):
            kept = rng.random((passes, size)) >= rate
            weights[f"mask_{depth}"] = (kept / (1 - rate)).astype(np.float32)
        scoring = self.scoring or ("width" if self.threshold == "paper" else "span")
        return Interval(weights, window, quantiles, self.activation, scoring), history


def best_f1_threshold(scores: np.ndarray, labels: np.ndarray) -> float:
    """Return the threshold with the highest F1, or infinity if no scored row is anomalous."""
    scored = np.isfinite(scores)
    scores, labels = scores[scored].astype(float), labels[scored].astype(bool)
    if not labels.any():
        return np.inf
    precision, recall, lowest_flagged = precision_recall_curve(labels, scores)
    f1 = 2 * precision * recall / np.maximum(precision + recall, 1e-12)
    best = int(np.argmax(f1[:-1]))
    highest_passed = lowest_flagged[best - 1] if best else 0.0
    return float(lowest_flagged[best] + highest_passed) / 2


def _threshold_from_all_rows(scores: np.ndarray, labels: np.ndarray) -> float:
    """For when every labelled anomaly lies outside the validation rows."""
    threshold = best_f1_threshold(scores, labels)
    if threshold < np.inf:
        return threshold
    warnings.warn(
        "y marks no scored row as anomalous, so the threshold is the highest training score",
        CalibrationWarning,
        stacklevel=3,
    )
    return float(np.nanmax(scores)) * 1.001
