"""Deciding which columns are measurements, and why the others are not."""

import re

import numpy as np
import pandas as pd

from qlstm_tf.errors import InputError
from qlstm_tf.io._cells import Cells, is_text, name_words, spread_sample
from qlstm_tf.io._numbers import Numbers, read_numbers
from qlstm_tf.io._options import Options
from qlstm_tf.io._time_column import holds_times, is_time_name
from qlstm_tf.io._wording import count, listing, quote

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
_SENTINELS = (-999, -999.25, -999.9, -9999, -99999, -32768)
ID, TEXT = "an id", "text"


def choose_channels(
    cells: Cells, options: Options, taken: list[str]
) -> tuple[dict[str, Numbers], dict[str, str]]:
    """Return the channels, and for each other column that is not `taken` the reason against it."""
    excluded = {cells.find(name) for name in options.exclude}
    wanted = None if options.columns is None else [cells.find(name) for name in options.columns]
    names = [name for name in cells.columns if name not in taken]
    channels, aside, doubtful = {}, {}, {}
    for name in names if wanted is None else wanted:
        if name in taken:
            raise InputError(f"{quote(name)} is the time or the group, so it cannot be a channel")
        if name in excluded:
            aside[name] = "excluded"
        elif wanted is None and holds_times(cells.columns[name]):
            aside[name] = "dates or times"
        else:
            numbers = read_numbers(cells.columns[name], options.missing)
            reason = None if wanted else _objection(name, numbers, cells, len(names) > 1)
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
        found = f"set aside: {_by_reason(aside)}" if aside else f"there is only {listing(taken)}"
        raise InputError(
            f"no column holds measurements ({found}); see --columns, --separator and --header"
        )
    return channels, aside


def _objection(name: str, numbers: Numbers, cells: Cells, has_company: bool) -> str | None:
    if not numbers.count and not numbers.unreadable().any():
        return "empty"
    if not numbers.is_mostly_numbers:
        return "numbers in several units" if len(numbers.units) > 1 else TEXT
    words = name_words(name)
    if numbers.is_truth:
        return "a label" if _LABEL_WORDS & set(words) else "true or false"
    values = numbers.values[np.isfinite(numbers.values)]
    if has_company and is_time_name(name) and name != "t" and _mostly_rises(values):
        return "a time or a duration"
    if not len(values) or (values[:100] % 1).any() or (values % 1).any():
        return None

    is_label_name = _LABEL_WORDS & set(words) and not _COUNT_WORDS & set(words)
    if is_label_name and len(pd.unique(values)) <= _MOST_CLASSES:
        return "a label"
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


def describe_choice(frame: pd.DataFrame, aside: dict[str, str], is_guess: bool) -> list[str]:
    """Say what is used and what is not, and point out channels that deserve a look."""
    names = list(frame.columns)
    notes = [f"Using {count(len(names), 'channel')}: {listing(names, 60)}."]
    if aside:
        hint = " --columns overrides this." if is_guess else ""
        notes.append(f"Set aside: {_by_reason(aside)}.{hint}")
    two_valued, sentinels, holes = [], {}, {}
    for name in names:
        values = frame[name].to_numpy()
        finite = np.isfinite(values)
        if not finite.all():
            holes[name], values = len(values) - int(finite.sum()), values[finite]
        if len(values) >= 10 and values.min() < values.max():
            if np.isin(values[:100], (-1, 0, 1)).all() and np.isin(values, (-1, 0, 1)).all():
                two_valued.append(name)
            elif values.min() in _SENTINELS and np.median(values) > values.min() / 10:
                sentinels[name] = values.min()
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
    for name, value in list(sentinels.items())[:3]:
        notes.append(f"{quote(name)} holds {value:g}; if that means no value, --missing {value:g}.")
    return notes
