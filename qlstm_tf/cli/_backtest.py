"""`qlstm backtest`: how often a detector would have paged, and how small a fault it would tell."""

import argparse
import textwrap
from typing import TYPE_CHECKING

from qlstm_tf.cli._conclusions import control_notes
from qlstm_tf.cli._console import columns
from qlstm_tf.cli._controls import names
from qlstm_tf.cli._normal import add_file_and_normal, check_normal, detector_and_table, input_paths
from qlstm_tf.cli._options import Subparsers, add_reading_options, positive_integer
from qlstm_tf.cli._outputs import check_report, print_summary, write_tables
from qlstm_tf.cli._paths import check_outputs
from qlstm_tf.cli._training import add_training_options
from qlstm_tf.errors import InputError

if TYPE_CHECKING:
    from qlstm_tf._backtest import Backtest

_LINE_WIDTH = 100


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "backtest",
        help="test the detector on a file, without labels",
        description="Replay a file as a stream would see it, and count the alerts. Then plant "
        "spikes, shifts and drifts in it, and find the smallest that alert. With no --train, "
        "--train-rows or --model, the first half trains and the second is replayed.",
    )
    add_file_and_normal(parser)
    parser.add_argument(
        "--plant-in",
        type=names,
        action="extend",
        metavar="A,B",
        help="the channels to plant faults in (default: all)",
    )
    results = parser.add_argument_group("results")
    results.add_argument("-o", "--output", metavar="CSV", help="the smallest faults; - for stdout")
    results.add_argument("--events", metavar="CSV", help="the replay's alerts; - for stdout")
    results.add_argument("--report", metavar="HTML", help="the replay's report, with the findings")
    results.add_argument(
        "--top", type=positive_integer, default=5, metavar="N", help="alerts to list (default: 5)"
    )
    add_training_options(parser)
    add_reading_options(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    outputs = {"-o": args.output, "--events": args.events, "--report": args.report}
    check_normal(args)
    check_report(args)
    check_outputs(outputs, inputs=input_paths(args))
    detector, table, learned = detector_and_table(args, _rows_to_learn)

    from qlstm_tf._backtest import backtest

    history, rows = table.iloc[:learned], table.iloc[learned:]
    found = backtest(detector, rows, history, channels=args.plant_in, verbose=not args.quiet)
    found.result.notes.extend(control_notes(detector.get_params()))
    if args.report:
        found.to_html(args.report)
    write_tables([(args.events, found.events, False), (args.output, found.sensitivity, False)])
    print_summary(_summary(found, args.top), outputs, args)


def _rows_to_learn(args: argparse.Namespace, rows: int) -> int:
    if args.train_rows == rows:
        raise InputError(f"--train-rows is {rows}, which leaves no row of {args.file} to replay")
    return args.train_rows or (rows + 1) // 2


def _summary(found: "Backtest", most_alerts: int) -> list[str]:
    from qlstm_tf._backtest._wording import Wording
    from qlstm_tf.cli._summary import event_list

    wording = Wording(found)
    alerts = found.events.sort_values("score", ascending=False, kind="stable")
    return [
        wording.paging(),
        *event_list(found.result, alerts, most_alerts),
        "",
        "The smallest faults that alert, and how soon:",
        *columns(wording.table(), "<<<<"),
        "",
        *wording.highlights(),
        *textwrap.wrap(wording.method(), _LINE_WIDTH),
    ]
