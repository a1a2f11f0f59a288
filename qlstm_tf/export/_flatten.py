"""Rewriting a one-row TFLite step to work on flat vectors.

The step is a thousand ops on a few numbers each, so its time goes into calling them. Many only
rename axes of length 1, and an op whose inputs differ in rank takes a slower path. With every
tensor flat where its op allows, the first kind goes and the second is fast.
"""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from ai_edge_litert import schema_py_generated as schema

from qlstm_tf.export._editor import OPS, TYPES, Editor, Shape

# Copying more numbers than this takes longer than calling an op.
_LARGE = 1000


def _codes(names: str) -> frozenset[int]:
    return frozenset(getattr(OPS, name) for name in names.split())


_ELEMENTWISE = _codes(
    "ABS ADD CAST DIV EQUAL EXP FLOOR FLOOR_MOD GREATER GREATER_EQUAL LESS LESS_EQUAL LOG "
    "LOGICAL_AND LOGICAL_NOT LOGICAL_OR LOGISTIC MAXIMUM MINIMUM MUL NEG NOT_EQUAL POW RELU "
    "RSQRT SELECT_V2 SQRT SQUARE SUB TANH"
)
_REDUCTIONS = _codes("MEAN REDUCE_MAX REDUCE_MIN SUM")
_RENAMINGS = _codes("EXPAND_DIMS RESHAPE SQUEEZE")
_JOINS, _SPLITS = _codes("CONCATENATION PACK"), _codes("SPLIT SPLIT_V UNPACK")


def flatten_step(model: Any) -> None:
    """Rewrite the first subgraph in place. Its signature keeps its names and shapes."""
    _Rewriter(model).rewrite()


