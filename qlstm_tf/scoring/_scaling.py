"""From raw readings to scaled rows without holes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf.scoring._memory import Memory

# Squares and sums of scaled values must stay finite in float32.
SCALED_LIMIT = 1e6
RAW_LIMIT = 1e37
_DAY = 86_400


class Rows(NamedTuple):
    """Scaled readings, `[rows, channels]` float32."""

    scaled: tf.Tensor  # a missing value holds the last one seen
    observed: tf.Tensor  # 1 where there was a value, 0 where not
    # For methods that must see more: the two halves of the raw value and its distance from the
    # centre, all 0 where it is missing, and the `[rows, 2]` of `split_time`.
    coarse: tf.Tensor = None
    fine: tf.Tensor = None
    offset: tf.Tensor = None
    time: tf.Tensor = None


def split_precision(values: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Split float64 into float32 and the float32 remainder.

    TFLite has no float64 arithmetic, and float32 alone cannot tell 1e9 from 1e9 + 1.
    """
    bounded = tf.where(
        tf.math.is_finite(values), tf.clip_by_value(values, -RAW_LIMIT, RAW_LIMIT), values
    )
    coarse = tf.cast(bounded, tf.float32)
    return coarse, tf.cast(bounded - tf.cast(coarse, tf.float64), tf.float32)


def split_time(seconds: tf.Tensor) -> tf.Tensor:
    """Split float64 seconds since 1970 into `[rows, 2]` float32: the day, and the second in it."""
    days = tf.floor(seconds / _DAY)
    return tf.cast(tf.stack([days, seconds - days * _DAY], axis=1), tf.float32)


@dataclass(frozen=True, eq=False)
class Scaling:
    """`(value - centre) / spread` for each channel; both are float64."""

    centre: np.ndarray
    spread: np.ndarray

    @classmethod
    def floored(cls, centre: np.ndarray, spread: np.ndarray) -> "Scaling":
        """Give a constant channel a spread so small that any other value is far away."""
        return cls(centre, np.maximum(spread, np.maximum(1e-12 * np.abs(centre), 1e-30)))

    def factors(self) -> np.ndarray:
        """All that the graph needs, as `[4, channels]` float32."""
        coarse = self.centre.astype(np.float32)
        return np.array([coarse, self.centre - coarse, 1 / self.spread, self.spread], np.float32)

    def apply(
        self,
        coarse: tf.Tensor,
        fine: tf.Tensor,
        memory: Memory,
        time: tf.Tensor = None,
        skips_absurd: bool = False,
    ) -> Rows:
        """With `skips_absurd`, a value that has reached `RAW_LIMIT` is a gap."""
        factors = self.factors()
        # False for NaN as well as for infinities, and a builtin op, which IsFinite is not.
        finite = tf.abs(coarse) < RAW_LIMIT * (1 if skips_absurd else 2)
        offset = tf.where(finite, (coarse - factors[0]) + (fine - factors[1]), 0.0)
        scaled = tf.clip_by_value(offset * factors[2], -SCALED_LIMIT, SCALED_LIMIT)
        observed = tf.cast(finite, tf.float32)
        held = memory.recur("last_value", 1 - observed, scaled)
        coarse, fine = tf.where(finite, coarse, 0.0), tf.where(finite, fine, 0.0)
        return Rows(held, observed, coarse, fine, offset, time)

    def offsets(self, band: tf.Tensor) -> tf.Tensor:
        """Turn a scaled `[rows, channels, 3]` band into raw distances from the centre."""
        return band * self.factors()[3][:, None]
