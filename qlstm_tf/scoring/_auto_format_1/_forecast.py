"""The next value's quantiles: an autoregression, corrected by a PEF-LSTM."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf.layers._maths import elliot
from qlstm_tf.scoring._auto_format_1._windows import bounded, unseen
from qlstm_tf.scoring._memory import Memory, lagged
from qlstm_tf.scoring._networks import Weights, run_qlstm
from qlstm_tf.scoring._scaling import Rows

# The LSTM reads the last 16 rows in four steps: four errors, four values and the level in each.
STEPS, _PATCH = 4, 4
FEATURES = 2 * _PATCH + 1
# How far, in standard deviations, a value that was never seen may lie from the one in its place.
MOST_FILL_ERROR = 1.5
NETWORK = "forecaster/"


class Linear(NamedTuple):
    """The autoregression's view of each row."""

    value: tf.Tensor
    forecast: tf.Tensor
    error: tf.Tensor  # 0 where the value is missing
    gap_error: tf.Tensor  # the error that missing inputs may have caused
    age: tf.Tensor  # rows since the channel's first value, that one included
    # Only the next row shows whether a spike was alone, so these three are of the row before.
    clean: tf.Tensor  # the value with a lone spike cut down, or the forecast if it is missing
    clean_error: tf.Tensor
    staleness: tf.Tensor  # how far off a filled-in value may be; 0 for a real one


class Forecast(NamedTuple):
    miss: tf.Tensor  # the distance from the median, shrunk where the forecast was unsure
    band: tf.Tensor  # [rows, channels, 3]


def forecast_linearly(weights: Weights, lags: Sequence[int], rows: Rows, memory: Memory) -> Linear:
    value = bounded(rows.scaled, -weights["limit"], weights["limit"])
    seen = tf.minimum(memory.total("values_seen", rows.observed), 1)
    age = memory.total("channel_age", seen)
    # Measured from the first value, an empty memory reads as a flat past and not as a jump.
    first = memory.total("first", tf.nn.relu(2 - age) * value)
    moved = value - first

    missing = 1 - rows.observed
    staleness = tf.minimum(
        memory.recur("stale", missing, missing * weights["step"]), MOST_FILL_ERROR
    )
    staleness = memory.delay("was_stale", staleness, 1)
    previous = despike("value", moved, weights["value_spike"], memory)
    reach = max(lags) - 1
    past = memory.extend("past", tf.concat([previous, staleness], axis=1), reach)
    inputs, stale_inputs = tf.split(lagged(past, reach, np.subtract(lags, 1)), 2, axis=2)

    terms = (inputs - previous[:, None]) * weights["coefficients"]
    change = tf.reduce_sum(terms, axis=1) + weights["drift"]
    stale_inputs += MOST_FILL_ERROR * unseen(age[:, None], np.array(lags)[:, None])
    effects = stale_inputs * weights["leverage"]
    # The inputs from one gap are all off in the same direction, so their effects also add up.
    variance = tf.reduce_sum(tf.square(effects), axis=1) + tf.square(tf.reduce_sum(effects, axis=1))
    error = ((moved - previous) - change) * rows.observed
    clean_error = despike("error", error, weights["error_spike"], memory)
    forecast = first + (previous + change)
    return Linear(
        value=value,
        forecast=forecast,
        error=error,
        gap_error=tf.sqrt(variance),
        age=age,
        clean=memory.delay("forecast", forecast, 1) + clean_error,
        clean_error=clean_error,
        staleness=staleness,
    )


def despike(name: str, rows: tf.Tensor, limit: np.ndarray, memory: Memory) -> tf.Tensor:
    """Return the row before each row, pulled to within `limit` of its two neighbours' range.

    A lone spike then counts once, instead of in every forecast and window that it falls in.
    """
    middle = memory.delay(f"{name}_1_back", rows, 1)
    before = memory.delay(f"{name}_2_back", middle, 1)
    return bounded(middle, tf.minimum(before, rows) - limit, tf.maximum(before, rows) + limit)


def network_inputs(
    weights: Weights, forecast: tf.Tensor, values: tf.Tensor, errors: tf.Tensor
) -> tf.Tensor:
    """Return `[rows, channels, STEPS, FEATURES]` from windows of the clean values and errors."""
    shape, context = [-1, forecast.shape[1], STEPS, _PATCH], STEPS * _PATCH
    errors = errors[..., -context:] * (1 / weights["noise"])[:, None]
    values = (values[..., -context:] - forecast[..., None]) * (0.5 / weights["step"])[:, None]
    level = bounded(forecast, weights["lowest"], weights["highest"])
    levels = tf.stack([level[..., None]] * STEPS, axis=2)
    features = tf.concat([tf.reshape(errors, shape), tf.reshape(values, shape), levels], axis=3)
    # Squashed, so that a fault cannot push the network far outside what it trained on.
    return 3 * elliot(features / 4)


def correct(weights: Weights, linear: Linear, inputs: tf.Tensor) -> Forecast:
    """Let the network shift the linear forecast and give it a width."""
    network = {n.removeprefix(NETWORK): w for n, w in weights.items() if n.startswith(NETWORK)}
    quantiles = run_qlstm(network, tf.reshape(inputs, [-1, STEPS, FEATURES]), "pef")
    noise = weights["noise"]
    lower, median, upper = tf.unstack(tf.reshape(quantiles, [-1, len(noise), 3]), axis=2)
    # The root of the width: dividing by all of it would let a noisy fault excuse itself.
    spread = tf.sqrt(0.1 + (upper - lower) / 2.5 + tf.square(linear.gap_error / noise))
    expected = linear.forecast + median * noise
    reach = noise * weights["band_stretch"]
    below, above = (
        (gap + 0.1) * reach + 2 * linear.gap_error for gap in (median - lower, upper - median)
    )
    return Forecast(
        miss=tf.abs(linear.error - median * noise) / spread,
        band=tf.stack([expected - below, expected, expected + above], axis=2),
    )