class _Rewriter(Editor):
    def __init__(self, model: Any) -> None:
        super().__init__(model)
        # For an old tensor, the one that now holds its numbers in the same order.
        self._holders: dict[int, int] = {}
        self._reshaped: dict[tuple[int, Shape], int] = {}
        # For a large join, its pieces. A join of joins takes those, and copies them only once.
        self._pieces: dict[int, list[int]] = {}

    def rewrite(self) -> None:
        for op in self.graph.operators:
            if not self._rewrite_flat(self.code(op), op):
                inputs = [i if i < 0 else self._as(i, self.shape(i)) for i in op.inputs]
                self._emit(op, inputs, op.outputs, [self.shape(i) for i in op.outputs])
        outputs = {old: self._as(old, self.shape(old)) for old in self.graph.outputs}
        for old, new in outputs.items():
            self.graph.tensors[new].name = self.graph.tensors[old].name
        for entry in self.model.signatureDefs[0].outputs:
            entry.tensorIndex = outputs[entry.tensorIndex]
        self.graph.outputs = list(outputs.values())
        self.finish()

    def _rewrite_flat(self, code: int, op: Any) -> bool:
        """Return False if the op needs its axes."""
        first, size = op.inputs[0], self.size(op.outputs[0])
        if code in _RENAMINGS or (code in _REDUCTIONS and self.size(first) == size):
            return self._alias(op.outputs[0], first)
        if code in _ELEMENTWISE and all(self.size(i) in (1, size) for i in op.inputs):
            return self._emit(op, [*map(self._flat, op.inputs)], op.outputs)
        is_line = self.size(first) == (self.shape(first) or (0,))[-1]
        if code == OPS.SELECT and all(self.size(i) == size for i in op.inputs):
            return self._emit(op, [*map(self._flat, op.inputs)], op.outputs)
        if code == OPS.TOPK_V2 and is_line:
            return self._emit(op, [self._flat(first), op.inputs[1]], op.outputs)
        if code == OPS.FULLY_CONNECTED and is_line:
            rest = [i if i < 0 else self._as(i, self.shape(i)) for i in op.inputs[1:]]
            return self._project(op.builtinOptions, [self._flat(first), *rest], op.outputs)
        if code in _REDUCTIONS and size == 1:
            whole = self.new_op(code, schema.ReducerOptionsT(), keepDims=True)
            return self._emit(whole, [self._flat(first), self._integers([0])], op.outputs)
        if code in _JOINS:
            return self._join(op)
        if code in _SPLITS:
            return self._split(code, op)
        if code in (OPS.STRIDED_SLICE, OPS.TRANSPOSE):
            return self._pick(code, op)
        return code == OPS.BATCH_MATMUL and self._multiply(op)

    def _join(self, op: Any) -> bool:
        options = op.builtinOptions
        is_outermost = math.prod(self.shape(op.outputs[0])[: options.axis]) == 1
        if getattr(options, "fusedActivationFunction", 0) or not is_outermost:
            return False
        if len(op.inputs) == 1:
            return self._alias(op.outputs[0], op.inputs[0])
        join = self.new_op(OPS.CONCATENATION, schema.ConcatenationOptionsT())
        pieces = [p for part in map(self._flat, op.inputs) for p in self._pieces.get(part, [part])]
        self._emit(join, pieces, op.outputs)
        if self.size(op.outputs[0]) > _LARGE:
            self._pieces[self._holders[op.outputs[0]]] = pieces
        return True

    def _split(self, code: int, op: Any) -> bool:
        whole = op.inputs[1 if code == OPS.SPLIT else 0]
        if len(op.outputs) == 1:
            return self._alias(op.outputs[0], whole)
        if code == OPS.UNPACK:
            axis = op.builtinOptions.axis
        else:
            (axis,) = self._constant(op.inputs[0 if code == OPS.SPLIT else 2])
        if math.prod(self.shape(whole)[:axis]) != 1:
            return False
        sizes = self._integers([*map(self.size, op.outputs)])
        split = self.new_op(OPS.SPLIT_V, schema.SplitVOptionsT(), numSplits=len(op.outputs))
        return self._emit(split, [self._flat(whole), sizes, self._integers([0])], op.outputs)

    def _pick(self, code: int, op: Any) -> bool:
        """A slice or a transpose that takes neighbouring numbers in their order."""
        whole, arguments = op.inputs[0], [*map(self._constant, op.inputs[1:])]
        if not all(arguments):
            return False
        places = np.arange(self.size(whole)).reshape(self.shape(whole))
        if code == OPS.TRANSPOSE:
            picked = places.transpose(arguments[0]).ravel()
        else:
            picked = places[_slices(op.builtinOptions, *arguments)].ravel()
        if len(picked) != self.size(op.outputs[0]) or (np.diff(picked) != 1).any():
            return False
        if len(picked) == places.size:
            return self._alias(op.outputs[0], whole)
        bounds = self._integers([picked[0]]), self._integers([len(picked)])
        part = self.new_op(OPS.SLICE, schema.SliceOptionsT())
        return self._emit(part, [self._flat(whole), *bounds], op.outputs)

    def _multiply(self, op: Any) -> bool:
        """One vector times one matrix, for which FULLY_CONNECTED has less to set up."""
        vector, matrix = op.inputs
        *batch, rows, columns = self.shape(matrix)
        depth = columns if op.builtinOptions.adjY else rows
        if math.prod(batch) != 1 or self.size(vector) != depth:
            return False
        weights = self._as(matrix, (rows, columns))
        if not op.builtinOptions.adjY:
            turn = self.new_op(OPS.TRANSPOSE, schema.TransposeOptionsT())
            turn.inputs = [weights, self._integers([1, 0])]
            turn.outputs = [weights := self._tensor(matrix, (columns, rows))]
            self.ops.append(turn)
        options = schema.FullyConnectedOptionsT()
        return self._project(options, [self._flat(vector), weights, -1], op.outputs)

    def _project(self, options: Any, inputs: list[int], outputs: Sequence[int]) -> bool:
        product = self.new_op(OPS.FULLY_CONNECTED, copy.copy(options), keepNumDims=True)
        return self._emit(product, inputs, outputs)

    def _alias(self, output: int, source: int) -> bool:
        self._holders[output] = self._holders.get(source, source)
        return True

    def _emit(
        self, like: Any, inputs: list[int], outputs: Sequence[int], shapes: Sequence[Shape] = ()
    ) -> bool:
        """Add an op whose results stand for the old `outputs`; flat, unless `shapes` are given."""
        op, shapes = copy.copy(like), shapes or [(self.size(i),) for i in outputs]
        op.inputs, op.outputs = inputs, [*map(self._tensor, outputs, shapes)]
        self._holders.update(zip(outputs, op.outputs, strict=True))
        self.ops.append(op)
        return True

    def _flat(self, old: int) -> int:
        return self._as(old, (self.size(old),))

    def _as(self, old: int, shape: Shape) -> int:
        """Return a tensor of this shape with the numbers of `old`."""
        holder = self._holders.get(old, old)
        if self.shape(holder) == shape:
            return holder
        if (holder, shape) not in self._reshaped:
            twin = self._reshaped[holder, shape] = self._tensor(holder, shape)
            buffer = self.graph.tensors[holder].buffer
            if self.model.buffers[buffer].data is None:
                self._reshape(holder, twin)
            else:
                self.graph.tensors[twin].buffer = buffer
        return self._reshaped[holder, shape]

    def _reshape(self, source: int, target: int) -> None:
        op = self.new_op(OPS.RESHAPE, schema.ReshapeOptionsT(), newShape=list(self.shape(target)))
        op.inputs, op.outputs = [source], [target]
        self.ops.append(op)

    def _tensor(self, like: int, shape: Shape) -> int:
        return self.new_tensor(self.kind(like), shape)

    def _integers(self, values: Sequence[int]) -> int:
        return self.new_constant(TYPES.INT32, values)

    def _constant(self, index: int) -> list[int]:
        """The values of a constant; none for any other tensor."""
        value = self.value(index)
        return [] if value is None else list(value.ravel().tolist())


def _slices(options: Any, starts: list[int], stops: list[int], steps: list[int]) -> tuple[Any, ...]:
    """A STRIDED_SLICE as an index for NumPy."""
    index: list[Any] = []
    for axis, (start, stop, step) in enumerate(zip(starts, stops, steps, strict=True)):
        bit = 1 << axis
        first = None if options.beginMask & bit else start
        if options.ellipsisMask & bit:
            index.append(...)
        elif options.newAxisMask & bit:
            index.append(None)
        elif options.shrinkAxisMask & bit:
            index.append(first or 0)
        else:
            index.append(slice(first, None if options.endMask & bit else stop, step))
    return tuple(index)
