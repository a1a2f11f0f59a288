"""A detector as a TFLite model, and the bundle of files around it."""

import functools
import hashlib
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from importlib import resources
from pathlib import Path
from weakref import WeakSet

import tensorflow as tf

from qlstm_tf import runtime
from qlstm_tf._common._atomic import atomic_write
from qlstm_tf.errors import InputError
from qlstm_tf.export._convert import convert, without_notices
from qlstm_tf.export._flatbuffer import compact, pack, with_constants
from qlstm_tf.export._packed import PackedGraph, StateLayout
from qlstm_tf.export._simplify import simplify
from qlstm_tf.export._weight_inputs import OpenStep
from qlstm_tf.scoring._build import KEPT_BUILDS, Build, take_apart
from qlstm_tf.scoring._graph import Graph
from qlstm_tf.scoring._memory import Memory

_RUNTIME_FILE = "qlstm_runtime.py"
# With its weights as constants a step is a fifth faster, but needs an interpreter of its own,
# which takes megabytes. So many models in use get one; the others share one for each build.
_OWN_INTERPRETERS = 8
_with_own_interpreter: WeakSet[runtime._Model] = WeakSet()


def build_model(packed: PackedGraph) -> runtime._Model:
    """Convert the one-row step, or find it converted, and load it as a stream would."""
    centre, parts = packed.graph.scaling.centre, take_apart(packed.graph)
    manifest = {**packed.describe(), "centre": centre.tolist(), "state_size": packed.state_size}
    manifest |= packed.describe_stream()
    if parts is None:
        with without_notices():
            return runtime._Model(_convert_step(packed.graph), manifest)
    build, numbers = parts
    with without_notices():
        step, loaded = _shared_step(build)
        weights = step.prepare(list(numbers.values()))
        if len(_with_own_interpreter) < _OWN_INTERPRETERS:
            own = simplify(with_constants(step.content, weights))
            model = runtime._Model(pack(own), manifest)
            _with_own_interpreter.add(model)
            return model
        if not loaded:
            loaded.append(runtime._Model(step.content, manifest, weights))
    return loaded[0].sibling(manifest, weights)


@functools.lru_cache(KEPT_BUILDS)
def _shared_step(build: Build) -> tuple[OpenStep, list[runtime._Model]]:
    """Also return a place for the first model to load it, whose interpreter the others use."""
    names = [f"weight_{index}" for index in range(len(build.specs()))]
    return OpenStep(_convert_step(build.example, build, names), names), []


def _convert_step(graph: Graph, build: Build | None = None, names: Sequence[str] = ()) -> bytes:
    """With `build`, the graph's numbers are inputs that have these `names`."""
    layout, row = StateLayout.of(graph), tf.TensorSpec([1, len(graph.scaling.centre)])
    specs = {"values": row, "remainder": row, "state": tf.TensorSpec([layout.size])}
    if graph.method.reads_time:
        specs["time"] = tf.TensorSpec([1, 2])
    numbers = {} if build is None else build.specs()
    specs.update(zip(names, numbers.values(), strict=True))

    def step(**inputs: tf.Tensor) -> dict[str, tf.Tensor]:
        given = {number: inputs[name] for number, name in zip(numbers, names, strict=True)}
        own = graph if build is None else build.graph(given)
        memory = Memory(layout.unpack(inputs["state"]))
        readings = own.advance(inputs["values"], inputs["remainder"], memory, inputs.get("time"))
        return {
            **readings._asdict(),
            "band": readings.band + own.scaling.factors()[0][:, None],
            "band_offset": readings.band,
            "state": layout.pack(memory.state),
        }

    traced = tf.function(step, autograph=False).get_concrete_function(**specs)
    return convert({runtime._TIMED_STEP if "time" in specs else runtime._STEP: traced})


def for_bundle(model: runtime._Model, *, quantize: bool = False) -> runtime._Model:
    content = compact(model.content, weights=model.weights, quantize=quantize)
    facts = {"quantized": quantize, "model_sha256": hashlib.sha256(content).hexdigest()}
    return runtime._Model(content, model.manifest | facts)


def bundle_files(model: runtime._Model) -> dict[str, bytes]:
    return {
        runtime._MANIFEST_FILE: runtime._seal(runtime._BUNDLE, model.manifest),
        runtime._MODEL_FILE: model.content,
        _RUNTIME_FILE: resources.files("qlstm_tf").joinpath("runtime.py").read_bytes(),
    }


def check_bundle_folder(folder: Path) -> None:
    """An earlier bundle may be replaced; someone else's files of the same names may not."""
    if (folder / _RUNTIME_FILE).is_file():
        return
    for name in (runtime._MANIFEST_FILE, runtime._MODEL_FILE):
        if (folder / name).exists():
            raise InputError(f"{folder} holds a {name} that is no part of a bundle; choose another")


def write_bundle(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write all files in full before any takes its place. Other files in the folder are kept."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        for name, content in files.items():
            file = stack.enter_context(atomic_write(folder / name))
            file.write(content)
            file.flush()
