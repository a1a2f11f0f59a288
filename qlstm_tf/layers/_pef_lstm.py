"""An LSTM layer with the parameterised Elliot function."""

from typing import Any, Self

import keras
import tensorflow as tf

from qlstm_tf.layers._maths import Tensor
from qlstm_tf.layers._pef_lstm_cell import PEFLSTMCell
from qlstm_tf.layers._scan import scan_lstm

_LAYER_ARGUMENTS = (
    "return_sequences",
    "return_state",
    "go_backwards",
    "stateful",
    "unroll",
    "zero_output_for_mask",
    "activity_regularizer",
    "input_shape",
    "name",
)


@keras.saving.register_keras_serializable(package="qlstm_tf")
class PEFLSTM(keras.layers.RNN):
    """A `PEFLSTMCell` run over `[batch, time, features]`; it stands in for `keras.layers.LSTM`.

    The output is `[batch, units]`, or `[batch, time, units]` with `return_sequences=True`. A call
    takes `mask`, `training` and `initial_state`.

    Args:
        units: Size of the output and of both states.
        **kwargs: The arguments of `PEFLSTMCell` (`alpha`, `activation`, `dropout`,
            `recurrent_dropout`, ...) and of `keras.layers.RNN` (`return_sequences`,
            `return_state`, `go_backwards`, `stateful`, `unroll`).
    """

    def __init__(self, units: int, **kwargs: Any) -> None:
        own = {name: kwargs.pop(name) for name in _LAYER_ARGUMENTS if name in kwargs}
        shared = {name: kwargs[name] for name in ("dtype", "trainable") if name in kwargs}
        super().__init__(PEFLSTMCell(units, name="cell", **kwargs), **own, **shared)
        self.supports_masking = True
        self.input_spec = keras.InputSpec(ndim=3)

    @property
    def units(self) -> int:
        return self.cell.units

    def inner_loop(
        self, sequences: Tensor, initial_state: list[Tensor], mask: Tensor, training: bool = False
    ) -> tuple[Tensor, Tensor, list[Tensor]]:
        cell = self.cell
        plain = mask is None and not (self.unroll or cell.dropout or cell.recurrent_dropout)
        if not (plain and training) or tf.executing_eagerly():
            return super().inner_loop(sequences, initial_state, mask, training)
        steps = tf.transpose(sequences, [1, 0, 2])
        steps = tf.reverse(steps, [0]) if self.go_backwards else steps
        outputs, state = scan_lstm(steps, initial_state, cell._tensors(), cell.activation)
        return state[0], tf.transpose(outputs, [1, 0, 2]), state

    def get_config(self) -> dict[str, Any]:
        config = {**self.cell.get_config(), **super().get_config()}
        del config["cell"]
        return config

    @classmethod
    def from_config(cls, config: dict[str, Any], custom_objects: Any = None) -> Self:
        return cls(**config)
