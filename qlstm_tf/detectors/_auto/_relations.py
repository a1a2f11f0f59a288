"""Evidence that channels which move together have parted ways."""

from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._part import Part, Weight

RELATION_SPAN = 9
# A channel is judged by the others only if they explain this share of its variance.
_LEAST_EXPLAINED = 0.75
_RIDGE = 0.003


@dataclass(frozen=True, eq=False)
class Relations(Part):
    """Each channel's regression on all others."""

    contrasts: Weight  # [channels, channels]: gives each regression's error, in its deviations
    offsets: Weight  # [channels]

    @classmethod
    def fit(cls, swings: np.ndarray) -> "Relations | None":
        """`swings` are complete rows, less their level."""
        rows, channels = swings.shape
        if channels < 2 or rows < 10 * channels:
            return None
        covariance = np.cov(swings.T)
        variances = np.maximum(np.diag(covariance), 0.01)
        precision = np.linalg.inv(covariance + np.diag(_RIDGE * variances))
        is_explained = np.diag(precision) * np.diag(covariance) > 1 / (1 - _LEAST_EXPLAINED)
        if not is_explained.any():
            return None
        contrasts = precision / np.sqrt(np.diag(precision)) * is_explained
        return cls(contrasts, swings.mean(axis=0) @ contrasts)

    def strain(self, swings: tf.Tensor, seen: tf.Tensor) -> tf.Tensor:
        """Return each channel's error. Only the largest of a row is kept whole."""
        is_complete = tf.reduce_min(seen, axis=1, keepdims=True)
        errors = (tf.matmul(swings, self.contrasts) - self.offsets) * is_complete
        sizes = tf.abs(errors)
        return errors * tf.square(sizes / (tf.reduce_max(sizes, axis=1, keepdims=True) + 1e-6))
