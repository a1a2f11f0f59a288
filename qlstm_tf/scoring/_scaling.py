"""From raw readings to scaled rows without holes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf.scoring._memory import Memory

# Squares and sums of scaled values must stay finite in float32.
SCALED_LIMIT = 1e6
RAW_LIMIT = 1e37


class Rows(NamedTuple):
    """Scaled readings, both `[rows, channels]` float32."""

    scaled: tf.Tensor  # a missing value holds the last one seen
    observed: tf.Tensor  # 1 where there was a value, 0 where not


def split_precision(values: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Split float64 into float32 and the float32 remainder.

    TFLite has no float64 arithmetic, and float32 alone cannot tell 1e9 from 1e9 + 1.
    """
    bounded = tf.where(
        tf.math.is_finite(values), tf.clip_by_value(values, -RAW_LIMIT, RAW_LIMIT), values
    )
    coarse = tf.cast(bounded, tf.float32)
    return coarse, tf.cast(bounded - tf.cast(coarse, tf.float64), tf.float32)


@dataclass(frozen=True, eq=False)
class Scaling:
    """`(value - centre) / spread` for each channel; both are float64."""

    centre: np.ndarray
    spread: np.ndarray

    @classmethod
    def floored(cls, centre: np.ndarray, spread: np.ndarray) -> "Scaling":
        """Give a constant channel a spread so small that any other value is far away."""
        return cls(centre, np.maximum(spread, np.maximum(1e-12 * np.abs(centre), 1e-30)))

    def apply(self, coarse: tf.Tensor, fine: tf.Tensor, memory: Memory) -> Rows:
        centre_coarse = self.centre.astype(np.float32)
        centre_fine = (self.centre - centre_coarse).astype(np.float32)
        # False for NaN as well as for infinities, and a builtin op, which IsFinite is not.
        finite = tf.abs(coarse) < 2 * RAW_LIMIT
        offset = tf.where(finite, (coarse - centre_coarse) + (fine - centre_fine), 0.0)
        scaled = offset * (1 / self.spread).astype(np.float32)
        scaled = tf.clip_by_value(scaled, -SCALED_LIMIT, SCALED_LIMIT)
        observed = tf.cast(finite, tf.float32)
        return Rows(memory.recur("last_value", 1 - observed, scaled), observed)

    def offsets(self, band: tf.Tensor) -> tf.Tensor:
        """Turn a scaled `[rows, channels, 3]` band into raw distances from the centre."""
        return band * self.spread.astype(np.float32)[:, None]
