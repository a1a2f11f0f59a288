"""`qlstm fit`: learn from one file or several, and save the model."""

import argparse
import shlex

from qlstm_tf.cli._console import printable
from qlstm_tf.cli._options import Subparsers, add_reading_options
from qlstm_tf.cli._paths import check_outputs
from qlstm_tf.cli._training import (
    add_train_rows,
    add_training_options,
    read_training_runs,
    train_on_runs,
    training_options,
)
from qlstm_tf.errors import InputError


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "fit",
        help="learn what is normal from a file, and save the model",
        description="Learn what is normal from a file, and save the model.",
    )
    parser.add_argument(
        "files",
        metavar="FILE",
        nargs="+",
        help="mostly normal readings; - for stdin. Several files are separate runs, such as "
        "batches or sister machines",
    )
    parser.add_argument("-o", "--output", metavar="MODEL", required=True, help="the model to write")
    add_train_rows(parser)
    add_training_options(parser)
    add_reading_options(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    if args.output == "-":
        raise InputError("-o needs the name of a file, such as pump.qlstm")
    if args.files.count("-") > 1:
        raise InputError("stdin can be read only once")
    options = training_options(args)
    check_outputs({"-o": args.output}, inputs=[*args.files, args.known_periods])
    runs = read_training_runs(args.files, args)
    train_on_runs(runs, args.files, options, args).save(args.output)
    print(printable(f"Wrote {args.output}"))
    print(printable(f"Next: qlstm detect FILE --model {shlex.quote(args.output)}"))
