"""A client for Prometheus' HTTP API: https://prometheus.io/docs/prometheus/latest/querying/api/"""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import numpy as np
import requests

from qlstm_tf._monitor import _credentials
from qlstm_tf._monitor._labels import Labels, is_own_result, served_labels
from qlstm_tf._monitor._log import Log
from qlstm_tf._monitor._replies import (
    BadQueryError,
    ExecutionError,
    PrometheusError,
    TooSlowError,
    UnreachableError,
    answer_in,
    quoted,
)
from qlstm_tf._monitor._settings import Query
from qlstm_tf.errors import InputError

# Prometheus refuses a range with more points a series.
_MOST_STEPS = 11_000
# Points of all series in one answer. Parsed, each takes some 200 bytes.
PAGE_POINTS = 100_000
# A range that failed is asked for again in parts this much shorter.
_SHRINK = 4
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class Samples(NamedTuple):
    """Finite values, in the order of their stamps."""

    stamps: np.ndarray
    values: np.ndarray

    def where(self, kept: np.ndarray | slice) -> "Samples":
        return Samples(self.stamps[kept], self.values[kept])


class Page(NamedTuple):
    """The series that have samples in one part of a range, which ends at `end`."""

    end: int
    series: dict[Labels, Samples]


class Prometheus:
    """One server. Several threads may ask at once."""

    def __init__(self, url: str, headers: Mapping[str, str], timeout: float, log: Log) -> None:
        host = _host_of(url)
        self.url = url.rstrip("/")
        self._headers, self._timeout, self._log = headers, timeout, log
        self._proxies = {"no_proxy": host} if host in _LOOPBACK else {}
        self._clock_offset = 0.0

    def now(self) -> float:
        """The newest time that the server shows. For a later one it repeats or omits samples."""
        return time.time() + self._clock_offset

    def read_clock(self) -> None:
        result = self._get("query", {"query": "time()"})["data"].get("result")
        try:
            # Some compatible servers give a vector where Prometheus gives a scalar.
            sample = result[0]["value"] if isinstance(result[0], dict) else result
            # The value and not its stamp: VictoriaMetrics sets it back by the time that it hides.
            self._clock_offset = float(sample[1]) - time.time()
        except (LookupError, TypeError, ValueError):
            raise PrometheusError("the answer to time() holds no time") from None

    def pages(self, query: Query, start: int, end: int, step: int, series: int) -> Iterator[Page]:
        """Read from `start` to `end`, both included. `series` is how many to expect."""
        ceiling = steps = _MOST_STEPS
        works_now = False
        while start <= end:
            left = (end - start) // step + 1
            steps = max(1, min(steps, ceiling, left, PAGE_POINTS // max(series, 1)))
            last = start + (steps - 1) * step
            try:
                found = self._range(query, start, last, step)
            except (TooSlowError, BadQueryError):
                if steps == 1:
                    raise
                ceiling = steps // _SHRINK
                continue
            except ExecutionError as error:
                if steps > 1:
                    steps //= _SHRINK
                    continue
                if not works_now:
                    self._range(query, int(self.now()), int(self.now()), step)
                    works_now = True
                    continue
                # The fault lies in the data of that moment, so waiting would block all later steps.
                self._log.problem("warning", query.name, f"a step is skipped: {error}")
                found = {}
            yield Page(last, found)
            start, steps, series = last + step, 2 * steps, max(series, len(found))

    def _range(self, query: Query, start: int, end: int, step: int) -> dict[Labels, Samples]:
        parameters = {"query": query.expression, "start": start, "end": end, "step": step}
        answer = self._get("query_range", parameters)
        found = defaultdict(list)
        try:
            remarks = [*(answer.get("warnings") or ()), *(answer.get("infos") or ())]
            if answer["data"]["resultType"] != "matrix":
                raise ValueError
            for entry in answer["data"]["result"] or ():
                if entry.get("histograms"):
                    remarks.append("native histograms are left out; use histogram_quantile()")
                samples = _samples(entry.get("values") or [], start, end)
                if len(samples.stamps) and not is_own_result(entry["metric"]):
                    found[served_labels(_text_only(entry["metric"]), query)].append(samples)
        except (LookupError, TypeError, ValueError, AttributeError):
            raise PrometheusError("the answer is not a matrix of samples") from None
        if any(len(namesakes) > 1 for namesakes in found.values()):
            remarks.append("series that differ only in ignored labels are joined, by their mean")
        for remark in sorted({*map(quoted, remarks)}):
            self._log.problem("warning", query.name, remark)
        return {labels: _joined(namesakes) for labels, namesakes in found.items()}

    def _get(self, endpoint: str, parameters: dict[str, Any]) -> dict[str, Any]:
        try:
            response = requests.get(
                f"{self.url}/api/v1/{endpoint}",
                {**parameters, "timeout": self._timeout},
                auth=self._sign,
                timeout=self._timeout,
                proxies=dict(self._proxies),
                allow_redirects=False,
            )
        except requests.ReadTimeout:
            raise TooSlowError(f"no answer within {self._timeout:g} s (--timeout)") from None
        except OSError as error:
            raise UnreachableError(f"no connection ({_root_cause(error)})") from None
        return answer_in(response, _credentials.secrets(self._headers))

    def _sign(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        request.headers.update(self._headers)
        return request


def _host_of(url: str) -> str:
    if "@" in url:
        raise InputError(
            f"--prometheus must hold no credentials; set {_credentials.USER} and "
            f"{_credentials.PASSWORD}"
        )
    try:
        parts = urlsplit(url)
        is_plain = parts.scheme in ("http", "https") and not (parts.query or parts.fragment)
        if is_plain and parts.hostname and parts.port != 0:
            return parts.hostname
    except ValueError:
        pass
    raise InputError(f"--prometheus needs an address such as http://localhost:9090, got {url!r}")


def _samples(pairs: list[Any], start: int, end: int) -> Samples:
    stamps = np.array([round(stamp) for stamp, _ in pairs], np.int64)
    values = np.array([float(value) for _, value in pairs])
    wanted = np.isfinite(values) & (start <= stamps) & (stamps <= end)
    stamps, firsts = np.unique(stamps[wanted], return_index=True)
    return Samples(stamps, values[wanted][firsts])


def _joined(parts: list[Samples]) -> Samples:
    """One series from several, with their mean at the steps that they share."""
    if len(parts) == 1:
        return parts[0]
    stamps, values = map(np.concatenate, zip(*parts, strict=True))
    stamps, places, counts = np.unique(stamps, return_inverse=True, return_counts=True)
    return Samples(stamps, np.bincount(places, values / counts[places]))


def _text_only(labels: dict[str, Any]) -> dict[str, str]:
    """JSON can spell half a character, and one such label would fail every scrape."""
    return {
        name.encode(errors="replace").decode(): value.encode(errors="replace").decode()
        for name, value in labels.items()
    }


def _root_cause(error: BaseException) -> str:
    while (inner := error.__cause__ or error.__context__) is not None:
        error = inner
    return quoted(getattr(error, "strerror", None) or error)
