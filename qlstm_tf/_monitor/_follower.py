"""Following one query: its series come and go, and each sample is scored once."""

from collections.abc import Iterator
from datetime import UTC, datetime

from qlstm_tf._monitor._alerts import AlertLedger
from qlstm_tf._monitor._coverage import CoveredQuery
from qlstm_tf._monitor._labels import Labels
from qlstm_tf._monitor._log import Log
from qlstm_tf._monitor._models import Models
from qlstm_tf._monitor._prometheus import Page, Prometheus, Samples
from qlstm_tf._monitor._series import Scored, Series
from qlstm_tf._monitor._settings import Query, Settings
from qlstm_tf._monitor._store import QueryFolder

# A step's results are served this long after the next is due, so that a slow round leaves no gap.
_SECONDS_TO_SCORE = 60


class Follower:
    def __init__(
        self, query: Query, settings: Settings, models: Models, alerts: AlertLedger, log: Log
    ) -> None:
        self.query = query
        self._settings, self._models, self._alerts, self._log = settings, models, alerts, log
        self._folder = QueryFolder(query, settings)
        self._covered = CoveredQuery(query, settings, log)
        self._series: dict[Labels, Series] = {}
        self._is_empty = False
        # The newest step that has been read; 0 before the first answer.
        self.position = 0
        self.is_answered = False
        self.retry_at = 0.0
        self.refused = 0
        self.samples_scored = 0

    @property
    def members(self) -> list[Series]:
        """A copy, which another thread may go through."""
        return list(self._series.values())

    @property
    def oldest_position(self) -> int:
        """The step up to which every series with a model has been scored; 0 if unknown."""
        positions = [self.position, *(series.position for series in self.members)]
        return min(filter(None, positions), default=0)

    @property
    def is_up(self) -> bool:
        """Whether new samples can be read, and so can the history that any series waits for."""
        present = (series for series in self.members if series.last_seen >= self.position)
        return self.is_answered and not any(series.is_history_unread for series in present)

    def current_results(self, now: float) -> Iterator[tuple[Series, Scored]]:
        """Those of the newest step. A scrape would store an older result as if it were new."""
        overdue = now - self._settings.delay - self._settings.step - _SECONDS_TO_SCORE
        if self.position < overdue:
            return
        for series in self.members:
            if (latest := series.latest) and series.has_caught_up(self.position):
                yield series, latest

    def restore(self, room: int) -> None:
        """Take up to `room` series from the state folder."""
        for folder in self._folder.saved()[:room]:
            try:
                series = Series.restored(folder)
            except (OSError, ValueError, LookupError, TypeError):
                self._log.problem("storage", str(folder.path), "damaged; its series starts afresh")
                folder.remove()
                continue
            self._series[series.labels] = series
            self._models.resume(self.query, series)

    def read(self, prometheus: Prometheus, newest: int, room: int) -> Iterator[None]:
        """Score all steps up to `newest`, pausing after each page. `room` is for new series."""
        step, most = self._settings.step, len(self._series) + room
        behind = [series.position for series in self.members if series.stream is not None]
        start = min(filter(None, [self.position or newest - step, *behind])) + step
        expected = len(self._series) + self.refused
        for page in self._covered.pages(prometheus, start, newest, expected):
            for series in self.members:
                self._advance(series, page, prometheus.now())
            if page.end == newest and newest > self.position:
                self._admit(page, most)
            self.position = max(self.position, page.end)
            yield

    def forget_absent(self) -> None:
        for series in self.members:
            is_long_gone = self.position - series.last_seen > self._settings.forget_after
            is_behind = series.position is not None and series.position < self.position
            is_needed = series.is_with_fitter or is_behind or self._alerts.is_showing(series.key)
            if is_long_gone and not is_needed:
                del self._series[series.labels]
                series.folder.remove()
                self._alerts.remove(series.key)
                self._log.resolved("series", series.name)
                self._log.say(f"{series.name}: forgotten, having had no sample for --forget-after")

    def _advance(self, series: Series, page: Page, now: float) -> None:
        samples = page.series.get(series.labels)
        if samples is not None:
            if series.samples is not None:
                series.samples += int((samples.stamps > series.last_seen).sum())
            series.last_seen = max(series.last_seen, int(samples.stamps[-1]))
        if series.stream is None or series.position is None or series.position >= page.end:
            return
        try:
            if samples is not None:
                self._score(series, samples, series.position)
            series.position = page.end
        except Exception as error:  # whatever it is, the other series go on
            self._models.give_up(series, error, now)

    def _score(self, series: Series, samples: Samples, after: int) -> None:
        for stamp, value in zip(samples.stamps.tolist(), samples.values.tolist(), strict=True):
            if stamp <= after:
                continue
            self.samples_scored += 1
            if not series.score(stamp, value, self._settings.step):
                continue
            assert series.latest is not None
            if self._alerts.add(series.key, stamp, value, series.latest.expected):
                self._log.say(
                    f"{series.name}: alert at {datetime.fromtimestamp(stamp, UTC):%F %T} UTC: "
                    f"{value:.6g}, expected {series.latest.expected:.6g}"
                )

    def _admit(self, page: Page, most: int) -> None:
        """Only a series with a sample in the newest step is worth a place."""
        present = [labels for labels, found in page.series.items() if found.stamps[-1] == page.end]
        new = [labels for labels in present if labels not in self._series]
        room = max(most - len(self._series), 0)
        for labels in new[:room]:
            self._series[labels] = Series(labels, self._folder.of(labels), page.end, page.end)
        self.refused = len(new[room:])
        if not present and not self._is_empty:
            self._log.warn(f"{self.query.name}: no series has a value now; waiting for one")
        self._is_empty = not present
