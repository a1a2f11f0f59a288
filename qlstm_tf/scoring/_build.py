"""A graph apart from its numbers, so that detectors of one shape share one trace or conversion."""

import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import tensorflow as tf

from qlstm_tf.scoring._graph import Graph
from qlstm_tf.scoring._scaling import Scaling

# A traced or converted build takes tens of megabytes, so only so many of the latest are kept.
KEPT_BUILDS = 8
_FACTORS, _THRESHOLD = "graph/factors", "graph/threshold"


@dataclass(frozen=True)
class Build:
    """All that decides a graph's ops. Two are equal if their graphs differ only in numbers."""

    key: str
    example: Graph = field(compare=False)

    def specs(self) -> dict[str, tf.TensorSpec]:
        return {name: tf.TensorSpec(array.shape) for name, array in _numbers(self.example).items()}

    def graph(self, numbers: Mapping[str, tf.Tensor]) -> Graph:
        """Return the graph that reads these tensors, which are as `specs` describes them."""
        scaling, method = self.example.scaling, self.example.method
        weights = {name: numbers.get(name, empty) for name, empty in method.weights.items()}
        return replace(
            self.example,
            scaling=_GivenScaling(scaling.centre, scaling.spread, numbers[_FACTORS]),
            method=replace(method, weights=weights),
            threshold=numbers[_THRESHOLD],
        )


def take_apart(graph: Graph) -> tuple[Build, dict[str, np.ndarray]] | None:
    """Return a graph's build and its numbers, or None if its method needs them as constants."""
    method = graph.method.for_graph()
    if method is None:
        return None
    graph = replace(graph, method=method)
    shapes = {name: array.shape for name, array in method.weights.items()}
    kind = type(method).__module__, type(method).__qualname__
    facts = [kind, method.settings, shapes, graph.scaling.centre.shape]
    key = json.dumps([*facts, graph.hindsight, graph.alerting], sort_keys=True)
    return Build(key, graph), _numbers(graph)


@functools.lru_cache(KEPT_BUILDS)
def state_shapes(build: Build) -> dict[str, tuple[int, ...]]:
    return build.example.state_shapes()


def _numbers(graph: Graph) -> dict[str, np.ndarray]:
    """An empty weight is left out: its shape says all, and TFLite takes no empty input."""
    weights = {name: array for name, array in graph.method.weights.items() if array.size}
    numbers = weights | {_FACTORS: graph.scaling.factors(), _THRESHOLD: graph.threshold}
    return {name: np.asarray(numbers[name], np.float32) for name in sorted(numbers)}


@dataclass(frozen=True, eq=False)
class _GivenScaling(Scaling):
    given: tf.Tensor

    def factors(self) -> Any:
        return self.given
