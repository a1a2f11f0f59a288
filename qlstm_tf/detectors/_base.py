"""The public methods that every detector shares."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from qlstm_tf._arguments import check_count
from qlstm_tf._result import Result
from qlstm_tf.detectors._input import as_labels, as_table, has_names
from qlstm_tf.detectors._progress import progress_bar
from qlstm_tf.detectors._screening import without_faults
from qlstm_tf.detectors._training_data import TrainingData, after_seams, hold_out, scale, thin
from qlstm_tf.errors import InputError
from qlstm_tf.scoring._calibration import check_rate, threshold_for, warn_if_unsupported
from qlstm_tf.scoring._events import find_events
from qlstm_tf.scoring._graph import Graph, Readings
from qlstm_tf.scoring._method import Method
from qlstm_tf.scoring._runner import Runner
from qlstm_tf.scoring._scaling import RAW_LIMIT, Scaling

if TYPE_CHECKING:
    from qlstm_tf.export import ExportReport
    from qlstm_tf.runtime import Stream

TrainingHistory = dict[str, dict[str, list[Any]]]
_FEWEST_CALIBRATION_ROWS = 20
_MOST_VALUES = 1_000_000


class Detector(BaseEstimator, ABC):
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
        training_history_: `loss`, `val_loss` and `alpha` by epoch, for each network.
    """

    _name: ClassVar[str]
    _method_type: ClassVar[type[Method]]
    # Longer series are thinned to this many rows, so that fitting time levels off.
    _most_rows: ClassVar[int] = 100_000
    # A network learns from at most this many; the rest sharpen the calibration.
    _learning_rows: ClassVar[int] = 6_000
    _least_threshold: ClassVar[float] = 0

    false_alarm_rate: float
    threshold: str | float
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
        held_out = hold_out(present, warmup, self._learning_rows)
        held_out &= ~after_seams(positions, warmup)
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))

        with progress_bar(self._name, self.verbose) as progress:
            learned, normal = self._screen(values)
            scaling = Scaling.floored(*self._centre_and_spread(learned))
            data = TrainingData(*scale(learned, scaling), held_out, seed, progress)
            method, history = self._fit_method(data)
            normal_scores = _score_both_ways(scaling, method, normal)
        threshold = self.threshold
        if threshold == "paper":
            scores = Runner(Graph(scaling, method)).run(values, ["score"])["score"]
            held_labels = None if labels is None else labels[positions][held_out]
            threshold = self._paper_threshold(scores[held_out], held_labels)

        self._adopt(scaling, method, list(table.columns), has_names(X), history)
        self._keep_normal(normal_scores, held_out)
        self._set_thresholds(threshold)
        return self

    def decision_function(
        self, X: Any, *, history: Any = None, hindsight: bool = False
    ) -> np.ndarray:
        """Return a score for each row, NaN where there is no value or too little history.

        `history` holds the rows that came before `X`. With `hindsight`, scores may look ahead,
        to put a window's evidence on the rows that caused it.
        """
        return self._run(X, ["score"], history, hindsight)[1]["score"].astype(float)

    def predict(self, X: Any, *, history: Any = None, hindsight: bool = False) -> np.ndarray:
        """Return 1 for each anomalous row and 0 for the others."""
        return self._run(X, ["anomaly"], history, hindsight)[1]["anomaly"].astype(int)

    def fit_predict(self, X: Any, y: Any = None) -> np.ndarray:
        """Learn from `X`, then flag its rows."""
        return self.fit(X, y).predict(X)

    def detect(self, X: Any, *, history: Any = None, hindsight: bool = False) -> Result:
        """Return scores, flags, alerts and expected bands by row, and the incidents."""
        values, readings = self._run(X, Readings._fields, history, hindsight)
        centre = self._scaling.centre
        columns = {
            "score": readings["score"].astype(float),
            "anomaly": readings["anomaly"],
            "alert": readings["alert"],
        }
        for c, channel in enumerate(self.channels_):
            for e, edge in enumerate(("lower", "expected", "upper")):
                columns[f"{channel}_{edge}"] = readings["band"][:, c, e] + centre[c]
        attrs = getattr(X, "attrs", {})
        return Result(
            table=pd.DataFrame(columns, values.index, copy=False),
            events=find_events(values, readings, centre),
            values=values,
            threshold=self._graph(hindsight).threshold,
            method=self._name,
            false_alarm_rate=self._calibrated_rate,
            hindsight=hindsight,
            source=attrs.get("source"),
            notes=list(attrs.get("notes", [])),
        )

    def calibrate(self, X: Any = None, *, false_alarm_rate: float | None = None) -> Self:
        """Set the threshold for another rate, or from new normal rows, without retraining."""
        check_is_fitted(self)
        rate = self.false_alarm_rate if false_alarm_rate is None else false_alarm_rate
        check_rate(rate)
        if X is not None:
            values = self._channels_of(X, "X").to_numpy()
            if not len(values):
                raise InputError("X is empty, so there is nothing to calibrate on")
            scores = _complete(_score_both_ways(self._scaling, self._method, values))
            if len(scores) < _FEWEST_CALIBRATION_ROWS:
                needed = self.warmup_ + _FEWEST_CALIBRATION_ROWS
                raise InputError(f"calibration needs at least {needed} rows with values")
            self._keep_normal(scores, thin(len(scores), Detector._most_rows))
        self.false_alarm_rate, self.threshold = rate, "calibrated"
        self._set_thresholds("calibrated")
        return self

    def stream(
        self, *, history: Any = None, state: str | os.PathLike[str] | None = None
    ) -> "Stream":
        """Return a stream whose `update(row)` scores one reading at a time.

        It starts after the rows of `history`, or from a `state` that `save_state` wrote.
        """
        from qlstm_tf.export._stream import open_stream

        return open_stream(
            self._graph(),
            self.channels_,
            self._name,
            by_name=hasattr(self, "feature_names_in_"),
            history=self._optional_rows(history, "history"),
            state=state,
        )

    def export(
        self,
        path: str | os.PathLike[str],
        format: str = "savedmodel",
        *,
        quantize: bool = False,
        check_rows: Any = None,
    ) -> "ExportReport":
        """Write the whole detector as a "savedmodel" for Serving, or as a "tflite" bundle.

        The export is first compared with Python, on `check_rows` or else on generated rows.
        `quantize` stores a bundle's larger weights in eight bits.
        """
        from qlstm_tf.export._detector import export_detector

        return export_detector(
            self._graph(),
            self.channels_,
            self._name,
            path,
            format,
            by_name=hasattr(self, "feature_names_in_"),
            quantize=quantize,
            check_rows=self._optional_rows(check_rows, "check_rows"),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one model file, which `qlstm_tf.load` reads."""
        from qlstm_tf.detectors._storage import save

        check_is_fitted(self)
        save(self, path)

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

    def _adopt(
        self,
        scaling: Scaling,
        method: Method,
        channels: list[str],
        named: bool,
        history: TrainingHistory,
    ) -> None:
        self._scaling, self._method = scaling, method
        self._runners: dict[bool, Runner] = {}
        self.channels_ = channels
        self.n_features_in_ = len(channels)
        self.warmup_ = method.warmup
        self.training_history_ = history
        if named:
            self.feature_names_in_ = np.array(channels, object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_

    def _keep_normal(self, scores: np.ndarray, for_calibration: np.ndarray) -> None:
        self._normal_scores = _complete(scores[for_calibration])
        if not len(self._normal_scores):
            raise InputError("the series has too many gaps: no row is left to calibrate on")
        peaks = np.quantile(_complete(scores), 1 - 1e-4, axis=0)
        self._usual_peaks: list[float] = np.maximum(peaks, self._least_threshold).tolist()

    def _set_thresholds(self, threshold: str | float) -> None:
        self._calibrated_rate: float | None = None
        if isinstance(threshold, str):
            rate = self._calibrated_rate = float(self.false_alarm_rate)
            self.threshold_, self.hindsight_threshold_ = (
                max(threshold_for(scores, rate), self._least_threshold)
                for scores in self._normal_scores.T
            )
            warn_if_unsupported(len(self._normal_scores), rate)
        else:
            self.threshold_ = self.hindsight_threshold_ = float(threshold)

    def _graph(self, hindsight: bool = False) -> Graph:
        check_is_fitted(self)
        threshold = self.hindsight_threshold_ if hindsight else self.threshold_
        usual_peak = self._usual_peaks[hindsight]
        return Graph(self._scaling, self._method, threshold, usual_peak, hindsight)

    def _channels_of(self, data: Any, name: str) -> pd.DataFrame:
        by_name = hasattr(self, "feature_names_in_")
        return as_table(data, self.channels_, by_name=by_name, name=name)

    def _optional_rows(self, data: Any, name: str) -> np.ndarray | None:
        if data is None or not np.size(data):
            return None
        return self._channels_of(data, name).to_numpy()

    def _run(
        self, X: Any, fields: Sequence[str], history: Any, hindsight: bool
    ) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
        graph = self._graph(bool(hindsight))
        table = self._channels_of(X, "X")
        if table.empty:
            raise InputError("X is empty: scoring needs at least 1 row")
        before = self._optional_rows(history, "history")
        runner = self._runners.get(graph.hindsight)
        if runner is None or runner.graph.limits != graph.limits:
            runner = self._runners[graph.hindsight] = Runner(graph)
        return table, runner.run(table.to_numpy(), fields, before)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_runners" in state:
            state["_runners"] = {}
        return state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.one_d_array = True
        return tags


def _score_both_ways(scaling: Scaling, method: Method, values: np.ndarray) -> np.ndarray:
    """Return `[rows, 2]`: the causal score and the one with hindsight."""
    modes = (False, True) if method.lookahead else (False,)
    graphs = [Graph(scaling, method, hindsight=hindsight) for hindsight in modes]
    scores = [Runner(graph).run(values, ["score"])["score"] for graph in graphs]
    return np.column_stack([scores[0], scores[-1]])


def _complete(scores: np.ndarray) -> np.ndarray:
    return scores[np.isfinite(scores).all(axis=1)]
