"""Fitting and loading models in a thread of their own, so that scoring never waits for them.

A process would need a second TensorFlow, which takes more memory than a thousand streams.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from queue import Empty, Queue, SimpleQueue
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from qlstm_tf import detectors
from qlstm_tf._monitor._history import Histories
from qlstm_tf._monitor._log import Log
from qlstm_tf._monitor._prometheus import Prometheus
from qlstm_tf._monitor._series import Series
from qlstm_tf._monitor._settings import Query, Settings

if TYPE_CHECKING:
    import pandas as pd

    from qlstm_tf.detectors._base import Detector
    from qlstm_tf.runtime import Stream


class Loaded(NamedTuple):
    stream: "Stream"


class Unloadable(NamedTuple):
    error: Exception


class Fitted(NamedTuple):
    detector: "Detector"
    stream: "Stream"
    samples: int
    start: int
    last_sample: int
    end: int


class TooShort(NamedTuple):
    samples: int


class Unread(NamedTuple):
    error: Exception


class Failed(NamedTuple):
    error: Exception


Outcome: TypeAlias = Loaded | Unloadable | Fitted | TooShort | Unread | Failed
_Task: TypeAlias = Callable[[], Iterator[tuple[Series, Outcome]]]


@dataclass(frozen=True)
class FitOrder:
    """Series of one query, each with the last step to learn from. They share one reading."""

    query: Query
    ends: dict[Series, int]
    series_in_query: int


class Fitter:
    """Gives one outcome for each series that it is handed. It changes no series and no file."""

    def __init__(self, prometheus: Prometheus, settings: Settings, log: Log) -> None:
        self._prometheus, self._settings, self._log = prometheus, settings, log
        self._tasks: Queue[_Task | None] = Queue()
        self._outcomes: SimpleQueue[tuple[Series, Outcome]] = SimpleQueue()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._work, name="fitter", daemon=True)
        self._thread.start()

    def load(self, series: Series) -> None:
        self._tasks.put(lambda: self._load(series))

    def fit(self, order: FitOrder) -> None:
        self._tasks.put(lambda: self._fit_all(order))

    def outcomes(self) -> Iterator[tuple[Series, Outcome]]:
        """Take what is ready."""
        with suppress(Empty):
            for _ in range(self._outcomes.qsize()):
                yield self._outcomes.get_nowait()

    def wait(self) -> None:
        """Block until all work that was handed over is done."""
        self._tasks.join()

    def close(self) -> None:
        """Drop the queue, but wait for the fit in hand: TensorFlow aborts if Python ends first."""
        self._stopping.set()
        self._tasks.put(None)
        self._thread.join()

    def _work(self) -> None:
        while (task := self._tasks.get()) is not None and not self._stopping.is_set():
            for outcome in task():
                self._outcomes.put(outcome)
            self._tasks.task_done()

    def _load(self, series: Series) -> Iterator[tuple[Series, Outcome]]:
        try:
            state = series.folder.state(series.saved_position)
            yield series, Loaded(detectors.load(series.folder.model).stream(state=state))
        except Exception as error:
            yield series, Unloadable(error)

    def _fit_all(self, order: FitOrder) -> Iterator[tuple[Series, Outcome]]:
        ends = {series.labels: end for series, end in order.ends.items()}
        since = min(series.first_seen for series in order.ends)
        histories = Histories(order.query, self._settings, ends, self._log)
        try:
            histories.read(self._prometheus, order.series_in_query, since, self._stopping)
        except Exception as error:
            yield from dict.fromkeys(order.ends, Unread(error)).items()
            return
        for series, end in order.ends.items():
            if self._stopping.is_set():
                return
            try:
                yield series, self._fit(order.query, histories.take(series.labels), end)
            except Exception as error:  # whatever it is, the other series go on
                yield series, Failed(error)

    def _fit(self, query: Query, table: "pd.DataFrame", end: int) -> Outcome:
        if len(table) < self._settings.min_samples:
            return TooShort(len(table))
        detector = detectors.make_detector(**self._settings.detector_for(query)).fit(table)
        # The level, the memory of windows and the record of incidents are all a stream's state.
        stream = detector.stream(history=table)
        start, last_sample = (int(table.index[row].timestamp()) for row in (0, -1))
        return Fitted(detector, stream, len(table), start, last_sample, end)
