"""What a detector does once it is fitted: scoring, calibrating, saving and exporting."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from qlstm_tf._common._arguments import is_finite_number
from qlstm_tf._result import Result
from qlstm_tf.detectors._absurd_cells import without_absurd_cells
from qlstm_tf.detectors._input import as_table, seconds_of
from qlstm_tf.detectors._model_file import Contents, write_model
from qlstm_tf.detectors._progress import progress_bar
from qlstm_tf.detectors._training_data import MOST_ROWS, thin
from qlstm_tf.errors import InputError
from qlstm_tf.scoring._calibration import check_rate, warn_if_unsupported
from qlstm_tf.scoring._events import find_events, lasting_distances
from qlstm_tf.scoring._graph import Details, Graph, Readings
from qlstm_tf.scoring._method import Method
from qlstm_tf.scoring._runner import Runner
from qlstm_tf.scoring._scaling import Scaling

if TYPE_CHECKING:
    from qlstm_tf.export import ExportReport
    from qlstm_tf.runtime import Stream

TrainingHistory = dict[str, dict[str, list[Any]]]
_FEWEST_CALIBRATION_ROWS = 20
# Scoring is often called in a loop, where a bar for each short call would flood the screen.
_SECONDS_WITHOUT_BAR = 2.0
_IDLE_CALENDAR = (
    "The rows have no stamps, so the model's calendar is idle, and less is found. "
    "Give them a DatetimeIndex to use it."
)


class FittedDetector(BaseEstimator):
    """The half of `Detector` that holds what was learned, and uses it."""

    _name: ClassVar[str]
    _method_type: ClassVar[type[Method]]

    false_alarm_rate: float
    threshold: str | float
    verbose: bool
    _calibrated_rate: float | None
    read_options_: dict[str, Any]
    conclusions_: dict[str, str]
    training_history_: TrainingHistory

    @property
    def calibration_scores_(self) -> np.ndarray:
        """`[rows, 2]`: the normal scores behind `threshold_` and `hindsight_threshold_`."""
        return self._normal_scores.copy()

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

    def detect(self, X: Any, *, history: Any = None, hindsight: bool = False) -> Result:
        """Return scores, flags, alerts and expected bands by row, and the incidents."""
        check_is_fitted(self)
        fields = [*Readings._fields, *Details._fields]
        fields += ["news", "excess"] if hindsight and self._method.reviews else []
        values, readings, notes = self._run(X, fields, history, hindsight)
        centre = self._scaling.centre
        columns = {
            "score": readings["score"].astype(float, copy=False),
            "anomaly": readings["anomaly"],
            "alert": readings["alert"],
        }
        for c, channel in enumerate(self.channels_):
            for e, edge in enumerate(("lower", "expected", "upper")):
                columns[f"{channel}_{edge}"] = readings["band"][:, c, e] + centre[c]
        attrs = getattr(X, "attrs", {})
        method = self._method
        counters, angles, given = (
            [self.channels_[c] for c in positions]
            for positions in (method.counters, method.angles, method.given)
        )
        events = find_events(values, readings, centre, method, bool(hindsight))
        names = self.channels_
        return Result(
            table=pd.DataFrame(columns, values.index, copy=False),
            events=events,
            values=values,
            threshold=self._graph(hindsight).threshold,
            method=self._name,
            false_alarm_rate=self._calibrated_rate,
            hindsight=hindsight,
            source=attrs.get("source"),
            notes=[
                *attrs.get("notes", []),
                *notes,
                *(f"{name}: {text}" for name, text in self.conclusions_.items()),
            ],
            counters=counters,
            angles=angles,
            given=given,
            channel_scores=pd.DataFrame(readings["channel_score"], values.index, values.columns),
            peers={names[c]: [names[k] for k in peers] for c, peers in method.peers.items()},
            drift=lasting_distances(values, readings, centre, events),
        )

    def calibrate(self, X: Any = None, *, false_alarm_rate: float | None = None) -> Self:
        """Set the threshold for another rate, or from new normal rows, without retraining."""
        check_is_fitted(self)
        rate = self.false_alarm_rate if false_alarm_rate is None else false_alarm_rate
        check_rate(rate)
        if X is not None:
            table, notes = self._channels_of(X, "X")
            if not len(table):
                raise InputError("X is empty, so there is nothing to calibrate on")
            rows = table.to_numpy(), seconds_of(table.index)
            self._warn([*notes, *self._notes_on_stamps(rows[1])], stacklevel=3)
            scores = complete(score_both_ways(self._scaling, self._method, *rows))
            if len(scores) < _FEWEST_CALIBRATION_ROWS:
                needed = self.warmup_ + _FEWEST_CALIBRATION_ROWS
                raise InputError(f"calibration needs at least {needed} rows with values")
            self._keep_normal(scores, scores[thin(len(scores), MOST_ROWS)])
        self.false_alarm_rate, self.threshold = rate, "calibrated"
        self._set_thresholds("calibrated")
        return self

    def set_threshold(self, threshold: float) -> Self:
        """Flag the rows that score above this number, with hindsight or without."""
        check_is_fitted(self)
        if not is_finite_number(threshold):
            raise InputError(f"threshold must be a finite number, got {threshold!r}")
        self.threshold = threshold
        self._set_thresholds(threshold)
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
        check_is_fitted(self)
        write_model(path, self._contents())

    @classmethod
    def _method_in(cls, contents: Contents) -> Method:
        return cls._method_type(weights=contents.weights, **contents.settings)

    def _stored_parameters(self) -> dict[str, Any]:
        parameters = dict(self.get_params())
        for name, value in parameters.items():
            # Channels go by their names as text, and JSON refuses a NumPy integer as a key.
            if isinstance(value, Mapping):
                parameters[name] = {str(channel): each for channel, each in value.items()}
        if isinstance(parameters["random_state"], np.random.RandomState):
            parameters["random_state"] = None
        return parameters

    def _contents(self) -> Contents:
        return Contents(
            method=self._name,
            parameters=self._stored_parameters(),
            settings=self._method.settings,
            channels=self.channels_,
            matched_by_name=hasattr(self, "feature_names_in_"),
            read_options=self.read_options_,
            conclusions=self.conclusions_,
            warmup=self.warmup_,
            threshold=self.threshold_,
            hindsight_threshold=self.hindsight_threshold_,
            usual_peaks=self._usual_peaks,
            false_alarm_rate=self._calibrated_rate,
            training_history=self.training_history_,
            centre=self._scaling.centre,
            spread=self._scaling.spread,
            normal_scores=self._normal_scores,
            weights=self._method.weights,
        )

    def _restore(self, contents: Contents) -> None:
        method = self._method_in(contents)
        scaling = Scaling(contents.centre, contents.spread)
        self._adopt(scaling, method, contents.channels, contents.matched_by_name)
        self.training_history_ = contents.training_history
        self.read_options_ = dict(contents.read_options)
        self.conclusions_ = dict(contents.conclusions)
        self._normal_scores = contents.normal_scores
        self._usual_peaks = [float(contents.usual_peaks[mode]) for mode in (0, 1)]
        self._calibrated_rate = contents.false_alarm_rate
        self.threshold_ = float(contents.threshold)
        self.hindsight_threshold_ = float(contents.hindsight_threshold)
        # One trial row shows whether the weights fit the settings.
        self._graph().state_shapes()

    def _adopt(self, scaling: Scaling, method: Method, channels: list[str], named: bool) -> None:
        self._scaling, self._method = scaling, method
        self._runners: dict[bool, Runner] = {}
        self._has_told_of_calendar = False
        self.channels_ = channels
        self.n_features_in_ = len(channels)
        self.warmup_ = method.warmup
        if named:
            self.feature_names_in_ = np.array(channels, object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_

    def _keep_normal(self, scores: np.ndarray, for_calibration: np.ndarray) -> None:
        self._normal_scores = complete(for_calibration)
        if not len(self._normal_scores):
            raise InputError("the series has too many gaps: no row is left to calibrate on")
        peaks = np.quantile(complete(scores), 1 - 1e-4, axis=0)
        self._usual_peaks = np.maximum(peaks, self._method.least_threshold(1e-4)).tolist()

    def _set_thresholds(self, threshold: str | float) -> None:
        self._calibrated_rate = None
        if isinstance(threshold, str):
            rate = self._calibrated_rate = float(self.false_alarm_rate)
            self.threshold_, self.hindsight_threshold_ = (
                self._method.threshold_for(scores, rate) for scores in self._normal_scores.T
            )
            warn_if_unsupported(len(self._normal_scores), rate)
        else:
            self.threshold_ = self.hindsight_threshold_ = float(threshold)

    def _graph(self, hindsight: bool = False) -> Graph:
        check_is_fitted(self)
        threshold = self.hindsight_threshold_ if hindsight else self.threshold_
        usual_peak = self._usual_peaks[hindsight]
        return Graph(self._scaling, self._method, threshold, usual_peak, hindsight)

    def _channels_of(self, data: Any, name: str) -> tuple[pd.DataFrame, list[str]]:
        """Also return notes on the cells that were taken for gaps."""
        by_name = hasattr(self, "feature_names_in_")
        table = as_table(data, self.channels_, by_name=by_name, name=name)
        return without_absurd_cells(table) if self._method.skips_absurd else (table, [])

    def _optional_rows(self, data: Any, name: str) -> pd.DataFrame | None:
        if data is None or not np.size(data):
            return None
        table, notes = self._channels_of(data, name)
        self._warn(notes, stacklevel=4)
        return table

    def _notes_on_stamps(self, seconds: np.ndarray) -> list[str]:
        is_idle = self._method.dated_slot is not None and np.isnan(seconds).all()
        return [_IDLE_CALENDAR] * bool(is_idle)

    def _warn(self, notes: list[str], stacklevel: int) -> None:
        for note in notes:
            if note == _IDLE_CALENDAR:
                # It would else come at every call of a loop.
                if self._has_told_of_calendar:
                    continue
                self._has_told_of_calendar = True
            warnings.warn(note, stacklevel=stacklevel)

    def _run(
        self, X: Any, fields: Sequence[str], history: Any, hindsight: bool
    ) -> tuple[pd.DataFrame, dict[str, np.ndarray], list[str]]:
        graph = self._graph(bool(hindsight))
        table, notes = self._channels_of(X, "X")
        if table.empty:
            raise InputError("X is empty: scoring needs at least 1 row")
        before = self._optional_rows(history, "history")
        runner = self._runners.get(graph.hindsight)
        if runner is None or runner.graph.limits != graph.limits:
            runner = self._runners[graph.hindsight] = Runner(graph)
        seconds, earlier = seconds_of(table.index), None
        if before is not None:
            seconds = np.concatenate([seconds_of(before.index), seconds])
            earlier = before.to_numpy()
        notes += self._notes_on_stamps(seconds)
        self._warn(notes, stacklevel=4)
        with progress_bar("scoring", self.verbose, _SECONDS_WITHOUT_BAR) as progress:
            return table, runner.run(table.to_numpy(), fields, earlier, seconds, progress), notes

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_runners" in state:
            state["_runners"] = {}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Detectors that earlier releases pickled lack these.
        if "channels_" in state:
            state = {
                "read_options_": {},
                "conclusions_": {},
                "_has_told_of_calendar": False,
            } | state
        super().__setstate__(state)


def score_both_ways(
    scaling: Scaling, method: Method, values: np.ndarray, seconds: np.ndarray | None = None
) -> np.ndarray:
    """Return `[rows, 2]`: what the causal threshold is held against, and what the other is."""

    def scores(hindsight: bool, field: str = "score") -> np.ndarray:
        graph = Graph(scaling, method, hindsight=hindsight)
        return Runner(graph).run(values, [field], None, seconds)[field]

    causal = scores(False)
    if method.reviews:
        return np.column_stack([causal, scores(True, "strength")])
    return np.column_stack([causal, scores(True) if method.lookahead else causal])


def complete(scores: np.ndarray) -> np.ndarray:
    """Return the rows that have both scores."""
    return scores[np.isfinite(scores).all(axis=1)]
