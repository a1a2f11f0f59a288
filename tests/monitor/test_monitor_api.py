"""The awkward answers of Prometheus' HTTP API."""

import threading
from datetime import UTC, datetime

import pytest
from monitor.mock_server import START, failure, matrix

from qlstm_tf._monitor._credentials import PASSWORD, TOKEN, USER, request_headers
from qlstm_tf._monitor._log import Log
from qlstm_tf._monitor._prometheus import PAGE_POINTS, Prometheus
from qlstm_tf._monitor._replies import PrometheusError, RefusedError
from qlstm_tf._monitor._settings import Query
from qlstm_tf.errors import InputError


def read(server, end, *, series=1, messages=None, headers=None, timeout=30):
    """The samples of `load` from 1 to `end` at steps of a second, as pairs."""
    log = Log(print, print if messages is None else messages.append)
    pages = Prometheus(server.url, headers or {}, timeout, log).pages(
        Query("load", "load"), 1, end, 1, series
    )
    found = [samples for page in pages for samples in page.series.values()]
    return [pair for samples in found for pair in zip(*samples, strict=True)]


def test_a_long_range_comes_whole_in_pages_that_prometheus_allows(server):
    server.add({}, float)
    assert read(server, 25_000) == [(stamp, stamp) for stamp in range(1, 25_001)]
    assert len(server.ranges) == 3


def test_pages_are_shorter_for_many_series(server):
    read(server, 1_000, series=1_000)
    assert max(end - start + 1 for start, end in server.ranges) * 1_000 == PAGE_POINTS


def test_nan_and_infinities_are_no_samples(server):
    server.add({}, lambda stamp: ["NaN", "+Inf", "-Inf", "1e-3"][stamp - 1])
    assert read(server, 4) == [(4, 0.001)]


@pytest.mark.parametrize("result", [[], None, [{"metric": {}, "values": []}]])
def test_an_empty_result_is_no_error(server, result):
    server.interfere = lambda *_: matrix(result)
    assert read(server, 4) == []


def test_samples_out_of_range_or_order_are_put_right(server):
    values = [[3.0, "3"], [0, "0"], [2, "2"], [2, "2"], [9, "9"]]
    server.interfere = lambda *_: matrix([{"metric": {}, "values": values}])
    assert read(server, 4) == [(2, 2), (3, 3)]


def test_warnings_are_passed_on_once_and_the_data_is_used(server):
    result = [{"metric": {}, "values": [[1, "5"]]}, {"metric": {"a": "b"}, "histograms": [[1, {}]]}]
    server.interfere = lambda *_: matrix(result, warnings=["partial"], infos=["not a counter"])
    messages = []
    assert read(server, 25_000, messages=messages) == [(1, 5)]
    assert len(messages) == 3
    assert all(word in str(messages) for word in ("partial", "not a counter", "histogram_quantile"))


def test_a_warning_is_no_news_for_its_times_and_counts(server):
    def answer(start, end):
        stamp = datetime.fromtimestamp(end, UTC).isoformat()
        infos = [f"fixed buckets 2.5 to {start if start > 1 else '+Inf'}, by {1e-9 * end}, {stamp}"]
        return matrix([], infos=infos, warnings=["partial"] * (start != 11_001))

    server.interfere, messages = answer, []
    read(server, 25_000, messages=messages)
    assert len(messages) == 2


@pytest.mark.parametrize(
    "answer",
    [
        failure(422, "execution", "query processing would load too many samples"),
        failure(503, "timeout", "query timed out in expression evaluation"),
        (504, b"<html>Gateway Timeout</html>"),
        failure(400, "bad_data", "the query time range exceeds the limit"),
        failure(422, "422", "cannot select more than -search.maxSamplesPerQuery"),
    ],
)
def test_a_range_that_is_too_heavy_is_read_in_parts(server, answer):
    server.add({}, float)
    server.interfere = lambda start, end: answer if end - start > 40 else None
    assert read(server, 300) == [(stamp, stamp) for stamp in range(1, 301)]


