"""What is usual for the time of year: a table of medians, chosen on years left out."""

from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto.norm._tables import (
    CLEAR_GAIN,
    FOLDS,
    Table,
    first_slot,
    fold_medians,
    slot_sigmas,
    smoothings,
)
from qlstm_tf.detectors._auto.readings._clock import COARSE_STEP, DAY, YEAR

_DAYS = YEAR / DAY


@dataclass(frozen=True, eq=False)
class Year(Part):
    first_day: Weight  # the middle of the year's first slot
    profile: Weight  # [slots, channels]
    sigmas: Weight  # the same shape: the errors in slots that have large ones, and else 0

    def look_up(self, day: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        slot = _slot(day, self.first_day, self.profile.shape[0])
        return tf.gather(self.profile, slot), tf.gather(self.sigmas, slot)


def fit_year(values: np.ndarray, day: np.ndarray, step: float, wanted: list[str]) -> Table[Year]:
    """`values` have lost their level. `wanted` is "year", "auto" or else, for each channel."""
    slots = int(np.clip(round(YEAR / step), 1, _DAYS))
    is_coarse = step > COARSE_STEP
    first = np.float32(first_slot(day, _DAYS / slots) if is_coarse else 0)
    slot = _slot(day, first, slots).numpy()
    in_year = (slot - slot[day.argmin()]) % slots / slots
    fold = np.round((day - day.min()) / _DAYS - in_year).astype(int) % FOLDS
    # Single days are left to the rules for dates, which know of weekdays and leap years.
    counts = np.bincount(slot, minlength=slots) * is_coarse

    profile, sigmas = np.zeros((2, slots, values.shape[1]))
    left_out = np.zeros_like(values)
    for c in np.flatnonzero(np.isin(wanted, ["auto", "year"])):
        channel = values[:, c]
        trials = smoothings(fold_medians(channel, slot, fold, slots), counts, slots)[
            0 if is_coarse else 2 :
        ]
        errors = [np.nanmean(np.abs(channel - trial[fold, slot])) for trial in trials]
        if min(errors) < CLEAR_GAIN * np.nanmean(np.abs(channel)) or wanted[c] == "year":
            best = trials[np.argmin(errors)]
            profile[:, c], left_out[:, c] = best[-1], best[fold, slot]
            sigmas[:, c] = slot_sigmas(channel - profile[slot, c], slot, slots) * is_coarse
    return Table.of(Year(first, profile, sigmas), profile[slot], left_out)


def _slot(day: tf.Tensor, first_day: Weight, slots: int) -> tf.Tensor:
    place = (tf.math.floormod(day, _DAYS) - first_day) * (slots / _DAYS)
    return tf.cast(tf.math.floormod(tf.floor(place + 0.5), float(slots)), tf.int32)
