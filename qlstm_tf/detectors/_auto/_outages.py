"""Evidence that a sensor has failed: it gives no readings, or the same one again and again."""

from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from qlstm_tf._common._runs import runs
from qlstm_tf.detectors._auto._maths import flag
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto.readings._clock import Moment
from qlstm_tf.detectors._auto.readings._readings import Reading
from qlstm_tf.scoring._memory import Memory

# An outage lasts this many steps at least, and this many times as long as the usual longest.
_SHORTEST, _TIMES_USUAL = 10, 2.5
# So many of the longest in training may have been outages themselves.
_SPARED = 2
# A channel that repeats itself in more of its rows than this is at rest, not stuck.
_MOST_REPEATS = 0.3
_NEVER = 1e30
# As rows arrive, outages are habit from the fourth on; their count is half forgotten in 3,000 rows.
_HABITUAL, _HABIT_FADE = 3.5, 0.5 ** (1 / 3000)


@dataclass(frozen=True, eq=False)
class Outages(Part):
    longest_silence: Weight  # [channels], in steps
    longest_repeat: Weight  # [channels], in rows

    @classmethod
    def fit(cls, reading: Reading, observed: np.ndarray, moment: Moment) -> "Outages":
        silences, repeats = [], []
        steps = np.cumsum(moment.elapsed, dtype=float)
        for c, is_seen in enumerate(reading.seen.T > 0):
            is_heard = (observed[:, c] > 0) | (moment.excused > 0)
            silences.append(_limit(np.diff(steps[is_heard]) - 1))
            is_repeat = np.diff(reading.value[is_seen, c]) == 0
            lengths = np.diff(runs(is_repeat)).ravel()
            rests = np.sort(lengths)[:-_SPARED].sum() > _MOST_REPEATS * len(is_repeat)
            repeats.append(
                _NEVER if rests or lengths.sum() > is_seen.sum() / 2 else _limit(lengths)
            )
        return cls(silences, repeats)

    def durations(
        self, reading: Reading, observed: tf.Tensor, moment: Moment, memory: Memory
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """For how many steps each channel has been silent, and for how many rows the same."""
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
        same = flag(reading.value == memory.delay("same", reading.value, 1))
        return silent, memory.recur("repeats", same, same * reading.seen) * reading.seen

    def going_on(
        self, durations: tuple[tf.Tensor, tf.Tensor], patience: Weight | None, memory: Memory
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Mark the silent rows and the stuck ones. Without `patience`, nothing becomes normal."""
        lengths = tf.stack(durations, axis=1)
        is_out = flag(lengths >= tf.stack([self.longest_silence, self.longest_repeat]))
        if patience is not None:
            begins = tf.nn.relu(is_out - memory.delay("was_out", is_out, 1))
            is_rare = memory.recur("outages", _HABIT_FADE, begins) < _HABITUAL
            is_longest = lengths >= memory.fading_max("longest_outage", _HABIT_FADE, lengths)
            # Like any lasting change, a channel's rest becomes normal. Its silence does not.
            limits = tf.stack([self.longest_silence + _NEVER, self.longest_repeat + patience])
            is_out *= flag((is_rare | is_longest) & (lengths < limits))
        is_silent, is_stuck = tf.unstack(is_out, 2, axis=1)
        return is_silent, is_stuck


def _limit(lengths: np.ndarray) -> float:
    longest = np.sort(np.r_[np.zeros(_SPARED + 1), lengths])
    # Outages are long and unlike each other; gaps of habit come often, and at every length.
    spared = max(_SPARED, int(0.02 * np.sum(lengths > 0.5)))
    return float(max(_SHORTEST, _TIMES_USUAL * longest[-1 - spared]))
