"""The plain Elliot function as a layer."""

from typing import Any

import keras

from qlstm_tf.layers._maths import Tensor, elliot


@keras.saving.register_keras_serializable(package="qlstm_tf")
class Elliot(keras.layers.Layer):
    """`x / (1 + abs(x))`. Unlike Keras's "softsign", it converts to TFLite in every release."""

    def call(self, inputs: Tensor) -> Tensor:
        return elliot(inputs)

    def compute_output_shape(self, input_shape: tuple[Any, ...]) -> tuple[Any, ...]:
        return input_shape
