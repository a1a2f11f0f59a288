"""The parameterised Elliot function as a layer."""

from typing import Any

import keras

from qlstm_tf._common._arguments import check_positive
from qlstm_tf.layers._maths import Tensor, activate


@keras.saving.register_keras_serializable(package="qlstm_tf")
class PEF(keras.layers.Layer):
    """Parameterised Elliot function: `alpha * x / (1 + abs(x))`, with one trainable `alpha`.

    The output has the input's shape.

    Args:
        alpha: The value that the weight starts from.
    """

    def __init__(self, alpha: float = 1.0, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.supports_masking = True
        self.initial_alpha = check_positive("alpha", alpha)
        self.alpha = self.add_weight(
            name="alpha", shape=(), initializer=keras.initializers.Constant(self.initial_alpha)
        )
        self.built = True

    def call(self, inputs: Tensor) -> Tensor:
        inputs = keras.ops.cast(inputs, self.compute_dtype)
        return activate(inputs, "pef", keras.ops.cast(self.alpha, self.compute_dtype))

    def compute_output_shape(self, input_shape: tuple[Any, ...]) -> tuple[Any, ...]:
        return input_shape

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "alpha": self.initial_alpha}
