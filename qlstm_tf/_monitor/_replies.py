"""What a server's reply means: an answer, or the kind of error that says what to do next."""

import re
from collections.abc import Iterable
from http import HTTPStatus
from typing import Any

import requests

from qlstm_tf._monitor._credentials import PASSWORD, TOKEN, USER

_LONGEST_QUOTE = 500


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


class BadQueryError(RefusedError):
    """The query is wrong, or its range is longer than Mimir or Cortex allow."""


class UnclassifiedError(ExecutionError, RefusedError):
    """VictoriaMetrics has one code for all that goes wrong with a query, from parsing on."""


def answer_in(response: requests.Response, secrets: Iterable[str]) -> dict[str, Any]:
    """Return a successful answer. No error quotes `secrets`, which a proxy may echo."""
    try:
        answer = response.json()
    except (ValueError, RecursionError):
        answer = None
    answer = answer if isinstance(answer, dict) else {}
    code = response.status_code
    succeeded = code == HTTPStatus.OK and answer.get("status") == "success"
    if succeeded and isinstance(answer.get("data"), dict):
        return answer

    if response.is_redirect:
        raise RefusedError(f"HTTP {code}: moved to {quoted(response.headers['Location'])}")
    words = str(answer.get("error") or re.sub(r"<[^<>]*>", " ", response.text))
    for secret in secrets:
        words = words.replace(secret, "***")
    reply = quoted(words) or "no reason given"
    if code in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        raise RefusedError(
            f"HTTP {code}: access denied ({reply}); check --header, and {TOKEN} or {USER} and "
            f"{PASSWORD}"
        )
    if not answer.get("error"):
        reply = f"not an answer of the Prometheus API ({reply})"
    raise _kind(code, answer.get("errorType"))(f"HTTP {code}: {reply}")


def quoted(text: object) -> str:
    """A server's words, as one line of the log."""
    line = " ".join(str(text).split())[:_LONGEST_QUOTE]
    return "".join(filter(str.isprintable, line))


def _kind(code: int, error_type: object) -> type[PrometheusError]:
    if code == HTTPStatus.BAD_REQUEST:
        return BadQueryError
    if code == HTTPStatus.NOT_FOUND:
        return RefusedError
    if code == HTTPStatus.GATEWAY_TIMEOUT or error_type == "timeout":
        return TooSlowError
    if code == HTTPStatus.UNPROCESSABLE_ENTITY:
        return UnclassifiedError if error_type == str(code) else ExecutionError
    return PrometheusError
