"""Each kind of evidence in its own units, before all are put on a common scale."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf.scoring._auto_format_1 import _forecast, _shapes
from qlstm_tf.scoring._auto_format_1._windows import POINTS, bounded, mean, unseen, windows
from qlstm_tf.scoring._memory import Memory, lagged
from qlstm_tf.scoring._networks import Weights
from qlstm_tf.scoring._scaling import Rows

# The order is part of the model file.
KINDS = (
    "point",
    "errors",
    "level",
    "long_level",
    "stillness",
    "short_shape",
    "long_shape",
    "rebuild",
    "season",
    "relation",
)
_LEVEL_ROWS = 8
_CYCLES = np.array([1, 2, 3])
# Two sums of three running means. Both hardly move in the first few hundred rows after a step.
# One follows a trend without lag and the other never overshoots, so a new level lies between them.
_TRACKER_ROWS = (512, 1024, 2048)
_TRACKER_SHARES = ((-2, 5, -2), (-1, 2, 0))


class Views(NamedTuple):
    """What the evidence is read from. Windows are `[rows, channels, POINTS]`."""

    linear: _forecast.Linear
    inputs: tf.Tensor
    short: tf.Tensor
    long: tf.Tensor
    short_staleness: tf.Tensor
    long_staleness: tf.Tensor


class Measures(NamedTuple):
    raw: tf.Tensor  # [rows, channels, KINDS]
    trust: tf.Tensor  # like raw: from 1, down to 0 where the rows behind it are missing
    extremes: tf.Tensor  # [rows, channels, 4]: above and below the recent level, now and lately
    band: tf.Tensor  # [rows, channels, 3]
    value: tf.Tensor


@dataclass(frozen=True)
class Scales:
    """The time scales of one fitted detector, in rows."""

    lags: tuple[int, ...]
    stride: int  # of the long window
    cycle: int  # 0 if the series does not repeat

    @property
    def spans(self) -> list[int]:
        """How many rows each kind of evidence covers."""
        long = POINTS * self.stride
        spans = {"point": 1, "level": _LEVEL_ROWS, "long_level": long // 2}
        spans |= {"long_shape": long, "rebuild": long}
        return [spans.get(kind, POINTS) for kind in KINDS]


def make_views(weights: Weights, scales: Scales, rows: Rows, memory: Memory) -> Views:
    linear = _forecast.forecast_linearly(weights, scales.lags, rows, memory)
    series = [linear.clean, linear.staleness]
    short, short_stale, errors = windows("short", [*series, linear.clean_error], 1, memory)
    long, long_stale = windows("long", series, scales.stride, memory)
    inputs = _forecast.network_inputs(weights, linear.forecast, short, errors)
    return Views(linear, inputs, short, long, mean(short_stale), mean(long_stale))


def measure(weights: Weights, scales: Scales, rows: Rows, memory: Memory) -> Measures:
    views = make_views(weights, scales, rows, memory)
    linear = views.linear
    forecast = _forecast.correct(weights, linear, views.inputs)
    miss = forecast.miss * rows.observed
    slow_levels, extremes = _running_means(weights, linear, memory)

    def trust(staleness: tf.Tensor, span: int) -> tf.Tensor:
        return tf.nn.relu(1 - staleness / weights["tolerance"] - unseen(linear.age, span))

    def distance_from_usual(points: tf.Tensor) -> tf.Tensor:
        level = mean(points) - weights["usual_level"]
        nearest = bounded(level, tf.minimum(*slow_levels), tf.maximum(*slow_levels))
        return tf.minimum(tf.abs(level), tf.abs(level - nearest))

    def averaged(name: str, series: tf.Tensor) -> tf.Tensor:
        return tf.reduce_mean(memory.windows(name, series, POINTS), axis=1)

    short = trust(views.short_staleness, POINTS)
    long = trust(views.long_staleness, POINTS * scales.stride)
    short_shape = _shapes.shape_of(views.short, weights["short_size"])
    long_shape = _shapes.shape_of(views.long, weights["long_size"])
    motion = mean(tf.abs(views.short[..., 1:] - views.short[..., :-1])) / weights["step"]
    found = {
        "point": (miss, rows.observed),
        "errors": (averaged("misses", tf.minimum(miss, weights["largest_miss"])), short),
        "level": (distance_from_usual(views.short[..., -_LEVEL_ROWS:]), short),
        "long_level": (distance_from_usual(views.long[..., POINTS // 2 :]), long),
        "stillness": (tf.nn.relu(-tf.math.log(motion + 0.05)), short),
        "short_shape": (_shapes.nearest_distance(short_shape, weights["short_bank"]), short),
        "long_shape": (
            _shapes.nearest_distance(_shapes.outline(long_shape), weights["long_bank"]),
            long,
        ),
        "rebuild": (_shapes.rebuild_error(long_shape, weights["unusual_axes"]), long),
    }
    if scales.cycle:
        difference, staleness = _closest_cycle(linear, scales.cycle, memory)
        staleness += views.short_staleness
        found["season"] = (difference, trust(staleness, scales.cycle + POINTS))
    if "relations" in weights:
        residual = tf.matmul(bounded(linear.clean, -10.0, 10.0), weights["relations"])
        staleness = tf.matmul(views.short_staleness, np.abs(weights["relations"]))
        distance = tf.abs(residual - weights["usual_residual"])
        found["relation"] = (averaged("residuals", distance), trust(staleness, POINTS))

    absent = (tf.zeros_like(miss),) * 2
    raw, trusts = zip(*(found.get(kind, absent) for kind in KINDS), strict=True)
    observed = rows.observed[..., None]
    return Measures(
        raw=tf.stack(raw, axis=2),
        trust=tf.stack(trusts, axis=2) * observed,
        extremes=extremes * (short[..., None] * observed),
        band=forecast.band,
        value=linear.value,
    )


def _running_means(
    weights: Weights, linear: _forecast.Linear, memory: Memory
) -> tuple[list[tf.Tensor], tf.Tensor]:
    """Return two estimates of how far the level has slowly moved, and the `extremes`."""
    begun = 1 - unseen(linear.age, 1)
    level = (linear.clean - weights["usual_level"]) * begun
    series = [level, begun, level, begun, level, level, level]
    rate = 1 / np.array([16, 16, 256, 256, *_TRACKER_ROWS], np.float32)
    means = memory.recur("means", 1 - rate, tf.stack(series, axis=2) * rate)
    fast, fast_share, slow, slow_share, *trackers = tf.unstack(means, axis=2)

    slow_levels = [
        sum(share * tracker for share, tracker in zip(shares, trackers, strict=True))
        for shares in _TRACKER_SHARES
    ]
    recent = slow / (slow_share + 1e-9)
    now = linear.value - weights["usual_level"] - recent
    lately = fast / (fast_share + 1e-9) - recent
    extremes = tf.stack([now, -now, lately, -lately], axis=2)
    # At first the recent level rests on too few rows.
    return slow_levels, tf.nn.relu(extremes) * tf.minimum(2 * slow_share, 1)[..., None]


def _closest_cycle(
    linear: _forecast.Linear, cycle: int, memory: Memory
) -> tuple[tf.Tensor, tf.Tensor]:
    """How far the last rows are from the most alike of three cycles, and how stale those are.

    A fault in one cycle then does not echo in the next.
    """
    lags = cycle * _CYCLES
    past = memory.extend("cycles", tf.concat([linear.clean, linear.staleness], axis=1), lags[-1])
    values, staleness = tf.split(lagged(past, lags[-1], lags), 2, axis=2)
    staleness += _forecast.MOST_FILL_ERROR * unseen(linear.age[:, None], lags[:, None] + 1)
    both = tf.concat([tf.abs(values - linear.clean[:, None]) + 2 * staleness, staleness], axis=2)
    means = tf.reduce_mean(memory.windows("cycle_differences", both, POINTS), axis=1)
    difference, least_staleness = tf.split(tf.reduce_min(means, axis=1), 2, axis=1)
    return difference, least_staleness
