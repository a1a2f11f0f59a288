"""Reading and adding the tensors and ops of a TFLite model's first subgraph."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from ai_edge_litert import schema_py_generated as schema

from qlstm_tf.export._flatbuffer import opcode

OPS, TYPES = schema.BuiltinOperator, schema.TensorType
Shape = tuple[int, ...]
_DTYPES = {TYPES.FLOAT32: "<f4", TYPES.INT32: "<i4", TYPES.BOOL: "?"}


class Editor:
    """A rewrite collects the ops that it wants, in order, and then calls `finish`."""

    def __init__(self, model: Any) -> None:
        self.model, self.graph = model, model.subgraphs[0]
        self.ops: list[Any] = []

    def finish(self) -> None:
        """Keep the collected ops that lead to an output."""
        wanted, kept = set(self.graph.outputs), []
        for op in reversed(self.ops):
            if not wanted.isdisjoint(op.outputs):
                wanted.update(op.inputs)
                kept.append(op)
        self.graph.operators = kept[::-1]

    def code(self, op: Any) -> int:
        return int(self.model.operatorCodes[op.opcodeIndex].builtinCode)

    def kind(self, index: int) -> int:
        return int(self.graph.tensors[index].type)

    def shape(self, index: int) -> Shape:
        shape = self.graph.tensors[index].shape
        return () if shape is None else tuple(map(int, shape))

    def size(self, index: int) -> int:
        return math.prod(self.shape(index))

    def value(self, index: int) -> np.ndarray | None:
        """The numbers of a constant; None for any other tensor."""
        data = None if index < 0 else self.model.buffers[self.graph.tensors[index].buffer].data
        if data is None or self.kind(index) not in _DTYPES:
            return None
        return np.frombuffer(data, _DTYPES[self.kind(index)]).reshape(self.shape(index))

    def new_tensor(self, kind: int, shape: Shape) -> int:
        tensor = schema.TensorT()
        tensor.type, tensor.shape, tensor.hasRank = kind, shape, True
        self.graph.tensors.append(tensor)
        return len(self.graph.tensors) - 1

    def new_constant(self, kind: int, value: Sequence[float] | np.ndarray) -> int:
        index, buffer = self.new_tensor(kind, np.shape(value)), schema.BufferT()
        buffer.data = np.array(value, _DTYPES[kind]).ravel().view(np.uint8)
        self.graph.tensors[index].buffer = len(self.model.buffers)
        self.model.buffers.append(buffer)
        return index

    def new_op(self, code: int, options: Any = None, **settings: Any) -> Any:
        op = schema.OperatorT()
        op.opcodeIndex, op.builtinOptions = opcode(self.model, code, version=1), options
        if options is not None:
            op.builtinOptionsType = getattr(schema.BuiltinOptions, type(options).__name__[:-1])
            vars(options).update(settings)
        return op
