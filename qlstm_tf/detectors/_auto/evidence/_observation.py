"""Gathering the evidence on each row as it arrives."""

from collections.abc import Callable
from typing import NamedTuple

import tensorflow as tf

from qlstm_tf.detectors._auto._grades import GROSS
from qlstm_tf.detectors._auto._maths import flag
from qlstm_tf.detectors._auto._part import Weight
from qlstm_tf.detectors._auto.evidence import _deviation
from qlstm_tf.detectors._auto.evidence._forecast import MOST_NOISE, NOISE_SPAN, Miss
from qlstm_tf.detectors._auto.evidence._usual import PEAK
from qlstm_tf.detectors._auto.norm._norm import Normal
from qlstm_tf.detectors._auto.readings._readings import Reading, Readings
from qlstm_tf.scoring._memory import Memory

# The kinds of evidence: the deviations, then these. The last is added once it is known.
JUMP, NOISE, STRANGENESS = range(len(_deviation.SPANS), len(_deviation.SPANS) + 3)


class Observation(NamedTuple):
    """`[rows, views]`."""

    reading: Reading
    normal: Normal
    miss: Miss
    residual: tf.Tensor  # 0 in a gap
    evidence: tf.Tensor  # and the kinds

    @property
    def learns(self) -> tf.Tensor:
        """`[rows]`: 1 where any channel has a value."""
        return tf.reduce_max(self.reading.seen, axis=1)


def observe(
    reading: Reading,
    normal: Normal,
    forecast: Callable[[Reading], Miss],
    readings: Readings,
    peaks: Weight,
    memory: Memory,
) -> Observation:
    """`peaks` are the deviations' usual ones, `[views, spans]`."""
    residual = readings.wrap(reading.value - normal.expected) * reading.seen
    scores = residual / normal.sigma
    away = _deviation.trailing(scores, normal.sighted, peaks, memory)

    # The forecast does not read a gross fault, or it would miss the rows after it too.
    is_sound = reading.seen * flag(tf.abs(scores) < GROSS / PEAK * peaks[:, 0])
    miss = forecast(reading._replace(seen=is_sound))
    jump, share = miss.error / miss.scale, 2 / (NOISE_SPAN + 1)
    noise = memory.recur("noise", 1 - share, share * tf.minimum(tf.abs(jump), MOST_NOISE))
    evidence = tf.concat([away, jump[..., None], noise[..., None]], axis=2)
    return Observation(reading, normal, miss, residual, evidence)
