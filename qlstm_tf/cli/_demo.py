"""`qlstm demo`: the main job, run on a generated sample."""

import argparse
import os
import shlex
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from qlstm_tf.cli import _detect
from qlstm_tf.cli._console import columns, printable, say
from qlstm_tf.cli._options import Subparsers, add_detector_options
from qlstm_tf.errors import InputError

if TYPE_CHECKING:
    from qlstm_tf._result import Result

_FOLDER = "qlstm-demo"
_SAMPLE = "pump.csv"
_OUTPUTS = {"-o": "scores.csv", "--events": "events.csv", "--report": "report.html"}


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "demo",
        help="try it on a generated sample",
        description="Generate four weeks of pump readings with four faults, and run "
        "'qlstm detect' on them.",
    )
    parser.add_argument(
        "-o", "--output", metavar="DIR", help=f"where to write (default: a new folder {_FOLDER})"
    )
    parser.add_argument("--force", action="store_true", help="replace the demo's files in DIR")
    add_detector_options(parser, controls=False)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from qlstm_tf.cli._sample import pump_sample
    from qlstm_tf.io._write import write_csv

    folder = _make_folder(args.output, args.force)
    table, faults = pump_sample()
    write_csv(table, folder / _SAMPLE)

    command = ["detect", str(folder / _SAMPLE)]
    for flag, name in _OUTPUTS.items():
        command += [flag, str(folder / name)]
    for option in ("method", "false_alarm_rate", "threshold", "seed"):
        if (value := getattr(args, option)) is not None:
            command += [f"--{option.replace('_', '-')}", str(value)]
    say(f"$ qlstm {shlex.join(command)}")
    parser = argparse.ArgumentParser(prog="qlstm")
    _detect.add_parser(parser.add_subparsers())
    result = _detect.detect(
        parser.parse_args(command, argparse.Namespace(owns_process=args.owns_process))
    )

    rows = [[name, str(table.index[at.start]), _outcome(result, at)] for name, at in faults.items()]
    print("\nThe faults that were planted, unknown to the detector:")
    print("\n".join(f"  {line}" for line in columns(rows, "<<<")))
    print("\n" + printable(f"Open {folder / _OUTPUTS['--report']} in a browser."))


def _make_folder(given: str | None, force: bool) -> Path:
    if given is None and not force:
        names = (_FOLDER if number == 1 else f"{_FOLDER}-{number}" for number in count(1))
        given = next(name for name in names if not os.path.lexists(name))
    folder = Path(given or _FOLDER)
    for name in (_SAMPLE, *_OUTPUTS.values()):
        if os.path.lexists(folder / name) and not force:
            raise InputError(f"{folder / name} exists; choose another folder, or pass --force")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _outcome(result: "Result", fault: slice) -> str:
    events = result.events
    during = events[(events["start_row"] < fault.stop) & (events["end_row"] >= fault.start)]
    if during.empty:
        return "missed"
    return "found, with an alert" if during["alert"].any() else "found, without an alert"
