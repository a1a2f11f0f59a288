"""Putting the rows of one series in time order, and describing their spacing."""

import numpy as np
import pandas as pd

from qlstm_tf.errors import InputError
from qlstm_tf.io import _limits
from qlstm_tf.io._wording import count, duration
from qlstm_tf.io.time._stamps import DAY, HOUR, Stamps, as_index

Rows = slice | np.ndarray
_GAP = 1.5  # in usual steps
_UNEVEN_STEPS = " The default method goes by the stamps; for the others, see --resample."


def arrange(stamps: Stamps, zone: str | None, notes: list[str]) -> tuple[pd.DatetimeIndex, Rows]:
    """Return the sorted index, and the rows in that order."""
    ticks = stamps.ticks
    order: Rows = slice(None)
    if (ticks[1:] < ticks[:-1]).sum() > 9 * (ticks[1:] > ticks[:-1]).sum():
        order = slice(None, None, -1)
        ticks = ticks[order].copy()
        notes.append("The file has the newest row first, so it was reversed.")
    if not stamps.has_date:
        ticks = ticks + DAY * np.cumsum(np.diff(ticks, prepend=ticks[0]) < -DAY / 2)
        notes.append("The times have no date, so days are counted from 1970-01-01.")
    if stamps.zone is None and stamps.is_wall_clock:
        ticks = _localize(ticks, zone) if zone else _hold_repeated_hours(ticks, notes)
    if backwards := int((ticks[1:] < ticks[:-1]).sum()):
        by_time = np.argsort(ticks, kind="stable")
        ticks, order = ticks[by_time], np.arange(len(ticks))[order][by_time]
        notes.append(f"Time went backwards in {count(backwards, 'place')}; the rows were sorted.")
    return as_index(ticks, zone or stamps.zone), order


def _localize(ticks: np.ndarray, zone: str) -> np.ndarray:
    wall = as_index(ticks, None)
    summer, winter = (
        wall.tz_localize(zone, ambiguous=np.full(len(wall), flag), nonexistent="NaT")
        for flag in (True, False)
    )
    if summer.hasnans:
        raise InputError(
            f"{wall[summer.isna()][0]} does not exist in {zone}, where the clocks went forward; "
            "check --timezone"
        )
    early, late = np.minimum(summer.asi8, winter.asi8), np.maximum(summer.asi8, winter.asi8)
    twice = np.flatnonzero(early != late)
    for day in np.unique(ticks[twice] // DAY):
        rows = twice[ticks[twice] // DAY == day]
        steps = np.diff(ticks[rows])
        # The second pass through the hour begins where the clock goes back, or else stands still.
        turns = np.flatnonzero(steps < 0 if (steps < 0).any() else (steps == 0) & (len(rows) == 2))
        second = rows[turns[0] + 1 :] if len(turns) == 1 else rows[wall[rows].duplicated()]
        early[second] = late[second]
    return early


def _hold_repeated_hours(ticks: np.ndarray, notes: list[str]) -> np.ndarray:
    """Keep the file's order where summer time ends: sorting would shuffle two hours together."""
    turns = np.flatnonzero(ticks[1:] < ticks[:-1]) + 1
    if not len(turns):
        return ticks
    before, after = ticks[turns - 1], as_index(ticks[turns], None)
    is_clock_change = (
        (before // HOUR == ticks[turns] // HOUR)
        & (before - ticks[turns] >= HOUR / 2)
        & np.isin(after.hour, (1, 2, 3))
        & (after.day_of_week == 6)
        & np.isin(after.month, (3, 4, 9, 10, 11))
    )
    if not is_clock_change.all() or after.normalize().has_duplicates:
        return ticks
    notes.append(
        f"The clock goes back an hour on {after[0]:%Y-%m-%d}, as at the end of summer time. The "
        "rows keep their order, and those of the repeated hour share its last stamp; --timezone "
        "gives them their own."
    )
    return np.maximum.accumulate(ticks)


def usual_step(steps: np.ndarray) -> int:
    forward = steps if steps.all() else steps[steps > 0]
    sample = forward[:: max(1, len(forward) // 100_000)]
    return int(np.quantile(sample, 0.5, method="lower")) if len(sample) else 0


def strays(ticks: np.ndarray) -> np.ndarray:
    """Mark the few sorted stamps that lie years from the rest, as after a clock's reset."""
    low, high = ticks[len(ticks) // 4], ticks[(3 * len(ticks) - 1) // 4]
    reach = max(10 * (int(high) - int(low)), 365 * DAY)
    far = (ticks < low - reach) | (ticks > high + reach)
    return far if far.sum() <= max(1, len(ticks) // 20) else np.zeros_like(far)


def describe_spacing(index: pd.DatetimeIndex, offer_resampling: bool) -> list[str]:
    notes = []
    is_stray = strays(index.asi8)
    if is_stray.any():
        notes.append(
            f"Far from all the others: {count(int(is_stray.sum()), 'stamp')}, such as "
            f"{index[is_stray][0]}. A clock may have been reset."
        )
        index = index[~is_stray]
    steps = np.diff(index.asi8)
    step = usual_step(steps)
    spacing = f", usually {duration(step)} apart" if step else ""
    notes.insert(0, f"The stamps run from {index[0]} to {index[-1]}{spacing}.")
    faults = []
    if repeats := int((steps == 0).sum()):
        faults.append(f"{count(repeats, 'repeated stamp')} (every row is kept)")
    if gaps := int((steps > _GAP * step).sum()):
        longest = int(steps.argmax())
        faults.append(
            f"{count(gaps, 'gap')} (the longest, {duration(steps[longest])}, "
            f"after {index[longest]})"
        )
    if uneven := int(((steps > 0) & (steps < step / _GAP)).sum()):
        faults.append(f"{count(uneven, 'step')} much shorter than usual")
    if faults:
        offer = _UNEVEN_STEPS if offer_resampling else ""
        notes.append(f"The spacing is uneven: {', '.join(faults)}.{offer}")
    return notes


def resample(frame: pd.DataFrame, step: pd.Timedelta | str, notes: list[str]) -> pd.DataFrame:
    """Average the rows within each step. A step without a row becomes a row of NaN."""
    index = frame.index
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError("--resample needs dates or times, and none were found; see --time-column")
    is_stray = strays(index.asi8)
    if is_stray.any():
        frame, index = frame[~is_stray], index[~is_stray]
        notes.append(
            f"Resampling left out {count(int(is_stray.sum()), 'row')} with a far-off stamp."
        )
    if isinstance(step, str):
        size = usual_step(np.diff(index.asi8)) or 1
        # A clock that jitters gives a usual step such as 0.998 s.
        size = size if size % 10**6 == 0 else int(float(f"{size:.2g}"))
    else:
        size = step // pd.Timedelta(microseconds=1)
    rows = (int(index.asi8[-1]) - int(index.asi8[0])) // size + 1
    if rows > max(100 * len(frame), 1_000_000) or rows * frame.shape[1] > _limits.VALUES:
        raise InputError(
            f"--resample at {duration(size)} would turn {count(len(frame), 'row')}, from "
            f"{index[0]} to {index[-1]}, into {rows:,}; choose a longer step"
        )
    rule = f"{size // DAY}D" if size % DAY == 0 else f"{size}us"
    even = frame.resample(rule).mean(numeric_only=True)
    empty = int(even.isna().all(axis=1).sum())
    notes.append(
        f"Resampled to means over {duration(size)}: {count(len(even), 'row')}, {empty:,} empty."
    )
    return even
