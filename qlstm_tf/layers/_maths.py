"""The networks' arithmetic, shared by the Keras layers and the scoring graph.

Everything here converts to TFLite builtins.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import tensorflow as tf

Tensor = Any

LEAKS = {"leaky_relu": 0.01, "very_leaky_relu": 0.2}


def elliot(x: Tensor) -> Tensor:
    """The same as `tf.nn.softsign`, an op that the TFLite converter of TensorFlow 2.20 lacks."""
    return x / (1 + tf.abs(x))


_FIXED_ACTIVATIONS = {
    "elliot": elliot,
    "tanh": tf.tanh,
    "sigmoid": tf.sigmoid,
    "relu": tf.nn.relu,
    **{name: partial(tf.nn.leaky_relu, alpha=leak) for name, leak in LEAKS.items()},
}


def activate(x: Tensor, activation: str, alpha: Tensor = None) -> Tensor:
    """Apply the named activation; only "pef" uses `alpha`."""
    if activation == "pef":
        return elliot(x) * alpha
    return _FIXED_ACTIVATIONS[activation](x)


def lstm_step(
    drive: Tensor,
    state: Sequence[Tensor],
    recurrent_kernel: Tensor,
    activation: str,
    alphas: Sequence[Tensor] = (),
) -> tuple[Tensor, Tensor]:
    """Advance `state`, (output, carry), by one step; `drive` is `inputs @ kernel + bias`."""
    output, carry = state
    return lstm_gates(drive + tf.matmul(output, recurrent_kernel), carry, activation, alphas)


def lstm_gates(
    total: Tensor, carry: Tensor, activation: str, alphas: Sequence[Tensor]
) -> tuple[Tensor, Tensor]:
    """Return the next (output, carry) from the gates' summed inputs.

    The gates are in Keras's order: input, forget, candidate, output. `alphas` belong to the
    candidate and to the output.
    """
    admit, keep, candidate, emit = tf.split(total, 4, axis=1)
    candidate = activate(candidate, activation, *alphas[:1])
    carry = tf.sigmoid(keep) * carry + tf.sigmoid(admit) * candidate
    return tf.sigmoid(emit) * activate(carry, activation, *alphas[1:]), carry


def quantile_head(features: Tensor, kernel: Tensor, bias: Tensor) -> Tensor:
    """Map `[rows, features]` to `[rows, *bias.shape]`, rising along the last axis.

    The middle quantile is linear in the features; the others lie positive gaps away from it.
    """
    count = bias.shape[-1]
    raw = tf.reshape(tf.matmul(features, kernel) + tf.reshape(bias, [-1]), [-1, count])
    if count > 1:
        # TFLite computes softplus as log(1 + exp(x)), which overflows without the cap.
        gaps = tf.maximum(raw, tf.nn.softplus(tf.minimum(raw, 20.0)))
        middle = count // 2
        term, level = np.indices((count, count))
        above = (term > middle) & (level >= term)
        below = (term < middle) & (level <= term)
        signs = 1.0 * ((term == middle) | above) - below
        terms = tf.where(np.arange(count) == middle, raw, gaps)
        raw = tf.matmul(terms, tf.constant(signs, raw.dtype))
    return tf.reshape(raw, [-1, *bias.shape])


def stack_sorted(estimates: Sequence[Tensor]) -> Tensor:
    """Stack a few tensors on a new last axis, in rising order element by element."""
    ordered = list(estimates)
    for end in range(len(ordered) - 1, 0, -1):
        for k in range(end):
            first, second = ordered[k : k + 2]
            ordered[k : k + 2] = tf.minimum(first, second), tf.maximum(first, second)
    return tf.stack(ordered, axis=-1)
