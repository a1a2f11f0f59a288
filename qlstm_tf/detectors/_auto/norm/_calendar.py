"""What is usual for the time of day and week: a table of medians, chosen on weeks left out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._maths import FINEST, usual_size
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto._settings import WEEKS
from qlstm_tf.detectors._auto.norm._tables import (
    FOLDS,
    first_slot,
    fold_medians,
    slot_sigmas,
    smoothings,
)
from qlstm_tf.detectors._auto.readings._clock import DAY

# Which of a calendar's tables each day from Monday on uses.
_TABLES = {"day": [0] * 7, "weekend": [0] * 5 + [1] * 2, "week": list(range(7))}
_MOST_SLOTS_A_DAY = 1440
# A finer calendar must cut the mean error on days left out by this share of the usual error.
_LEAST_GAIN = 0.03


@dataclass(frozen=True, eq=False)
class Calendar(Part):
    slots_a_day: int
    first_second: Weight  # the middle of the day's first slot
    profile: Weight  # [slots of one day or seven, channels]
    looseness: Weight  # the same shape: the errors in slots that have large ones, and else 0

    @property
    def is_weekly(self) -> bool:
        return bool(self.profile.shape[0] > self.slots_a_day)

    def look_up(self, day: tf.Tensor, second: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """Return the profile and the least deviation, with the channels on a new last axis."""
        slot = week_slot(day, second - self.first_second, self.slots_a_day)
        slot = tf.cast(tf.math.floormod(slot, float(self.profile.shape[0])), tf.int32)
        return tf.gather(self.profile, slot), tf.gather(self.looseness, slot)


def week_slot(day: tf.Tensor, second: tf.Tensor, slots_a_day: int) -> tf.Tensor:
    """Count slots from Monday's first; 1970 began on a Thursday."""
    slot = tf.floor(second * (slots_a_day / DAY) + 0.5)
    weekday = tf.math.floormod(day + 3, 7.0)
    return tf.math.floormod(weekday * slots_a_day + slot, 7.0 * slots_a_day)


def slots_of_a_day(step: float) -> int:
    return int(np.clip(round(DAY / step), 1, _MOST_SLOTS_A_DAY))


class Fitted(NamedTuple):
    calendar: Calendar | None
    names: list[str]  # the finest calendar that each channel follows
    in_sample: np.ndarray  # [rows, channels]: the profile at each row
    left_out: np.ndarray  # the same from other weeks or days only


def fit_calendar(
    values: np.ndarray, day: np.ndarray, second: np.ndarray, step: float, wanted: list[str]
) -> Fitted:
    """`values` have lost their level. `wanted` is "auto" or the calendar, for each channel."""
    slots_a_day = slots_of_a_day(step)
    first = first_slot(second, DAY / slots_a_day)
    slot = week_slot(day, second - np.float32(first), slots_a_day).numpy().astype(int)
    # Each fold takes a day in turn; seven days on, a weekday falls in another fold.
    fold = (day + np.floor((second - first) / DAY + 0.5 / slots_a_day)).astype(int) % FOLDS

    profile = np.zeros((7 * slots_a_day, values.shape[1]))
    sigmas, left_out, names = np.zeros_like(profile), np.zeros_like(values), []
    for c, channel in enumerate(values.T):
        known = np.isfinite(channel)
        name, tables = _choose(channel[known], slot[known], fold[known], slots_a_day, wanted[c])
        profile[:, c], left_out[:, c] = tables[-1], tables[fold, slot]
        if name != "none":
            # A spike spoils the tables that leave out the other days of a short file, but not this.
            errors = channel - profile[slot, c]
            sigmas[:, c] = np.tile(slot_sigmas(errors, slot % slots_a_day, slots_a_day), 7)
        names.append(name)
    if set(names) == {"none"}:
        return Fitted(None, names, left_out, left_out)
    kept = slots_a_day if set(names) <= {"none", "day"} else len(profile)
    calendar = Calendar(slots_a_day, first, profile[:kept], sigmas[:kept])
    return Fitted(calendar, names, profile[slot], left_out)


def _choose(
    values: np.ndarray, slot: np.ndarray, fold: np.ndarray, slots_a_day: int, wanted: str
) -> tuple[str, np.ndarray]:
    """Add ever finer tables while they help. Returns a week without each fold, then with all."""
    weeks, name = np.zeros((FOLDS + 1, 7 * slots_a_day)), "none"
    if wanted == "none" or not len(values) or not np.ptp(values):
        return name, weeks
    for calendar in WEEKS[1 : WEEKS.index("week" if wanted == "auto" else wanted) + 1]:
        tables_seen = np.unique(np.take(_TABLES[calendar], slot // slots_a_day))
        if len(tables_seen) == 1 and calendar not in ("day", wanted):
            continue
        errors = values - weeks[fold, slot]
        cell_of_slot = np.add.outer(np.multiply(_TABLES[calendar], slots_a_day), range(slots_a_day))
        cells = cell_of_slot.ravel()
        counts = np.bincount(cells[slot], minlength=cells.max() + 1)
        medians = fold_medians(values - weeks[:, slot], cells[slot], fold, len(counts))
        trials = [trial[:, cells] for trial in smoothings(medians, counts, slots_a_day)]
        gains = [np.abs(errors) - np.abs(errors - trial[fold, slot]) for trial in trials]
        best = int(np.argmax([gain.mean() for gain in gains]))
        usual = max(float(np.median(np.abs(errors))), 0.2 * usual_size(errors), FINEST)
        if gains[best].mean() > _LEAST_GAIN * usual or calendar == wanted:
            weeks, name = weeks + trials[best], calendar
    return name, weeks
