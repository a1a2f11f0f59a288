"""A detector's graph with its memory packed into one vector, as every runtime carries it."""

import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np
import tensorflow as tf

from qlstm_tf import __version__
from qlstm_tf.scoring._graph import Graph, Readings
from qlstm_tf.scoring._memory import Memory

# TFLite Micro concatenates no more tensors than this at once.
_MOST_JOINED = 10


class PackedGraph:
    """A fitted detector as a function of rows and one float32 state vector, zero at the start."""

    def __init__(
        self, graph: Graph, channels: Sequence[str], method_name: str, by_name: bool
    ) -> None:
        self.graph, self.channels = graph, list(channels)
        self._method_name, self._by_name = method_name, by_name
        self._shapes = graph.state_shapes()
        self._sizes = [math.prod(shape) for shape in self._shapes.values()]
        self.state_size = sum(self._sizes)

    def advance(
        self, coarse: tf.Tensor, fine: tf.Tensor, state: tf.Tensor, time: tf.Tensor = None
    ) -> tuple[Readings, tf.Tensor]:
        parts = zip(self._shapes.items(), tf.split(state, self._sizes), strict=True)
        memory = Memory({name: tf.reshape(part, shape) for (name, shape), part in parts})
        readings = self.graph.advance(coarse, fine, memory, time)
        slots = [tf.reshape(memory.state[name], [-1]) for name in self._shapes]
        while len(slots) > 1:
            starts = range(0, len(slots), _MOST_JOINED)
            slots = [tf.concat(slots[start : start + _MOST_JOINED], axis=0) for start in starts]
        return readings, slots[0]

    @cached_property
    def model_id(self) -> str:
        """A digest of all that gives a state its meaning.

        The graph's limits are left out. They bear only on the memory of past alerts, which fades,
        so a state stays useful when the detector is calibrated again.
        """
        method, scaling = self.graph.method, self.graph.scaling
        settings = {f.name: getattr(method, f.name) for f in fields(method) if f.name != "weights"}
        facts = [self._method_name, settings, self._shapes]
        text = json.dumps(facts, sort_keys=True, default=lambda value: value.tolist())
        digest = hashlib.sha256(text.encode())
        weights = [method.weights[name] for name in sorted(method.weights)]
        for array in (scaling.centre, scaling.spread, *weights):
            digest.update(np.asarray(array, "<f8").tobytes())
        return digest.hexdigest()[:32]

    def describe(self) -> dict[str, Any]:
        """The facts that every export's manifest holds."""
        return {
            "written_by": __version__,
            "method": self._method_name,
            "model_id": self.model_id,
            "channels": self.channels,
            "matched_by_name": self._by_name,
            "reads_time": self.graph.method.reads_time,
            "threshold": float(self.graph.threshold),
            "warmup": int(self.graph.method.warmup),
        }
