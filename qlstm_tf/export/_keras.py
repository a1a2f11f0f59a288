"""Exporting a network that a user built from the Keras parts."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter

from qlstm_tf import runtime
from qlstm_tf.errors import InputError
from qlstm_tf.export import _serving_folder
from qlstm_tf.export._check import errors
from qlstm_tf.export._convert import convert, save_signatures, without_notices
from qlstm_tf.export._flatbuffer import compact
from qlstm_tf.export._report import TOLERANCE, ExportError, ExportReport, check_options
from qlstm_tf.export._tflite import write_bundle
from qlstm_tf.layers import MCDropout

Arrays = dict[str, np.ndarray]
_SIGNATURE = "serving_default"
_RANDOM_ROWS, _RANDOM_LENGTH = 16, 8


def export_model(
    model: keras.Model,
    path: str | os.PathLike[str],
    format: str = "savedmodel",
    *,
    quantize: bool = False,
    check_rows: Any = None,
) -> ExportReport:
    """Write a Keras model for TensorFlow Serving or TFLite, once it is seen to agree with Python.

    The signature is `serving_default`. Inputs keep their Keras names. A lone output is `output`, a
    list gives `output_0`, `output_1`, ..., and a dict keeps its keys. `MCDropout` stays on.

    Args:
        model: A built model.
        path: A folder. A SavedModel becomes its next version; TFLite is written as `model.tflite`
            and takes a batch of one.
        format: "savedmodel" or "tflite".
        quantize: Whether TFLite stores large weights as int8.
        check_rows: Arrays to check on, as for `predict`; random numbers by default. A subclassed
            model needs them for its shapes, and so does TFLite where a length is left open.
    """
    folder = Path(path)
    check_options(folder, format, quantize)
    network = _Network(model, check_rows)
    if format == "savedmodel":
        return _export_savedmodel(network, folder)
    if (folder / runtime._MANIFEST_FILE).exists():
        raise InputError(f"{folder} holds a detector's bundle; choose another folder")
    if check_rows is None and not all(s.shape[1:].is_fully_defined() for s in network.specs):
        raise InputError("TFLite needs fixed lengths: give the Input a shape, or pass check_rows")
    return _export_tflite(network, folder, quantize)


class _Network:
    """A model as a function of named tensors, with rows to check it on and its own answers."""

    def __init__(self, model: keras.Model, rows: Any) -> None:
        if not isinstance(model, keras.Model):
            raise InputError(f"model must be a keras.Model; got a {type(model).__name__}")
        if not model.built:
            raise InputError("the model is not built yet: fit it or call it first")
        layers = model._flatten_layers()
        if any(getattr(layer, "stateful", False) for layer in layers):
            raise InputError(
                "a stateful layer would mix the states of all callers; "
                "pass the state in and out with initial_state and return_state"
            )
        self._model = model
        self.dropouts: list[Any] = [layer for layer in layers if isinstance(layer, MCDropout)]
        self._structure, self.specs = _input_specs(model, rows)
        self.inputs = _input_rows(self.specs, rows)
        self.rows = len(self.inputs[self.specs[0].name])
        with self._dropping(False):
            outputs = self._call(*map(tf.constant, self.inputs.values()))
        self._wanted = {name: tensor.numpy() for name, tensor in outputs.items()}

    def signatures(self, specs: Sequence[tf.TensorSpec], *, dropout: bool) -> dict[str, Any]:
        with self._dropping(dropout):
            function = tf.function(lambda *tensors: self._call(*tensors))
            return {_SIGNATURE: function.get_concrete_function(*specs)}

    def error_of(self, found: Arrays) -> float:
        return max(float(errors(found[name], rows).max()) for name, rows in self._wanted.items())

    def require_agreement(self, found: Arrays) -> float:
        error = self.error_of(found)
        if error > TOLERANCE:
            raise ExportError(
                f"the export disagrees with Python by {error:.2g}, so it was not written"
            )
        return error

    def _call(self, *tensors: tf.Tensor) -> dict[str, tf.Tensor]:
        outputs = self._model(keras.tree.pack_sequence_as(self._structure, tensors), training=False)
        if isinstance(outputs, dict):
            return outputs
        flat = keras.tree.flatten(outputs)
        return {f"output_{i}" if len(flat) > 1 else "output": t for i, t in enumerate(flat)}

    @contextmanager
    def _dropping(self, on: bool) -> Iterator[None]:
        """Turn `MCDropout` off, for a comparison, or let it draw from the runtime's generator.

        Keras' own draws update a seed variable, which TFLite cannot do and Serving's threads share.
        """
        for layer in self.dropouts:
            layer.call = partial(_drop, layer.rate if on else 0.0, layer.noise_shape)
        try:
            yield
        finally:
            for layer in self.dropouts:
                del layer.call


def _drop(rate: float, noise_shape: Any, inputs: tf.Tensor, training: bool = False) -> tf.Tensor:
    if not rate:
        return inputs
    sizes = noise_shape or [None] * inputs.shape.rank
    shape = [size or inputs.shape[i] or tf.shape(inputs)[i] for i, size in enumerate(sizes)]
    return inputs * tf.cast(tf.random.uniform(shape) >= rate, inputs.dtype) / (1 - rate)


def _input_specs(model: keras.Model, rows: Any) -> tuple[Any, list[tf.TensorSpec]]:
    """Return how the model's inputs are nested, and a spec for each."""
    if inputs := getattr(model, "inputs", None):
        structure = inputs[0] if isinstance(model, keras.Sequential) else model.input
        flat = keras.tree.flatten(structure)
        return structure, [tf.TensorSpec([None, *x.shape[1:]], x.dtype, x.name) for x in flat]
    if rows is None:
        raise InputError("a subclassed model has no input shapes: pass a batch as check_rows")
    shapes = [np.shape(array)[1:] for array in keras.tree.flatten(rows)]
    names = [f"input_{i}" if len(shapes) > 1 else "input" for i in range(len(shapes))]
    pairs = zip(names, shapes, strict=True)
    return rows, [tf.TensorSpec([None, *shape], name=name) for name, shape in pairs]


