"""`qlstm watch`: a JSON line on stdout for each reading on stdin."""

import argparse
import json
import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import closing
from typing import TYPE_CHECKING, Any

from qlstm_tf.cli._console import say, warn
from qlstm_tf.cli._options import READING_OPTIONS, Subparsers, positive_integer
from qlstm_tf.cli._paths import check_outputs
from qlstm_tf.cli._startup import import_tensorflow
from qlstm_tf.cli._watch_lines import HeaderError, LineParser, read_lines
from qlstm_tf.errors import InputError

if TYPE_CHECKING:
    from qlstm_tf.cli._watch_times import StampReader
    from qlstm_tf.runtime import Stream

_SAVE_SECONDS = 10
# A bare clock or a counter cannot be made a date by any option, so only dates get a warning.
_DATE = re.compile(r"\d+[-/. ]\w+[-/., ]+\d")
# Of how a model's file was read, what also holds for a feed that is laid out otherwise.
_REMEMBERED = ("missing", "date_order", "time_format", "timezone")
_OWN_HELP = {"timezone": {"help": "the zone of stamps that name none, such as Europe/Berlin"}}


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "watch",
        help="score readings from stdin as they arrive",
        description="Read CSV or JSON lines on stdin, and write a JSON line for each at once.",
    )
    parser.add_argument(
        "model", metavar="MODEL_OR_BUNDLE", help="a file from 'qlstm fit', or a TFLite bundle"
    )
    parser.add_argument(
        "--state", metavar="FILE", help="carry on from this file if it exists, and keep it current"
    )
    parser.add_argument(
        "--save-every",
        type=positive_integer,
        default=1000,
        metavar="ROWS",
        help=f"rows between saves (default: %(default)s; sooner after {_SAVE_SECONDS} seconds)",
    )
    parser.add_argument("--alerts-only", action="store_true", help="write only the alerts")
    parser.add_argument("--time-column", metavar="NAME", help="the column with the stamps")
    columns = READING_OPTIONS["columns"] | {"help": "the columns that hold the channels, in order"}
    parser.add_argument("--columns", **columns)
    for name in ("decimal", *_REMEMBERED):
        parser.add_argument(
            f"--{name.replace('_', '-')}", **(READING_OPTIONS[name] | _OWN_HELP.get(name, {}))
        )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from qlstm_tf.cli._watch_times import StampReader

    if sys.stdin is None:
        raise InputError("stdin is closed, and watch reads its rows from there")
    if args.state == "-":
        raise InputError("--state needs the name of a file")
    check_outputs({"--state": args.state}, inputs=[args.model, "-"])
    stream, remembered = _open(args)
    missing, date_order, time_format, zone = (
        getattr(args, name) or remembered.get(name) for name in _REMEMBERED
    )
    parser = LineParser(stream, args.time_column, args.columns, args.decimal, missing)
    stamps = StampReader(date_order, time_format, zone)
    if args.state is not None and os.path.exists(args.state):
        stream.load_state(args.state)
        say(f"Carrying on after {stream.rows:,} rows.")

    with closing(_Saver(stream, args.state, args.save_every)) as saver:
        for record in _records(stream, parser, stamps):
            if record["alert"] or not args.alerts_only:
                sys.stdout.write(json.dumps(record) + "\n")
                sys.stdout.flush()
            saver.mark()


def _open(args: argparse.Namespace) -> tuple["Stream", dict[str, Any]]:
    """Return a stream, and the options with which its training file was read."""
    path = args.model
    if os.path.isdir(path):
        from qlstm_tf.runtime import Stream

        return Stream(path), {}
    from qlstm_tf.detectors._model_file import describe_model

    describe_model(path)  # refuses a wrong file before TensorFlow takes its seconds to load
    import_tensorflow(args)
    from qlstm_tf.detectors import load

    detector = load(path)
    return detector.stream(), detector.read_options_


def _records(stream: "Stream", parser: LineParser, stamps: "StampReader") -> Iterator[dict]:
    first_row, skipped = stream.rows, 0
    lacking: set[str] = set()
    warned_of_stamps = False
    for number, line in enumerate(read_lines(sys.stdin.buffer), 1):
        try:
            if (parsed := parser.parse(line)) is None:
                continue
            stamp = parsed.time if parsed.date is None else f"{parsed.date} {parsed.time}"
            moment = None if stamp is None else stamps.read(stamp)
            record = stream.as_dict(stream.update(parsed.row, time=moment))
        except HeaderError:
            raise
        except InputError as error:
            skipped += 1
            warn(f"line {number} skipped: {error}")
            continue
        for channel in stream.missing_channels(parsed.row):
            if channel not in lacking:
                lacking.add(channel)
                warn(f"line {number} lacks {parser.source_of(channel)}; such lines have a gap")
        if moment is None and not warned_of_stamps and _DATE.search(str(stamp)):
            warned_of_stamps = True
            warn(
                f"line {number}: the stamp {stamp!r:.60} gives no sure date, so such rows are "
                "scored without a time; see --date-order and --time-format"
            )
        yield record if parsed.time is None else {"time": parsed.time, **record}
    if skipped and stream.rows == first_row:
        raise InputError(f"none of the {skipped} line(s) could be scored")


class _Saver:
    """Saves the state as of the last row written out, so that a restart never passes over one."""

    def __init__(self, stream: "Stream", path: str | None, every: int) -> None:
        self._stream, self._path, self._every = stream, path, every
        self._written = stream.copy()
        self._saved_rows, self._saved_at = stream.rows, time.monotonic()

    def mark(self) -> None:
        if self._path is None:
            return
        self._written = self._stream.copy()
        due = self._written.rows - self._saved_rows >= self._every
        if due or time.monotonic() - self._saved_at >= _SAVE_SECONDS:
            self._save()

    def close(self) -> None:
        if self._written.rows > self._saved_rows:
            self._save()

    def _save(self) -> None:
        assert self._path is not None
        self._written.save_state(self._path)
        self._saved_rows, self._saved_at = self._written.rows, time.monotonic()
