"""What the five detectors from the papers share: their training parameters and how they train."""

import sys
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from qlstm_tf._arguments import (
    ACTIVATIONS,
    check_choice,
    check_count,
    check_positive,
    check_quantiles,
)
from qlstm_tf.detectors._base import Detector
from qlstm_tf.detectors._fitted import TrainingHistory
from qlstm_tf.detectors._training_data import TrainingData
from qlstm_tf.errors import InputError
from qlstm_tf.models._training import Examples, Schedule, train
from qlstm_tf.scoring._bands import network_input
from qlstm_tf.scoring._networks import extract_weights

_SHORTEST_SERIES = 100


class PaperDetector(Detector):
    """A detector with one Keras model from `qlstm_tf.models`."""

    _schedule: ClassVar[Schedule]

    window: int | None
    activation: str
    alpha: float
    epochs: int | None
    batch_size: int
    learning_rate: float

    def _keep_parameters(self, arguments: dict[str, Any]) -> None:
        """Store a constructor's `locals()` untouched, as scikit-learn asks."""
        for name in self._get_param_names():
            setattr(self, name, arguments[name])

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("activation", self.activation, ACTIVATIONS)
        check_positive("alpha", self.alpha)
        check_positive("learning_rate", self.learning_rate)
        check_count("batch_size", self.batch_size)
        self._check_optional_counts("window", "epochs")

    def _check_optional_counts(self, *names: str, least: int = 1) -> None:
        for name in names:
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), least)

    def _fewest_rows(self) -> int:
        return max(_SHORTEST_SERIES, 2 * self._planned_warmup(_SHORTEST_SERIES) + 50)

    def _train(
        self,
        data: TrainingData,
        build: Callable[..., Any],
        arguments: dict[str, Hashable],
        examples: Examples,
        split: tuple[np.ndarray, np.ndarray],
    ) -> tuple[dict[str, np.ndarray], TrainingHistory]:
        schedule = replace(
            self._schedule, batch_size=int(self.batch_size), learning_rate=self.learning_rate
        )
        if self.epochs is not None:
            plain: dict[str, Any] = {"patience": None, "decay": False, "min_epoch_steps": 1}
            schedule = replace(schedule, epochs=self.epochs, max_epoch_steps=sys.maxsize, **plain)
        arguments = {**arguments, "activation": self.activation, "alpha": float(self.alpha)}
        trained = train(
            build,
            arguments,
            examples,
            *split,
            seed=data.seed,
            schedule=schedule,
            progress=lambda share: data.progress(0.9 * share),
        )
        weights = extract_weights(trained.model)
        weights["constant"] = (np.ptp(data.scaled, axis=0) == 0).astype(np.float32)
        return weights, {trained.model.name: trained.history}


def around_median(quantiles: Any) -> tuple[float, ...]:
    """Return (lower, 0.5, upper) from those three, or from the outer two."""
    levels = check_quantiles(quantiles)
    if len(levels) < 2 or levels[1:-1] not in ((), (0.5,)) or not levels[0] < 0.5 < levels[-1]:
        raise InputError(f"quantiles must be one below 0.5 and one above it, got {quantiles!r}")
    return levels[0], 0.5, levels[-1]


def rows_with_values(data: TrainingData) -> int:
    return int(data.observed.any(axis=1).sum())


def next_row_examples(data: TrainingData, window: int) -> Examples:
    """Pair the `window` rows before each row with that row."""
    inputs, targets = network_input(data.scaled).numpy(), data.targets
    return lambda rows: (inputs[rows[:, None] + np.arange(-window, 0)], targets[rows])
