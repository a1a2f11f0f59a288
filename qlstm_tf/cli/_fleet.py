"""`qlstm fleet`: a model for each of many series, and one ranked list of events."""

import argparse
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qlstm_tf.cli._console import columns, printable, wants_bar, warn
from qlstm_tf.cli._controls import refuse_with_saved_model
from qlstm_tf.cli._options import (
    Subparsers,
    add_detector_options,
    add_reading_options,
    check_threshold_options,
    detector_options,
    positive_integer,
    reading_options,
)
from qlstm_tf.cli._paths import check_outputs
from qlstm_tf.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from qlstm_tf.fleet._summary import FleetResult

_MOST_FAILURES_SHOWN = 20


def add_parser(subparsers: Subparsers) -> None:
    summary = "fit or score many series, with a model for each"
    fleet = subparsers.add_parser("fleet", help=summary, description=f"{summary.capitalize()}.")
    actions = fleet.add_subparsers(title="actions", metavar="ACTION", required=True)

    fit = actions.add_parser("fit", help="train and save a model for each series")
    fit.add_argument("-o", "--output", metavar="DIR", required=True, help="the folder for models")
    _add_shared_options(fit)
    fit.set_defaults(run=run_fit)

    detect = actions.add_parser("detect", help="score each series, and rank all their events")
    detect.add_argument(
        "--models", metavar="DIR", help="what 'fleet fit' wrote (default: learn from each series)"
    )
    results = detect.add_argument_group("results")
    results.add_argument("-o", "--output", metavar="DIR", help="keep results, so reruns can skip")
    results.add_argument("--events", metavar="CSV", help="the ranked events; - for stdout")
    results.add_argument("--scores", action="store_true", help="write each series' scores in DIR")
    results.add_argument("--reports", action="store_true", help="write each series' report in DIR")
    results.add_argument(
        "--top", type=positive_integer, default=10, metavar="N", help="events to list (default: 10)"
    )
    results.add_argument("--causal", action="store_true", help="score each row from its past alone")
    _add_shared_options(detect)
    detect.set_defaults(run=run_detect)


def _add_shared_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="SOURCE", help="a folder of files, or one long table")
    parser.add_argument("--group-by", metavar="NAME", help="a long table's column of series ids")
    parser.add_argument("--strict", action="store_true", help="exit with 2 if any series fails")
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    where = parser.add_argument_group("where it runs")
    place = where.add_mutually_exclusive_group()
    place.add_argument(
        "--workers",
        type=positive_integer,
        metavar="N",
        help="local processes (default: one for each core, up to 8)",
    )
    place.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler: tcp://HOST:PORT")
    where.add_argument(
        "--worker-timeout",
        type=float,
        metavar="SECONDS",
        help="how long to wait while the Dask cluster has no worker (default: 120)",
    )
    add_detector_options(parser)
    add_reading_options(parser)


def run_fit(args: argparse.Namespace) -> None:
    from qlstm_tf.fleet import fit

    result = _call(fit, args, detector_options(args))
    print("\n".join(map(printable, _overview(result, args))))
    _check_failures(result, args)


def run_detect(args: argparse.Namespace) -> None:
    from qlstm_tf.fleet import detect
    from qlstm_tf.io._write import write_csv

    if args.events not in (None, "-"):
        _check_events_path(args)
    if args.models is not None:
        refuse_with_saved_model(args, "--models")
    options = detector_options(args)
    if args.models is not None:
        options.pop("timezone", None)  # the reader still gets it
    options |= {
        "method": args.method,
        "models": args.models,
        "hindsight": not args.causal,
        "scores": args.scores,
        "reports": args.reports,
    }
    result = _call(detect, args, options)
    if args.events:
        write_csv(result.events, args.events, index=False)
    lines = [*_overview(result, args), *_event_lines(result.events, args.top)]
    print("\n".join(map(printable, lines)), file=sys.stderr if args.events == "-" else sys.stdout)
    _check_failures(result, args)


def _check_events_path(args: argparse.Namespace) -> None:
    path = Path(args.events).resolve()
    if args.output and path.parent == Path(args.output).resolve():
        path.parent.mkdir(parents=True, exist_ok=True)
    elif Path(args.source).is_dir() and path.is_relative_to(Path(args.source).resolve()):
        raise InputError(f"--events {args.events} lies among the inputs; choose another folder")
    models = Path(args.models).glob("*.qlstm") if args.models else []
    check_outputs({"--events": args.events}, inputs=[args.source, args.known_periods, *models])


def _call(action: Any, args: argparse.Namespace, options: dict[str, Any]) -> "FleetResult":
    if "" in (args.source, args.output, options.get("models")):
        raise InputError("an empty name is no folder; write . for the current one")
    check_threshold_options(args)
    if args.known_periods and args.output:
        tables = {f"-o ({name})": Path(args.output, name) for name in ("series.csv", "events.csv")}
        existing = {flag: path for flag, path in tables.items() if path.exists()}
        check_outputs(existing, inputs=[args.known_periods])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r".* series failed, first")  # all are listed below
        result: FleetResult = action(
            args.source,
            args.output,
            group_by=args.group_by,
            reading=reading_options(args),
            workers=args.workers,
            scheduler=args.scheduler,
            worker_timeout=args.worker_timeout,
            verbose=wants_bar(args.quiet),
            **options,
        )
    failures = list(result.failures.items())
    for name, cause in failures[:_MOST_FAILURES_SHOWN]:
        warn(f"series {name!r} failed: {cause}")
    if len(failures) > _MOST_FAILURES_SHOWN:
        warn(f"{len(failures) - _MOST_FAILURES_SHOWN:,} more failed; -o lists all in series.csv")
    return result


def _check_failures(result: "FleetResult", args: argparse.Namespace) -> None:
    failed = len(result.failures)
    if failed == len(result.series) or (failed and args.strict):
        raise InputError(f"{failed:,} of {len(result.series):,} series failed")


def _overview(result: "FleetResult", args: argparse.Namespace) -> list[str]:
    from qlstm_tf.io._wording import listing

    done, skipped, failed = (
        int((result.series["status"] == status).sum()) for status in ("done", "skipped", "failed")
    )
    lines = [
        f"{len(result.series):,} series: {done:,} done, {skipped:,} skipped as already done, "
        f"{failed:,} failed."
    ]
    if "channels" in result.series:
        lines.append(f"Channels: {listing(list(result.series['channels'].dropna().unique()), 5)}.")
    if args.output:
        lines.append(f"Wrote {args.output}; series.csv there says how each series was read.")
    return lines


def _event_lines(events: "pd.DataFrame", most: int) -> list[str]:
    from qlstm_tf.cli._summary import ACCOUNT_TITLES, event_cells
    from qlstm_tf.io._wording import count
    from qlstm_tf.report._wording import plain

    if events.empty:
        return ["No events."]
    rows = [["#", "", "series", "start", "rows", "severity", *ACCOUNT_TITLES]]
    for rank, event in enumerate(events.head(most).to_dict("records"), start=1):
        place = [plain(event["series"], 40), str(event["start"])]
        rows.append(event_cells(rank, event, place, event["severity"]))
    found = (
        f"{count(len(events), 'event')} in {events['series'].nunique():,} series; "
        f"{events['alert'].sum():,} raised an alert."
    )
    more = [f"... and {len(events) - most:,} more; see --top and --events."] * (len(events) > most)
    return [found, "", *columns(rows, alignment="><<<>><<"), *more]
