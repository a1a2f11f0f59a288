"""Parsing the command line, and turning every way a command can end into an exit code."""

import argparse
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

from qlstm_tf import __version__
from qlstm_tf.cli._console import plain_warnings, say
from qlstm_tf.cli._quiet import silence_tensorflow
from qlstm_tf.errors import InputError

_FAILED = 2
# What a shell reports for a process that SIGINT, SIGPIPE or SIGTERM ended.
_INTERRUPTED, _PIPE_CLOSED, _TERMINATED = 130, 141, 143


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


def build_parser() -> argparse.ArgumentParser:
    # Imported here, where an early Ctrl-C is already caught.
    from qlstm_tf.cli import (
        _backtest,
        _demo,
        _detect,
        _evaluate,
        _export,
        _fit,
        _fleet,
        _inspect,
        _monitor,
        _watch,
    )

    parser = _Parser(
        prog="qlstm",
        description="Find anomalies in sensor and metric series, without labels.",
        epilog="Start with 'qlstm demo', or with 'qlstm detect FILE --report report.html'.",
    )
    parser.add_argument("--version", action="version", version=f"qlstm {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    on_files = (_demo, _detect, _backtest, _fit, _inspect, _evaluate)
    for command in (*on_files, _export, _watch, _monitor, _fleet):
        command.add_parser(subparsers)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code.

    Without `argv` the process is taken to be the command itself, so its standard streams, logging
    and signals are set up too. With `argv` they are left alone.
    """
    owns_process = argv is None
    if owns_process:
        _prepare_process()
    code = _run(argv, owns_process)
    if owns_process and code != 0:
        _drop_unwritable_output()
    return code


def _run(argv: Sequence[str] | None, owns_process: bool) -> int:
    try:
        try:
            args = build_parser().parse_args(argv)
        except SystemExit:  # --help and --version
            sys.stdout.flush()
            return 0
        args.owns_process = owns_process
        if owns_process:
            silence_tensorflow()
        with warnings.catch_warnings():
            warnings.showwarning = plain_warnings()
            args.run(args)
        sys.stdout.flush()
    except BrokenPipeError:
        return _PIPE_CLOSED
    except KeyboardInterrupt:
        say("qlstm: interrupted")
        return _INTERRUPTED
    except InputError as error:
        return _fail(str(error))
    except OSError as error:
        cause = error.strerror or str(error)
        return _fail(f"{error.filename}: {cause}" if error.filename else cause)
    except MemoryError:
        return _fail("out of memory; use fewer rows or channels (--resample, --columns)")
    return 0


def _fail(message: str) -> int:
    say(f"qlstm: error: {message}")
    return _FAILED


def _prepare_process() -> None:
    if sys.stdout is None:
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    elif isinstance(sys.stdout, io.TextIOWrapper):
        if isinstance(sys.stdout.buffer, io.RawIOBase):
            # Under PYTHONUNBUFFERED, a write that a full disk cuts short would pass unnoticed.
            sys.stdout = open(1, "w", 1, sys.stdout.encoding, closefd=False)  # noqa: SIM115
        # A channel name that the terminal's code page lacks must not end the run.
        sys.stdout.reconfigure(errors="backslashreplace")
    # Unwinding, unlike the default action, removes half-written files.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(_TERMINATED))


def _drop_unwritable_output() -> None:
    """Keep the interpreter's last flush from reporting a closed pipe or a full disk again."""
    for stream in (sys.stdout, sys.stderr):
        try:
            if stream is not None:
                stream.flush()
        except OSError:
            with suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
