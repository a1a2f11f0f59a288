"""Dropping the ops that one detector's weights make idle, once those are constants.

A step serves all detectors of its build, so it multiplies by switches: whether a channel has a
calendar, grows, or counts in both directions. No rewrite here changes a finite result.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from qlstm_tf.export._editor import OPS, TYPES, Editor

# For each op, the number that leaves its other input as it is, and where that number may stand.
_NEUTRAL = {
    OPS.ADD: (0, (0, 1)),
    OPS.MUL: (1, (0, 1)),
    OPS.SUB: (0, (1,)),
    OPS.DIV: (1, (1,)),
    OPS.POW: (1, (1,)),
}
# Ops that NumPy rounds as TFLite does.
_EXACT: dict[int, Callable[..., np.ndarray]] = {
    OPS.ADD: np.add,
    OPS.SUB: np.subtract,
    OPS.MUL: np.multiply,
    OPS.MAXIMUM: np.maximum,
    OPS.MINIMUM: np.minimum,
}


def simplify(model: Any) -> Any:
    """Rewrite the first subgraph in place, and return the model."""
    _Rewriter(model).rewrite()
    return model


class _Rewriter(Editor):
    def rewrite(self) -> None:
        stand_ins: dict[int, int] = {}
        done: dict[tuple[Any, ...], int] = {}
        for op in self.graph.operators:
            op.inputs = [stand_ins.get(index, index) for index in op.inputs]
            self.ops.append(op)
            if len(op.outputs) == 1:
                found = self._shortcut(op)
                if found is None:
                    found = done.setdefault(self._task(op), op.outputs[0])
                stand_ins[op.outputs[0]] = found
        self.finish()

    def _task(self, op: Any) -> tuple[Any, ...]:
        """Equal for ops that give the same result."""
        options = repr(vars(op.builtinOptions)) if op.builtinOptions else ""
        inputs = (
            index if (value := self.value(index)) is None else (value.shape, value.tobytes())
            for index in op.inputs
        )
        return self.code(op), options, self._form(op.outputs[0]), *inputs

    def _shortcut(self, op: Any) -> int | None:
        """Return a tensor that holds the op's result without it, if there is one."""
        code, output, values = self.code(op), op.outputs[0], [*map(self.value, op.inputs)]
        is_fused = getattr(op.builtinOptions, "fusedActivationFunction", 0)
        if is_fused or self.kind(output) != TYPES.FLOAT32:
            return None

        def is_all(place: int, number: float) -> bool:
            return values[place] is not None and bool(np.all(values[place] == number))

        def constant(value: np.ndarray | float) -> int:
            return self.new_constant(TYPES.FLOAT32, np.broadcast_to(value, self.shape(output)))

        if code in _EXACT and all(value is not None for value in values):
            return constant(_EXACT[code](*values))
        if code == OPS.MUL and (is_all(0, 0) or is_all(1, 0)):
            return constant(0)
        if code == OPS.POW and is_all(1, 0):
            return constant(1)
        number, places = _NEUTRAL.get(code, (0, ()))
        passed = [op.inputs[1 - place] for place in places if is_all(place, number)]
        if code in (OPS.SELECT, OPS.SELECT_V2):
            passed = [op.inputs[2 - choice] for choice in (0, 1) if is_all(0, choice)]
        return next((i for i in passed if self._form(i) == self._form(output)), None)

    def _form(self, index: int) -> tuple[int, tuple[int, ...]]:
        return self.kind(index), self.shape(index)
