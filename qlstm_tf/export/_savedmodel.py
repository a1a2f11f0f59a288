"""A detector as a SavedModel. Every input and output has the batch on axis 0, as REST rows need."""

import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tensorflow as tf

from qlstm_tf.export._convert import save_signatures
from qlstm_tf.export._packed import PackedGraph
from qlstm_tf.export._serving_folder import EXTRA_ASSETS, write_warmup
from qlstm_tf.scoring._scaling import split_precision

Outputs = dict[str, tf.Tensor]
_EDGES = ("lower", "expected", "upper")


def write_savedmodel(packed: PackedGraph, folder: Path) -> None:
    signatures = _Signatures(packed)
    channels, state_size = len(packed.channels), packed.state_size + 1
    series = tf.TensorSpec([None, None, channels], tf.float64)
    row, state = tf.TensorSpec([None, channels], tf.float64), tf.TensorSpec([None, state_size])
    traced = {
        "serving_default": _trace(signatures.score, series),
        "step": _trace(signatures.step, row, state),
    }
    save_signatures(traced, folder)

    centre = packed.graph.scaling.centre
    write_warmup(
        folder,
        {
            "serving_default": {"values": np.tile(centre, (1, 8, 1))},
            "step": {"values": centre[None], "state": np.zeros((1, state_size), np.float32)},
        },
    )
    manifest = json.dumps({**packed.describe(), "state_size": state_size}, indent=1)
    (folder / EXTRA_ASSETS / "manifest.json").write_text(manifest + "\n")


def _trace(function: Callable[..., Outputs], *specs: tf.TensorSpec) -> Callable[..., Outputs]:
    return tf.function(function, autograph=False).get_concrete_function(*specs)


class _Signatures:
    def __init__(self, packed: PackedGraph) -> None:
        self._packed = packed
        self._channels = len(packed.channels)
        # A state's last number names its model. It is small, to survive any printing as JSON.
        self._mark = float(int(packed.model_id, 16) % 999_999 + 1)
        self._specs = {
            "score": tf.TensorSpec([]),
            **dict.fromkeys(("anomaly", "alert", "channel"), tf.TensorSpec([], tf.int32)),
            **dict.fromkeys(_EDGES, tf.TensorSpec([self._channels], tf.float64)),
        }

    def score(self, values: tf.Tensor) -> Outputs:
        """Score whole series, each from a blank state."""
        values = self._checked_values(values, "batch, time")
        values = _require(tf.size(values) > 0, "values is empty: scoring needs a row", values)
        specs = {name: tf.TensorSpec([None, *s.shape], s.dtype) for name, s in self._specs.items()}
        return dict(tf.map_fn(self._score_series, values, fn_output_signature=specs))

    def step(self, values: tf.Tensor, state: tf.Tensor) -> Outputs:
        """Score the next row of each series."""
        values = self._checked_values(values, "batch")
        size = self._packed.state_size
        fits = _has_shape(state, 2, size + 1) & (tf.shape(state)[0] == tf.shape(values)[0])
        problem = f"state must be [batch, {size + 1}]: zeros, or what this model returned"
        state = _require(fits, problem, state)
        ours = tf.reduce_all((state[:, -1] == self._mark) | tf.reduce_all(state == 0, axis=1))
        state = _require(ours, "state comes from another model; send zeros to start afresh", state)

        def step_series(pair: tuple[tf.Tensor, tf.Tensor]) -> Outputs:
            outputs, after = self._advance(pair[0][None], pair[1][:-1])
            first = {name: rows[0] for name, rows in outputs.items()}
            return {**first, "state": tf.concat([after, [self._mark]], axis=0)}

        specs = {**self._specs, "state": tf.TensorSpec([size + 1])}
        return dict(tf.map_fn(step_series, (values, state), fn_output_signature=specs))

    def _score_series(self, values: tf.Tensor) -> Outputs:
        """Work in chunks, so that a long request takes no more memory than it does in Python."""
        size = self._packed.graph.method.rows_per_call
        count = (tf.shape(values)[0] + size - 1) // size

        def score_chunk(index: tf.Tensor, state: tf.Tensor, parts: Outputs) -> tuple:
            outputs, after = self._advance(values[index * size : (index + 1) * size], state)
            parts = {name: part.write(index, outputs[name]) for name, part in parts.items()}
            return index + 1, tf.ensure_shape(after, state.shape), parts

        parts = {
            name: tf.TensorArray(s.dtype, count, infer_shape=False, element_shape=[None, *s.shape])
            for name, s in self._specs.items()
        }
        start = (0, tf.zeros([self._packed.state_size]), parts)
        *_, parts = tf.while_loop(
            lambda index, *_: index < count, score_chunk, start, parallel_iterations=1
        )
        return {name: part.concat() for name, part in parts.items()}

    def _advance(self, values: tf.Tensor, state: tf.Tensor) -> tuple[Outputs, tf.Tensor]:
        readings, state = self._packed.advance(*split_precision(values), state)
        outputs = readings._asdict()
        band = tf.cast(outputs.pop("band"), tf.float64) + self._packed.graph.scaling.centre[:, None]
        return {**outputs, **dict(zip(_EDGES, tf.unstack(band, 3, axis=2), strict=True))}, state

    def _checked_values(self, values: tf.Tensor, axes: str) -> tf.Tensor:
        problem = (
            f"values must be [{axes}, {self._channels}]; "
            f"the channels are {', '.join(self._packed.channels)}"
        )
        return _require(_has_shape(values, values.shape.rank, self._channels), problem, values)


def _has_shape(tensor: tf.Tensor, rank: int, width: int) -> tf.Tensor:
    """Serving does not hold a request to the signature's shape, and one channel would broadcast."""
    shape = tf.raw_ops.Shape(input=tf.raw_ops.PlaceholderWithDefault(input=tensor, shape=None))
    return (tf.size(shape) == rank) & (shape[-1] == width)


def _require(condition: tf.Tensor, problem: str, tensor: tf.Tensor) -> tf.Tensor:
    """Return `tensor`, or fail the request with `problem` before anything reads it."""
    with tf.control_dependencies([tf.raw_ops.Assert(condition=condition, data=[problem])]):
        return tf.identity(tensor)
