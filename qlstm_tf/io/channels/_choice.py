"""Deciding which columns are measurements, and why the others are not."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from qlstm_tf.errors import InputError
from qlstm_tf.io._cells import Cells, blank, is_text, name_words, spread_sample
from qlstm_tf.io._conclusions import Conclusions
from qlstm_tf.io._options import Options
from qlstm_tf.io._wording import count, listing, quote
from qlstm_tf.io.channels._missing_words import read_with_missing_words
from qlstm_tf.io.channels._quality import QUALITY
from qlstm_tf.io.channels._series import Table
from qlstm_tf.io.channels._states import read_states
from qlstm_tf.io.channels._tags import is_value_name
from qlstm_tf.io.time._column import holds_times, is_time_name
from qlstm_tf.io.values._numbers import Numbers, read_numbers

_LABEL_WORDS = {"label", "labels", "anomaly", "anomalies", "anomalous", "outlier", "changepoint"}
_LABEL_WORDS |= {"class", "attack", "truth", "flag", "fault", "failure", "alarm", "alert"}
_LABEL_WORDS |= {"status", "quality", "isanomaly", "category"}
_COUNT_WORDS = {"count", "counts", "rate", "total", "num", "ratio", "percent", "air"}
_ID_WORDS = {"id", "uuid", "guid", "serial", "sensorid", "deviceid"}
_ID_NAMES = {"sensor", "device", "machine", "station", "site", "tag", "asset", "unit", "batch"}
_ROW_NAME = re.compile(
    r"#|(index|idx|row|record|seq|sample|line|scan)( no| nr| num| number)?|no|nr|n|level_0"
)
_MOST_CLASSES = 20
_RAW = re.compile(r"[ _.-]*[(\[\uff08]raw[)\]\uff09]$|[ _.-]raw$|^raw[ _.-]", re.IGNORECASE)
# A channel is nearly empty if it has too few values to learn from, where another has far more.
_ENOUGH_VALUES, _NEARLY_EMPTY = 30, 0.05
ID, TEXT, TRUTH = "an id", "text", "true or false"


def choose_channels(
    table: Table, taken: Collection[str], found: Conclusions, notes: list[str]
) -> tuple[dict[str, Numbers], dict[str, str]]:
    """Return the channels, and the reason against each other column."""
    cells, options = table.cells, table.options
    excluded = {cells.find(name) for name in options.exclude}
    wanted = None if options.columns is None else [cells.find(name) for name in options.columns]
    for name in set(wanted or []) & set(taken):
        raise InputError(f"{quote(name)} is the time or the group, so it cannot be a channel")
    names = [name for name in cells.columns if name not in taken]
    aside = {} if wanted else _plain_objections(table, names)
    aside |= {name: "excluded" for name in wanted or names if name in excluded}
    columns = {
        name: blank(cells.columns[name], table.bad_rows(name))
        for name in wanted or names
        if name not in aside
    }
    read, found.missing_words = read_with_missing_words(columns, options)
    reasons = {} if wanted else {n: _objection(n, read[n], cells, len(names) > 1) for n in read}
    if not wanted:
        reasons |= _twins(read, reasons, taken)
    is_log = table.time is not None or any(numbers.is_truth for numbers in read.values())
    read_states(
        columns, read, bool(wanted) or (is_log and all(reasons.values())), options, found, notes
    )
    channels, doubtful = {}, {}
    for name, numbers in read.items():
        reason = None if name in found.states else reasons.get(name)
        if reason is None:
            channels[name] = numbers
        elif reason != "empty" or name not in cells.unnamed:
            aside[name] = reason
        if reason == TEXT and numbers.count:
            doubtful[name] = numbers
    if wanted:
        aside |= {name: "not asked for" for name in names if name not in wanted}
    if not channels and doubtful:
        # Nothing better is on offer, so let the first cell that is no number be reported.
        name = max(doubtful, key=lambda name: doubtful[name].count)
        channels[name] = doubtful[name]
        del aside[name]
    if not channels:
        seen = (
            f"set aside: {_by_reason(aside)}" if aside else f"there is only {listing(list(taken))}"
        )
        raise InputError(
            f"no column holds measurements ({seen}); see --columns, --states, --separator and "
            "--header"
        )
    return channels, aside


def _twins(
    read: dict[str, Numbers], reasons: dict[str, str | None], taken: Collection[str]
) -> dict[str, str]:
    """Of "Traffic" in MB and "Traffic(RAW)" in bytes, the raw one has all the digits."""
    twins = {}
    for name in read:
        shown = _RAW.sub("", name)
        if shown != name and shown in taken:
            twins[name] = "dates or times"
        elif shown != name and shown in read and not reasons[name]:
            # Bare numbers may be a filter's output, which is a channel of its own.
            is_rounded = read[shown].units or name.endswith("(RAW)")
            twins |= {shown: "a rounded twin of a raw column"} if is_rounded else {}
    return twins


def choose_value_columns(
    table: Table, taken: Collection[str], tags: Collection[np.ndarray]
) -> tuple[list[str], dict[str, str]]:
    """Return the columns of a long table that hold readings, and the reason against the others."""
    cells, options = table.cells, table.options
    names = [name for name in cells.columns if name not in taken]
    aside = {cells.find(name): "excluded" for name in options.exclude if cells.has(name)}
    asked = [cells.find(name) for name in options.columns or [] if cells.has(name)]
    earlier = options.earlier.value_columns
    if chosen := [name for name in asked if name in names] or (
        earlier if set(earlier) <= set(names) else []
    ):
        return chosen, {name: "not asked for" for name in names if name not in chosen}
    aside = _plain_objections(table, names) | aside
    fixed, worded = [], []
    for name in names:
        if name in aside:
            continue
        numbers = read_numbers(cells.columns[name], options.missing)
        reason = _objection(name, numbers, cells, has_company=len(names) > 1)
        # Tags differ in kind, so each one's cells are judged later, on their own.
        is_mixed = reason not in (None, "empty") and is_value_name(name)
        worded += [name] if reason == TRUTH or is_mixed else []
        if is_time_name(name) or (reason and not (is_mixed and (numbers.count or numbers.units))):
            aside[name] = reason or "a time or a duration"
        elif all(len(pd.unique(numbers.values[rows])) == 1 for rows in tags):
            fixed += [] if is_value_name(name) else [name]
    chosen = [name for name in names if name not in aside]
    if len(fixed) < len(chosen):
        aside |= dict.fromkeys(fixed, "the same in all rows of a tag")
    if not chosen and worded:
        return worded, {name: why for name, why in aside.items() if name not in worded}
    if not chosen:
        raise InputError(
            f"no column holds measurements (set aside: {_by_reason(aside)}); see --columns and "
            "--tag-columns"
        )
    shown = {
        name: why for name, why in aside.items() if why != "empty" or name not in cells.unnamed
    }
    return [name for name in chosen if name not in aside], shown


def _plain_objections(table: Table, names: list[str]) -> dict[str, str]:
    """The reasons against columns that need not be read as numbers to be set aside."""
    cells = table.cells
    aside = {name: "dates or times" for name in names if holds_times(cells.columns[name])}
    aside |= {name: "said of a whole series" for name in names if name in cells.labels}
    aside |= {name: "said of a whole day" for name in names if name in cells.of_days}
    aside |= {each.name: QUALITY for each in table.quality}
    if {"result", "table"} <= set(names) and "_time" in cells.columns:
        aside["table"] = ID  # InfluxDB numbers the series of its answer
    return aside


def objection_to_values(name: str, numbers: Numbers) -> str | None:
    """The reason, if any, why these cells are no measurements wherever they stand."""
    if not numbers.count and not numbers.unreadable().any():
        return "empty"
    if not numbers.is_mostly_numbers:
        return "numbers in several units" if len(numbers.units) > 1 else TEXT
    words = set(name_words(name))
    if numbers.is_truth:
        return "a label" if _LABEL_WORDS & words else TRUTH
    if _LABEL_WORDS & words and not _COUNT_WORDS & words:
        values = pd.unique(numbers.values[np.isfinite(numbers.values)])
        if 0 < len(values) <= _MOST_CLASSES and not (values % 1).any():
            return "a label"
    return None


def _objection(name: str, numbers: Numbers, cells: Cells, has_company: bool) -> str | None:
    if reason := objection_to_values(name, numbers):
        return reason
    words = name_words(name)
    values = numbers.values[np.isfinite(numbers.values)]
    if has_company and is_time_name(name) and name != "t" and _mostly_rises(values):
        return "a time or a duration"
    if not len(values) or (values[:100] % 1).any() or (values % 1).any():
        return None

    if words in (["target"], ["y"], ["gt"]) and has_company and len(pd.unique(values)) <= 2:
        return "a label"
    if _ID_WORDS & {*words[:1], *words[-1:]} or _has_leading_zeros(name, values, cells):
        return ID
    if not has_company:
        return None
    is_id_name = len(words) == 1 or words[1:] in (["no"], ["nr"], ["number"])
    if is_id_name and words[0] in _ID_NAMES and len(pd.unique(values)) <= len(values) / 10 + 1:
        return ID
    return "row numbers" if _is_row_number(name, values, cells) else None


def _mostly_rises(values: np.ndarray) -> bool:
    return bool((values[1:] > values[:-1]).sum() > 4 * (values[1:] < values[:-1]).sum())


def _has_leading_zeros(name: str, values: np.ndarray, cells: Cells) -> bool:
    """Codes such as 007 are padded like the readings of some loggers, but change far less."""
    column = cells.columns[name]
    if not is_text(column) or not any(re.match(r"0\d", cell) for cell in spread_sample(column)):
        return False
    return len(cells.columns) > 2 and len(pd.unique(values)) <= min(5, len(values) / 2)


def _is_row_number(name: str, values: np.ndarray, cells: Cells) -> bool:
    is_first = name == next(iter(cells.columns))
    has_header = len(cells.unnamed) < len(cells.columns)
    if name.startswith("Unnamed: ") or (name in cells.unnamed and has_header and is_first):
        return True
    steps = np.diff(values)
    if _ROW_NAME.fullmatch(" ".join(name_words(name))) or _ROW_NAME.fullmatch(name):
        return bool((steps > 0).all() or (np.abs(steps) == 1).mean() > 0.9)
    is_long = len(values) >= 10 or not has_header
    return is_long and bool((steps == 1).all()) and (is_first or values[0] in (0, 1))


def _by_reason(aside: dict[str, str]) -> str:
    reasons: dict[str, list[str]] = {}
    for name, reason in aside.items():
        reasons.setdefault(reason, []).append(name)
    return "; ".join(f"{listing(names, 30)} ({reason})" for reason, names in reasons.items())


def drop_nearly_empty(
    frame: pd.DataFrame, options: Options, found: Conclusions, aside: dict[str, str]
) -> pd.DataFrame:
    """A later file keeps the channels of the earlier one, however few values it has in them."""
    if options.keeps("", "empty"):
        return frame
    sizes = {name: int(np.isfinite(frame[name].to_numpy()).sum()) for name in frame.columns}
    most = max(sizes.values())
    fewest = min(_ENOUGH_VALUES, max(_NEARLY_EMPTY * most, min(2, most / 5)))
    names = [name for name, size in sizes.items() if size < fewest]
    if options.conclusions is not None:
        names = [name for name in options.earlier.nearly_empty if name in sizes and len(sizes) > 1]
    found.nearly_empty = names
    aside |= {name: f"nearly empty, with {count(sizes[name], 'value')}" for name in names}
    return frame.drop(columns=names) if names else frame


def describe_choice(frame: pd.DataFrame, aside: dict[str, str], is_guess: bool) -> list[str]:
    """Say what is used and what is not, and point out channels that deserve a look."""
    names = list(frame.columns)
    notes = [f"Using {count(len(names), 'channel')}: {listing(names, 60)}."]
    if aside:
        hint = " --columns overrides this." if is_guess else ""
        notes.append(f"Set aside: {_by_reason(aside)}.{hint}")
    two_valued, holes = [], {}
    for name in names:
        values = frame[name].to_numpy()
        finite = np.isfinite(values)
        if not finite.all():
            holes[name], values = len(values) - int(finite.sum()), values[finite]
        varies = len(values) >= 10 and values.min() < values.max()
        if varies and np.isin(values[:100], (-1, 0, 1)).all() and np.isin(values, (-1, 0, 1)).all():
            two_valued.append(name)
    if holes:
        notes.append(
            f"Missing or infinite: {count(sum(holes.values()), 'value')} in {listing(list(holes))}."
        )
    first = frame[names[0]]
    may_be_time = is_guess and len(names) > 1 and isinstance(frame.index, pd.RangeIndex)
    if may_be_time and first.is_monotonic_increasing and first.is_unique and len(first) >= 10:
        notes.append(f"{quote(names[0])} only ever rises; if it is the time, use --time-column.")
    if two_valued and is_guess and len(names) > 1:
        notes.append(f"Only 0, 1 or -1 in {listing(two_valued)}; if that is a label, --exclude it.")
    return notes
