"""`qlstm detect`: score a file and list what was found."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from qlstm_tf.cli._conclusions import control_notes
from qlstm_tf.cli._console import wants_bar
from qlstm_tf.cli._normal import add_file_and_normal, check_normal, detector_and_table, input_paths
from qlstm_tf.cli._options import Subparsers, add_reading_options, positive_integer
from qlstm_tf.cli._outputs import check_report, print_summary, write_tables
from qlstm_tf.cli._paths import check_outputs
from qlstm_tf.cli._training import add_training_options
from qlstm_tf.errors import InputError

if TYPE_CHECKING:
    from qlstm_tf._result import Result

_PICTURES = (".png", ".svg", ".pdf")


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "detect",
        help="find the anomalies in a file",
        description="Find the anomalies in a file. With no --train, --train-rows or --model, "
        "what is normal is learned from the file itself.",
    )
    add_file_and_normal(parser)
    results = parser.add_argument_group("results")
    results.add_argument("-o", "--output", metavar="CSV", help="each row's score; - for stdout")
    results.add_argument("--events", metavar="CSV", help="every event; - for stdout")
    results.add_argument(
        "--channel-scores", metavar="CSV", help="each channel's score in each row; - for stdout"
    )
    results.add_argument("--report", metavar="HTML", help="a page to explore, which works offline")
    results.add_argument("--plot", metavar="PNG", help="a picture: .png, .svg or .pdf")
    results.add_argument(
        "--top", type=positive_integer, default=10, metavar="N", help="events to list (default: 10)"
    )
    results.add_argument(
        "--causal", action="store_true", help="score each row from its past alone, as a stream does"
    )
    add_training_options(parser)
    add_reading_options(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    detect(args)


def detect(args: argparse.Namespace) -> "Result":
    outputs = {
        "-o": args.output,
        "--events": args.events,
        "--channel-scores": args.channel_scores,
        "--report": args.report,
        "--plot": args.plot,
    }
    _check_options(args)
    check_outputs(outputs, inputs=input_paths(args))
    detector, table, _ = detector_and_table(args, lambda args, rows: args.train_rows or rows)
    detector.verbose = wants_bar(args.quiet)
    result = detector.detect(table, hindsight=not args.causal)
    result.notes.extend(control_notes(detector.get_params()))
    _write(result, args)

    from qlstm_tf.cli._summary import summarise

    print_summary(summarise(result, args.top), outputs, args)
    return result


def _check_options(args: argparse.Namespace) -> None:
    check_normal(args)
    check_report(args)
    if args.plot is not None and Path(args.plot).suffix.lower() not in _PICTURES:
        raise InputError(f"--plot needs a name that ends in {', '.join(_PICTURES)}")


def _write(result: "Result", args: argparse.Namespace) -> None:
    if args.report:
        result.to_html(args.report)
    if args.plot:
        result.plot(args.plot, overview=len(result.values.columns) - len(result.given) > 1)
    tables = [
        (args.events, result.events, False),
        (args.output, result.table, True),
        (args.channel_scores, result.channel_scores, True),
    ]
    write_tables(tables)
