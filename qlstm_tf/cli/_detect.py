"""`qlstm detect`: score a file and list what was found."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from qlstm_tf.cli._conclusions import control_notes
from qlstm_tf.cli._console import printable, say
from qlstm_tf.cli._controls import refuse_with_saved_model
from qlstm_tf.cli._options import (
    Subparsers,
    add_reading_options,
    check_threshold_options,
    positive_integer,
)
from qlstm_tf.cli._paths import check_outputs
from qlstm_tf.cli._remembered import read_like, remembered_options
from qlstm_tf.cli._startup import import_tensorflow
from qlstm_tf.cli._training import (
    add_train_rows,
    add_training_options,
    announce,
    announce_conclusions,
    read_training_series,
    train,
    training_options,
)
from qlstm_tf.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from qlstm_tf._result import Result
    from qlstm_tf.detectors._base import Detector

_PICTURES = (".png", ".svg", ".pdf")


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "detect",
        help="find the anomalies in a file",
        description="Find the anomalies in a file. With no --train, --train-rows or --model, "
        "what is normal is learned from the file itself.",
    )
    parser.add_argument("file", metavar="FILE", help="CSV, xlsx, Parquet or JSON; - for stdin")
    source = parser.add_argument_group("what is normal").add_mutually_exclusive_group()
    source.add_argument("--train", metavar="FILE", help="learn from this file")
    add_train_rows(source)
    source.add_argument("--model", metavar="MODEL", help="use a model that 'qlstm fit' saved")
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
    check_outputs(outputs, inputs=[args.file, args.train, args.model, args.known_periods])
    detector, table = _saved_detector(args) if args.model else _new_detector(args)
    result = detector.detect(table, hindsight=not args.causal)
    result.notes.extend(control_notes(detector.get_params()))
    _write(result, args)

    from qlstm_tf.cli._summary import summarise

    lines = summarise(result, args.top)
    if written := [path for path in outputs.values() if path not in (None, "-")]:
        lines += ["", f"Wrote {', '.join(written)}"]
    stream = sys.stderr if "-" in outputs.values() else sys.stdout
    if stream is sys.stdout or not args.quiet:
        print("\n".join(map(printable, lines)), file=stream)
    return result


def _check_options(args: argparse.Namespace) -> None:
    if args.model is not None:
        if args.threshold == "paper" or args.label_column:
            raise InputError("a paper's threshold is set in training, so it cannot go with --model")
        refuse_with_saved_model(args, "--model")
        check_threshold_options(args)
    if "" in (args.model, args.train):
        raise InputError("--model and --train need the name of a file")
    if args.file == args.train == "-":
        raise InputError("stdin can be read only once; give --train a file, or use --train-rows")
    if args.report == "-":
        raise InputError("--report needs the name of a file, such as report.html")
    if args.plot is not None and Path(args.plot).suffix.lower() not in _PICTURES:
        raise InputError(f"--plot needs a name that ends in {', '.join(_PICTURES)}")


def _new_detector(args: argparse.Namespace) -> tuple["Detector", "pd.DataFrame"]:
    options = training_options(args)
    if args.train is None:
        table = read_training_series(args.file, args)
        return train(table, args.file, options, args), table
    normal = read_training_series(args.train, args)
    table = read_like(args.file, normal.attrs["read_options"], list(normal.columns), args)
    announce(table, args)
    detector = train(normal, args.train, options, args)
    _check_clock(detector, table)
    return detector, table


def _saved_detector(args: argparse.Namespace) -> tuple["Detector", "pd.DataFrame"]:
    from qlstm_tf.detectors._model_file import read_model

    manifest, _ = read_model(args.model)
    if args.method not in (None, manifest.get("method")):
        raise InputError(
            f"{args.model} holds the method {manifest.get('method')}, not {args.method}"
        )
    needed = manifest.get("channels") if manifest.get("matched_by_name") else None
    table = announce(read_like(args.file, remembered_options(manifest), needed, args), args)

    import_tensorflow(args)
    from qlstm_tf.detectors import load

    detector = load(args.model)
    if not args.quiet:
        say(f"Scoring with {args.model}")
    announce_conclusions(detector, args)
    _check_clock(detector, table)
    if isinstance(args.threshold, float):
        detector.set_threshold(args.threshold)
    elif args.false_alarm_rate is not None or args.threshold == "calibrated":
        detector.calibrate(false_alarm_rate=args.false_alarm_rate)
    return detector, table


def _check_clock(detector: "Detector", table: "pd.DataFrame") -> None:
    from qlstm_tf.io._table_terms import warn_of_another_clock

    warn_of_another_clock(detector.read_options_, detector.conclusions_, table)


def _write(result: "Result", args: argparse.Namespace) -> None:
    from qlstm_tf.io._write import write_csv

    if args.report:
        result.to_html(args.report)
    if args.plot:
        result.plot(args.plot, overview=len(result.values.columns) - len(result.given) > 1)
    tables = [
        (args.events, result.events, False),
        (args.output, result.table, True),
        (args.channel_scores, result.channel_scores, True),
    ]
    # Stdout comes last, so that a reader who stops early costs no file.
    for path, table, has_index in sorted(tables, key=lambda entry: entry[0] == "-"):
        if path:
            write_csv(table, path, index=has_index)
