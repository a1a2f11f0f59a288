"""Rows that a report lays out for periods that have not happened."""

import numpy as np

from qlstm_tf.io._cells import Cells, name_words
from qlstm_tf.io._options import Options
from qlstm_tf.io._wording import count
from qlstm_tf.io.time._column import TimeColumn, holds_times
from qlstm_tf.io.time._stamps import as_index
from qlstm_tf.io.values._numbers import read_numbers

_END_WORDS = {"end", "ending", "to", "until", "bis", "ende", "fin"}


def drop_blank_periods(
    cells: Cells, time: TimeColumn | None, options: Options
) -> tuple[Cells, TimeColumn | None]:
    """Leave out those after the last reading, and the hour that summer time skips.

    Blank rows at the end of a logger's file stay: there they mean that a sensor has died.
    """
    if not time or not time.stamps or options.keeps("", "empty"):
        return cells, time
    others = [name for name in cells.columns if name not in {*time.names, *cells.of_days}]
    ends = [name for name in others if _END_WORDS & set(name_words(name))]
    if not time.stamps.are_periods and not any(holds_times(cells.columns[n]) for n in ends):
        return cells, time
    is_blank = np.ones(len(cells.lines), bool)
    for name in others:
        if not holds_times(cells.columns[name]):
            is_blank &= np.isnan(read_numbers(cells.columns[name], options.missing).values)
    if is_blank.all():
        return cells, time
    drop = time.moments > time.moments[~is_blank].max()
    if drop.any():
        cells.notes.append(
            f"Left out {count(int(drop.sum()), 'empty row')} after the last reading, as periods "
            "still to come; if they are a silence, --keep empty."
        )
    if options.timezone and not time.stamps.zone:
        wall = as_index(time.moments, None)
        local = wall.tz_localize(options.timezone, ambiguous=is_blank, nonexistent="NaT")
        drop |= is_blank & local.isna() & wall.notna()
    rows = np.flatnonzero(~drop)
    return (cells.take(rows), time.take(rows)) if drop.any() else (cells, time)
