"""The builders' networks, run from plain weight arrays in ops that convert to TFLite builtins."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import tensorflow as tf

from qlstm_tf.layers._maths import Tensor, activate, lstm_step, quantile_head, stack_sorted

Weights = Mapping[str, Tensor]

_ALWAYS_UNROLLED = 4


def extract_weights(model: Any) -> dict[str, np.ndarray]:
    """Return a built model's weights as float32 arrays named "layer/weight".

    An LSTM's two alphas are joined into one array, "layer/alpha".
    """
    weights = {}
    for layer in model.layers:
        for name in dict.fromkeys(variable.name for variable in layer.weights):
            found = [variable.numpy() for variable in layer.weights if variable.name == name]
            weights[f"{layer.name}/{name}"] = np.asarray(
                found if name == "alpha" else found[0], np.float32
            )
    return weights


def run_lstm(
    weights: Weights,
    name: str,
    drives: Iterable[Tensor],
    activation: str,
    state: Sequence[Tensor] | None = None,
) -> tuple[list[Tensor], Sequence[Tensor]]:
    """Unroll a layer over `drives`, each `run_dense(weights, name, step)`.

    Returns every step's output, and the last (output, carry).
    """
    recurrent_kernel = weights[f"{name}/recurrent_kernel"]
    alphas = _alphas(weights, name)
    if state is None:
        # One row of zeros broadcasts over the batch, and folds away when the graph is frozen.
        state = [tf.zeros([1, recurrent_kernel.shape[0]])] * 2
    outputs = []
    for drive in drives:
        state = lstm_step(drive, state, recurrent_kernel, activation, alphas)
        outputs.append(state[0])
    return outputs, state


def run_dense(weights: Weights, name: str, rows: Tensor) -> Tensor:
    """Return `rows @ kernel + bias`."""
    return tf.nn.bias_add(tf.matmul(rows, weights[f"{name}/kernel"]), weights[f"{name}/bias"])


def run_head(weights: Weights, features: Tensor, name: str = "head") -> Tensor:
    """Map `[rows, features]` to `[rows, channels, quantiles]`."""
    return quantile_head(features, weights[f"{name}/kernel"], weights[f"{name}/bias"])


def run_qlstm(weights: Weights, windows: Tensor, activation: str) -> Tensor:
    """Run a model from `build_qlstm`, of either form; returns `[rows, channels, quantiles]`."""
    if len(windows.shape) == 3:
        return run_head(weights, _encode(weights, "", windows, activation))
    return stack_sorted(
        [
            run_dense(weights, f"q{k}_output", _encode(weights, f"q{k}_", part, activation))
            for k, part in enumerate(tf.unstack(windows, axis=-1))
        ]
    )


def run_dqr_ad(
    weights: Weights, windows: Tensor, activation: str, masks: Mapping[int, Tensor]
) -> Tensor:
    """Run a model from `build_dqr_ad` under given dropout masks.

    `masks[k]`, `[passes, units]`, follows layer k. The first layer comes before any dropout, so it
    runs once for all passes. Returns `[rows, passes, channels, quantiles]`.
    """
    quantiles = run_head(weights, _encode(weights, "", windows, activation, masks))
    return tf.reshape(quantiles, [-1, masks[0].shape[0], *quantiles.shape[1:]])


def run_qae(weights: Weights, rows: Tensor, activation: str) -> Tensor:
    """Run a model from `build_qae`; returns `[rows, features, quantiles]`."""
    depth = _count_layers(weights, "dense")
    for k in range(depth):
        rows = run_dense(weights, f"dense_{k}", rows)
        if k != depth // 2:
            rows = activate(rows, activation, *_alphas(weights, f"activation_{k}"))
    return run_head(weights, rows)


def _encode(
    weights: Weights,
    prefix: str,
    windows: Tensor,
    activation: str,
    masks: Mapping[int, Tensor] | None = None,
) -> Tensor:
    """Run a stack of LSTMs over `[rows, time, features]`, and return its last output."""
    names = [f"{prefix}lstm_{k}" for k in range(_count_layers(weights, f"{prefix}lstm"))]
    masks = masks or {}

    def advance(step: Tensor, states: Sequence[Any]) -> tuple[Tensor, list[Any]]:
        after = []
        for k, (name, state) in enumerate(zip(names, states, strict=True)):
            (step,), state = run_lstm(
                weights, name, [run_dense(weights, name, step)], activation, state
            )
            after.append(state)
            if k in masks:
                passes, units = masks[k].shape
                dropped = tf.reshape(step, [-1, passes if k else 1, units]) * masks[k]
                step = tf.reshape(dropped, [-1, units])
        return step, after

    if windows.shape[0] == 1 or windows.shape[1] <= _ALWAYS_UNROLLED:
        # A TFLite step must hold no loop; elsewhere a long one is far quicker to trace.
        states = [None] * len(names)
        for step in tf.unstack(windows, axis=1):
            output, states = advance(step, states)
        return output
    steps = tf.transpose(windows, [1, 0, 2])
    return tf.while_loop(
        lambda t, *_: t < windows.shape[1],
        lambda t, _, states: (t + 1, *advance(steps[t], states)),
        (1, *advance(steps[0], [None] * len(names))),
    )[1]


def _alphas(weights: Weights, name: str) -> list[Tensor]:
    return tf.unstack(weights[f"{name}/alpha"]) if f"{name}/alpha" in weights else []


def _count_layers(weights: Weights, stem: str) -> int:
    return sum(name.startswith(f"{stem}_") and name.endswith("/kernel") for name in weights)
