"""Options that several commands share."""

import argparse
import math
from datetime import timedelta
from typing import Any, TypeAlias

from qlstm_tf.cli._controls import add_controls, control_parameters, given_flags, names
from qlstm_tf.errors import InputError

Subparsers: TypeAlias = "argparse._SubParsersAction[Any]"

DEFAULT_METHOD = "auto"
DEFAULT_SEED = 0


def positive_integer(text: str) -> int:
    if not text.strip().isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number above 0, got {text!r}")
    return int(text)


def _seed(text: str) -> int:
    if not text.strip().isdecimal() or int(text) >= 2**32:
        raise argparse.ArgumentTypeError(f"expected a whole number below 2^32, got {text!r}")
    return int(text)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _rate(text: str) -> float:
    rate = _number(text[:-1]) / 100 if text.endswith("%") else _number(text)
    if not 0 < rate < 1:
        raise argparse.ArgumentTypeError(
            f"expected a share between 0 and 1, such as 0.001 or 0.1%, got {text!r}"
        )
    return rate


def _threshold(text: str) -> str | float:
    if text in ("calibrated", "paper"):
        return text
    if not math.isfinite(_number(text)):
        raise argparse.ArgumentTypeError(f"expected calibrated, paper or a number, got {text!r}")
    return float(text)


def _header(text: str) -> int | str:
    return "none" if text.lower() == "none" else positive_integer(text)


_LIST: dict[str, Any] = {"type": names, "action": "extend", "metavar": "A,B"}
# Each key is a parameter of `read_table`, and with dashes a flag.
READING_OPTIONS: dict[str, dict[str, Any]] = {
    "time_column": {"metavar": "NAME", "help": "the time column; DATE,TIME for two; or none"},
    "columns": {**_LIST, "help": "use just these columns as channels"},
    "exclude": {**_LIST, "help": "set these columns aside"},
    "resample": {"metavar": "STEP", "help": "average onto even steps, such as 5min, 1h or auto"},
    "date_order": {"choices": ("dmy", "mdy", "ymd"), "help": "the order in dates like 01/02/03"},
    "time_format": {"metavar": "FORMAT", "help": "a strptime format, or s, ms, us, ns or excel"},
    "timezone": {
        "metavar": "ZONE",
        "help": "the zone of the stamps and the calendar, such as Europe/Berlin",
    },
    "separator": {"metavar": "CHAR", "help": "the character between fields, or tab or space"},
    "decimal": {"metavar": "MARK", "help": "the decimal mark: point or comma"},
    "encoding": {"metavar": "NAME", "help": "the text encoding, such as cp1251"},
    "header": {"metavar": "LINE", "type": _header, "help": "the line with the names, or none"},
    "sheet": {"metavar": "NAME", "help": "the worksheet of an xlsx file"},
    "missing": {**_LIST, "help": "further words or numbers that mean no value, such as -999"},
    "keep": {
        **_LIST,
        "help": "values that are no codes for a gap; channels without any; empty; all",
    },
    "units": {**_LIST, "help": "the units to bring cells like 1.2 GiB to, such as MiB,ms"},
    "tag_columns": {**_LIST, "help": "what tells the series of a long table apart, or none"},
    "quality_column": {"metavar": "NAME", "help": "the column of quality marks, or none"},
    "bad_quality": {**_LIST, "help": "the quality marks that void a reading, or none"},
    "records": {"metavar": "PATH", "help": "the list of rows in a JSON document, or none"},
    "table": {"metavar": "N", "type": positive_integer, "help": "which of a file's tables to read"},
    "layout": {"choices": ("days", "plain"), "help": "a row holds a day; or one table as it is"},
    "states": {**_LIST, "help": "the words that stand for 0, 1 and so on, such as off,on"},
    "hold": {"metavar": "TIME", "help": "how long a reading stands, such as 1h, next or none"},
}


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the file (worked out from the file by default)")
    for name, settings in READING_OPTIONS.items():
        if name != "timezone" or not parser.get_default("has_controls"):
            group.add_argument(f"--{name.replace('_', '-')}", **settings)


def reading_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments for `read_table` that the user gave."""
    return {
        name: getattr(args, name) for name in READING_OPTIONS if getattr(args, name) is not None
    }


def add_detector_options(
    parser: argparse.ArgumentParser, *, controls: bool = True
) -> "argparse._ArgumentGroup":
    """Add the options of training. Each is None in the parsed arguments unless it was given."""
    from qlstm_tf.detectors import METHODS

    group = parser.add_argument_group("the detector")
    group.add_argument(
        "--method",
        choices=list(METHODS),
        type=str.lower,
        metavar="NAME",
        help=f"{', '.join(METHODS)} (default: {DEFAULT_METHOD})",
    )
    group.add_argument(
        "--false-alarm-rate",
        type=_rate,
        metavar="RATE",
        help="the share of normal rows that may be flagged (default: 0.001)",
    )
    group.add_argument(
        "--threshold",
        type=_threshold,
        metavar="RULE",
        help="calibrated (default), paper for the method's published rule, or a score",
    )
    group.add_argument(
        "--seed", type=_seed, metavar="N", help=f"the seed of training (default: {DEFAULT_SEED})"
    )
    if controls:
        # The reader shares this flag, and commands that read no file need it too.
        add_controls(parser).add_argument("--timezone", **READING_OPTIONS["timezone"])
        parser.set_defaults(has_controls=True)
    return group


def check_threshold_options(args: argparse.Namespace) -> None:
    if args.false_alarm_rate is not None and args.threshold not in (None, "calibrated"):
        raise InputError("--false-alarm-rate and --threshold both set the threshold; choose one")


def detector_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments for `make_detector`, with `method` among them.

    Where files are read, `period` may be a timedelta, which `for_table` turns into rows.
    """
    options = {
        "method": args.method or DEFAULT_METHOD,
        "random_state": DEFAULT_SEED if args.seed is None else args.seed,
        "false_alarm_rate": args.false_alarm_rate,
        "threshold": args.threshold,
    }
    options = {name: value for name, value in options.items() if value is not None}
    reads_files = hasattr(args, "time_column")
    if options["method"] != DEFAULT_METHOD:
        for flag in given_flags(args) + ["--timezone"] * bool(args.timezone and not reads_files):
            raise InputError(f"{flag} is only for --method {DEFAULT_METHOD}, not {args.method}")
        return options
    options |= control_parameters(args)
    if args.timezone is not None:
        from qlstm_tf.io._options import Options

        options["timezone"] = Options(timezone=args.timezone).timezone
    if isinstance(options.get("period"), timedelta) and not reads_files:
        from qlstm_tf.io._table_terms import rows_in

        options["period"] = rows_in(options["period"], timedelta(seconds=args.step))
    return options
