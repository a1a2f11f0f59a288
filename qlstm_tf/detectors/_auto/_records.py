"""Whether a channel is further out, and stranger, than it has been for thousands of rows.

Records are kept in the channel's own units and not as surprises, so they see what a person sees
on a chart: after one tall spike, the small ones are nothing.
"""

from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._observation import Observation
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto._sketch import LONG_MEAN, REACH
from qlstm_tf.scoring._memory import Memory

# A record is half forgotten in 4,000 rows. It stands only after a while, so that a ramp breaks it.
_FADE, _LAG = 0.5 ** (1 / 4000), REACH
# On average the signs must reach this share of their records: all nearly, or one by far.
_NEAR = 0.76
# The least records, which Gaussian noise hardly nears together: of the height and the residual's
# mean, in the norm's deviations, and of the strangeness. Nor are they under a training quantile.
_LEAST_SIGMAS = np.array([[4.5], [0.9], [0]], np.float32)
_LEAST_STRANGENESS, _TRAINING_QUANTILE = np.array([[0], [0], [3]]), 0.999


@dataclass(frozen=True, eq=False)
class Records(Part):
    least: Weight  # [2, signs, channels]: upwards and downwards

    @classmethod
    def fit(cls, seen: Observation, strange: tf.Tensor, typical: np.ndarray) -> "Records":
        signs = np.where(seen.reading.seen[:, None, None] > 0, _signs(seen, strange), 0)
        least = _LEAST_SIGMAS * typical + _LEAST_STRANGENESS
        return cls(np.maximum(np.quantile(signs, _TRAINING_QUANTILE, axis=0), least))

    def nearness(self, seen: Observation, strange: tf.Tensor, memory: Memory) -> tf.Tensor:
        """Return `[rows, channels]`; above 1 it is a record."""
        signs = _signs(seen, strange)
        highest = memory.fading_max("records", _FADE, tf.nn.relu(signs))
        records = tf.maximum(memory.delay("standing", highest, _LAG), self.least)
        # A busy hour's noise is no record.
        records = tf.maximum(records, _LEAST_SIGMAS * seen.normal.sigma[:, None, None])
        ratios = tf.reduce_max(signs / records, axis=1)
        return tf.reduce_mean(ratios, axis=1) / _NEAR


def _signs(seen: Observation, strange: tf.Tensor) -> tf.Tensor:
    """The height, the residual's long mean and the strangeness; up and down."""
    signs = tf.stack([seen.height, seen.sketches[:, 1, :, LONG_MEAN], tf.exp(strange) - 1], axis=1)
    return tf.stack([signs, -signs], axis=1)
