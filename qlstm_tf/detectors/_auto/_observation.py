"""Gathering the sharp evidence on each row as it arrives, and the sketches for the broad."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto import _deviation
from qlstm_tf.detectors._auto._forecast import MOST_NOISE, NOISE_SPAN, Miss
from qlstm_tf.detectors._auto._grades import GROSS
from qlstm_tf.detectors._auto._maths import flag
from qlstm_tf.detectors._auto._model import Model
from qlstm_tf.detectors._auto._part import Weight
from qlstm_tf.detectors._auto._relations import RELATION_SPAN
from qlstm_tf.detectors._auto._sketch import REACH, sketch
from qlstm_tf.detectors._auto._usual import PEAK
from qlstm_tf.detectors._auto.norm._norm import Normal
from qlstm_tf.detectors._auto.readings._clock import Moment
from qlstm_tf.detectors._auto.readings._readings import Reading
from qlstm_tf.scoring._memory import Memory

# The kinds of evidence: the deviations, then these. The last is added once it is known.
JUMP, NOISE, RELATION, STRANGENESS = range(len(_deviation.SPANS), len(_deviation.SPANS) + 4)
SPANS = (*_deviation.SPANS, 1, NOISE_SPAN, RELATION_SPAN, REACH)


class Observation(NamedTuple):
    reading: Reading
    learns: tf.Tensor  # [rows]: 1 where any channel has a value
    evidence: tf.Tensor  # [rows, channels, kinds]
    normal: Normal
    miss: Miss
    swing: tf.Tensor  # the reading less its level and the norm's fixed part
    height: tf.Tensor  # the level and the residual: the reading without its rhythms
    strays: tf.Tensor  # [rows, 2, channels]: the standard scores of the norm and the forecast
    sketches: tf.Tensor  # [rows, 2, channels, n]: of the reading less that part, and the residual


def observe(
    model: Model, peaks: Weight, reading: Reading, moment: Moment, memory: Memory
) -> Observation:
    """`peaks` are the deviations' usual ones, `[channels, spans]`."""
    normal = model.norm.follow(reading, moment, memory)
    residual = model.readings.wrap(reading.value - normal.expected) * reading.seen
    scores = residual / normal.sigma
    away = _deviation.trailing(scores, normal.sighted, peaks, memory)

    # The forecast does not read a gross fault, or it would miss the rows after it too.
    is_sound = reading.seen * flag(tf.abs(scores) < GROSS / PEAK * peaks[:, 0])
    sound = reading._replace(seen=is_sound)
    miss = model.forecast.miss(sound, normal, moment, model.readings, memory)
    jump, free = miss.error / miss.scale, reading.value - normal.fixed
    swing, strain = free - normal.level, tf.zeros_like(jump)
    if model.relations is not None:
        strain = model.relations.strain(swing, is_sound)
    sizes = tf.minimum(tf.abs(tf.stack([jump, strain], axis=2)), MOST_NOISE)
    shares = 2 / (np.array([NOISE_SPAN, RELATION_SPAN], np.float32) + 1)
    unrest = memory.recur("unrest", 1 - shares, shares * sizes)

    views = tf.stack([memory.hold("free", reading.seen, free), residual * normal.sighted], axis=1)
    height = normal.level + residual
    if model.readings.has_angles:
        # A vane may point anywhere, and its seam is no step.
        views, height = (part * flag(model.readings.turn == 0) for part in (views, height))
    has_past = memory.delay("had_value", memory.fading_max("has_value", 1.0, reading.seen), 1)
    return Observation(
        reading=reading,
        learns=tf.reduce_max(reading.seen, axis=1),
        evidence=tf.concat([away, jump[..., None], unrest], axis=2),
        normal=normal,
        miss=miss,
        swing=swing,
        height=height,
        strays=tf.stack([scores, jump], axis=1),
        sketches=sketch(views, has_past[:, None, :, None], memory),
    )
