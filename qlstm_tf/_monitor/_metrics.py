"""What `/metrics` serves: each series' results, and the monitor's own health."""

import math
from collections import Counter
from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from qlstm_tf._monitor._labels import QUERY_LABEL
from qlstm_tf._monitor._rounds import Monitor
from qlstm_tf._monitor._series import STATES

_STATE_LABEL = "qlstm_state"
# Each is a field of `Scored`.
_RESULTS = {
    "value": "The latest sample that was scored.",
    "score": "How unusual the latest sample is.",
    "anomaly": "1 if the latest sample's score is above the threshold.",
    "expected": "What the latest sample was expected to be.",
    "lower": "The lower edge of the band of usual values.",
    "upper": "The upper edge of the band of usual values.",
}


class MonitorCollector(Collector):
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._started = monitor.prometheus.now()

    def collect(self) -> Iterator[Metric]:
        yield from self._results()
        yield from self._alerts()
        yield self._names()
        yield from self._states()
        yield from self._health()

    def _results(self) -> Iterator[Metric]:
        now = self._monitor.prometheus.now()
        current = [
            (dict(series.labels), latest)
            for follower in self._monitor.followers
            for series, latest in follower.current_results(now)
        ]
        for field, meaning in _RESULTS.items():
            family = GaugeMetricFamily(f"qlstm_{field}", meaning)
            for labels, latest in current:
                if not math.isnan(value := getattr(latest, field)):
                    family.add_sample(family.name, labels, value)
            yield family

    def _alerts(self) -> Iterator[Metric]:
        showing = GaugeMetricFamily("qlstm_alert", "1 while an alert is held for scrapes to see.")
        stamp = GaugeMetricFamily(
            "qlstm_alert_timestamp_seconds", "The time of the sample that raised the last alert."
        )
        total = CounterMetricFamily("qlstm_alerts", "Alerts since the series was first fitted.")
        info = GaugeMetricFamily("qlstm_alert_info", "1 while an alert is held, with its summary.")
        members = self._monitor.members
        alerts = self._monitor.alerts.scrape([series.key for series in members])
        for series in members:
            alert, shows = alerts.get(series.key, (None, False))
            labels = dict(series.labels)
            if alert or series.latest:
                showing.add_sample(showing.name, labels, shows)
                total.add_sample("qlstm_alerts_total", labels, alert.total if alert else 0)
            if alert:
                stamp.add_sample(stamp.name, labels, alert.stamp)
            if alert and shows:
                summary = f"{series.name} {alert.describe()}"
                info.add_sample(info.name, {**labels, "qlstm_summary": summary}, 1)
        yield from (showing, stamp, total, info)

    def _names(self) -> Metric:
        """Grafana cannot quote labels into a selector, so the dashboard picks a series by id."""
        info = GaugeMetricFamily("qlstm_series_info", "1, with the series' id and name.")
        for series in self._monitor.members:
            names = {"qlstm_id": series.key, "qlstm_name": series.name}
            info.add_sample(info.name, dict(series.labels) | names, 1)
        return info

    def _states(self) -> Iterator[Metric]:
        each = GaugeMetricFamily("qlstm_status", f"1, with the series' state in {_STATE_LABEL}.")
        counts = GaugeMetricFamily(
            "qlstm_monitor_series", "Series by state.", labels=[QUERY_LABEL, _STATE_LABEL]
        )
        for follower in self._monitor.followers:
            tally = Counter(refused=follower.refused)
            for series in follower.members:
                state = series.state(follower.position)
                tally[state] += 1
                each.add_sample(each.name, {**dict(series.labels), _STATE_LABEL: state}, 1)
            for state in (*STATES, "refused"):
                counts.add_metric([follower.query.name, state], tally[state])
        yield from (each, counts)

    def _health(self) -> Iterator[Metric]:
        by_query = [QUERY_LABEL]
        up = GaugeMetricFamily(
            "qlstm_monitor_up", "1 if the query and its history can be read.", labels=by_query
        )
        lag = GaugeMetricFamily(
            "qlstm_monitor_lag_seconds",
            "How long the oldest step that is due has waited to be scored.",
            labels=by_query,
        )
        samples = CounterMetricFamily("qlstm_monitor_samples", "Samples scored.", labels=by_query)
        now, settings = self._monitor.prometheus.now(), self._monitor.settings
        for follower in self._monitor.followers:
            name, position = [follower.query.name], follower.oldest_position
            due = position + settings.step + settings.delay if position else self._started
            up.add_metric(name, follower.is_up)
            lag.add_metric(name, max(now - due, 0))
            samples.add_metric(name, follower.samples_scored)
        problems = CounterMetricFamily(
            "qlstm_monitor_problems", "Problems by kind; the log has their causes.", labels=["kind"]
        )
        for kind, count in self._monitor.log.problems.items():
            problems.add_metric([kind], count)
        yield from (up, lag, samples, problems)
