"""`qlstm evaluate`: measure a file of scores against labels."""

import argparse
import json
from typing import TYPE_CHECKING, Any

from qlstm_tf._common._arguments import check_count
from qlstm_tf.cli._console import columns, say
from qlstm_tf.cli._options import Subparsers, add_reading_options, reading_options
from qlstm_tf.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from qlstm_tf.metrics._labels import Labels

_MEASURED = ("score", "anomaly", "alert")
_ONLY_FOR_READINGS = {"columns", "exclude", "resample", "keep", "units", "tag_columns"}
_ONLY_FOR_READINGS |= {"quality_column", "bad_quality", "hold"}
# Each line of the table: its title, its keys in the measures, and the format of its numbers.
_LINES = (
    ("VUS-PR", ["vus_pr"], ".3f"),
    ("Average precision", ["average_precision"], ".3f"),
    ("ROC AUC", ["roc_auc"], ".3f"),
    ("Row precision", ["precision"], ".3f"),
    ("Row recall", ["recall"], ".3f"),
    ("Row F1", ["f1"], ".3f"),
    ("Normal rows flagged", ["false_alarm_rate"], ".2%"),
    ("Events found", ["events_found"], ","),
    ("False alarms", ["false_alarms"], ","),
    ("Event precision", ["event_precision"], ".3f"),
    ("Event recall", ["event_recall"], ".3f"),
    ("Mean delay in rows", ["event_delay"], ",.1f"),
    ("NAB score, flags as they are", ["nab", "standard"], ".1f"),
    ("NAB score, threshold from the labels", ["nab_best_threshold", "standard"], ".1f"),
)


def add_parser(subparsers: Subparsers) -> None:
    parser = subparsers.add_parser(
        "evaluate",
        help="measure scores against labels",
        description="Measure scores against labels. The reading options apply to the labels.",
    )
    parser.add_argument(
        "scores", metavar="SCORES", help="what 'qlstm detect -o' wrote; - for stdin"
    )
    parser.add_argument(
        "--labels",
        metavar="FILE",
        required=True,
        help="a column of 0 and 1, start and end columns, a list of times, or NAB's JSON",
    )
    parser.add_argument("--label-column", metavar="NAME", help="the column of 0 and 1")
    parser.add_argument("--series", metavar="NAME", help="the series to take from NAB's JSON")
    parser.add_argument("--score-column", metavar="NAME", help="the scores, if not called score")
    parser.add_argument(
        "--tolerance",
        type=int,
        default=0,
        metavar="ROWS",
        help="how far a flag may miss an event and still find it (default: 0)",
    )
    parser.add_argument(
        "--buffer", type=int, metavar="ROWS", help="VUS-PR's buffer (default: the series' period)"
    )
    parser.add_argument("--json", action="store_true", help="print every measure as JSON")
    add_reading_options(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from qlstm_tf.io._read import read_columns
    from qlstm_tf.metrics._evaluation import evaluate
    from qlstm_tf.metrics._labels import LabelReader

    reading = reading_options(args)
    for name in reading.keys() & _ONLY_FOR_READINGS:
        raise InputError(f"--{name.replace('_', '-')} does not apply to labels")
    check_count("--tolerance", args.tolerance, 0)
    table = read_columns(args.scores)
    measured = _measured_columns(table, args)
    labels = LabelReader(args.labels, table.index, reading).read(
        args.label_column, args.series, args.scores
    )
    buffer = _period(table, labels) if args.buffer is None else args.buffer
    if not 0 <= buffer <= 10_000:
        raise InputError(f"--buffer must be between 0 and 10,000 rows, got {buffer}")
    measures = evaluate(measured[labels.judged], labels.windows, buffer, args.tolerance)
    for note in labels.notes:
        say(note)
    print(json.dumps(measures, indent=2) if args.json else "\n".join(_lines(measures)))


def _measured_columns(table: "pd.DataFrame", args: argparse.Namespace) -> "pd.DataFrame":
    from qlstm_tf.io._wording import listing

    names = {name.casefold(): name for name in table.columns}
    wanted = {name: name for name in _MEASURED} | {"score": args.score_column or "score"}
    found = {role: names[n.casefold()] for role, n in wanted.items() if n.casefold() in names}
    if not found or (args.score_column and "score" not in found):
        raise InputError(
            f"{args.scores} has no column {wanted['score']!r} among {listing(list(table.columns))};"
            " name it with --score-column"
        )
    for name in found.values():
        if table[name].dtype.kind != "f":
            raise InputError(f"{args.scores}: the column {name!r} holds text, not numbers")
    if "score" in found and table[found["score"]].isna().all():
        raise InputError(f"{args.scores}: every score is missing")
    return table[list(found.values())].set_axis(list(found), axis="columns")


def _period(table: "pd.DataFrame", labels: "Labels") -> int:
    """Take it from the values if the labels came with them, or else from the expected values."""
    from qlstm_tf.metrics import vus_buffer

    if labels.first_channel is not None:
        return vus_buffer(labels.first_channel)
    expected = table.select_dtypes("number").filter(regex="_expected$")
    return vus_buffer([0] if expected.empty else expected)


def _lines(measures: dict[str, Any]) -> list[str]:
    from qlstm_tf.io._wording import count

    lines = [
        f"{count(measures['rows'], 'row')}, of which {measures['labelled_rows']:,} lie in "
        f"{count(measures['labelled_events'], 'labelled event')}."
    ]
    if "score" in measures:
        score = measures["score"]
        lines.append(f"VUS-PR uses a buffer of {count(score['buffer'], 'row')}.")
        if score["unscored_rows"]:
            lines.append(f"Rows without a score count as normal: {score['unscored_rows']:,}.")
    present = [name for name in _MEASURED if name in measures]
    rows = [
        [title, *(_cell(measures[name], keys, form) for name in present)]
        for title, keys, form in _LINES
    ]
    table = [["", *present], *(row for row in rows if any(row[1:]))]
    return [*lines, "", *columns(table, alignment="<" + ">" * len(present))]


def _cell(measures: Any, keys: list[str], form: str) -> str:
    for key in keys:
        if key not in measures:
            return ""
        measures = measures[key]
    return "n/a" if measures is None else format(measures, form)
