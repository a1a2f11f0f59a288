"""The LSTM's loop over time, with a backward pass arranged for speed under XLA.

Differentiating a loop automatically stores every intermediate of every step. This stores four
tensors, and needs one matrix product a step forward and two back. The gates' own derivative still
comes from autodiff.
"""

from collections.abc import Callable, Sequence

import tensorflow as tf

from qlstm_tf.layers._maths import Tensor, lstm_gates

Tensors = list[Tensor]


def scan_lstm(
    steps: Tensor, state: Sequence[Tensor], weights: Sequence[Tensor], activation: str
) -> tuple[Tensor, Tensors]:
    """Run over `[time, batch, features]`; return every output, and the last (output, carry).

    `weights` are the kernel, the recurrent kernel, the bias and any alphas.
    """
    length = steps.shape[0] or tf.shape(steps)[0]
    kernel, recurrent, bias, *alphas = weights
    features = kernel.shape[0]

    @tf.custom_gradient
    def scan(steps: Tensor, joined: Tensor, *rest: Tensor) -> tuple[tuple[Tensor, ...], Callable]:
        output, carry, *alphas = rest

        def forward(t: Tensor, output: Tensor, carry: Tensor) -> tuple[Tensors, Tensors]:
            read = tf.concat([steps[t], output, tf.ones_like(output[:, :1])], axis=1)
            total = tf.matmul(read, joined)
            after = lstm_gates(total, carry, activation, alphas)
            # XLA's fast CPU product is not used when an operand has to be transposed.
            return list(after), [output, carry, total, tf.transpose(read)]

        batch, (width, gates) = carry.shape[0], joined.shape
        shapes = [output.shape, carry.shape, (batch, gates), (width, batch)]
        last, (outputs, carries, totals, reads) = _loop(forward, length, [output, carry], shapes)

        def gradient(*upstream: Tensor) -> Tensors:
            d_outputs, *d_last = map(tf.convert_to_tensor, upstream)
            transposed = tf.transpose(joined[:-1])

            def backward(t: Tensor, d_joined: Tensor, *state: Tensor) -> tuple[Tensors, Tensors]:
                d_total, d_carry, *d_alphas = _gates_gradient(
                    totals[t], carries[t], alphas, activation, state[:2]
                )
                d_step, d_output = tf.split(tf.matmul(d_total, transposed), [features, -1], axis=1)
                d_joined += tf.matmul(reads[t], d_total)
                d_alphas = list(map(tf.add, state[2:], d_alphas))
                return [d_joined, d_output + d_outputs[t], d_carry, *d_alphas], [d_step]

            start = [tf.zeros_like(joined), *d_last, *(tf.zeros_like(carry) for _ in alphas)]
            ends, (d_steps,) = _loop(backward, length, start, [steps.shape[1:]], reverse=True)
            return [d_steps, *ends[:3], *map(tf.reduce_sum, ends[3:])]

        return (outputs, *last), gradient

    joined = tf.concat([kernel, recurrent, bias[None]], axis=0)
    earlier, *last = scan(steps, joined, *state, *alphas)
    return tf.concat([earlier[1:], last[0][None]], axis=0), last


def _gates_gradient(
    total: Tensor, carry: Tensor, alphas: Tensors, activation: str, d_state: Sequence[Tensor]
) -> Tensors:
    # An alpha for each element leaves the sums until after the loop.
    inputs = [total, carry, *(alpha + tf.zeros_like(carry) for alpha in alphas)]
    with tf.GradientTape() as tape:
        tape.watch(inputs)
        state = lstm_gates(total, carry, activation, inputs[2:])
    return tape.gradient(state, inputs, tuple(d_state))


def _loop(
    step: Callable, length: Tensor, state: Tensors, shapes: list, reverse: bool = False
) -> tuple[Tensors, Tensors]:
    """Repeat `state, records = step(t, *state)`; return the last state and the stacked records."""

    def body(k: Tensor, state: Tensors, stacks: Tensors) -> tuple[Tensor, Tensors, Tensors]:
        t = length - 1 - k if reverse else k
        after, records = step(t, *state)
        after = [tf.ensure_shape(new, old.shape) for new, old in zip(after, state, strict=True)]
        return k + 1, after, [s.write(t, r) for s, r in zip(stacks, records, strict=True)]

    stacks = [tf.TensorArray(state[0].dtype, length, element_shape=shape) for shape in shapes]
    _, state, stacks = tf.while_loop(lambda k, *_: k < length, body, (0, state, stacks))
    return state, [stack.stack() for stack in stacks]
