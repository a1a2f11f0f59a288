"""Keras metrics for the band between the lowest and the highest predicted quantile."""

from typing import Any

import keras
import tensorflow as tf

from qlstm_tf._common._targets import Tensor, align_targets, align_weights
from qlstm_tf.errors import InputError


class _BandMetric(keras.metrics.Mean):
    def update_state(self, y_true: Tensor, y_pred: Tensor, sample_weight: Tensor = None) -> None:
        mask = getattr(y_pred, "_keras_mask", None)
        y_true, y_pred = tf.cast(y_true, self.dtype), tf.cast(y_pred, self.dtype)
        if len(y_pred.shape) < 2 or y_pred.shape[-1] == 1:
            raise InputError(
                "a band needs at least two quantiles on the last axis of y_pred, "
                f"got shape {tuple(y_pred.shape)}"
            )
        target = align_targets(y_true, y_pred)[..., 0]
        weights = tf.cast(~tf.math.is_nan(target), self.dtype)
        for factor in (sample_weight, mask):
            if factor is not None:
                weights *= align_weights(factor, len(weights.shape), self.dtype)
        values = self._measure(target, y_pred[..., 0], y_pred[..., -1])
        super().update_state(tf.reshape(values, [-1]), tf.reshape(weights, [-1]))

    def _measure(self, target: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
        raise NotImplementedError


@keras.saving.register_keras_serializable(package="qlstm_tf")
class BandCoverage(_BandMetric):
    """Share of the targets that lie between the first and the last quantile, ends included."""

    def __init__(self, name: str = "band_coverage", dtype: Any = None) -> None:
        super().__init__(name=name, dtype=dtype)

    def _measure(self, target: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
        return tf.cast((lower <= target) & (target <= upper), self.dtype)


@keras.saving.register_keras_serializable(package="qlstm_tf")
class BandWidth(_BandMetric):
    """Mean distance from the first quantile to the last, in the targets' units."""

    def __init__(self, name: str = "band_width", dtype: Any = None) -> None:
        super().__init__(name=name, dtype=dtype)

    def _measure(self, target: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
        return upper - lower
