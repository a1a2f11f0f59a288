"""A detector as a SavedModel. Every input and output has the batch on axis 0, as REST rows need."""

import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tensorflow as tf

from qlstm_tf.export._convert import save_signatures
from qlstm_tf.export._packed import PackedGraph
from qlstm_tf.export._serving_folder import EXTRA_ASSETS, write_warmup
from qlstm_tf.scoring._scaling import split_precision, split_time

Outputs = dict[str, tf.Tensor]
_EDGES = ("lower", "expected", "upper")
_WARMUP_ROWS = 8


def write_savedmodel(packed: PackedGraph, folder: Path) -> None:
    signatures = _Signatures(packed)
    channels, state_size = len(packed.channels), packed.state_size + 1
    series = tf.TensorSpec([None, None, channels], tf.float64)
    row, state = tf.TensorSpec([None, channels], tf.float64), tf.TensorSpec([None, state_size])
    times, time = tf.TensorSpec([None, None], tf.float64), tf.TensorSpec([None], tf.float64)
    traced = {
        "serving_default": _trace(signatures.score, series),
        "step": _trace(signatures.step, row, state),
        "timed_score": _trace(signatures.timed_score, series, times),
        "timed_step": _trace(signatures.timed_step, row, time, state),
    }
    save_signatures(traced, folder)

    centre = packed.graph.scaling.centre
    whole = {"values": np.tile(centre, (1, _WARMUP_ROWS, 1))}
    single = {"values": centre[None], "state": np.zeros((1, state_size), np.float32)}
    seconds = packed.graph.method.usual_step * np.arange(_WARMUP_ROWS, dtype=float)
    write_warmup(
        folder,
        {
            "serving_default": whole,
            "step": single,
            "timed_score": whole | {"time": seconds[None]},
            "timed_step": single | {"time": seconds[:1]},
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
        # As functions of their own, each is traced and stored once for its two signatures.
        self._whole_series = tf.function(self._score_series, autograph=False)
        self._next_row = tf.function(self._step_series, autograph=False)

    def score(self, values: tf.Tensor) -> Outputs:
        """Score whole series that have no stamps, each from a blank state."""
        return self.timed_score(values, None)

    def step(self, values: tf.Tensor, state: tf.Tensor) -> Outputs:
        """Score the next row of each series, which has no stamp."""
        return self.timed_step(values, None, state)

    def timed_score(self, values: tf.Tensor, time: tf.Tensor) -> Outputs:
        """`time` holds each row's seconds since 1970, or NaN."""
        values = self._checked_values(values, "batch, time")
        values = _require(tf.size(values) > 0, "values is empty: scoring needs a row", values)
        specs = {name: tf.TensorSpec([None, *s.shape], s.dtype) for name, s in self._specs.items()}
        inputs = values, _checked_time(time, values, "batch, time")
        return dict(tf.map_fn(self._whole_series, inputs, fn_output_signature=specs))

    def timed_step(self, values: tf.Tensor, time: tf.Tensor, state: tf.Tensor) -> Outputs:
        values = self._checked_values(values, "batch")
        size = self._packed.state_size
        fits = _has_shape(state, 2, size + 1) & (tf.shape(state)[0] == tf.shape(values)[0])
        problem = f"state must be [batch, {size + 1}]: zeros, or what this model returned"
        state = _require(fits, problem, state)
        ours = tf.reduce_all((state[:, -1] == self._mark) | tf.reduce_all(state == 0, axis=1))
        state = _require(ours, "state comes from another model; send zeros to start afresh", state)
        specs = {**self._specs, "state": tf.TensorSpec([size + 1])}
        inputs = values, _checked_time(time, values, "batch"), state
        return dict(tf.map_fn(self._next_row, inputs, fn_output_signature=specs))

    def _step_series(self, inputs: tuple[tf.Tensor, ...]) -> Outputs:
        values, seconds, state = inputs
        outputs, after = self._advance(values[None], seconds[None], state[:-1])
        first = {name: rows[0] for name, rows in outputs.items()}
        return {**first, "state": tf.concat([after, [self._mark]], axis=0)}

    def _score_series(self, inputs: tuple[tf.Tensor, ...]) -> Outputs:
        """Work in chunks, so that a long request takes no more memory than it does in Python."""
        (values, seconds), size = inputs, self._packed.graph.method.rows_per_call
        count = (tf.shape(values)[0] + size - 1) // size

        def score_chunk(index: tf.Tensor, state: tf.Tensor, parts: Outputs) -> tuple:
            rows = slice(index * size, (index + 1) * size)
            outputs, after = self._advance(values[rows], seconds[rows], state)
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

    def _advance(
        self, values: tf.Tensor, seconds: tf.Tensor, state: tf.Tensor
    ) -> tuple[Outputs, tf.Tensor]:
        readings, state = self._packed.advance(*split_precision(values), state, split_time(seconds))
        outputs = readings._asdict()
        band = tf.cast(outputs.pop("band"), tf.float64) + self._packed.graph.scaling.centre[:, None]
        return {**outputs, **dict(zip(_EDGES, tf.unstack(band, 3, axis=2), strict=True))}, state

    def _checked_values(self, values: tf.Tensor, axes: str) -> tf.Tensor:
        problem = (
            f"values must be [{axes}, {self._channels}]; "
            f"the channels are {', '.join(self._packed.channels)}"
        )
        return _require(_has_shape(values, values.shape.rank, self._channels), problem, values)


def _checked_time(time: tf.Tensor, values: tf.Tensor, axes: str) -> tf.Tensor:
    """Return a stamp for each row of `values`: those of `time`, or NaN if that is None."""
    rank, wanted = values.shape.rank - 1, tf.shape(values)[:-1]
    if time is None:
        return tf.fill(wanted, np.float64(np.nan))
    shape = _true_shape(time)
    fits = (tf.size(shape) == rank) & tf.reduce_all(tf.pad(shape, [[0, rank]])[:rank] == wanted)
    return _require(fits, f"time must be [{axes}]: seconds since 1970 for each row", time)


def _has_shape(tensor: tf.Tensor, rank: int, width: int) -> tf.Tensor:
    shape = _true_shape(tensor)
    return (tf.size(shape) == rank) & (shape[-1] == width)


def _true_shape(tensor: tf.Tensor) -> tf.Tensor:
    """Serving does not hold a request to the signature's shape, and one channel would broadcast."""
    return tf.raw_ops.Shape(input=tf.raw_ops.PlaceholderWithDefault(input=tensor, shape=None))


def _require(condition: tf.Tensor, problem: str, tensor: tf.Tensor) -> tf.Tensor:
    """Return `tensor`, or fail the request with `problem` before anything reads it."""
    with tf.control_dependencies([tf.raw_ops.Assert(condition=condition, data=[problem])]):
        return tf.identity(tensor)
