"""The base of all detectors: the steps of `fit`, and what each method must add to them."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import deepcopy
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags, check_random_state

from qlstm_tf._common._arguments import check_count, is_finite_number
from qlstm_tf._common._separate_runs import as_runs, has_names
from qlstm_tf.detectors._absurd_cells import without_absurd_cells
from qlstm_tf.detectors._fitted import FittedDetector, TrainingHistory
from qlstm_tf.detectors._joined_runs import join_runs
from qlstm_tf.detectors._progress import progress_bar
from qlstm_tf.errors import InputError
from qlstm_tf.scoring._calibration import check_rate
from qlstm_tf.scoring._method import Method
from qlstm_tf.scoring._scaling import RAW_LIMIT, Scaling


class Learned(NamedTuple):
    """What a method's fit hands back. Scores are `[rows, 2]`: causal, and with hindsight."""

    scaling: Scaling
    method: Method
    history: TrainingHistory
    normal_scores: np.ndarray
    calibration_scores: np.ndarray  # those that can stand for the scores of fresh rows
    threshold: float | None = None  # if the paper's rule has set one
    conclusions: dict[str, str] | None = None


class Detector(FittedDetector, ABC):
    """The base of all detectors. Rows are time, columns are channels, higher scores are stranger.

    Every detector takes these parameters:
        false_alarm_rate: The share of normal rows that may be flagged.
        threshold: "calibrated" honours that rate, "paper" applies the paper's own rule, and a
            number is used as it is.
        random_state: A seed that repeats the fit.
        verbose: Whether `fit` and long scoring draw a progress bar on stderr.

    And learns these attributes:
        threshold_: Rows whose causal score is above it are anomalous.
        hindsight_threshold_: The same for scores made with `hindsight=True`.
        warmup_: How many rows come before the first that can be scored.
        channels_: The channels' names.
        read_options_: The arguments of `read_table` that read another file as the training
            table was read. Empty if that table came from elsewhere.
        training_history_: `loss`, `val_loss` and `alpha` by epoch, for each network.
    """

    _has_paper_rule: ClassVar[bool] = False

    random_state: int | np.random.RandomState | None
    verbose: bool

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn what is normal. `y` is read only where a paper's threshold rule needs labels.

        A list of DataFrames or Series holds separate runs, such as batches or sister machines.
        They need the same channels and may overlap in time. No window spans two of them.
        """
        self._check_parameters()
        runs = as_runs(X)
        table, starts = join_runs(runs)
        table, notes = without_absurd_cells(table)
        for note in notes:
            warnings.warn(note, stacklevel=2)
        learned = self._learn_with_progress(table, starts, y)
        self._adopt(learned.scaling, learned.method, list(table.columns), has_names(runs[0]))
        self._keep_record(learned, runs[0])
        self._calibrate_on(learned)
        return self

    def fit_predict(self, X: Any, y: Any = None) -> np.ndarray:
        """Learn from `X`, then flag its rows; those of several runs come end to end."""
        self.fit(X, y)
        return np.concatenate([self.predict(run) for run in as_runs(X)])

    @abstractmethod
    def _fewest_rows(self) -> int:
        """How many rows with values `fit` needs, given the parameters."""

    @abstractmethod
    def _learn(
        self,
        table: pd.DataFrame,
        starts: np.ndarray,
        y: Any,
        seed: int,
        progress: Callable[[float], None],
    ) -> Learned:
        """Fit the method. `progress` takes the share of the work that is done.

        `table` holds the runs end to end, and `starts` the first row of each: `[0]` for one run.
        """

    def _learn_with_progress(self, table: pd.DataFrame, starts: np.ndarray, y: Any) -> Learned:
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        with progress_bar(f"fitting {self._name}", self.verbose) as progress:
            return self._learn(table, starts, y, seed, progress)

    def _keep_record(self, learned: Learned, X: Any) -> None:
        """Keep what tells a person about the fit; scoring reads none of it."""
        self.training_history_ = learned.history
        self.conclusions_ = learned.conclusions or {}
        self.read_options_ = deepcopy(getattr(X, "attrs", {}).get("read_options", {}))

    def _calibrate_on(self, learned: Learned) -> None:
        self._keep_normal(learned.normal_scores, learned.calibration_scores)
        self._set_thresholds(self.threshold if learned.threshold is None else learned.threshold)

    def _keep_parameters(self, arguments: dict[str, Any]) -> None:
        """Store a constructor's `locals()` untouched, as scikit-learn asks."""
        for name in self._get_param_names():
            setattr(self, name, arguments[name])

    def _check_parameters(self) -> None:
        check_rate(self.false_alarm_rate)
        if not isinstance(self.random_state, np.random.RandomState | None):
            check_count("random_state", self.random_state, 0)
        if not is_finite_number(self.threshold) and self.threshold not in ("calibrated", "paper"):
            raise InputError(
                f"threshold must be 'calibrated', 'paper' or a number, got {self.threshold!r}"
            )
        if self.threshold == "paper" and not self._has_paper_rule:
            raise InputError(
                f"{type(self).__name__} has no paper rule: use threshold='calibrated' or a number"
            )

    def _learnable(self, table: pd.DataFrame) -> np.ndarray:
        values = table.to_numpy()
        values = np.where(np.abs(values) < RAW_LIMIT, values, np.nan)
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
        # `one_d_array` stays off, as scikit-learn's checks take it to rule out tables.
        tags.input_tags.allow_nan = True
        return tags


def check_parameters(detector: Detector) -> None:
    """Raise now what `fit` would raise about the parameters, before any data is read."""
    detector._check_parameters()