def test_steps_that_cannot_be_evaluated_do_not_block_the_later_ones(server):
    server.add({}, float)
    duplicates = failure(422, "execution", "found duplicate series for the match group")
    server.interfere = lambda start, end: duplicates if start <= 102 and end >= 100 else None
    messages = []
    stamps = [stamp for stamp, _ in read(server, 5_000, messages=messages)]
    assert stamps == [*range(1, 100), *range(103, 5_001)]
    assert "duplicate series" in messages[0]
    assert len(server.ranges) < 50


def test_a_server_that_hangs_is_given_up(server):
    released = threading.Event()
    server.interfere = lambda *_: released.wait() and None
    with pytest.raises(PrometheusError, match="no answer within"):
        read(server, 1, timeout=0.05)
    released.set()


@pytest.mark.parametrize(
    ("answer", "is_refusal", "words"),
    [
        (failure(400, "bad_data", "1:5: parse error"), True, "parse error"),
        (failure(422, "422", "unexpected token"), True, "unexpected token"),
        ((401, b"no org id\n"), True, rf"denied \(no org id\); check --header.*{TOKEN}"),
        ((403, b"<h1>Not\x07\n<b>here</b></h1>"), True, r"denied \(Not here\)"),
        ((404, b"404 page not found"), True, "not an answer of the Prometheus API"),
        ((302, b""), True, "moved to .*/login"),
        (failure(422, "execution", "no store is up"), False, "no store is up"),
        (failure(500, "internal", "corrupt block"), False, "corrupt block"),
        ((503, b"Service Unavailable"), False, "HTTP 503"),
        ((200, b'{"status": "success", "data": {"resu'), False, "not an answer"),
        ((200, [1]), False, "not an answer"),
        ((200, {"status": "success", "data": {"resultType": "vector"}}), False, "not a matrix"),
        (matrix([{"metric": {}, "values": [[1, "many"]]}]), False, "not a matrix"),
        (matrix([{"metric": {"a": 1}, "values": [[1, "1"]]}]), False, "not a matrix"),
    ],
)
def test_an_error_names_its_cause(server, answer, is_refusal, words):
    server.interfere = lambda *_: answer
    with pytest.raises(PrometheusError, match=words) as caught:
        read(server, 4)
    assert isinstance(caught.value, RefusedError) == is_refusal


def test_the_clock_is_that_of_the_server(server):
    prometheus = Prometheus(server.url, {}, 30, Log(print, print))
    prometheus.read_clock()
    assert prometheus.now() == pytest.approx(START, abs=600)


@pytest.mark.parametrize(
    ("environment", "header"),
    [
        ({}, None),
        ({TOKEN: "abc.def\n"}, "Bearer abc.def"),
        # The example of RFC 7617, section 2.1.
        ({USER: "test", PASSWORD: "123£"}, "Basic dGVzdDoxMjPCow=="),
    ],
)
def test_credentials_reach_the_server(server, environment, header):
    read(server, 1, headers=request_headers([], environment))
    assert server.headers_seen == {(header, None)}


def test_a_token_that_the_server_echoes_is_not_quoted(server):
    server.interfere = lambda *_: (401, b"the token abc.def has expired")
    with pytest.raises(RefusedError, match=r"the token \*\*\* has expired"):
        read(server, 1, headers=request_headers([], {TOKEN: "abc.def"}))


@pytest.mark.parametrize(
    "environment", [{TOKEN: "se\ncret"}, {PASSWORD: "secret"}, {TOKEN: "secret", USER: "me"}]
)
def test_unusable_credentials_are_refused_without_being_quoted(environment):
    with pytest.raises(InputError, match="QLSTM_PROMETHEUS") as caught:
        request_headers([], environment)
    assert "cret" not in str(caught.value)
