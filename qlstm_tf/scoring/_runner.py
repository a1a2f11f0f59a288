"""Running graph code over a series of any length, a chunk at a time."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import tensorflow as tf

from qlstm_tf.scoring._build import KEPT_BUILDS, Build, state_shapes, take_apart
from qlstm_tf.scoring._graph import Graph
from qlstm_tf.scoring._memory import Memory, State
from qlstm_tf.scoring._scaling import split_precision, split_time

# Tracing costs about as much as this many eager calls, so short jobs never pay for it.
_EAGER_CALLS = 32


class Runner:
    """Scores arrays with one graph, and keeps the traced form for later calls."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._steps = {
            alerting: _Step(replace(graph, alerting=alerting)) for alerting in (False, True)
        }

    def run(
        self,
        values: np.ndarray,
        fields: Sequence[str],
        history: np.ndarray | None = None,
        seconds: np.ndarray | None = None,
        progress: Callable[[float], None] = lambda share: None,
    ) -> dict[str, np.ndarray]:
        """Return the named fields of the readings for `values`, which follow `history`.

        `seconds` holds the times of both together, since 1970, with NaN where there is none.
        """
        graph, before = self.graph, values[:0] if history is None else history
        if seconds is None:
            seconds = np.broadcast_to(np.nan, len(before) + len(values))
        if graph.hindsight and graph.method.reviews:
            rows = np.concatenate([before, values]) if len(before) else values
            found = graph.method.review(
                graph.scaling, (rows, seconds), graph.threshold, fields, progress
            )
            return {name: column[len(before) :] for name, column in found.items()}

        after = np.full((graph.lookahead, values.shape[1]), np.nan)
        position = -(len(before) + len(after))
        results: dict[str, np.ndarray] = {}
        state: State = {}
        step, size = self._steps["alert" in fields], self.graph.method.rows_per_call
        step.expect(math.ceil((len(before) + len(values) + len(after)) / size))
        times = _chunks([seconds, after[:, 0]], size)
        for chunk, time in zip(_chunks([before, values, after], size), times, strict=True):
            readings, state = step(chunk, time, state)
            skip = min(max(-position, 0), len(chunk))
            for field in fields:
                part = readings[field].numpy()[skip:]
                if field not in results:
                    results[field] = np.empty((len(values), *part.shape[1:]), part.dtype)
                results[field][max(position, 0) :][: len(part)] = part
            position += len(chunk)
            progress((len(before) + position) / len(seconds))
        return results

    def state_after(self, values: np.ndarray, seconds: np.ndarray, state: State) -> State:
        """Return the memory once these rows have followed those that led to `state`."""
        step, size = self._steps[True], self.graph.method.rows_per_call
        step.expect(math.ceil(len(values) / size))
        for chunk, time in zip(_chunks([values], size), _chunks([seconds], size), strict=True):
            _, state = step(chunk, time, state)
        return state


class _Step:
    """Advances a graph by one chunk: eagerly, or traced once there is enough work to repay that."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph

    @functools.cached_property
    def _shared(self) -> tuple["_Trace", State]:
        """The trace, which may serve other detectors too, and this one's numbers for it."""
        parts = take_apart(self._graph)
        if parts is None:
            return _Trace(self._graph, None), {}
        build, numbers = parts
        return _trace_of(build), {name: tf.constant(array) for name, array in numbers.items()}

    def expect(self, calls: int) -> None:
        self._shared[0].expect(calls)

    def __call__(self, chunk: np.ndarray, time: np.ndarray, state: State) -> tuple[State, State]:
        (trace, numbers), rows = self._shared, (tf.constant(chunk), tf.constant(time))
        if trace.function is None:
            return _advance(self._graph, *rows, state)
        return trace.function(*rows, state or trace.blank, numbers)


class _Trace:
    """Counts the calls of a graph, or of all graphs of a build, and traces once they are many."""

    def __init__(self, graph: Graph, build: Build | None) -> None:
        self._graph, self._build = graph, build
        self._calls = 0
        self.blank: State = {}
        self.function: Callable | None = None

    def expect(self, calls: int) -> None:
        self._calls += calls
        if self.function is None and self._calls > _EAGER_CALLS:
            self._trace()

    def _trace(self) -> None:
        graph, build = self._graph, self._build
        shapes = graph.state_shapes() if build is None else state_shapes(build)
        self.blank = {name: tf.zeros(shape) for name, shape in shapes.items()}

        def advance(values: tf.Tensor, seconds: tf.Tensor, state: State, numbers: State) -> tuple:
            return _advance(
                graph if build is None else build.graph(numbers), values, seconds, state
            )

        self.function = tf.function(advance, autograph=False).get_concrete_function(
            tf.TensorSpec([None, len(graph.scaling.centre)], tf.float64),
            tf.TensorSpec([None], tf.float64),
            tf.nest.map_structure(tf.TensorSpec.from_tensor, self.blank),
            {} if build is None else build.specs(),
        )


@functools.lru_cache(KEPT_BUILDS)
def _trace_of(build: Build) -> _Trace:
    return _Trace(build.example, build)


def _advance(
    graph: Graph, values: tf.Tensor, seconds: tf.Tensor, state: State
) -> tuple[State, State]:
    memory = Memory(state)
    readings, details = graph.advance_in_detail(
        *split_precision(values), memory, split_time(seconds)
    )
    return readings._asdict() | details._asdict(), memory.state


def _chunks(parts: Iterable[np.ndarray], size: int) -> Iterator[np.ndarray]:
    """Cut arrays that follow one another into chunks of `size` rows, without joining them whole."""
    pending: list[np.ndarray] = []
    room = size
    for part in parts:
        while len(part):
            pending.append(part[:room])
            part, room = part[room:], room - len(pending[-1])
            if room == 0:
                yield np.concatenate(pending)
                pending, room = [], size
    if pending:
        yield np.concatenate(pending)
