"""Windows over several quantities at once, and how far they can be trusted."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from qlstm_tf.scoring._memory import Memory, lagged

POINTS = 32


def windows(name: str, series: Sequence[tf.Tensor], stride: int, memory: Memory) -> list[tf.Tensor]:
    """Return `[rows, channels, POINTS]` for each series; a point is the mean of `stride` rows.

    Gathering costs by the index and not by the value, so the series go through together.
    """
    rows = tf.concat(series, axis=1)
    if stride == 1:
        points = memory.windows(name, rows, POINTS)
    else:
        means = tf.reduce_mean(memory.windows(f"{name}_pool", rows, stride), axis=1)
        past = (POINTS - 1) * stride
        points = lagged(memory.extend(name, means, past), past, np.arange(past, -1, -stride))
    return tf.split(tf.transpose(points, [0, 2, 1]), len(series), axis=1)


def mean(window: tf.Tensor) -> tf.Tensor:
    return tf.reduce_mean(window, axis=-1)


def unseen(age: tf.Tensor, lag: Any) -> tf.Tensor:
    """1 where the row `lag` steps back lies before the channel's first value, else 0."""
    return bounded(np.float32(lag) + 1 - age, 0.0, 1.0)


def bounded(values: tf.Tensor, low: Any, high: Any) -> tf.Tensor:
    return tf.minimum(tf.maximum(values, low), high)
