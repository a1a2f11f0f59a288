"""A client for Prometheus' HTTP API: https://prometheus.io/docs/prometheus/latest/querying/api/"""

import time
from collections.abc import Iterator
from http import HTTPStatus
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import numpy as np
import requests

from qlstm_tf._monitor import _credentials
from qlstm_tf._monitor._labels import Labels, is_own_result, served_labels
from qlstm_tf._monitor._log import Log
from qlstm_tf._monitor._settings import Query
from qlstm_tf.errors import InputError

# Prometheus refuses a range with more points a series.
_MOST_STEPS = 11_000
# Points of all series in one answer. Parsed, each takes some 200 bytes.
PAGE_POINTS = 100_000
# A range that failed is asked for again in parts this much shorter.
_SHRINK = 4
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_LONGEST_QUOTE = 300


class PrometheusError(Exception):
    """There is no usable answer now, but there may be one later."""


class UnreachableError(PrometheusError):
    """There is no connection."""


class TooSlowError(PrometheusError):
    """The query ran out of time, which a shorter range might not."""


class ExecutionError(PrometheusError):
    """The query needs too many samples, or fails at some step, as a join on duplicates does."""


class RefusedError(PrometheusError):
    """The address, the credentials or the query are wrong."""


class Samples(NamedTuple):
    """Finite values, in the order of their stamps."""

    stamps: np.ndarray
    values: np.ndarray


class Page(NamedTuple):
    """The series that have samples in one part of a range, which ends at `end`."""

    end: int
    series: dict[Labels, Samples]


class Prometheus:
    """One server. Several threads may ask at once."""

    def __init__(self, url: str, authorization: str | None, timeout: float, log: Log) -> None:
        host = _host_of(url)
        self.url = url.rstrip("/")
        self._authorization, self._timeout, self._log = authorization, timeout, log
        self._proxies = {"no_proxy": host} if host in _LOOPBACK else {}
        self._clock_offset = 0.0

    def now(self) -> float:
        """The server's time. Asked about its future, it would repeat its last samples."""
        return time.time() + self._clock_offset

    def read_clock(self) -> None:
        result = self._get("query", {"query": "time()"})["data"].get("result")
        try:
            # Some compatible servers give a vector where Prometheus gives a scalar.
            sample = result[0]["value"] if isinstance(result[0], dict) else result
            self._clock_offset = float(sample[0]) - time.time()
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
            except TooSlowError:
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
        found = {}
        try:
            remarks = [*(answer.get("warnings") or ()), *(answer.get("infos") or ())]
            if answer["data"]["resultType"] != "matrix":
                raise ValueError
            for entry in answer["data"]["result"] or ():
                if entry.get("histograms"):
                    remarks.append("native histograms are left out; use histogram_quantile()")
                samples = _samples(entry.get("values") or [], start, end)
                if len(samples.stamps) and not is_own_result(entry["metric"]):
                    found[served_labels(_text_only(entry["metric"]), query.name)] = samples
        except (LookupError, TypeError, ValueError, AttributeError):
            raise PrometheusError("the answer is not a matrix of samples") from None
        if remarks:
            self._log.problem(
                "warning", query.name, _quote("; ".join(sorted({*map(str, remarks)})))
            )
        return found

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
        return _envelope(response)

    def _sign(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        if self._authorization:
            request.headers["Authorization"] = self._authorization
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


def _envelope(response: requests.Response) -> dict[str, Any]:
    """Return a successful answer, or raise the kind of error that says what to do next."""
    try:
        answer = response.json()
    except (ValueError, RecursionError):
        answer = None
    answer = answer if isinstance(answer, dict) else {}
    code = response.status_code
    succeeded = code == HTTPStatus.OK and answer.get("status") == "success"
    if succeeded and isinstance(answer.get("data"), dict):
        return answer

    cause = f"HTTP {code}: {_quote(answer.get('error') or 'not an answer of the Prometheus API')}"
    if response.is_redirect:
        raise RefusedError(f"HTTP {code}: moved to {_quote(response.headers['Location'])}")
    if code in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        raise RefusedError(
            f"HTTP {code}: access denied; check {_credentials.TOKEN}, or {_credentials.USER} "
            f"and {_credentials.PASSWORD}"
        )
    if code in (HTTPStatus.BAD_REQUEST, HTTPStatus.NOT_FOUND):
        raise RefusedError(cause)
    if code == HTTPStatus.GATEWAY_TIMEOUT or answer.get("errorType") == "timeout":
        raise TooSlowError(cause)
    if code == HTTPStatus.UNPROCESSABLE_ENTITY:
        raise ExecutionError(cause)
    raise PrometheusError(cause)


def _samples(pairs: list[Any], start: int, end: int) -> Samples:
    stamps = np.array([round(stamp) for stamp, _ in pairs], np.int64)
    values = np.array([float(value) for _, value in pairs])
    wanted = np.isfinite(values) & (start <= stamps) & (stamps <= end)
    stamps, firsts = np.unique(stamps[wanted], return_index=True)
    return Samples(stamps, values[wanted][firsts])


def _text_only(labels: dict[str, Any]) -> dict[str, str]:
    """JSON can spell half a character, and one such label would fail every scrape."""
    return {
        name.encode(errors="replace").decode(): value.encode(errors="replace").decode()
        for name, value in labels.items()
    }


def _root_cause(error: BaseException) -> str:
    while (inner := error.__cause__ or error.__context__) is not None:
        error = inner
    return _quote(getattr(error, "strerror", None) or error)


def _quote(text: object) -> str:
    return str(text)[:_LONGEST_QUOTE]
