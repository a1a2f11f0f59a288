"""The usual course of a batch that is logged only while it runs, by the steps since its start."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import tensorflow as tf
from scipy import ndimage, special

from qlstm_tf.detectors._auto._maths import bridged, flag
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto.norm._tables import FOLDS, Table, fold_medians
from qlstm_tf.scoring._memory import Memory

# A pause of so many steps ends a run. A point of the course is known once so many runs reach it.
_PAUSE, FEWEST_RUNS = 10, 5
# The band is set by what this share of the runs keep within, as the others may be faulty. A phase
# may start early or late by the rest, as a share of a run's length.
_USUAL = 0.9
# A run starts within so many deviations of the usual first row. Else it is joined midway.
_START_SIGMAS = 5


@dataclass(frozen=True, eq=False)
class Course(Part):
    applies: Weight  # [channels]
    profile: Weight  # [steps + 1, channels]; the last is for rows whose place is not known
    sigmas: Weight  # the same shape

    def look_up(
        self, value: tf.Tensor, elapsed: tf.Tensor, memory: Memory
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """`value` is the reading less its level."""
        last = self.profile.shape[0] - 1.0
        has_begun = memory.delay("course_begun", tf.ones_like(elapsed), 1)
        resumes = tf.maximum(flag(elapsed > _PAUSE), 1 - has_begun)
        is_off = self.applies * flag(
            tf.abs(value - self.profile[0]) > _START_SIGMAS * self.sigmas[0]
        )
        is_lost = flag(2 * tf.reduce_sum(is_off, axis=1) > tf.reduce_sum(self.applies))
        steps = resumes * is_lost * last + (1 - resumes) * tf.floor(elapsed + 0.5)
        place = tf.cast(tf.minimum(memory.recur("course", 1 - resumes, steps), last), tf.int32)
        return tf.gather(self.profile, place), tf.gather(self.sigmas, place)


def count_runs(elapsed: np.ndarray) -> int:
    return 1 + int(np.sum(elapsed[1:] > _PAUSE))


def fit_course(
    values: np.ndarray, elapsed: np.ndarray, bars: np.ndarray, floors: np.ndarray
) -> Table[Course]:
    """A channel gets a course if its mean error on runs left out is below its one of `bars`."""
    run = np.r_[0, np.cumsum(elapsed[1:] > _PAUSE)]
    steps = np.cumsum(np.floor(elapsed + 0.5)).astype(int)
    place = steps - steps[np.searchsorted(run, run)]
    lengths = np.sort(pd.Series(place).groupby(run).max().to_numpy() + 1)
    last = lengths[-FEWEST_RUNS]
    place, slack = np.minimum(place, last), round((1 - _USUAL) * np.median(lengths))

    profile, sigmas = np.zeros((2, last + 1, values.shape[1]))
    left_out = np.zeros_like(values)
    for c in np.flatnonzero(bars):
        channel = values[:, c] - np.nanmedian(values[:, c])
        medians = np.array(
            [bridged(x) for x in fold_medians(channel, place, run % FOLDS, last + 1)]
        )
        errors = np.abs(channel - medians[run % FOLDS, place])
        if np.nanmean(errors) < bars[c]:
            reach = pd.Series(errors).groupby(place).quantile(_USUAL).reindex(range(last))
            reach = ndimage.maximum_filter1d(bridged(reach.to_numpy()), 2 * slack + 1)
            reach = np.r_[reach, np.nanquantile(np.abs(channel - medians[-1, -1]), _USUAL)]
            sigmas[:, c] = np.maximum(reach / special.ndtri((1 + _USUAL) / 2), floors[c])
            profile[:, c], left_out[:, c] = medians[-1], medians[run % FOLDS, place]
    return Table.of(Course(sigmas[0] > 0, profile, sigmas), profile[place], left_out)