def _input_rows(specs: Sequence[tf.TensorSpec], rows: Any) -> Arrays:
    if rows is None:
        rng = np.random.default_rng(0)
        shapes = [[_RANDOM_ROWS, *(n or _RANDOM_LENGTH for n in s.shape[1:])] for s in specs]
        rows = [
            rng.normal(size=shape) if spec.dtype.is_floating else rng.integers(2, size=shape)
            for spec, shape in zip(specs, shapes, strict=True)
        ]
    arrays = [np.asarray(part) for part in keras.tree.flatten(rows)]
    fit = len(arrays) == len(specs) and all(
        spec.shape.is_compatible_with(array.shape) and array.size
        for spec, array in zip(specs, arrays, strict=True)
    )
    if not fit:
        raise InputError(
            f"check_rows must have the shapes {[tuple(spec.shape) for spec in specs]}; "
            f"got {[array.shape for array in arrays]!s:.100}"
        )
    return {s.name: a.astype(s.dtype.as_numpy_dtype) for s, a in zip(specs, arrays, strict=True)}


def _export_savedmodel(network: _Network, base: Path) -> ExportReport:
    _serving_folder.check_base_folder(base)
    with _serving_folder.staging(base) as scratch, without_notices():
        save_signatures(network.signatures(network.specs, dropout=False), scratch)
        error = network.require_agreement(_run_savedmodel(scratch, network.inputs))
        if network.dropouts:
            save_signatures(network.signatures(network.specs, dropout=True), scratch)
        first = {name: rows[:1] for name, rows in network.inputs.items()}
        _serving_folder.write_warmup(scratch, {_SIGNATURE: first})
        version = _serving_folder.publish(scratch)
    size = _serving_folder.folder_size(version)
    return ExportReport(version, "savedmodel", size, network.rows, error)


def _export_tflite(network: _Network, folder: Path, quantize: bool) -> ExportReport:
    # With a batch of one, a recurrent layer's loop has fixed shapes and needs no Flex ops.
    specs = [tf.TensorSpec.from_tensor(tf.constant(a[:1]), n) for n, a in network.inputs.items()]
    content = compact(convert(network.signatures(specs, dropout=False)))
    error = network.require_agreement(_run_tflite(content, network.inputs))
    if quantize:
        error = network.error_of(_run_tflite(compact(content, quantize=True), network.inputs))
    if network.dropouts:
        content = compact(convert(network.signatures(specs, dropout=True)))
    unquantized_size = None
    if quantize:
        content, unquantized_size = compact(content, quantize=True), len(content)
    write_bundle(folder, {runtime._MODEL_FILE: content})
    file = folder / runtime._MODEL_FILE
    return ExportReport(file, "tflite", len(content), network.rows, error, None, unquantized_size)


def _run_savedmodel(folder: Path, inputs: Arrays) -> Arrays:
    reloaded = tf.saved_model.load(str(folder))
    outputs = reloaded.signatures[_SIGNATURE](**{n: tf.constant(a) for n, a in inputs.items()})
    return {name: tensor.numpy() for name, tensor in outputs.items()}


def _run_tflite(content: bytes, inputs: Arrays) -> Arrays:
    with without_notices():
        run: Callable[..., Arrays] = Interpreter(model_content=content).get_signature_runner()
        answers = [
            run(**{name: row[None] for name, row in zip(inputs, rows, strict=True)})
            for rows in zip(*inputs.values(), strict=True)
        ]
    return {name: np.concatenate([answer[name] for answer in answers]) for name in answers[0]}
