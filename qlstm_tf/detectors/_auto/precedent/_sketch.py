"""A few numbers that describe a signal's recent past, with the newest rows counting most."""

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._maths import flag
from qlstm_tf.detectors._auto.norm._norm import Normal
from qlstm_tf.detectors._auto.readings._readings import Reading, Readings
from qlstm_tf.scoring._memory import Memory

# The fading means reach back over about so many rows, and the swings' sizes over the last number.
_SPANS, _SWING_SPAN = np.array([2, 4, 8, 16, 32]), 12
_KEEP = np.float32(1 - 1 / _SPANS)
# What a sketch is made from, as unit vectors. A lead is the signal less one of its fading means.
_SIGNAL, _STEP, _LAST_STEP, *_LEADS = np.eye(3 + len(_SPANS), dtype=np.float32)
_MEANS = [_SIGNAL - _LEADS[2], _SIGNAL - _LEADS[4]]
_BANDS = [_LEADS[0], *np.diff(_LEADS, axis=0)]
_SWINGS = [_STEP, _STEP - _LAST_STEP, _LEADS[1], _LEADS[3]]
_MIXTURES = np.transpose([*_MEANS, *_BANDS, *_SWINGS])

SIZE = _MIXTURES.shape[1]
# The rows that a sketch mostly rests on.
REACH = 48


def sketches_of(
    reading: Reading, normal: Normal, residual: tf.Tensor, readings: Readings, memory: Memory
) -> tf.Tensor:
    """`[rows, 2, channels, SIZE]`: of the reading less the norm's fixed part, and the residual."""
    free = memory.hold("free", reading.seen, reading.value - normal.fixed)
    signals = tf.stack([free, residual * normal.sighted], axis=1)
    if readings.has_angles:
        # A vane may point anywhere, and its seam is no step.
        signals *= flag(readings.turn == 0)
    has_past = memory.delay("had_value", memory.fading_max("has_value", 1.0, reading.seen), 1)
    return _sketch(signals, has_past[:, None, :, None], memory)


def _sketch(signals: tf.Tensor, has_past: tf.Tensor, memory: Memory) -> tf.Tensor:
    """From `[rows, ...]` to `[rows, ..., SIZE]`: two means, five bands, and four swings' sizes.

    A band is the difference of two neighbouring means. `has_past` is 0 at the first row.
    """
    signal = signals[..., None]
    step = (signal - memory.delay("sketched", signal, 1)) * has_past
    # Summed from steps, a lead keeps its digits however far the signal has wandered.
    leads = memory.recur("leads", _KEEP, _KEEP * step)
    parts = tf.concat([signal, step, memory.delay("sketched_step", step, 1), leads], axis=-1)
    mixed = tf.matmul(tf.reshape(parts, [-1, len(_MIXTURES)]), _MIXTURES)
    mixed = tf.reshape(mixed, [-1, *signals.shape[1:], SIZE])
    plain, swings = tf.split(mixed, [SIZE - len(_SWINGS), len(_SWINGS)], axis=-1)
    squares = memory.recur("swings", 1 - 1 / _SWING_SPAN, tf.square(swings) / _SWING_SPAN)
    return tf.concat([plain, tf.sqrt(squares)], axis=-1)
