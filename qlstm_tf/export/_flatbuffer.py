"""Edits to a converted TFLite model that the converter has no option for."""

import copy
from collections.abc import Mapping
from typing import Any

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema

from qlstm_tf.runtime import _STEP, _TIMED_STEP

_OPS, _TYPES = schema.BuiltinOperator, schema.TensorType
# Below this many weights, the scales and the extra op take the room that int8 saves.
_FEWEST_QUANTIZED = 512


def compact(
    content: bytes, *, weights: Mapping[int, np.ndarray] | None = None, quantize: bool = False
) -> bytes:
    """Drop the inner tensors' names, and with `quantize` store large weight matrices as int8.

    A model that reads the time also gets the signature that takes none. `weights` are inputs
    that become constants.
    """
    model = with_constants(content, weights or {})
    for graph in model.subgraphs:
        outer = {*graph.inputs, *graph.outputs}
        for index, tensor in enumerate(graph.tensors):
            if index not in outer:
                tensor.name = None
            if tensor.quantization is not None and tensor.quantization.scale is None:
                tensor.quantization = None
        _modernise_selects(model, graph)
        if quantize:
            _quantize_weights(model, graph)
    if model.signatureDefs[0].signatureKey == _TIMED_STEP.encode():
        _add_untimed_step(model)
    return pack(model)


def with_constants(content: bytes, weights: Mapping[int, np.ndarray]) -> Any:
    """Return the unpacked model, with these inputs turned into constants."""
    model = schema.ModelT.InitFromPackedBuf(content)
    graph = model.subgraphs[0]
    graph.inputs = [index for index in graph.inputs if index not in weights]
    for index, array in weights.items():
        buffer = schema.BufferT()
        buffer.data = np.frombuffer(array.tobytes(), np.uint8)
        graph.tensors[index].buffer = len(model.buffers)
        model.buffers.append(buffer)
    return model


def pack(model: Any) -> bytes:
    """Serialise a model, which is of no further use afterwards."""
    _drop_spare_buffers(model)
    shared: dict[int, _Shared] = {}
    for graph in model.subgraphs:
        graph.tensors, graph.operators = (
            [shared.setdefault(id(table), _Shared(table)) for table in tables]
            for tables in (graph.tensors, graph.operators)
        )
    builder = _AlignedBuilder()
    builder.Finish(model.Pack(builder), file_identifier=b"TFL3")
    return bytes(builder.Output())


class _AlignedBuilder(flatbuffers.Builder):
    """Keeps weights on 16-byte bounds, as the schema asks and its Python code forgets."""

    def CreateNumpyVector(self, array: np.ndarray) -> int:
        if array.dtype == np.uint8:
            self.Prep(16, array.nbytes)
        return int(super().CreateNumpyVector(array))


class _Shared:
    """A table that several subgraphs may point to, so that the file holds it once."""

    def __init__(self, table: Any) -> None:
        self._table, self._offset = table, 0

    def Pack(self, builder: flatbuffers.Builder) -> int:
        self._offset = self._offset or self._table.Pack(builder)
        return self._offset


def _add_untimed_step(model: Any) -> None:
    """Add a twin of the first subgraph, in which the time is a constant that stands for none."""
    timed, signature = model.subgraphs[0], copy.copy(model.signatureDefs[0])
    (time,) = (entry.tensorIndex for entry in signature.inputs if entry.name == b"time")
    no_time, buffer = copy.copy(timed.tensors[time]), schema.BufferT()
    no_time.buffer, buffer.data = len(model.buffers), np.full(2, np.nan, "<f4").view(np.uint8)
    model.buffers.append(buffer)

    twin = copy.copy(timed)
    twin.name, twin.inputs = _STEP, [index for index in timed.inputs if index != time]
    twin.tensors = [*timed.tensors[:time], no_time, *timed.tensors[time + 1 :]]
    signature.signatureKey, signature.subgraphIndex = _STEP, len(model.subgraphs)
    signature.inputs = [entry for entry in signature.inputs if entry.tensorIndex != time]
    model.subgraphs.append(twin)
    model.signatureDefs.append(signature)


