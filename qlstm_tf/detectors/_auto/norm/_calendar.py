"""What is usual for the time of day and week: a table of medians, chosen on weeks left out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import tensorflow as tf
from scipy import ndimage

from qlstm_tf.detectors._auto._maths import (
    FINEST,
    MEDIAN_TO_SIGMA,
    bridged,
    robust_sigma,
    usual_size,
)
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto._settings import CALENDARS
from qlstm_tf.detectors._auto.readings._clock import DAY

# Which of a calendar's tables each day from Monday on uses.
_TABLES = {"day": [0] * 7, "weekend": [0] * 5 + [1] * 2, "week": list(range(7))}
_MOST_SLOTS_A_DAY = 1440
_FOLDS = 4
# A finer calendar must cut the mean error on days left out by this share of the usual error.
_LEAST_GAIN = 0.03
# Slots over which a table is smoothed; a slot that stands this many errors apart keeps its value.
_SMOOTHING, _SHARP = (1, 3, 7, 15, 45, 135), 4
# A slot whose errors are this many times the usual gets a wider band of its own.
_LOOSE = 2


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
        """Return the profile and the looseness, with the channels on a new last axis."""
        slot = week_slot(day, second - self.first_second, self.slots_a_day)
        slot = tf.cast(tf.math.floormod(slot, float(self.profile.shape[0])), tf.int32)
        return tf.gather(self.profile, slot), tf.gather(self.looseness, slot)


def week_slot(day: tf.Tensor, second: tf.Tensor, slots_a_day: int) -> tf.Tensor:
    """Count slots from Monday's first; 1970 began on a Thursday."""
    slot = tf.floor(second * (slots_a_day / DAY) + 0.5)
    weekday = tf.math.floormod(day + 3, 7.0)
    return tf.math.floormod(weekday * slots_a_day + slot, 7.0 * slots_a_day)


class Fitted(NamedTuple):
    calendar: Calendar | None
    names: list[str]  # the finest calendar that each channel follows
    in_sample: np.ndarray  # [rows, channels]: the profile at each row
    left_out: np.ndarray  # the same from other weeks or days only


def fit_calendar(
    values: np.ndarray, day: np.ndarray, second: np.ndarray, step: float, wanted: list[str]
) -> Fitted:
    """`values` have lost their level. `wanted` is "auto" or the calendar, for each channel."""
    slots_a_day = int(np.clip(round(DAY / step), 1, _MOST_SLOTS_A_DAY))
    width = DAY / slots_a_day
    first = width * np.angle(np.exp(2j * np.pi * (second % width) / width).mean()) / (2 * np.pi)
    slot = week_slot(day, second - np.float32(first), slots_a_day).numpy().astype(int)
    # Each fold takes a day in turn; seven days on, a weekday falls in another fold.
    fold = (day + np.floor((second - first) / DAY + 0.5 / slots_a_day)).astype(int) % _FOLDS

    profile = np.zeros((7 * slots_a_day, values.shape[1]))
    looseness, left_out, names = np.zeros_like(profile), np.zeros_like(values), []
    for c, channel in enumerate(values.T):
        known = np.isfinite(channel)
        name, tables = _choose(channel[known], slot[known], fold[known], slots_a_day, wanted[c])
        profile[:, c], left_out[:, c] = tables[-1], tables[fold, slot]
        if name != "none":
            looseness[:, c] = _looseness(channel - left_out[:, c], slot, slots_a_day)
        names.append(name)
    if set(names) == {"none"}:
        return Fitted(None, names, left_out, left_out)
    kept = slots_a_day if set(names) <= {"none", "day"} else len(profile)
    calendar = Calendar(slots_a_day, first, profile[:kept], looseness[:kept])
    return Fitted(calendar, names, profile[slot], left_out)


def _choose(
    values: np.ndarray, slot: np.ndarray, fold: np.ndarray, slots_a_day: int, wanted: str
) -> tuple[str, np.ndarray]:
    """Add ever finer tables while they help. Returns a week without each fold, then with all."""
    weeks, name = np.zeros((_FOLDS + 1, 7 * slots_a_day)), "none"
    if wanted == "none" or not len(values) or not np.ptp(values):
        return name, weeks
    for calendar in CALENDARS[1 : CALENDARS.index("week" if wanted == "auto" else wanted) + 1]:
        errors = values - weeks[fold, slot]
        cell_of_slot = np.add.outer(np.multiply(_TABLES[calendar], slots_a_day), range(slots_a_day))
        cells = cell_of_slot.ravel()
        medians = _medians(values, cells[slot], weeks[:, slot], fold, cells.max() + 1)
        widths = [width for width in _SMOOTHING if width <= max(slots_a_day // 6, 1)]
        trials = [_smoothed(medians, width, slots_a_day)[:, cells] for width in widths]
        gains = [np.abs(errors) - np.abs(errors - trial[fold, slot]) for trial in trials]
        best = int(np.argmax([gain.mean() for gain in gains]))
        usual = max(float(np.median(np.abs(errors))), 0.2 * usual_size(errors), FINEST)
        if gains[best].mean() > _LEAST_GAIN * usual or calendar == wanted:
            weeks, name = weeks + trials[best], calendar
    return name, weeks


def _medians(
    values: np.ndarray, cell: np.ndarray, so_far: np.ndarray, fold: np.ndarray, cells: int
) -> np.ndarray:
    """Each cell's median of what is not yet explained: without each fold, and then with all."""
    rest = np.where(fold == np.arange(_FOLDS + 1)[:, None], np.nan, values - so_far)
    return pd.DataFrame(rest.T).groupby(cell).median().reindex(range(cells)).to_numpy().T


def _smoothed(medians: np.ndarray, width: int, slots_a_day: int) -> np.ndarray:
    days = medians.reshape(-1, slots_a_day)
    # A table that is mostly empty is one whose days have not been seen.
    is_seen = np.isfinite(days).mean(axis=1, keepdims=True) > 0.25
    days = np.array([bridged(day) for day in days]) * is_seen
    if width == 1:
        return days.reshape(medians.shape)
    # The running median keeps the edges of a nightly job, and the mean then takes out its steps.
    smooth = np.array([ndimage.median_filter(day, width, mode="wrap") for day in days])
    gentle = ndimage.gaussian_filter1d(days, width / 3, axis=1, mode="wrap")
    error = _SHARP * robust_sigma(np.diff(days[is_seen[:, 0]], 2)) / np.sqrt(6)
    smooth = np.where(np.abs(gentle - smooth) < error / 2, gentle, smooth)
    return np.where(np.abs(days - smooth) > error, days, smooth).reshape(medians.shape)


def _looseness(errors: np.ndarray, slot: np.ndarray, slots_a_day: int) -> np.ndarray:
    sizes = pd.Series(np.abs(errors)).groupby(slot % slots_a_day).median()
    day = MEDIAN_TO_SIGMA * sizes.reindex(range(slots_a_day)).fillna(0).to_numpy()
    around = ndimage.median_filter(day, slots_a_day // 12 * 2 + 1, mode="wrap")
    return np.tile(np.where(day > _LOOSE * np.maximum(around, np.median(day)), day, 0), 7)
