"""Evidence that a sensor has failed: it gives no readings, or the same one again and again."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf._common._runs import runs
from qlstm_tf.detectors._auto._maths import FINEST, ROUND_UP, flag
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto._series import Series
from qlstm_tf.detectors._auto.readings._readings import Reading
from qlstm_tf.scoring._memory import Memory

# An outage lasts this many steps at least, and this many times as long as the usual longest.
_SHORTEST, _TIMES_USUAL = 10, 2.5
# So many of the longest in training may have been outages themselves.
_SPARED = 2
# A channel that repeats itself in more of its rows than this is coarse, not stuck.
_MOST_REPEATS = 0.3
NEVER = 1e30


class Outage(NamedTuple):
    """`[rows, channels]`."""

    is_silent: tf.Tensor
    is_news: tf.Tensor  # 1 in a silence, but only at its start while other channels report
    is_stuck: tf.Tensor
    is_still: tf.Tensor  # the same, also once that has become normal


@dataclass(frozen=True, eq=False)
class Outages(Part):
    longest_silence: Weight  # [channels], in steps
    longest_repeat: Weight  # [channels], in rows
    rests: Weight  # [2, channels]: a floor and a ceiling, at which a channel may stay for good

    @classmethod
    def fit(cls, series: Series) -> "Outages":
        silences, repeats, rests = [], [], []
        steps, run = np.cumsum(series.moment.elapsed, dtype=float), np.cumsum(series.opens)
        for c, observed in enumerate(series.observed.T):
            is_heard = (observed > 0) | (series.moment.excused > 0)
            silences.append(_limit((np.diff(steps[is_heard]) - 1) * (np.diff(run[is_heard]) == 0)))
            values = series.reading.value[series.reading.seen[:, c] > 0, c]
            rests.append([_rest(values, -1), _rest(values, 1)])
            is_between = (values > rests[-1][0] + FINEST) & (values < rests[-1][1] - FINEST)
            lengths = np.diff(runs((np.diff(values) == 0) & is_between[1:])).ravel()
            is_coarse = np.sort(lengths)[:-_SPARED].sum() > _MOST_REPEATS * is_between.sum()
            is_still = lengths.sum() >= is_between.sum() / 2
            repeats.append(NEVER if is_coarse or is_still else _limit(lengths))
        return cls(silences, repeats, np.transpose(rests))

    def lengths(self, series: Series, memory: Memory) -> tf.Tensor:
        """`[rows, 2, channels]`: each silence and each repeat so far, where 1 is an outage."""
        moment, observed = series.moment, series.observed
        heard = tf.maximum(observed, moment.excused[:, None])
        was_heard = memory.delay("was_heard", heard, 1)
        # A gap that starts or ends in a known period is taken as part of it.
        was_excused = memory.delay("was_excused", moment.excused, 1)
        absent = tf.nn.relu(moment.elapsed - 1) * (1 - tf.maximum(moment.excused, was_excused))
        silent = memory.recur("silent", 1 - was_heard, absent[:, None] + (1 - heard))
        # A reading ends a silence, unless it is the first sign of one.
        silent = silent * (1 - heard) + absent[:, None] * heard
        # A sensor that has never spoken may not be installed yet.
        silent *= memory.delay("had_spoken", memory.hold("spoken", observed, observed), 1)

        own = slice(observed.shape[1])
        value, seen = series.reading.value[:, own], series.reading.seen[:, own]
        rests = tf.reduce_min(tf.abs(value[:, None] - self.rests), axis=1) < FINEST
        same = flag((memory.delay("same", value, 1) == value) & ~rests)
        repeats = memory.recur("repeats", same, same * seen) * seen
        return tf.stack([silent / self.longest_silence, repeats / self.longest_repeat], axis=1)

    def going_on(
        self, lengths: tf.Tensor, bars: Weight, observed: tf.Tensor, patience: Weight
    ) -> Outage:
        """Outages are the `lengths` that pass their `bars`."""
        lengths *= ROUND_UP
        is_silent, is_stuck = tf.unstack(flag(lengths >= bars), 2, axis=1)
        silent, repeats = tf.unstack(lengths, 2, axis=1)
        # A dead sensor is told once, and then must not hide the others' faults.
        is_fresh = flag(silent < (lengths * 0 + bars)[:, 0] + 1)
        is_alone = 1 - tf.reduce_max(observed, axis=1, keepdims=True)
        is_told = tf.maximum(tf.maximum(is_fresh, is_alone), observed)
        # Like any lasting change, a channel's rest becomes normal.
        is_recent = flag((repeats - 1) * self.longest_repeat < patience)
        return Outage(is_silent, is_silent * is_told, is_stuck * is_recent, is_stuck)


def without_stuck(reading: Reading, lengths: tf.Tensor) -> Reading:
    """The readings, with a gap where `Outages.lengths` show a stuck sensor."""
    return reading._replace(seen=reading.seen * flag(lengths[:, 1] * ROUND_UP < 1))


def _rest(values: np.ndarray, side: int) -> float:
    """The end of the range, if the channel has stayed there more often than faults would."""
    end = side * (side * values).max(initial=-NEVER)
    stays = np.diff(runs(values == end)).ravel()
    return float(end) if np.sum(stays > 2) > _SPARED else side * NEVER


def _limit(lengths: np.ndarray) -> float:
    longest = np.sort(np.r_[np.zeros(_SPARED + 1), lengths])
    # Outages are long and unlike each other; gaps of habit come often, and at every length.
    spared = max(_SPARED, int(0.02 * np.sum(lengths > 0.5)))
    return float(max(_SHORTEST, _TIMES_USUAL * longest[-1 - spared]))
