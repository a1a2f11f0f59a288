"""How long a reading stands in the rows where its series does not report."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from qlstm_tf.io._cells import name_words
from qlstm_tf.io._conclusions import Conclusions
from qlstm_tf.io._options import Options
from qlstm_tf.io._wording import listing

JITTER = 0.1  # of a step
# In a tag's usual steps, how long its reading stands. One that reports on a timer is silent once a
# report is overdue. One that reports at random waits for ten medians once in 1,000.
_HOLD_ON_A_TIMER, LONG_WAIT = 1.5, 10
# With this many reports, a series has shown how long it waits, and thrice that is a silence.
_MANY_REPORTS, _OVERDUE = 30, 3
_RARER, _FEWEST_SIGNS = 5, 5  # than the busiest tag; and to show a habit
_SPARSE = 0.8  # of the rows with any value; a column that fills more has gaps, not rows of its own
_UNTIL_OVERDUE = "until the next is overdue in {}, which do not report in every row"
_UNTIL_THE_NEXT = "until the next in {}, which seem to be logged on change"


@dataclass
class Series:
    """One tag's readings in time order. NaN is a report without a value."""

    moments: np.ndarray
    channels: dict[str, np.ndarray]

    @property
    def waits(self) -> np.ndarray:
        return np.diff(np.unique(self.moments))

    def pace(self) -> tuple[float, bool]:
        """The usual step, or 0 for a single report, and whether the reports keep to it."""
        if not len(waits := self.waits):
            return 0, True
        usual = float(np.quantile(waits, 0.5, method="lower"))
        return usual, bool((np.abs(waits - usual) <= 2 * JITTER * usual).mean() >= 0.5)


def holds_of(
    tag: Series, step: float, busiest: int, like: pd.Index, options: Options, found: Conclusions
) -> dict[str, float]:
    """For how long each channel's reading stands among rows that are `step` apart."""
    if isinstance(options.hold, pd.Timedelta):
        unit = "1us" if isinstance(like, pd.DatetimeIndex) else "1s"
        return dict.fromkeys(tag.channels, options.hold / pd.Timedelta(unit))
    if options.hold:
        return dict.fromkeys(tag.channels, math.inf if options.hold == "next" else 0)
    earlier, (usual, is_timed), reports = options.earlier, tag.pace(), len(tag.moments)
    is_slow = usual > (1 + JITTER) * step
    # Among few reports, two quick changes in a row can pass for a timer.
    has_timer = (
        reports > 2 and is_timed and tag.waits.sum() < _HOLD_ON_A_TIMER * usual * (reports - 1)
    )
    is_rare = reports < min(_MANY_REPORTS, busiest / _RARER) and not has_timer
    is_named = "changed" in name_words(str(like.name))  # as is Home Assistant's last_changed
    is_plain = is_named or is_rare or _skips_repeats(tag, usual)
    holds = {}
    for name in tag.channels:
        is_new = options.conclusions is None
        if name in earlier.on_change or (is_new and (is_plain or not is_timed)):
            found.on_change.append(name)
            is_open = is_plain or reports < _MANY_REPORTS
            holds[name] = (
                math.inf if is_open else max(LONG_WAIT * usual, _OVERDUE * tag.waits.max(initial=0))
            )
        else:
            hold = usual * (_HOLD_ON_A_TIMER * is_slow if is_timed else LONG_WAIT)
            holds[name] = earlier.holds.get(name, hold)
    return holds


def _skips_repeats(tag: Series, usual: float) -> bool:
    """Whether it is often late, and often moves by its least step but never by none."""
    if len(tag.channels) > 1 or (tag.waits > _HOLD_ON_A_TIMER * usual).sum() < _FEWEST_SIGNS:
        return False
    moves = np.abs(np.diff(next(iter(tag.channels.values()))))
    least = np.isclose(moves, moves[moves > 0].min(initial=np.inf)).sum()
    return bool(least >= max(_FEWEST_SIGNS, len(moves) / 10) and (moves == 0).sum() < least / 20)


def hold(column: np.ndarray, last: pd.Series, rows: np.ndarray, length: float) -> bool:
    """Fill `column` from `last`, the last report of each row that has one. Say if any stood."""
    latest = pd.Series(last.index, last.index).reindex(range(len(rows)), method="ffill")
    source = latest.fillna(-1).to_numpy(int)
    stands = (source >= 0) & (source < np.arange(len(rows))) & (rows - rows[source] < length)
    column[stands] = last.loc[source[stands]]
    return bool(stands.any())


def hold_sparse_columns(
    frame: pd.DataFrame, options: Options, found: Conclusions, notes: list[str]
) -> None:
    """In a wide table, fill the columns that get a row of their own whenever they change."""
    is_filled, index = frame.notna(), frame.index
    sizes, is_alone = is_filled.sum(), is_filled.to_numpy().sum(axis=1) == 1
    rows = index.asi8 if isinstance(index, pd.DatetimeIndex) else index.to_numpy()
    held, reports = {}, is_filled.any(axis=1).sum()
    for name in sizes.index[(sizes > 0) & (sizes < len(frame))]:
        places = np.flatnonzero(is_filled[name])
        is_sparse = len(sizes) > 1 and len(places) < _SPARSE * reports
        is_apart = is_sparse and is_alone[places].mean() > 0.5
        if options.hold or is_apart or name in options.earlier.on_change:
            column = frame[name].to_numpy(copy=True)
            tag = Series(rows[places], {name: column[places]})
            step = float(np.median(np.diff(rows)))
            length = holds_of(tag, step, sizes.max(), index, options, found)[name]
            is_held = options.hold or name in found.on_change
            if is_held and hold(column, pd.Series(column[places], places), rows, length):
                frame[name], held[name] = column, length
    notes += describe_holds(held, options, found)


def describe_holds(held: dict[str, float], options: Options, found: Conclusions) -> list[str]:
    on_change = [name for name in held if name in found.on_change]
    timed = [name for name in held if name not in on_change]
    found.holds = {} if options.hold else {name: held[name] for name in timed}
    overdue = "as long as was asked in {}" if options.hold else _UNTIL_OVERDUE
    return [
        f"A reading stands {remark.format(listing(names))} (see --hold)."
        for remark, names in ((overdue, timed), (_UNTIL_THE_NEXT, on_change))
        if names
    ]
