"""One step of an LSTM with the parameterised Elliot function."""

from collections.abc import Sequence
from typing import Any

import keras
import tensorflow as tf

from qlstm_tf._common._arguments import (
    ACTIVATIONS,
    check_choice,
    check_count,
    check_positive,
    check_share,
)
from qlstm_tf.errors import InputError
from qlstm_tf.layers._maths import Tensor, lstm_step
from qlstm_tf.layers._pef import PEF

_PLAIN_ARGUMENTS = ("units", "use_bias", "unit_forget_bias", "dropout", "recurrent_dropout", "seed")
_WEIGHT_ARGUMENTS = {
    f"{weight}_{role}": module.serialize
    for weight in ("kernel", "recurrent", "bias")
    for role, module in (
        ("initializer", keras.initializers),
        ("regularizer", keras.regularizers),
        ("constraint", keras.constraints),
    )
}


@keras.saving.register_keras_serializable(package="qlstm_tf")
class PEFLSTMCell(keras.layers.LSTMCell):
    """LSTM cell with sigmoid gates, and PEF on the candidate and on the cell output.

    ```
    i, f, g, o = split(x @ kernel + h @ recurrent_kernel + bias)
    c = sigmoid(f) * c + sigmoid(i) * PEF(g)
    h = sigmoid(o) * PEF(c)
    ```

    Each of the two PEFs has its own trainable alpha. Use the cell inside `keras.layers.RNN`.

    Args:
        units: Size of the output and of both states.
        alpha: The value that both alphas start from.
        activation: "pef", or a fixed function in its place: "elliot", "tanh", "sigmoid", "relu",
            "leaky_relu" (slope 0.01) or "very_leaky_relu" (0.2).
        **kwargs: As for `keras.layers.LSTMCell`: `dropout`, `recurrent_dropout`, `seed`,
            `use_bias`, initializers, regularizers and constraints.
    """

    def __init__(
        self, units: int, *, alpha: float = 1.0, activation: str = "pef", **kwargs: Any
    ) -> None:
        if "recurrent_activation" in kwargs:
            raise InputError("recurrent_activation cannot be set: the gates are always sigmoid")
        for name in ("dropout", "recurrent_dropout"):
            check_share(name, kwargs.get(name, 0.0))
        super().__init__(check_count("units", units), **kwargs)
        self.dropout_mask_count = None  # One mask for all gates keeps the step to two products.
        self.activation = check_choice("activation", activation, ACTIVATIONS)
        self.initial_alpha = check_positive("alpha", alpha)
        names = ("candidate_pef", "output_pef") if activation == "pef" else ()
        self.pefs = [PEF(alpha, name=name, dtype=self.dtype_policy) for name in names]

    def call(
        self, inputs: Tensor, states: Sequence[Tensor], training: bool = False
    ) -> tuple[Tensor, list[Tensor]]:
        output, carry = states
        if training and self.dropout:
            inputs = inputs * self.get_dropout_mask(inputs)
        if training and self.recurrent_dropout:
            output = output * self.get_recurrent_dropout_mask(output)
        kernel, recurrent, bias, *alphas = self._tensors()
        drive = tf.matmul(inputs, kernel) + bias
        output, carry = lstm_step(drive, (output, carry), recurrent, self.activation, alphas)
        return output, [output, carry]

    def _tensors(self) -> list[Tensor]:
        """The kernel, the recurrent kernel, the bias and any alphas."""
        bias = self.bias if self.use_bias else tf.zeros(4 * self.units)
        weights = [self.kernel, self.recurrent_kernel, bias, *(pef.alpha for pef in self.pefs)]
        return [keras.ops.cast(weight, self.compute_dtype) for weight in weights]

    def get_config(self) -> dict[str, Any]:
        # LSTMCell's own method is passed over: that of Keras 3.13 cannot serialise "pef".
        config = super(keras.layers.LSTMCell, self).get_config()
        config |= {name: getattr(self, name) for name in _PLAIN_ARGUMENTS}
        for name, serialize in _WEIGHT_ARGUMENTS.items():
            config[name] = serialize(getattr(self, name))
        return {**config, "activation": self.activation, "alpha": self.initial_alpha}
