"""Reading the past of those series of a query that need a fit."""

from collections.abc import Mapping
from threading import Event

import numpy as np
import pandas as pd

from qlstm_tf._monitor._coverage import CoveredQuery
from qlstm_tf._monitor._labels import Labels
from qlstm_tf._monitor._log import Log
from qlstm_tf._monitor._prometheus import PAGE_POINTS, Prometheus
from qlstm_tf._monitor._settings import Query, Settings

# A query gives all its series or none. Reading every 30th step first shows how far back the
# wanted ones go, so that one new pod does not cost weeks of all the others.
_SURVEY_STRIDE = 30


class Histories:
    """The values of some series of one query, each over `settings.history` up to its own end."""

    def __init__(
        self, query: Query, settings: Settings, ends: Mapping[Labels, int], log: Log
    ) -> None:
        self._query, self._step, self._ends = query, settings.step, ends
        self._covered = CoveredQuery(query, settings, log)
        self._steps = settings.history // settings.step
        self._values: dict[Labels, np.ndarray] = {}

    def read(self, prometheus: Prometheus, series: int, since: int, stopping: Event) -> None:
        """`series` is how many the query gives, and `since` a time that must be covered."""
        start, end = min(map(self._start, self._ends)), max(self._ends.values())
        if series * self._steps > PAGE_POINTS:
            start = max(start, self._survey(prometheus, start, min(since, end), series))
        for page in self._covered.pages(prometheus, start, end, series):
            if stopping.is_set():
                return
            for labels in self._ends.keys() & page.series.keys():
                stamps, values = page.series[labels]
                places = (stamps - self._start(labels)) // self._step
                inside = (places >= 0) & (places < self._steps)
                if labels not in self._values:
                    self._values[labels] = np.full(self._steps, np.nan)
                self._values[labels][places[inside]] = values[inside]

    def take(self, labels: Labels) -> pd.DataFrame:
        """Give up one series' samples, as a table for `fit`."""
        values = self._values.pop(labels, np.empty(0))
        places = np.flatnonzero(np.isfinite(values))
        stamps = pd.to_datetime(self._start(labels) + places * self._step, unit="s", utc=True)
        return pd.DataFrame({self._query.name: values[places]}, stamps)

    def _start(self, labels: Labels) -> int:
        return self._ends[labels] - (self._steps - 1) * self._step

    def _survey(self, prometheus: Prometheus, start: int, end: int, series: int) -> int:
        stride = _SURVEY_STRIDE * self._step
        for page in prometheus.pages(self._query, start, end, stride, series):
            if found := self._ends.keys() & page.series.keys():
                return min(int(page.series[labels].stamps[0]) for labels in found) - stride
        return end - stride
