"""`detector.stream()`: the gateway's runtime, on a TFLite model that stays in memory."""

import os
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import pandas as pd

from qlstm_tf.export._check import Sample
from qlstm_tf.export._packed import PackedGraph, StateLayout
from qlstm_tf.export._tflite import build_model
from qlstm_tf.runtime import Stream, _Model
from qlstm_tf.scoring._graph import Graph
from qlstm_tf.scoring._method import Method
from qlstm_tf.scoring._runner import Runner

# From so many rows on, a history is read faster in chunks than row by row.
_LONG_HISTORY = 3000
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
    model = converted(graph, channels, method_name, by_name)
    if history is None or len(history) < _LONG_HISTORY:
        return Stream(model, history=history, state=state)
    stream, layout = Stream(model, state=state), StateLayout.of(graph)
    rows, before = stream._progress
    after = Runner(graph).state_after(*Sample.of(history), layout.unpack(before))
    stream._progress = rows + len(history), layout.pack(after).numpy()
    return stream


def converted(graph: Graph, channels: Sequence[str], method_name: str, by_name: bool) -> _Model:
    """Return the unquantised model. Converting takes seconds, so it lives as long as the fit."""
    limits, model = _converted.get(graph.method, ((), None))
    if model is None or limits != graph.limits:
        model = build_model(PackedGraph(graph, channels, method_name, by_name))
        _converted[graph.method] = graph.limits, model
    return model
