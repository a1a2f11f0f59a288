"""Training a detector for `fit` and `detect`."""

import argparse
from collections.abc import Sequence
from copy import copy
from typing import TYPE_CHECKING, Any

from qlstm_tf.cli._conclusions import conclusion_lines, control_notes
from qlstm_tf.cli._console import say, wants_bar
from qlstm_tf.cli._options import (
    add_detector_options,
    check_threshold_options,
    detector_options,
    positive_integer,
    reading_options,
)
from qlstm_tf.cli._remembered import read_like
from qlstm_tf.cli._startup import import_tensorflow
from qlstm_tf.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from qlstm_tf.detectors._base import Detector

_MOST_CONCLUSIONS = 12


def add_training_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-q", "--quiet", action="store_true", help="show no notes and no progress")
    add_detector_options(parser).add_argument(
        "--label-column",
        metavar="NAME",
        help="0 or 1 for each training row; only for --method dqr-ad --threshold paper",
    )


def add_train_rows(parser: "argparse._ActionsContainer") -> None:
    parser.add_argument(
        "--train-rows", type=positive_integer, metavar="N", help="learn from the first N rows"
    )


def training_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return what `train` needs. Options that would be ignored are refused before slow work."""
    needs_labels = args.method == "dqr-ad" and args.threshold == "paper"
    if needs_labels and not args.label_column:
        raise InputError("the DQR-AD paper picks its threshold from labels; pass --label-column")
    if args.label_column and not needs_labels:
        raise InputError(
            "--label-column is only for --method dqr-ad --threshold paper; to keep a column "
            "from being a channel, use --exclude"
        )
    check_threshold_options(args)
    return detector_options(args)


def read_series(path: str, args: argparse.Namespace, **overrides: Any) -> "pd.DataFrame":
    from qlstm_tf.io import read_table

    return announce(read_table(path, **{**reading_options(args), **overrides}), args)


def announce(table: "pd.DataFrame", args: argparse.Namespace) -> "pd.DataFrame":
    """Tell the user how a table was read."""
    if not args.quiet:
        say(f"Read {len(table):,} rows from {table.attrs['source']}")
        for note in table.attrs["notes"]:
            say(f"  {note}")
    return table


def read_training_series(path: str, args: argparse.Namespace) -> "pd.DataFrame":
    return read_training_runs([path], args)[0]


def read_training_runs(paths: Sequence[str], args: argparse.Namespace) -> list["pd.DataFrame"]:
    """Read the first file, and the others as that one was read."""
    if args.label_column:
        if "-" in paths:
            raise InputError("--label-column needs a file, not stdin")
        args = copy(args)
        args.exclude = [*(args.exclude or []), args.label_column]
    first = read_series(paths[0], args)
    later = (read_like(path, first.attrs["read_options"], None, args) for path in paths[1:])
    return [first, *(announce(table, args) for table in later)]


def train(
    table: "pd.DataFrame", path: str, options: dict[str, Any], args: argparse.Namespace
) -> "Detector":
    """Fit the chosen method on `table`, which was read from `path`."""
    return train_on_runs([table], [path], options, args)


def train_on_runs(
    tables: Sequence["pd.DataFrame"],
    paths: Sequence[str],
    options: dict[str, Any],
    args: argparse.Namespace,
) -> "Detector":
    """The same for separate runs. `--train-rows` counts the rows of each."""
    from qlstm_tf._common._separate_runs import with_like_channels
    from qlstm_tf.detectors import make_detector
    from qlstm_tf.io._table_terms import for_table

    runs, labels = [], []
    for table, path in zip(with_like_channels(tables), paths, strict=True):
        rows = args.train_rows or len(table)
        if rows > len(table):
            raise InputError(f"--train-rows is {rows}, but {path} has only {len(table):,} rows")
        runs.append(table.iloc[:rows])
        if args.label_column:
            labels.append(_labels(path, args, len(table))[:rows])
    options = for_table(options, runs[0])
    if not args.quiet:
        in_runs = f" in {len(runs)} runs" if len(runs) > 1 else ""
        say(f"Training {options['method']} on {sum(map(len, runs)):,} rows{in_runs}")
    import_tensorflow(args)
    detector = make_detector(**options, verbose=wants_bar(args.quiet)).fit(runs, labels or None)
    detector.verbose = False
    announce_conclusions(detector, args)
    return detector


def announce_conclusions(detector: "Detector", args: argparse.Namespace) -> None:
    if not args.quiet:
        conclusions = conclusion_lines(detector.conclusions_, _MOST_CONCLUSIONS)
        for line in control_notes(detector.get_params()) + conclusions:
            say(f"  {line}")


def _labels(path: str, args: argparse.Namespace, rows: int) -> "np.ndarray":
    from qlstm_tf.io._read import read_columns

    table = read_columns(path, [args.label_column], **reading_options(args))
    labels = table.select_dtypes(float).fillna(0).to_numpy().ravel()
    if not len(labels) or labels.min() < 0 or labels.max() > 1:
        raise InputError(f"--label-column: {args.label_column!r} must hold only 0 and 1")
    if len(labels) != rows:
        raise InputError("--label-column needs a row for each moment, and this is a long table")
    return (labels > 0).astype(int)
