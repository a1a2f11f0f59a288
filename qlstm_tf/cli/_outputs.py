"""Handing over results, of which one table may go to stdout."""

import argparse
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from qlstm_tf.cli._console import printable
from qlstm_tf.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def check_report(args: argparse.Namespace) -> None:
    if args.report == "-":
        raise InputError("--report needs the name of a file, such as report.html")


def write_tables(tables: Sequence[tuple[str | None, "pd.DataFrame", bool]]) -> None:
    """Each entry is a path, or None for no output; a table; and whether to write its index."""
    from qlstm_tf.io._write import write_csv

    # Stdout comes last, so that a reader who stops early costs no file.
    for path, table, has_index in sorted(tables, key=lambda entry: entry[0] == "-"):
        if path:
            write_csv(table, path, index=has_index)


def print_summary(
    lines: list[str], outputs: Mapping[str, str | None], args: argparse.Namespace
) -> None:
    if written := [path for path in outputs.values() if path and path != "-"]:
        lines = [*lines, "", f"Wrote {', '.join(written)}"]
    stream = sys.stderr if "-" in outputs.values() else sys.stdout
    if stream is sys.stdout or not args.quiet:
        print("\n".join(map(printable, lines)), file=stream)