def _modernise_selects(model: Any, graph: Any) -> None:
    """TFLite Micro has only SELECT_V2, which equals SELECT where all shapes are the same."""
    for op in graph.operators:
        if model.operatorCodes[op.opcodeIndex].builtinCode == _OPS.SELECT:
            shapes = {str(graph.tensors[index].shape) for index in op.inputs}
            if len(shapes) == 1:
                op.opcodeIndex = opcode(model, _OPS.SELECT_V2, version=1)
                op.builtinOptionsType, op.builtinOptions = schema.BuiltinOptions.NONE, None


def _quantize_weights(model: Any, graph: Any) -> None:
    """Round weights only, with a scale for each output, and widen them again when loading.

    The converter's own mode rounds the activations as well, which moves scores much further.
    """
    output_axes = {}
    for op in graph.operators:
        code = model.operatorCodes[op.opcodeIndex].builtinCode
        if code == _OPS.FULLY_CONNECTED:
            output_axes[int(op.inputs[1])] = -2
        elif code == _OPS.BATCH_MATMUL:
            output_axes[int(op.inputs[1])] = -2 if op.builtinOptions.adjY else -1

    for index, axis in output_axes.items():
        tensor = graph.tensors[index]
        data = model.buffers[tensor.buffer].data
        if data is None or tensor.type != _TYPES.FLOAT32 or len(data) < 4 * _FEWEST_QUANTIZED:
            continue
        weights = np.frombuffer(data, "<f4").reshape(tensor.shape)
        axis %= weights.ndim
        if weights.size < 16 * weights.shape[axis]:  # a scale and its zero point take 12 bytes
            continue
        others = tuple(other for other in range(weights.ndim) if other != axis)
        scales = np.maximum(np.abs(weights).max(others, keepdims=True) / 127, np.float32(1e-30))

        stored, buffer = copy.copy(tensor), schema.BufferT()
        buffer.data = np.round(weights / scales).astype(np.int8).view(np.uint8).ravel()
        stored.type, stored.buffer, tensor.buffer = _TYPES.INT8, len(model.buffers), 0
        stored.quantization = schema.QuantizationParametersT()
        stored.quantization.scale, stored.quantization.quantizedDimension = scales.ravel(), axis
        stored.quantization.zeroPoint = np.zeros(scales.size, np.int64)
        widen = schema.OperatorT()
        widen.opcodeIndex = opcode(model, _OPS.DEQUANTIZE, version=5)
        widen.inputs, widen.outputs = [len(graph.tensors)], [index]
        model.buffers.append(buffer)
        graph.tensors.append(stored)
        graph.operators.insert(0, widen)


def opcode(model: Any, builtin: int, version: int) -> int:
    """Return the index of an op's code in the model, adding it if need be."""
    for index, code in enumerate(model.operatorCodes):
        if code.builtinCode == builtin:
            code.version = max(code.version, version)
            return index
    code = schema.OperatorCodeT()
    code.builtinCode, code.deprecatedBuiltinCode, code.version = builtin, builtin, version
    model.operatorCodes.append(code)
    return len(model.operatorCodes) - 1


def _drop_spare_buffers(model: Any) -> None:
    """Keep one buffer for each content. Buffer 0 is empty by rule, and stands for none."""
    places, kept = {b"": 0}, [model.buffers[0]]
    tensors = {id(tensor): tensor for graph in model.subgraphs for tensor in graph.tensors}
    for user in (*tensors.values(), *(model.metadata or ())):
        buffer = model.buffers[user.buffer]
        user.buffer = places.setdefault(
            b"" if buffer.data is None else bytes(buffer.data), len(kept)
        )
        if user.buffer == len(kept):
            kept.append(buffer)
    model.buffers = kept
