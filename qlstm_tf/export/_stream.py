"""`detector.stream()`: the gateway's runtime, on a TFLite model that stays in memory."""

import os
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import pandas as pd

from qlstm_tf.export._packed import PackedGraph
from qlstm_tf.export._tflite import build_model
from qlstm_tf.runtime import Stream, _Model
from qlstm_tf.scoring._graph import Graph
from qlstm_tf.scoring._method import Method

_converted: WeakKeyDictionary[Method, tuple[tuple[float, ...], _Model]] = WeakKeyDictionary()


def open_stream(
    graph: Graph,
    channels: Sequence[str],
    method_name: str,
    *,
    by_name: bool,
    history: pd.DataFrame | None,
    state: str | os.PathLike[str] | None,
) -> Stream:
    return Stream(converted(graph, channels, method_name, by_name), history=history, state=state)


def converted(graph: Graph, channels: Sequence[str], method_name: str, by_name: bool) -> _Model:
    """Return the unquantised model. Converting takes seconds, so it lives as long as the fit."""
    limits, model = _converted.get(graph.method, ((), None))
    if model is None or limits != graph.limits:
        model = build_model(PackedGraph(graph, channels, method_name, by_name))
        _converted[graph.method] = graph.limits, model
    return model
