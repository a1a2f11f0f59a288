"""What the papers' methods share in turning predicted quantiles into evidence."""

import numpy as np
import tensorflow as tf

from qlstm_tf.scoring._memory import Memory, lagged
from qlstm_tf.scoring._method import Evidence
from qlstm_tf.scoring._scaling import SCALED_LIMIT, Rows

# In scaled units. Counts and switches can close a band entirely, and scores divide by its width.
LEAST_HALF_WIDTH = 0.01
# A network has nothing to say this far from its training data, and a ReLU one may overflow.
_INPUT_LIMIT = 100.0
_VALUES_A_CALL = 2**23


def network_input(scaled: tf.Tensor) -> tf.Tensor:
    return tf.clip_by_value(scaled, -_INPUT_LIMIT, _INPUT_LIMIT)


def moving_part(rows: Rows, constant: np.ndarray) -> tf.Tensor:
    """A forecaster's input. It never saw a constant channel move, so that one is held still."""
    return network_input(rows.scaled * (1 - constant))


def network_output(quantiles: tf.Tensor) -> tf.Tensor:
    """Replace what has overflowed, NaN included."""
    return tf.where(tf.abs(quantiles) < SCALED_LIMIT, quantiles, SCALED_LIMIT)


def earlier(name: str, rows: tf.Tensor, count: int, memory: Memory, step: int = 1) -> tf.Tensor:
    """Return `[rows, count, ...]`: the row before each and those `step` apart, oldest first."""
    lags = 1 + step * np.arange(count)[::-1]
    return lagged(memory.extend(name, rows, int(lags[0])), int(lags[0]), lags)


def staleness(rows: Rows, length: int, memory: Memory) -> tf.Tensor:
    """The share of the `length` earlier values held over a gap; recent ones weigh more."""
    recency = np.exp(-6 * np.arange(length, dtype=np.float32)[::-1] / length)
    missing = earlier("missing", 1 - rows.observed, length, memory)
    return tf.reduce_sum(missing * (recency / recency.sum())[:, None], axis=1)


def rows_that_fit(values_a_row: int) -> int:
    """How many rows a call may hold when each needs this many floats at once."""
    return int(np.clip(_VALUES_A_CALL // values_a_row, 16, 8192))


def band_around(expected: tf.Tensor, below: tf.Tensor, above: tf.Tensor) -> tf.Tensor:
    below, above = tf.maximum(below, LEAST_HALF_WIDTH), tf.maximum(above, LEAST_HALF_WIDTH)
    return tf.stack([expected - below, expected, expected + above], axis=-1)


def reach(rows: Rows, expected: tf.Tensor, below: tf.Tensor, above: tf.Tensor) -> tf.Tensor:
    """How far each value lies from the expected one: 1 at the band's edge, 0 if it is missing."""
    error = rows.scaled - expected
    half_width = tf.maximum(tf.where(error > 0, above, below), LEAST_HALF_WIDTH)
    return rows.observed * tf.abs(error) / half_width


def departure(rows: Rows, constant: np.ndarray) -> tf.Tensor:
    """How far the channels that never moved in training have moved now; 0 for the others."""
    return rows.observed * tf.abs(rows.scaled) * constant


def worst_channel(by_channel: tf.Tensor, band: tf.Tensor) -> Evidence:
    return Evidence(tf.reduce_max(by_channel, axis=1), by_channel, band)
