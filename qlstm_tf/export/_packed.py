"""A detector's graph with its memory packed into one vector, as every runtime carries it."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import tensorflow as tf

from qlstm_tf import __version__
from qlstm_tf.scoring._build import state_shapes, take_apart
from qlstm_tf.scoring._graph import Graph, Readings
from qlstm_tf.scoring._memory import Memory, State
from qlstm_tf.scoring._state_identity import model_id

# TFLite Micro concatenates no more tensors than this at once.
_MOST_JOINED = 10


class StateLayout:
    """Where each memory slot lies in the state vector."""

    def __init__(self, shapes: dict[str, tuple[int, ...]]) -> None:
        self.shapes = shapes
        self._sizes = [math.prod(shape) for shape in shapes.values()]
        self.size = sum(self._sizes)

    @classmethod
    def of(cls, graph: Graph) -> "StateLayout":
        parts = take_apart(graph)
        return cls(graph.state_shapes() if parts is None else state_shapes(parts[0]))

    def last_position(self, slot: str) -> int:
        return sum(self._sizes[: list(self.shapes).index(slot) + 1]) - 1

    def unpack(self, state: tf.Tensor) -> State:
        parts = zip(self.shapes.items(), tf.split(state, self._sizes), strict=True)
        return {name: tf.reshape(part, shape) for (name, shape), part in parts}

    def pack(self, state: State) -> tf.Tensor:
        slots = [tf.reshape(state[name], [-1]) for name in self.shapes]
        while len(slots) > 1:
            starts = range(0, len(slots), _MOST_JOINED)
            slots = [tf.concat(slots[start : start + _MOST_JOINED], axis=0) for start in starts]
        return slots[0]


class PackedGraph:
    """A fitted detector as a function of rows and one float32 state vector, zero at the start."""

    def __init__(
        self, graph: Graph, channels: Sequence[str], method_name: str, by_name: bool
    ) -> None:
        self.graph, self.channels = graph, list(channels)
        self._method_name, self._by_name = method_name, by_name
        self._layout = StateLayout.of(graph)
        self.state_size = self._layout.size

    def advance(
        self, coarse: tf.Tensor, fine: tf.Tensor, state: tf.Tensor, time: tf.Tensor
    ) -> tuple[Readings, tf.Tensor]:
        memory = Memory(self._layout.unpack(state))
        return self.graph.advance(coarse, fine, memory, time), self._layout.pack(memory.state)

    @cached_property
    def model_id(self) -> str:
        """Names the model in its saved states.

        The graph's limits are left out. They bear only on the memory of past alerts, which fades,
        so a state stays useful when the detector is calibrated again.
        """
        method, scaling = self.graph.method, self.graph.scaling
        settings, weights = method.settings, method.weights
        if method.predecessor is not None:
            # A file is migrated each time that it is loaded, and machines round differently.
            settings, weights = {"predecessor": method.predecessor.model_id}, {}
        return model_id(self._method_name, settings, self._layout.shapes, scaling, weights)

    def describe_stream(self) -> dict[str, Any]:
        """What else a `Stream` reads: when to warn, and how to open a predecessor's states."""
        method, facts = self.graph.method, dict[str, Any]()
        if method.skips_absurd:
            facts["skips_absurd"] = True
        if method.dated_slot is not None:
            facts["dated_at"] = self._layout.last_position(method.dated_slot)
        if (earlier := method.predecessor) is not None:
            copies = earlier.copies(self._layout.shapes)
            facts["predecessor"] = {"model_id": earlier.model_id, "copies": copies}
        return facts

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
