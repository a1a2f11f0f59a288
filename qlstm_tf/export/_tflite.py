"""A detector as a TFLite model, and the bundle of files around it."""

import hashlib
from collections.abc import Mapping
from contextlib import ExitStack
from importlib import resources
from pathlib import Path

import numpy as np
import tensorflow as tf

from qlstm_tf import runtime
from qlstm_tf._common._atomic import atomic_write
from qlstm_tf.errors import InputError
from qlstm_tf.export._convert import convert, without_notices
from qlstm_tf.export._flatbuffer import compact
from qlstm_tf.export._packed import PackedGraph

_RUNTIME_FILE = "qlstm_runtime.py"


def build_model(packed: PackedGraph) -> runtime._Model:
    """Convert the one-row step, and load it as a stream would."""
    centre = packed.graph.scaling.centre

    def step(
        values: tf.Tensor, remainder: tf.Tensor, state: tf.Tensor, time: tf.Tensor = None
    ) -> dict[str, tf.Tensor]:
        readings, state = packed.advance(values, remainder, state, time)
        return {
            **readings._asdict(),
            "band": readings.band + centre.astype(np.float32)[:, None],
            "band_offset": readings.band,
            "state": state,
        }

    row = tf.TensorSpec([1, len(centre)])
    name, specs = runtime._STEP, [row, row, tf.TensorSpec([packed.state_size])]
    if packed.graph.method.reads_time:
        name, specs = runtime._TIMED_STEP, [*specs, tf.TensorSpec([1, 2])]
    traced = tf.function(step, autograph=False).get_concrete_function(*specs)
    manifest = {**packed.describe(), "centre": centre.tolist(), "state_size": packed.state_size}
    with without_notices():
        return runtime._Model(convert({name: traced}), manifest)


def for_bundle(model: runtime._Model, *, quantize: bool = False) -> runtime._Model:
    content = compact(model.content, quantize=quantize)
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
