"""The base of all detectors: the steps of `fit`, and what each method must add to them."""

from abc import ABC, abstractmethod
from copy import deepcopy
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags, check_random_state

from qlstm_tf._arguments import check_count
from qlstm_tf.detectors._fitted import FittedDetector, TrainingHistory, score_both_ways
from qlstm_tf.detectors._input import as_labels, as_table, has_names
from qlstm_tf.detectors._progress import progress_bar
from qlstm_tf.detectors._screening import without_faults
from qlstm_tf.detectors._training_data import (
    MOST_ROWS,
    TrainingData,
    after_seams,
    hold_out,
    scale,
    thin,
)
from qlstm_tf.errors import InputError
from qlstm_tf.scoring._calibration import check_rate
from qlstm_tf.scoring._graph import Graph
from qlstm_tf.scoring._method import Method
from qlstm_tf.scoring._runner import Runner
from qlstm_tf.scoring._scaling import RAW_LIMIT, Scaling

_MOST_VALUES = 1_000_000


class Detector(FittedDetector, ABC):
    """The base of all detectors. Rows are time, columns are channels, higher scores are stranger.

    Every detector takes these parameters:
        false_alarm_rate: The share of normal rows that may be flagged.
        threshold: "calibrated" honours that rate, "paper" applies the paper's own rule, and a
            number is used as it is.
        random_state: A seed that repeats the fit.
        verbose: Whether `fit` draws a progress bar on stderr.

    And learns these attributes:
        threshold_: Rows whose causal score is above it are anomalous.
        hindsight_threshold_: The same for scores made with `hindsight=True`.
        warmup_: How many rows come before the first that can be scored.
        channels_: The channels' names.
        read_options_: The arguments of `read_table` that read another file as the training
            table was read. Empty if that table came from elsewhere.
        training_history_: `loss`, `val_loss` and `alpha` by epoch, for each network.
    """

    _most_rows: ClassVar[int] = MOST_ROWS
    # A network learns from at most this many; the rest sharpen the calibration.
    _learning_rows: ClassVar[int] = 6_000

    random_state: int | np.random.RandomState | None
    verbose: bool

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn what is normal. `y` is read only where a paper's threshold rule needs labels."""
        self._check_parameters()
        table = as_table(X)
        positions = thin(
            len(table), min(self._most_rows, max(10_000, _MOST_VALUES // table.shape[1]))
        )
        values = self._learnable(table.iloc[positions])
        labels = None if y is None or self.threshold != "paper" else as_labels(y, len(table))
        present = np.isfinite(values).any(axis=1)
        warmup = self._planned_warmup(int(present.sum()))
        without_past = after_seams(positions, warmup)
        held_out = hold_out(present, warmup, self._learning_rows) & ~without_past
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))

        with progress_bar(self._name, self.verbose) as progress:
            learned, normal = self._screen(values)
            scaling = Scaling.floored(*self._centre_and_spread(learned))
            data = TrainingData(*scale(learned, scaling), held_out, seed, progress)
            method, history = self._fit_method(data)
            normal_scores = score_both_ways(scaling, method, normal)
        normal_scores[without_past] = np.nan
        threshold = self.threshold
        if threshold == "paper":
            scores = Runner(Graph(scaling, method)).run(values, ["score"])["score"]
            held_labels = None if labels is None else labels[positions][held_out]
            threshold = self._paper_threshold(scores[held_out], held_labels)

        self._adopt(scaling, method, list(table.columns), has_names(X), history)
        self.read_options_ = deepcopy(getattr(X, "attrs", {}).get("read_options", {}))
        self._keep_normal(normal_scores, self._for_calibration(normal_scores, held_out))
        self._set_thresholds(threshold)
        return self

    def fit_predict(self, X: Any, y: Any = None) -> np.ndarray:
        """Learn from `X`, then flag its rows."""
        return self.fit(X, y).predict(X)

    @abstractmethod
    def _fewest_rows(self) -> int:
        """How many rows with values `fit` needs, given the parameters."""

    @abstractmethod
    def _planned_warmup(self, rows: int) -> int:
        """The warm-up that the method will have when it is fitted on this many rows."""

    @abstractmethod
    def _fit_method(self, data: TrainingData) -> tuple[Method, TrainingHistory]:
        """Train the networks, and return them with all else that scoring needs."""

    def _paper_threshold(self, scores: np.ndarray, labels: np.ndarray | None) -> float:
        """The paper's rule as a score; the arguments are those of the held-out rows."""
        raise NotImplementedError

    def _screen(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values to learn from, and those to calibrate on."""
        return values, without_faults(values)

    def _for_calibration(self, scores: np.ndarray, held_out: np.ndarray) -> np.ndarray:
        """Return those of the normal rows' scores that can stand for fresh ones."""
        return scores[held_out]

    def _centre_and_spread(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Measured from the median, the mean of a constant is that constant to the last bit.
        median = np.nanmedian(values, axis=0)
        return median + np.nanmean(values - median, axis=0), np.nanstd(values - median, axis=0)

    def _check_parameters(self) -> None:
        check_rate(self.false_alarm_rate)
        if not isinstance(self.random_state, np.random.RandomState | None):
            check_count("random_state", self.random_state, 0)
        is_number = isinstance(self.threshold, Real) and np.isfinite(float(self.threshold))
        if not is_number and self.threshold not in ("calibrated", "paper"):
            raise InputError(
                f"threshold must be 'calibrated', 'paper' or a number, got {self.threshold!r}"
            )
        if self.threshold == "paper" and type(self)._paper_threshold is Detector._paper_threshold:
            raise InputError(
                f"{type(self).__name__} has no paper rule: use threshold='calibrated' or a number"
            )

    def _learnable(self, table: pd.DataFrame) -> np.ndarray:
        values = table.to_numpy()
        values = np.where(np.abs(values) <= RAW_LIMIT, values, np.nan)
        rows, needed = int(np.isfinite(values).any(axis=1).sum()), self._fewest_rows()
        if rows < needed:
            problem = f"is too short: it has {rows} rows with values" if rows else "is empty"
            raise InputError(
                f"the series {problem}, and {type(self).__name__} needs at least {needed} rows"
            )
        for channel in table.columns[np.isnan(values).all(axis=0)]:
            raise InputError(f"the channel {channel!r} has no values to learn from")
        return values

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.one_d_array = True
        return tags
