"""Keras losses for networks that predict quantiles."""

import math
from collections.abc import Sequence
from typing import Any

import keras
import tensorflow as tf

from qlstm_tf._common._arguments import check_quantiles
from qlstm_tf._common._targets import Tensor, align_targets, align_weights
from qlstm_tf.errors import InputError

__all__ = ["quantile_loss"]


def quantile_loss(quantiles: float | Sequence[float], **kwargs: Any) -> keras.losses.Loss:
    """Return the pinball loss, `max(q * e, (q - 1) * e)` with `e = y_true - y_pred`.

    The last axis of `y_pred` holds the quantiles, and the loss is the mean over it; with one
    quantile that axis may be left out. `y_true` has the shape of the other axes, give or take
    axes of length 1. A NaN target adds no loss and no gradient.

    Args:
        quantiles: One level or several, each between 0 and 1.
        **kwargs: As for any Keras loss: `name`, `reduction` and `dtype`.
    """
    return _QuantileLoss(quantiles, **kwargs)


def log_cosh_loss() -> keras.losses.Loss:
    """The loss of qLSTM's window form; for the package's own use."""
    return _LogCoshLoss()


class _LossOverQuantiles(keras.losses.Loss):
    def __call__(self, y_true: Tensor, y_pred: Tensor, sample_weight: Tensor = None) -> Tensor:
        # Keras would take a list for several outputs.
        y_true, y_pred = (
            y if tf.is_tensor(y) else keras.ops.array(y, self.dtype) for y in (y_true, y_pred)
        )
        if sample_weight is not None:
            sample_weight = align_weights(sample_weight, self._loss_rank(y_pred), self.dtype)
        return super().__call__(y_true, y_pred, sample_weight)

    def _loss_rank(self, y_pred: Tensor) -> int:
        return len(y_pred.shape) - 1


@keras.saving.register_keras_serializable(package="qlstm_tf", name="QuantileLoss")
class _QuantileLoss(_LossOverQuantiles):
    def __init__(
        self, quantiles: float | Sequence[float], name: str = "quantile_loss", **kwargs: Any
    ) -> None:
        super().__init__(name=name, **kwargs)
        self.quantiles = check_quantiles(quantiles, rising=False)

    def call(self, y_true: Tensor, y_pred: Tensor) -> Tensor:
        if self._lacks_quantile_axis(y_pred):
            y_pred = tf.expand_dims(y_pred, -1)
        if y_pred.shape[-1] not in (None, len(self.quantiles)):
            raise InputError(
                f"the last axis of y_pred must hold {len(self.quantiles)} quantiles, "
                f"got shape {tuple(y_pred.shape)}"
            )
        error = _known_error(align_targets(y_true, y_pred), y_pred)
        levels = tf.constant(self.quantiles, error.dtype)
        # The sign gives an exact hit no gradient, so a perfect fit of a constant stays perfect.
        slope = tf.stop_gradient(tf.sign(error) * tf.where(error > 0, levels, 1 - levels))
        return tf.reduce_mean(slope * error, axis=-1)

    def _lacks_quantile_axis(self, y_pred: Tensor) -> bool:
        return len(self.quantiles) == 1 and (len(y_pred.shape) < 2 or y_pred.shape[-1] != 1)

    def _loss_rank(self, y_pred: Tensor) -> int:
        return super()._loss_rank(y_pred) + self._lacks_quantile_axis(y_pred)

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "quantiles": list(self.quantiles)}


@keras.saving.register_keras_serializable(package="qlstm_tf", name="LogCoshLoss")
class _LogCoshLoss(_LossOverQuantiles):
    """Log-cosh for targets that are sample quantiles themselves; NaN targets add nothing."""

    def __init__(self, name: str = "log_cosh", **kwargs: Any) -> None:
        super().__init__(name=name, **kwargs)

    def call(self, y_true: Tensor, y_pred: Tensor) -> Tensor:
        error = _known_error(align_targets(y_true, y_pred[..., None])[..., 0], y_pred)
        return tf.reduce_mean(error + tf.nn.softplus(-2 * error) - math.log(2), axis=-1)


def _known_error(y_true: Tensor, y_pred: Tensor) -> Tensor:
    return tf.where(tf.math.is_nan(y_true), tf.zeros_like(y_pred), y_true - y_pred)
