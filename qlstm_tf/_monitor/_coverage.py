"""Leaving out values of `rate()` and its like whose window lacks samples.

Such a window reads low on both sides of an outage, and a short outage leaves no gap to go by. So
the server is asked how many samples each window held. That works in history and in a catch-up too.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from qlstm_tf._monitor._labels import METRIC_LABEL, QUERY_LABEL, Labels
from qlstm_tf._monitor._log import Log
from qlstm_tf._monitor._prometheus import Page, Prometheus, Samples
from qlstm_tf._monitor._promql import RangeVector, is_plain_name, totalled_ranges
from qlstm_tf._monitor._replies import BadQueryError, ExecutionError
from qlstm_tf._monitor._settings import Query, Settings

# The usual count is the lower quartile over so many steps, or windows if that is more. An outage
# spoils two windows at most, and a slower scrape becomes usual after a quarter of this time.
_RECENT_STEPS, _RECENT_WINDOWS = 120, 12
_NONE = Samples(np.empty(0, np.int64), np.empty(0))


class CoveredQuery:
    """Reads a query as `Prometheus.pages` does, without the values from incomplete windows."""

    def __init__(self, query: Query, settings: Settings, log: Log) -> None:
        self._query, self._step, self._log = query, settings.step, log
        self._counts = [
            _SampleCounts(vector, query, settings) for vector in totalled_ranges(query.expression)
        ]

    def pages(self, prometheus: Prometheus, start: int, end: int, series: int) -> Iterator[Page]:
        for page in prometheus.pages(self._query, start, end, self._step, series):
            found = page.series
            for counts in self._counts:
                try:
                    short = counts.short_steps(prometheus, start, page) if found else {}
                except (BadQueryError, ExecutionError) as error:
                    cause = f"an outage may alert, as its samples cannot be counted: {error}"
                    self._log.problem("warning", self._query.name, cause)
                    continue
                found = dict(_without(found, short))
            yield Page(page.end, found)
            start = page.end + self._step


class _SampleCounts:
    """How many samples one range vector has had of late, for each series of the query."""

    def __init__(self, vector: RangeVector, query: Query, settings: Settings) -> None:
        self._vector, self._query, self._settings = vector, query, settings
        self._steps = max(_RECENT_STEPS, _RECENT_WINDOWS * vector.seconds // settings.step)
        self._names: set[str] = set()
        self._recent: dict[Labels, Samples] = {}
        self._known_since: int | None = None

    def short_steps(self, prometheus: Prometheus, start: int, page: Page) -> dict[Labels, set[int]]:
        """The stamps of the page's incomplete windows, by the labels that their series share."""
        names = {name for labels in page.series for name, _ in labels} - {QUERY_LABEL, METRIC_LABEL}
        if not names <= self._names:
            self._names |= names
            self._recent, self._known_since = {}, None
        step = self._settings.step
        first, earliest = start, start - self._steps * step
        if self._known_since is None or earliest < self._known_since:
            first = self._known_since = earliest

        recent, short = dict(self._recent), dict[Labels, set[int]]()
        for part in prometheus.pages(
            self._counting_query(), first, page.end, step, len(page.series)
        ):
            for labels, new in part.series.items():
                old = recent.get(labels, _NONE)
                old = old.where(old.stamps < new.stamps[0])
                both = Samples(*map(np.concatenate, zip(old, new, strict=True)))
                if stamps := set(_short(both, max(start, new.stamps[0]), self._steps)):
                    short.setdefault(labels, set()).update(stamps)
                # Twice what is needed, as the newest steps are read again after each fit.
                recent[labels] = both.where(slice(-2 * self._steps, None))
        self._known_since = max(self._known_since, page.end - 2 * self._steps * step)
        oldest = page.end - self._settings.forget_after
        self._recent = {key: kept for key, kept in recent.items() if kept.stamps[-1] >= oldest}
        return short

    def _counting_query(self) -> Query:
        """A sum is whole while any of its parts is: that one target is down is news in a total."""
        ignored = self._query.ignored_labels
        counts = f"count_over_time({self._vector.text})"
        expression = f"max by ({_listed([*self._names, *ignored])}) ({counts})"
        if ignored:
            # But the mean of a pod and its successor is spoiled by either.
            expression = f"min by ({_listed(self._names)}) ({expression})"
        return Query(self._query.name, expression)


def _short(counts: Samples, since: int, steps: int) -> Iterator[int]:
    is_doubtful = (counts.stamps >= since) & (counts.values < counts.values.max())
    for place in np.flatnonzero(is_doubtful):
        recent = np.sort(counts.values[max(0, place + 1 - steps) : place + 1])
        usual, nearly_most = recent[len(recent) // 4], recent[19 * len(recent) // 20]
        # Regular scrapes fill every window alike, give or take one. Others have no usual count.
        if counts.values[place] < usual and nearly_most <= usual + 1:
            yield int(counts.stamps[place])


def _without(
    found: dict[Labels, Samples], short: dict[Labels, set[int]]
) -> Iterator[tuple[Labels, Samples]]:
    """A join or `label_replace()` adds labels, so a series is matched on those that counts have."""
    groupings = {frozenset(name for name, _ in labels) for labels in short}
    for labels, samples in found.items():
        for names in groupings:
            if stamps := short.get(tuple(pair for pair in labels if pair[0] in names)):
                samples = samples.where(~np.isin(samples.stamps, list(stamps)))
        if len(samples.stamps):
            yield labels, samples


def _listed(names: Iterable[str]) -> str:
    return ", ".join(sorted(filter(is_plain_name, names)))
