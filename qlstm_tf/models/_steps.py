"""Many Adam steps in one call of a traced function.

Weights and optimiser state go in and out as tensors. The compiled function therefore belongs to
no fit, and any number of fits and threads can share it.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import keras
import numpy as np
import tensorflow as tf

Tensor = Any
Batch = tuple[Any, ...]  # inputs, targets and perhaps weights

STEPS_A_CALL = 16
_MAX_GRADIENT_NORM = 1.0


class State(NamedTuple):
    """All trainable weights as one vector, Adam's moments, and the dropout generators' states."""

    weights: Tensor
    mean: Tensor
    square: Tensor
    step: Tensor
    others: tuple[Tensor, ...]


class Stepper:
    """Trains any model that has the architecture of `model` on batches shaped like `sample`."""

    def __init__(self, model: keras.Model, sample: Batch, xla: bool) -> None:
        variables = model.trainable_variables
        self._shapes = [tuple(variable.shape) for variable in variables]
        self._sizes = [int(np.prod(shape)) for shape in self._shapes]
        self._is_alpha = np.repeat([v.name == "alpha" for v in variables], self._sizes)

        def steps(state: State, batch: Batch, rates: Tensor, count: Tensor) -> tuple[State, Tensor]:
            def body(k: Tensor, state: State, total: Tensor) -> tuple[Tensor, State, Tensor]:
                parts = tf.nest.map_structure(lambda part: tf.gather(part, k), batch)
                state, loss = self._step(model, state, parts, tf.gather(rates, k))
                return k + 1, state, total + loss

            return tf.while_loop(lambda k, *_: k < count, body, (0, state, 0.0))[1:]

        example = (self.start(model), sample, np.zeros(STEPS_A_CALL, np.float32), np.int32(0))
        specs = tf.nest.map_structure(lambda x: tf.TensorSpec(x.shape, x.dtype), example)
        function = tf.function(steps, jit_compile=xla, autograph=False)
        # Without XLA, handing such small ops to other threads costs more than running them.
        self._executor = "" if xla else "SINGLE_THREADED_EXECUTOR"
        with tf.experimental.function_executor_type(self._executor):
            self._steps = function.get_concrete_function(*specs)

    def start(self, model: keras.Model) -> State:
        """Return the state before the first step."""
        weights = np.concatenate([v.numpy().ravel() for v in model.trainable_variables])
        others = tuple(v.numpy() for v in model.non_trainable_variables)
        return State(weights, np.zeros_like(weights), np.zeros_like(weights), np.float32(0), others)

    def run(
        self, state: State, batches: Iterable[tuple[Batch, int]], rates: np.ndarray
    ) -> tuple[State, float]:
        """Take one step for each learning rate; return the new state and the mean loss."""
        done, total = 0, 0.0
        for batch, count in batches:
            some = np.resize(rates[done : done + count], STEPS_A_CALL).astype(np.float32)
            inputs = tf.nest.map_structure(
                tf.convert_to_tensor, (state, batch, some, np.int32(count))
            )
            with tf.experimental.function_executor_type(self._executor):
                state, loss = self._steps(*inputs)
            done, total = done + count, total + float(loss)
        return state, total / done

    def evaluate(self, state: State, start: State, batches: list[tuple[Batch, int]]) -> float:
        """Return the mean loss, under the same dropout masks every time."""
        # Steps of size zero cost less than compiling a second function would.
        rates = np.zeros(sum(count for _, count in batches))
        return self.run(state._replace(others=start.others), batches, rates)[1]

    def alphas(self, state: State) -> list[float]:
        """Return every PEF's alpha, in the order of the layers."""
        return np.asarray(state.weights)[self._is_alpha].tolist()

    def assign(self, state: State, model: keras.Model) -> None:
        """Put the weights of `state` into `model`."""
        pieces = np.split(np.asarray(state.weights), np.cumsum(self._sizes)[:-1])
        for variable, piece in zip(model.trainable_variables, pieces, strict=True):
            variable.assign(piece.reshape(variable.shape))

    def _step(
        self, model: keras.Model, state: State, batch: Batch, rate: Tensor
    ) -> tuple[State, Tensor]:
        inputs, *labels = batch
        pieces = tf.split(state.weights, self._sizes)
        weights = [tf.reshape(p, shape) for p, shape in zip(pieces, self._shapes, strict=True)]
        outputs, others = model.stateless_call(weights, state.others, inputs, training=True)
        loss = model.loss(labels[0], outputs, *labels[1:])
        gradients = tf.gradients(loss, weights, unconnected_gradients="zero")
        gradient = tf.concat([tf.reshape(part, [-1]) for part in gradients], axis=0)
        gradient *= _MAX_GRADIENT_NORM / tf.maximum(tf.norm(gradient), _MAX_GRADIENT_NORM)

        step = state.step + 1
        mean = 0.9 * state.mean + 0.1 * gradient
        square = 0.999 * state.square + 0.001 * tf.square(gradient)
        rate *= tf.sqrt(1 - 0.999**step) / (1 - 0.9**step)
        updated = state.weights - rate * mean / (tf.sqrt(square) + 1e-7)
        return State(updated, mean, square, step, tuple(others)), loss
