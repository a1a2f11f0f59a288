"""The two ends of a model that has a separate network for each quantile."""

from collections.abc import Sequence
from typing import Any

import keras

from qlstm_tf.layers._maths import Tensor, stack_sorted


@keras.saving.register_keras_serializable(package="qlstm_tf")
class PickQuantile(keras.layers.Layer):
    """Takes one position of the last axis."""

    def __init__(self, position: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.position = position

    def call(self, inputs: Tensor) -> Tensor:
        return inputs[..., self.position]

    def compute_output_shape(self, input_shape: tuple[Any, ...]) -> tuple[Any, ...]:
        return input_shape[:-1]

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "position": self.position}


@keras.saving.register_keras_serializable(package="qlstm_tf")
class StackSorted(keras.layers.Layer):
    """Stacks separate estimates on a last axis and sorts them, so that they cannot cross."""

    def call(self, inputs: Sequence[Tensor]) -> Tensor:
        return stack_sorted(inputs)

    def compute_output_shape(self, input_shape: Sequence[tuple[Any, ...]]) -> tuple[Any, ...]:
        return (*input_shape[0], len(input_shape))
