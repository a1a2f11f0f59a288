"""`qlstm monitor`: score the series of PromQL queries, and serve the results to Prometheus."""

import argparse
import os
import re
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from qlstm_tf._monitor._credentials import PASSWORD, TOKEN, USER, request_headers
from qlstm_tf._monitor._log import Log
from qlstm_tf._monitor._promql import UNIT_SECONDS, duration_seconds
from qlstm_tf._monitor._settings import Query, Settings
from qlstm_tf.cli._console import say, warn
from qlstm_tf.cli._options import (
    Subparsers,
    add_detector_options,
    check_threshold_options,
    detector_options,
    positive_integer,
)
from qlstm_tf.errors import InputError

_LONGEST_DURATION = 20 * UNIT_SECONDS["y"]
_LOOPBACK, _PORT = "127.0.0.1", 9758
# Two weeks show each weekday twice, and lie within the 15 days that Prometheus keeps by default.
_HISTORY = 2 * UNIT_SECONDS["w"]
# At finer steps than a minute the default history is shorter, so that it takes no more memory.
_MOST_HISTORY_STEPS = _HISTORY // 60
_FEWEST_STEPS_TO_FORGET = 10


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "monitor",
        help="score Prometheus series as they arrive, and serve the results",
        description="Fit each series of PromQL queries on its history, score new samples, and "
        "serve the results on /metrics. Durations are written as in PromQL: 30s, 5m, 1h30m, 2w.",
        epilog=f"Credentials are read from {TOKEN}, or from {USER} and {PASSWORD}.",
    )
    parser.add_argument(
        "--prometheus", required=True, metavar="URL", help="such as http://localhost:9090"
    )
    parser.add_argument(
        "--query",
        required=True,
        action="append",
        type=_query,
        metavar="[NAME=]EXPR",
        help="a PromQL expression; may be repeated",
    )
    parser.add_argument(
        "--ignore-labels",
        action="append",
        default=[],
        type=_ignored_labels,
        metavar="[NAME=]A,B",
        help="labels that do not change a series' identity, such as pod, in one query or in all",
    )
    parser.add_argument(
        "--header",
        action="append",
        default=[],
        type=_header,
        metavar="'NAME: VALUE'",
        help="sent with every request, such as 'X-Scope-OrgID: tenant'; may be repeated",
    )
    parser.add_argument(
        "--state-dir", required=True, metavar="DIR", help="the folder for models and states"
    )
    parser.add_argument(
        "--listen",
        type=_address,
        default=(_LOOPBACK, _PORT),
        metavar="HOST:PORT",
        help=f"where to serve /metrics (default: {_LOOPBACK}:{_PORT})",
    )
    for flag, kind, default, meaning in (
        ("--step", _duration, "1m", "the time between samples"),
        ("--history", _duration, None, "how much to learn from (default: 2w, less at fine steps)"),
        ("--min-samples", positive_integer, "200", "a series with fewer waits"),
        ("--max-series", positive_integer, "1000", "further series are refused"),
        ("--delay", _duration_or_zero, "15s", "how long a step's samples may take to arrive"),
        ("--alert-hold", _duration, "5m", "how long an alert shows after its first scrape"),
        ("--forget-after", _duration, None, "drop a series absent for so long (default: 1d)"),
        ("--timeout", _duration, "30s", "how long to wait for Prometheus"),
    ):
        parser.add_argument(
            flag,
            type=kind,
            default=default,
            metavar="N" if kind is positive_integer else "DURATION",
            help=f"{meaning} (default: {default})" if default else meaning,
        )
    add_detector_options(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    settings = settings_from(args)
    if not all(map(find_spec, ("prometheus_client", "requests"))):
        raise InputError("monitor needs the extra of its name: pip install '.[monitor]'")
    from qlstm_tf._monitor._prometheus import Prometheus
    from qlstm_tf._monitor._service import serve

    log = Log(say, warn)
    headers = request_headers(args.header, os.environ)
    prometheus = Prometheus(args.prometheus, headers, args.timeout, log)
    host, port = args.listen
    serve(settings, prometheus, host, port, log)


def settings_from(args: argparse.Namespace) -> Settings:
    check_threshold_options(args)
    if not args.state_dir:
        raise InputError("an empty name is no folder; write . for the current one")
    usual_history = min(_HISTORY, _MOST_HISTORY_STEPS * args.step)
    return Settings(
        queries=_with_ignored_labels(args.query, args.ignore_labels),
        state_dir=Path(args.state_dir),
        step=args.step,
        history=args.history or max(usual_history, 2 * args.min_samples * args.step),
        min_samples=args.min_samples,
        delay=args.delay,
        alert_hold=args.alert_hold,
        forget_after=args.forget_after
        or max(UNIT_SECONDS["d"], _FEWEST_STEPS_TO_FORGET * args.step),
        max_series=args.max_series,
        detector=detector_options(args),
    )


def _with_ignored_labels(
    queries: list[Query], ignored: list[tuple[str | None, list[str]]]
) -> tuple[Query, ...]:
    by_query: dict[str, set[str]] = {query.name: set() for query in queries}
    for name, labels in ignored:
        if name and name not in by_query:
            raise InputError(
                f"--ignore-labels names {name!r}, but no query is called that; name one with "
                f"--query '{name}=EXPR'"
            )
        for each in [name] if name else by_query:
            by_query[each].update(labels)
    return tuple(replace(q, ignored_labels=tuple(sorted(by_query[q.name]))) for q in queries)


def _ignored_labels(text: str) -> tuple[str | None, list[str]]:
    name, _, listed = text.rpartition("=")
    labels = [label.strip() for label in listed.split(",")]
    if not all(labels):
        raise argparse.ArgumentTypeError(f"expected label names such as pod,instance, got {text!r}")
    return name.strip() or None, labels


def _header(text: str) -> tuple[str, str]:
    """The error does not quote the text, which may hold a key."""
    if header := re.fullmatch(r"([\w.-]+) *[:=] *([!-~][ -~]*)", text.strip(), re.ASCII):
        return header[1], header[2]
    raise argparse.ArgumentTypeError("expected 'NAME: VALUE', in one line of ASCII")


def _query(text: str) -> Query:
    # PromQL has a lone = only inside braces, so one after the first word can only follow a name.
    named = re.fullmatch(r"\s*([\w-]+)\s*=(?![=~])(.*)", text, re.DOTALL)
    expression = (named[2] if named else text).strip()
    if not expression:
        raise argparse.ArgumentTypeError(f"expected a PromQL expression, got {text!r}")
    # As a label value, a double quote would need escaping in every selector.
    return Query(named[1] if named else " ".join(expression.replace('"', "'").split()), expression)


def _duration_or_zero(text: str) -> int:
    seconds = duration_seconds(f"{text}s" if text.isdecimal() else text)
    if seconds is not None and seconds <= _LONGEST_DURATION:
        return seconds
    raise argparse.ArgumentTypeError(
        f"expected whole seconds or a duration such as 30s, 5m or 1h30m, up to 20y, got {text!r}"
    )


def _duration(text: str) -> int:
    if not (seconds := _duration_or_zero(text)):
        raise argparse.ArgumentTypeError(f"expected at least one second, got {text!r}")
    return seconds


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or int(port) >= 2**16:
        raise argparse.ArgumentTypeError(
            f"expected HOST:PORT, such as {_LOOPBACK}:{_PORT}, got {text!r}"
        )
    return host.strip("[]") or _LOOPBACK, int(port)
