"""What the five detectors from the papers share: their training parameters and how they train."""

import sys
from abc import abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from qlstm_tf._common._arguments import (
    ACTIVATIONS,
    check_choice,
    check_count,
    check_positive,
    check_quantiles,
)
from qlstm_tf.detectors._base import Detector, Learned
from qlstm_tf.detectors._fitted import TrainingHistory, score_both_ways
from qlstm_tf.detectors._input import as_labels
from qlstm_tf.detectors._screening import without_faults
from qlstm_tf.detectors._training_data import (
    MOST_ROWS,
    TrainingData,
    after_seams,
    after_warmups,
    hold_out,
    scale,
    starts_among,
    thin,
    usual_run_length,
)
from qlstm_tf.errors import InputError
from qlstm_tf.models._training import Examples, Schedule, train
from qlstm_tf.scoring._bands import network_input
from qlstm_tf.scoring._graph import Graph
from qlstm_tf.scoring._method import Method
from qlstm_tf.scoring._networks import extract_weights
from qlstm_tf.scoring._runner import Runner
from qlstm_tf.scoring._scaling import Scaling

_SHORTEST_SERIES = 100
_FEWEST_SCORED_ROWS = 50
_MOST_VALUES = 1_000_000


class PaperDetector(Detector):
    """A detector with one Keras model from `qlstm_tf.models`."""

    _has_paper_rule = True
    _schedule: ClassVar[Schedule]
    _most_rows: ClassVar[int] = MOST_ROWS
    # A network learns from at most this many; the rest sharpen the calibration.
    _learning_rows: ClassVar[int] = 6_000

    window: int | None
    activation: str
    alpha: float
    epochs: int | None
    batch_size: int
    learning_rate: float

    def _learn(
        self,
        table: pd.DataFrame,
        starts: np.ndarray,
        y: Any,
        seed: int,
        progress: Callable[[float], None],
    ) -> Learned:
        most = min(self._most_rows, max(10_000, _MOST_VALUES // table.shape[1]))
        positions = thin(len(table), most, len(starts))
        values, firsts = self._learnable(table.iloc[positions]), starts_among(positions, starts)
        labels = None if y is None or self.threshold != "paper" else as_labels(y, len(table))
        present = np.isfinite(values).any(axis=1)
        warmup = self._planned_warmup(usual_run_length(present, firsts))
        without_past = after_seams(positions, warmup)
        held_out = self._held_out(present, firsts, warmup) & ~without_past

        scaling = Scaling.floored(*self._centre_and_spread(values))
        data = TrainingData(*scale(values, scaling, firsts), held_out, seed, progress, firsts)
        method, history = self._fit_method(data)
        runs = np.split(values, firsts[1:])
        normal = np.concatenate(
            [score_both_ways(scaling, method, without_faults(run)) for run in runs]
        )
        normal[without_past] = np.nan
        threshold = None
        if self.threshold == "paper":
            runner = Runner(Graph(scaling, method))
            scores = np.concatenate([runner.run(run, ["score"])["score"] for run in runs])
            held_labels = None if labels is None else labels[positions][held_out]
            threshold = self._paper_threshold(scores[held_out], held_labels)
        for_calibration = self._for_calibration(normal, held_out)
        return Learned(scaling, method, history, normal, for_calibration, threshold)

    def _held_out(self, present: np.ndarray, starts: list[int], warmup: int) -> np.ndarray:
        rows = after_warmups(present, starts, warmup)
        if len(rows) < _FEWEST_SCORED_ROWS:
            raise InputError(
                f"the runs are too short: {type(self).__name__} reads {warmup} rows of each before "
                f"it can learn, which leaves {len(rows)}, and it needs {_FEWEST_SCORED_ROWS}"
            )
        held_out = np.zeros(len(present), bool)
        held_out[hold_out(rows, len(starts), warmup, self._learning_rows)] = True
        return held_out

    @abstractmethod
    def _planned_warmup(self, rows: int) -> int:
        """The warm-up that the method will have when it is fitted on runs of this many rows."""

    @abstractmethod
    def _fit_method(self, data: TrainingData) -> tuple[Method, TrainingHistory]:
        """Train the networks, and return them with all else that scoring needs."""

    def _paper_threshold(self, scores: np.ndarray, labels: np.ndarray | None) -> float:
        """The paper's rule as a score; the arguments are those of the held-out rows."""
        raise NotImplementedError

    def _for_calibration(self, scores: np.ndarray, held_out: np.ndarray) -> np.ndarray:
        """Return those of the normal rows' scores that can stand for fresh ones."""
        return scores[held_out]

    def _centre_and_spread(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Measured from the median, the mean of a constant is that constant to the last bit.
        median = np.nanmedian(values, axis=0)
        return median + np.nanmean(values - median, axis=0), np.nanstd(values - median, axis=0)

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
        return max(
            _SHORTEST_SERIES, 2 * self._planned_warmup(_SHORTEST_SERIES) + _FEWEST_SCORED_ROWS
        )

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


def next_row_examples(data: TrainingData, window: int) -> Examples:
    """Pair the `window` rows before each row with that row."""
    inputs, targets = network_input(data.scaled).numpy(), data.targets
    return lambda rows: (inputs[rows[:, None] + np.arange(-window, 0)], targets[rows])
