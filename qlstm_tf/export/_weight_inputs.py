"""A TFLite step whose weights are inputs, so that one conversion serves many detectors."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from ai_edge_litert import schema_py_generated as schema
from ai_edge_litert.interpreter import Interpreter

from qlstm_tf.export._flatbuffer import pack
from qlstm_tf.export._flatten import flatten_step


class OpenStep:
    """The step, less the ops that read only weights: `prepare` runs those once for a detector."""

    def __init__(self, converted: bytes, weight_names: Sequence[str]) -> None:
        model = schema.ModelT.InitFromPackedBuf(converted)
        flatten_step(model)
        graph, signature = model.subgraphs[0], model.signatureDefs[0]
        by_name = {entry.name.decode(): entry.tensorIndex for entry in signature.inputs}
        weights = [by_name[name] for name in weight_names]
        signature.inputs = [e for e in signature.inputs if e.tensorIndex not in weights]
        row_inputs = [entry.tensorIndex for entry in signature.inputs]

        varying, each_row, once = set(row_inputs), [], []
        for op in graph.operators:
            if varying.isdisjoint(op.inputs) and set(graph.outputs).isdisjoint(op.outputs):
                once.append(op)
            else:
                each_row.append(op)
                varying.update(op.outputs)
        fixed = {*weights, *(index for op in once for index in op.outputs)}
        prepared = sorted(fixed & {index for op in each_row for index in op.inputs})

        self._preparation = pack(_part(model, once, weights, prepared, []))
        step = _part(model, each_row, row_inputs + prepared, graph.outputs, [signature])
        self._prepared_indices = step.subgraphs[0].inputs[len(row_inputs) :]
        self.content = pack(step)

    def prepare(self, weights: Sequence[np.ndarray]) -> dict[int, np.ndarray]:
        """Return the step's weight inputs, by tensor index."""
        interpreter = Interpreter(model_content=self._preparation, num_threads=1)
        interpreter.allocate_tensors()
        for detail, array in zip(interpreter.get_input_details(), weights, strict=True):
            interpreter.set_tensor(detail["index"], array.reshape(detail["shape"]))
        interpreter.invoke()
        found = [interpreter.get_tensor(d["index"]) for d in interpreter.get_output_details()]
        return dict(zip(self._prepared_indices, found, strict=True))


def _part(
    whole: Any, ops: list[Any], inputs: list[int], outputs: Sequence[int], signatures: list[Any]
) -> Any:
    """Return a model of these ops alone, with only the tensors that they use."""
    places: dict[int, int] = {}

    def placed(indices: Sequence[int]) -> list[int]:
        return [-1 if index < 0 else places.setdefault(index, len(places)) for index in indices]

    model, graph = copy.copy(whole), copy.copy(whole.subgraphs[0])
    graph.inputs, graph.outputs = placed(inputs), placed(outputs)
    graph.operators = [*map(copy.copy, ops)]
    for op in graph.operators:
        op.inputs, op.outputs = placed(op.inputs), placed(op.outputs)
    graph.tensors = [copy.copy(graph.tensors[index]) for index in places]
    model.subgraphs = [graph, *copy.deepcopy(whole.subgraphs[1:])]
    model.signatureDefs, model.metadata = copy.deepcopy(signatures), None
    for signature in model.signatureDefs:
        for entry in (*signature.inputs, *signature.outputs):
            entry.tensorIndex = places[entry.tensorIndex]
    return model
