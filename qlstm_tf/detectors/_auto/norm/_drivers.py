"""What the channels that the user gives as drivers explain of the others."""

from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._maths import robust_regression
from qlstm_tf.detectors._auto._part import Part, Weight

# The response may bend at these quantiles of a driver, as heating does where it switches on.
_BENDS = (0.1, 0.3, 0.5, 0.7, 0.9)


@dataclass(frozen=True, eq=False)
class Drivers(Part):
    """A line with a few bends for each driver. Beyond the range of training it goes on straight."""

    choice: Weight  # [channels, drivers], 1 where the channel is the driver
    bends: Weight  # [drivers, bends]
    slopes: Weight  # [drivers * (1 + bends), channels]

    @classmethod
    def fit(cls, values: np.ndarray, targets: np.ndarray, given: np.ndarray) -> "Drivers":
        """`values` hold the last reading in their gaps, and `targets` hold NaN."""
        choice = np.eye(len(given))[:, given]
        bends = np.quantile(values[:, given], _BENDS, axis=0).T
        terms = cls(choice, bends, np.zeros(0))._terms(tf.constant(values, tf.float32)).numpy()
        slopes = np.zeros((terms.shape[1], len(given)))
        for c in np.flatnonzero(~given):
            known = np.isfinite(targets[:, c])
            slopes[:, c] = robust_regression(terms[known], targets[known, c])[:-1]
        return cls(choice, bends, slopes)

    def effect(self, value: tf.Tensor) -> tf.Tensor:
        return tf.matmul(self._terms(value), self.slopes)

    def _terms(self, value: tf.Tensor) -> tf.Tensor:
        drivers = tf.matmul(value, self.choice)[..., None]
        terms = tf.concat([drivers, tf.nn.relu(drivers - self.bends)], axis=2)
        return tf.reshape(terms, [-1, terms.shape[1] * terms.shape[2]])
