"""The life of each series' model: when it is loaded, fitted, fitted again, saved and given up."""

from collections.abc import Iterable

from qlstm_tf._monitor._alerts import AlertLedger
from qlstm_tf._monitor._fitter import (
    Failed,
    FitOrder,
    Fitted,
    Fitter,
    Loaded,
    TooShort,
    Unloadable,
    Unread,
)
from qlstm_tf._monitor._log import Log
from qlstm_tf._monitor._replies import PrometheusError
from qlstm_tf._monitor._series import Series
from qlstm_tf._monitor._settings import Query, Settings, digest
from qlstm_tf.errors import InputError

# A first fit leaves at most this many of the newest steps to be scored, so that a fault which
# has just begun alerts and is not learned.
_UNLEARNED_STEPS = 30
# A young series is fitted again when its history is this many times longer: four fits lead from
# three hours to two weeks.
_REFIT_GROWTH = 4
_SECONDS_AFTER_FAILURE = 3600
# Reading history is the heaviest thing asked of Prometheus, so it is not repeated at once.
_STEPS_BETWEEN_READS, _MOST_SECONDS_BETWEEN_READS = 5, 300
# Prometheus keeps the samples, so a state that is old costs only a short replay after a crash.
_SECONDS_BETWEEN_SAVES, _FEWEST_STEPS_BETWEEN_SAVES = 3600, 10
# Series that started together come due together; this spreads them out.
_SAVES_AT_ONCE = 25


class Models:
    """Hands series to the fitter and acts on what comes back, all in the scoring thread."""

    def __init__(self, settings: Settings, fitter: Fitter, alerts: AlertLedger, log: Log) -> None:
        self._settings, self._fitter, self._alerts, self._log = settings, fitter, alerts, log
        self._ordered_options: dict[Series, str] = {}

    def resume(self, query: Query, series: Series) -> None:
        """Load a saved model. One with other options is left to be fitted anew."""
        if series.options == digest(self._settings.detector_for(query)):
            series.is_with_fitter = True
            self._fitter.load(series)

    def order_fits(self, query: Query, members: list[Series], newest: int, now: float) -> None:
        step = self._settings.step
        unlearned = max(1, min(_UNLEARNED_STEPS, self._settings.alert_hold // step))
        ends = {
            series: series.position or newest - unlearned * step
            for series in members
            if self._needs_fit(series, newest, now)
        }
        for series in ends:
            series.is_with_fitter = True
            self._ordered_options[series] = digest(self._settings.detector_for(query))
        if ends:
            self._fitter.fit(FitOrder(query, ends, len(members)))

    def take_outcomes(self, now: float) -> None:
        pause = min(_STEPS_BETWEEN_READS * self._settings.step, _MOST_SECONDS_BETWEEN_READS)
        for series, outcome in self._fitter.outcomes():
            options = self._ordered_options.pop(series, None)
            match outcome:
                case Loaded(stream):
                    series.stream = stream
                case Unloadable(error):
                    self._report(series, f"fitting anew, as loading failed: {_cause(error)}")
                case Fitted():
                    series.options = options
                    self._adopt(series, outcome)
                case Unread(error):
                    self._log.problem("query", "reading history", _cause(error))
                    series.retry_at = now + pause
                case TooShort(samples) if series.stream is None:
                    self._wait(series, samples)
                    series.retry_at = now + pause
                case TooShort():
                    series.retry_at = now + _SECONDS_AFTER_FAILURE
                case Failed(error) if series.stream is None:
                    self.give_up(series, error, now)
                case Failed(error):
                    self._report(series, f"keeps its model, as fitting failed: {_cause(error)}")
                    series.retry_at = now + _SECONDS_AFTER_FAILURE
            series.is_with_fitter, series.is_history_unread = False, isinstance(outcome, Unread)

    def give_up(self, series: Series, error: Exception, now: float) -> None:
        """Stop scoring a series, and start afresh with it later."""
        self._report(series, f"failed, to be tried again in an hour: {_cause(error)}")
        series.stream = series.position = series.latest = series.samples = None
        series.has_failed, series.retry_at = True, now + _SECONDS_AFTER_FAILURE

    def save_due(self, members: Iterable[Series]) -> None:
        age = max(_SECONDS_BETWEEN_SAVES, _FEWEST_STEPS_BETWEEN_SAVES * self._settings.step)
        self._save(_unsaved(members, age)[:_SAVES_AT_ONCE])

    def save_all(self, members: Iterable[Series]) -> None:
        self._save(_unsaved(members, 1))

    def _needs_fit(self, series: Series, newest: int, now: float) -> bool:
        if series.is_with_fitter or now < series.retry_at:
            return False
        if series.stream is not None:
            has_grown = series.refit_at is not None and series.last_seen >= series.refit_at
            return has_grown and not self._alerts.is_showing(series.key)
        if series.position is not None:
            return True
        has_enough = series.samples is None or series.samples >= self._settings.min_samples
        return has_enough and series.last_seen >= newest

    def _wait(self, series: Series, samples: int) -> None:
        if series.samples is None:
            needed = self._settings.min_samples
            self._log.say(f"{series.name}: waiting, with {samples:,} of {needed:,} samples")
        series.samples, series.has_failed = samples, False
        series.position = series.latest = None

    def _adopt(self, series: Series, fit: Fitted) -> None:
        span, history = fit.end - fit.start, self._settings.history
        is_young = 2 * span <= history
        series.refit_at = fit.start + min(_REFIT_GROWTH * span, history) if is_young else None
        series.judged_until = max(series.judged_until, series.position or 0)
        series.stream, series.position, series.scored_at = fit.stream, fit.end, fit.last_sample
        series.samples, series.has_failed = None, False
        self._log.resolved("series", series.name)
        self._log.resolved("query", "reading history")
        self._log.say(f"{series.name}: fitted on {fit.samples:,} samples")
        try:
            series.folder.path.mkdir(parents=True, exist_ok=True)
            fit.detector.save(series.folder.model)
        except OSError as error:
            self._log.problem("storage", "saving series", _cause(error))
        self._save([series])

    def _save(self, members: list[Series]) -> None:
        # A state that is past an alert would never find it again, so the alert goes first.
        if not self._alerts.save():
            return
        for series in members:
            try:
                series.folder.path.mkdir(parents=True, exist_ok=True)
                series.save()
            except (OSError, InputError) as error:
                self._log.problem("storage", "saving series", _cause(error))

    def _report(self, series: Series, message: str) -> None:
        self._log.problem("series", series.name, message)


def _unsaved(members: Iterable[Series], age: int) -> list[Series]:
    return [
        series
        for series in members
        if series.stream is not None and abs((series.position or 0) - series.saved_position) >= age
    ]


def _cause(error: Exception) -> str:
    if isinstance(error, InputError | PrometheusError):
        return str(error)
    return getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"
