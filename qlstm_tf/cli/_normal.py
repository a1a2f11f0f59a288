"""What is normal, for `detect` and `backtest`: a detector that is trained or loaded for a file."""

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from qlstm_tf.cli._console import say
from qlstm_tf.cli._controls import refuse_with_saved_model
from qlstm_tf.cli._options import check_threshold_options
from qlstm_tf.cli._remembered import read_like, remembered_options
from qlstm_tf.cli._startup import import_tensorflow
from qlstm_tf.cli._training import (
    add_train_rows,
    announce,
    announce_conclusions,
    read_training_series,
    train,
    training_options,
)
from qlstm_tf.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from qlstm_tf.detectors._base import Detector


def add_file_and_normal(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="CSV, xlsx, Parquet or JSON; - for stdin")
    source = parser.add_argument_group("what is normal").add_mutually_exclusive_group()
    source.add_argument("--train", metavar="FILE", help="learn from this file")
    add_train_rows(source)
    source.add_argument("--model", metavar="MODEL", help="use a model that 'qlstm fit' saved")


def check_normal(args: argparse.Namespace) -> None:
    if args.model is not None:
        if args.threshold == "paper" or args.label_column:
            raise InputError("a paper's threshold is set in training, so it cannot go with --model")
        refuse_with_saved_model(args, "--model")
        check_threshold_options(args)
    if "" in (args.model, args.train):
        raise InputError("--model and --train need the name of a file")
    if args.file == args.train == "-":
        raise InputError("stdin can be read only once; give --train a file, or use --train-rows")


def input_paths(args: argparse.Namespace) -> list[str | None]:
    return [args.file, args.train, args.model, args.known_periods]


def detector_and_table(
    args: argparse.Namespace, rows_to_learn: Callable[[argparse.Namespace, int], int]
) -> tuple["Detector", "pd.DataFrame", int]:
    """Also return how many of the table's first rows trained the detector.

    Where the file is its own source, `rows_to_learn` chooses that number from the file's length.
    """
    if args.model:
        return *_saved_detector(args), 0
    options = training_options(args)
    if args.train is not None:
        return *_trained_on_another_file(options, args), 0
    table = read_training_series(args.file, args)
    args.train_rows = rows_to_learn(args, len(table))
    return train(table, args.file, options, args), table, args.train_rows


def _trained_on_another_file(
    options: dict[str, Any], args: argparse.Namespace
) -> tuple["Detector", "pd.DataFrame"]:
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
