"""Dropout for Monte Carlo estimates of a network's uncertainty."""

from typing import Any

import keras

from qlstm_tf._common._arguments import check_share
from qlstm_tf.layers._maths import Tensor


@keras.saving.register_keras_serializable(package="qlstm_tf")
class MCDropout(keras.layers.Dropout):
    """Dropout that stays on at inference, so that each call is one draw from the network.

    Args:
        rate: Share of the inputs that are set to zero; the rest are scaled by `1 / (1 - rate)`.
        **kwargs: As for `keras.layers.Dropout`: `noise_shape` and `seed`.
    """

    def __init__(self, rate: float, **kwargs: Any) -> None:
        super().__init__(check_share("rate", rate), **kwargs)

    def call(self, inputs: Tensor, training: bool = False) -> Tensor:
        return super().call(inputs, training=True)
