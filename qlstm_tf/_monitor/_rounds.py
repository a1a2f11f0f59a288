"""One round of the monitor: read what is new, score it, and see to the models."""

from threading import Event

from qlstm_tf._monitor._alerts import AlertLedger
from qlstm_tf._monitor._fitter import Fitter
from qlstm_tf._monitor._follower import Follower
from qlstm_tf._monitor._log import Log
from qlstm_tf._monitor._models import Models
from qlstm_tf._monitor._prometheus import Prometheus
from qlstm_tf._monitor._replies import PrometheusError, RefusedError, UnreachableError
from qlstm_tf._monitor._series import Series
from qlstm_tf._monitor._settings import Settings
from qlstm_tf.errors import InputError

# A query that failed is tried again after one step, or after this if a step is longer.
_MOST_SECONDS_TO_RETRY = 60


class Monitor:
    def __init__(self, settings: Settings, prometheus: Prometheus, log: Log) -> None:
        self.settings, self.prometheus, self.log = settings, prometheus, log
        self.stopping = Event()
        self._is_full = False
        self.alerts = AlertLedger(settings.state_dir / "alerts.json", settings.alert_hold, log)
        self.fitter = Fitter(prometheus, settings, log)
        self._models = Models(settings, self.fitter, self.alerts, log)
        self.followers = [
            Follower(query, settings, self._models, self.alerts, log) for query in settings.queries
        ]
        for follower in self.followers:
            follower.restore(self._room)
        if self.members:
            log.say(f"Carrying on with {len(self.members):,} series.")

    @property
    def members(self) -> list[Series]:
        return [series for follower in self.followers for series in follower.members]

    def run_round(self) -> None:
        """Raises InputError for a mistake that shows while there is no series to look after."""
        is_first = not self.members and not any(follower.position for follower in self.followers)
        is_reachable = self._read_clock()
        now, step = self.prometheus.now(), self.settings.step
        self._models.take_outcomes(now)
        if not is_reachable:
            return
        newest = int(now - self.settings.delay) // step * step
        answered = [
            follower
            for follower in self.followers
            if now >= follower.retry_at and self._read(follower, newest, is_first)
        ]
        self._report_refusals(is_first)
        for follower in answered:
            follower.forget_absent()
            self._models.order_fits(follower.query, follower.members, newest, now)
        self._models.save_due(self.members)

    def close(self) -> None:
        self._models.take_outcomes(self.prometheus.now())
        self._models.save_all(self.members)
        self.fitter.close()

    @property
    def _room(self) -> int:
        return self.settings.max_series - len(self.members)

    def _report_refusals(self, is_first: bool) -> None:
        refused = sum(follower.refused for follower in self.followers)
        if refused and not self._is_full:
            cause = (
                f"there are {len(self.members) + refused:,} series, but --max-series is "
                f"{self.settings.max_series:,}; raise it, or narrow or aggregate the query"
            )
            if is_first:
                raise InputError(cause)
            self.log.warn(f"new series are refused: {cause}")
        self._is_full = refused > 0

    def _read_clock(self) -> bool:
        """Return whether there is a connection."""
        try:
            self.prometheus.read_clock()
        except UnreachableError as error:
            self.log.problem("query", self.prometheus.url, f"{error}; trying until there is one")
            for follower in self.followers:
                follower.is_answered = False
            return False
        except PrometheusError:
            pass  # the clock runs on from its last reading, and the queries will tell what is wrong
        if self.log.resolved("query", self.prometheus.url):
            self.log.say(f"{self.prometheus.url}: connected")
        return True

    def _read(self, follower: Follower, newest: int, is_first: bool) -> bool:
        """Return whether the query has been read up to `newest`."""
        name = follower.query.name
        try:
            for _ in follower.read(self.prometheus, newest, self._room):
                if self.stopping.is_set():
                    return False
        except PrometheusError as error:
            if is_first and isinstance(error, RefusedError):
                raise InputError(f"{self.prometheus.url} refused {name!r}: {error}") from None
            self.log.problem("query", name, str(error))
            pause = min(self.settings.step, _MOST_SECONDS_TO_RETRY)
            follower.is_answered, follower.retry_at = False, self.prometheus.now() + pause
            return False
        follower.is_answered = True
        if self.log.resolved("query", name):
            self.log.say(f"{name}: answered again, and caught up")
        return True
