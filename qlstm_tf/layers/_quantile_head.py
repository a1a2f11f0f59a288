"""An output layer whose quantiles cannot cross."""

from collections.abc import Sequence
from typing import Any

import keras
import tensorflow as tf

from qlstm_tf._common._arguments import check_count, check_quantiles
from qlstm_tf.layers._maths import Tensor, quantile_head


@keras.saving.register_keras_serializable(package="qlstm_tf")
class QuantileHead(keras.layers.Layer):
    """Dense output of quantiles that never cross.

    The middle quantile is linear in the input. Each other one lies a softplus gap beyond its
    neighbour. `[..., features]` becomes `[..., quantiles]`, or `[..., channels, quantiles]`.

    Args:
        quantiles: The levels, in rising order.
        channels: How many series to predict; None leaves the channel axis out.
        kernel_initializer: As for `keras.layers.Dense`.
    """

    def __init__(
        self,
        quantiles: float | Sequence[float],
        channels: int | None = None,
        *,
        kernel_initializer: Any = "glorot_uniform",
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.quantiles = check_quantiles(quantiles)
        self.channels = None if channels is None else check_count("channels", channels)
        self.kernel_initializer = keras.initializers.get(kernel_initializer)
        self.input_spec = keras.InputSpec(min_ndim=2)

    def build(self, input_shape: tuple[Any, ...]) -> None:
        self.kernel = self.add_weight(
            name="kernel",
            shape=(input_shape[-1], (self.channels or 1) * len(self.quantiles)),
            initializer=self.kernel_initializer,
        )
        self.bias = self.add_weight(
            name="bias", shape=self.compute_output_shape(input_shape[-1:]), initializer="zeros"
        )

    def call(self, inputs: Tensor) -> Tensor:
        kernel, bias = map(keras.ops.convert_to_tensor, (self.kernel, self.bias))
        if len(inputs.shape) == 2:
            return quantile_head(inputs, kernel, bias)
        flat = quantile_head(tf.reshape(inputs, [-1, kernel.shape[0]]), kernel, bias)
        return tf.reshape(flat, self.compute_output_shape(keras.ops.shape(inputs)))

    def compute_mask(self, inputs: Tensor, previous_mask: Tensor) -> Tensor:
        if previous_mask is None or self.channels is None:
            return previous_mask
        return keras.ops.repeat(keras.ops.expand_dims(previous_mask, -1), self.channels, axis=-1)

    def compute_output_shape(self, input_shape: tuple[Any, ...]) -> tuple[Any, ...]:
        channel_axis = () if self.channels is None else (self.channels,)
        return (*input_shape[:-1], *channel_axis, len(self.quantiles))

    def get_config(self) -> dict[str, Any]:
        return {
            **super().get_config(),
            "quantiles": list(self.quantiles),
            "channels": self.channels,
            "kernel_initializer": keras.initializers.serialize(self.kernel_initializer),
        }
