"""What the three detectors of the qLSTM paper share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qlstm_tf._common._arguments import check_choice, check_count, check_counts
from qlstm_tf._common._sample_quantiles import sample_quantiles
from qlstm_tf.detectors._fitted import TrainingHistory, complete
from qlstm_tf.detectors._paper_detector import PaperDetector, next_row_examples
from qlstm_tf.detectors._training_data import TrainingData
from qlstm_tf.models import build_qlstm
from qlstm_tf.models._training import Examples, Schedule
from qlstm_tf.scoring._bands import network_input
from qlstm_tf.scoring._networks import run_qlstm

_SAMPLE_ROWS = 2048
_WIDEST_SHARE = 0.9


class QLSTMDetector(PaperDetector):
    """A forecaster of quantiles, whose score passes 1 where the paper's rule fires."""

    _schedule = Schedule()

    form: str
    windows: int
    units: int | Sequence[int]

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("form", self.form, ("direct", "window"))
        check_count("windows", self.windows)
        check_counts("units", self.units)

    def _paper_threshold(self, scores: np.ndarray, labels: np.ndarray | None) -> float:
        return 1.0

    def _for_calibration(self, scores: np.ndarray, held_out: np.ndarray) -> np.ndarray:
        """So small a network hardly overfits, so its training rows can sharpen the threshold.

        What it does overfit is undone by stretching their scores to the held-out rows' size.
        """
        fresh, seen = complete(scores[held_out]), complete(scores[~held_out])
        if not (len(fresh) and len(seen)):
            return fresh
        fresh_size, seen_size = (np.quantile(part, 0.9, axis=0) + 1e-6 for part in (fresh, seen))
        stretch = np.maximum(fresh_size / seen_size, 1).astype(scores.dtype)
        return np.concatenate([fresh, seen * stretch])

    def _planned_warmup(self, rows: int) -> int:
        window, windows = self._windows_for(rows)
        return window * windows

    def _windows_for(self, rows: int) -> tuple[int, int]:
        """The length and the number of the windows of rows that a forecast reads."""
        if self.form == "direct":
            return int(self.window or min(24, rows // 10)), 1
        return int(self.window or np.clip(rows // (8 * self.windows), 1, 50)), int(self.windows)

    def _fit_forecaster(
        self, data: TrainingData, quantiles: tuple[float, ...]
    ) -> tuple[dict[str, Any], TrainingHistory]:
        """Train, and return the fields of a `Forecaster`."""
        window, windows = self._windows_for(data.run_length)
        if self.form == "direct":
            steps, examples, split = window, next_row_examples(data, window), data.split(window)
        else:
            steps, examples = windows, _window_examples(data, window, windows, quantiles)
            split = data.split(window * windows, span=window * windows)
        shared = {"form": self.form, "quantiles": quantiles}
        sizes = {"channels": data.scaled.shape[1], "units": check_counts("units", self.units)}
        arguments = {"window": steps, **shared, **sizes}
        weights, history = self._train(data, build_qlstm, arguments, examples, split)
        rows = split[0][:: 1 + len(split[0]) // _SAMPLE_ROWS]
        forecast = run_qlstm(weights, examples(rows)[0], self.activation).numpy()
        weights |= _usual_behaviour(forecast, data.targets[rows])
        settings = {"window": window, "windows": windows, "activation": self.activation}
        return {"weights": weights, **shared, **settings}, history


def _usual_behaviour(forecast: np.ndarray, targets: np.ndarray) -> dict[str, np.ndarray]:
    """Each channel's error variance, and the gaps between quantiles that few forecasts pass."""
    errors = np.ma.masked_invalid(targets - forecast[..., forecast.shape[-1] // 2])
    usual = {"usual_variance": np.square(errors).mean(axis=0).filled(1)}
    if forecast.shape[-1] > 1:
        usual["widest"] = np.quantile(np.diff(forecast), _WIDEST_SHARE, axis=0)
    return {name: array.astype(np.float32) for name, array in usual.items()}


def _window_examples(
    data: TrainingData, window: int, windows: int, quantiles: tuple[float, ...]
) -> Examples:
    values = network_input(data.scaled).numpy()
    periods = np.lib.stride_tricks.sliding_window_view(values, window * windows, axis=0)

    def examples(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first = rows - window * windows
        parts = periods[first].reshape(len(rows), -1, windows, window).swapaxes(1, 2)
        return sample_quantiles(parts, quantiles), sample_quantiles(periods[first + 1], quantiles)

    return examples
