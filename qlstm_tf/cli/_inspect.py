"""`qlstm inspect`: show how a file is read, or what a model holds. Only --fit needs TensorFlow."""

import argparse
from typing import TYPE_CHECKING, Any

from qlstm_tf.cli._conclusions import conclusion_lines, period_list
from qlstm_tf.cli._console import columns, printable
from qlstm_tf.cli._controls import control_parameters, controls_as_flags
from qlstm_tf.cli._options import (
    DEFAULT_METHOD,
    DEFAULT_SEED,
    Subparsers,
    add_reading_options,
    reading_options,
)
from qlstm_tf.cli._remembered import as_flags
from qlstm_tf.cli._startup import import_tensorflow
from qlstm_tf.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_FIT_HINT = "To see what the detector takes these channels for, add --fit."


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "inspect",
        help="show how a file is read, or what a model holds",
        description="Show how a file is read and which columns are used, or what a model holds.",
    )
    parser.add_argument("file", metavar="FILE_OR_MODEL", help="a table or a model; - for stdin")
    parser.add_argument(
        "--fit", action="store_true", help="also train on a table, to show what is concluded"
    )
    parser.add_argument(
        "--known-periods", metavar="FILE", help="also show how this list of periods is read"
    )
    add_reading_options(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from qlstm_tf.detectors._model_file import is_model_file

    if args.file.lower().endswith(".qlstm") or is_model_file(args.file):
        if args.fit or args.known_periods is not None:
            raise InputError("--fit and --known-periods go with a table, and this is a model")
        lines = _about_model(args.file)
    else:
        from qlstm_tf.io import read_table

        table = read_table(args.file, **reading_options(args))
        controls = control_parameters(args)
        lines = [*_about_table(table), ""]
        if "known_periods" in controls:
            periods = controls["known_periods"]
            lines += [f"Known periods: {len(periods):,}"]
            lines += [*(f"  {period_list([each])}" for each in periods), ""]
        if args.fit:
            import_tensorflow(args)
        lines += _concluded(table, controls) if args.fit else [_FIT_HINT]
    print("\n".join(map(printable, lines)))


def _about_model(path: str) -> list[str]:
    from qlstm_tf.detectors._model_file import describe_model, read_model

    model = describe_model(path)
    rate = model["false_alarm_rate"]
    calibration = f"{rate}, calibrated on {model['calibration_rows']:,} rows"
    parameters = dict(model["parameters"])
    periods = parameters.pop("known_periods", None)
    settings = ", ".join(f"{name}={value}" for name, value in parameters.items())
    facts = [
        ["method", model["method"]],
        ["channels", ", ".join(model["channels"])],
        ["threshold", f"{model['threshold']:.6g} for causal scores"],
        ["false alarm rate", "not calibrated" if rate is None else calibration],
        ["warm-up", f"{model['warmup']:,} rows"],
        *_labelled("concluded", conclusion_lines(model["conclusions"])),
        *_labelled("controls", [controls_as_flags(parameters)] * (model["method"] == "auto")),
        *_labelled("known periods", [period_list([each]) for each in periods or []]),
        ["parameters", settings],
        ["read with", as_flags(read_model(path)[0].get("read_options", {})) or "no flags"],
        ["written by", f"qlstm-tf {model['written_by']}, format {model['format_version']}"],
    ]
    return [f"{path}: a qlstm-tf model", *(f"  {line}" for line in columns(facts, "<<"))]


def _labelled(label: str, lines: list[str]) -> list[list[str]]:
    return [["" if number else label, line] for number, line in enumerate(lines) if line]


def _about_table(table: "pd.DataFrame") -> list[str]:
    import numpy as np

    rows = [["channel", "first", "lowest", "median", "highest", "missing"]]
    for name in table.columns:
        values = table[name].to_numpy()
        finite = values[np.isfinite(values)]
        figures = (
            [finite[0], *np.quantile(finite, [0, 0.5, 1], method="lower")] if len(finite) else []
        )
        shown = [f"{figure:.{_digits(figures)}g}" for figure in figures] or ["-"] * 4
        rows.append([name, *shown, f"{len(values) - len(finite):,}"])
    notes = [f"  {note}" for note in table.attrs["notes"]]
    return [f"{table.attrs['source']}: {len(table):,} rows", *notes, "", *columns(rows, "<>>>>>")]


def _concluded(table: "pd.DataFrame", controls: dict[str, Any]) -> list[str]:
    from qlstm_tf.detectors import make_detector
    from qlstm_tf.io._table_terms import for_table

    parameters = for_table(controls, table)
    detector = make_detector(DEFAULT_METHOD, random_state=DEFAULT_SEED, **parameters).fit(table)
    steady = dict.fromkeys(detector.channels_, "a plain reading, with no cycle")
    return conclusion_lines(steady | detector.conclusions_)


def _digits(figures: list[float]) -> int:
    """Enough digits to show the changes of a channel that moves little around a large value."""
    size, spread = max(map(abs, figures)), float(max(figures)) - float(min(figures))
    return 7 if spread > size / 1_000 else 15
