"""What TensorFlow Serving expects around a SavedModel: version folders and a warm-up file."""

import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import tensorflow as tf

from qlstm_tf.errors import InputError

EXTRA_ASSETS = "assets.extra"


def check_base_folder(base: Path) -> None:
    if (base / "saved_model.pb").exists():
        raise InputError(f"{base} is a SavedModel itself; give the folder that holds the versions")


@contextmanager
def staging(base: Path) -> Iterator[Path]:
    """Yield a folder inside `base` that Serving ignores, and remove what is left of it."""
    is_new = not base.exists()
    scratch = base / f".{secrets.token_hex(4)}.part"
    scratch.mkdir(parents=True)
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if is_new and not any(base.iterdir()):
            base.rmdir()


def publish(scratch: Path) -> Path:
    """Rename a finished folder to the next version, so that Serving never sees half a model."""
    base = scratch.parent
    while True:
        taken = [int(name) for name in os.listdir(base) if name.isascii() and name.isdigit()]
        version = base / str(max(taken, default=0) + 1)
        try:
            return scratch.rename(version)
        except OSError:
            # A rename never replaces a folder with files in it: another export came first.
            if not version.exists():
                raise


def folder_size(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())


def write_warmup(folder: Path, requests: Mapping[str, Mapping[str, np.ndarray]]) -> None:
    """Write one request for each signature, which Serving runs before it takes traffic."""
    (folder / EXTRA_ASSETS).mkdir(exist_ok=True)
    with tf.io.TFRecordWriter(str(folder / EXTRA_ASSETS / "tf_serving_warmup_requests")) as file:
        for signature, inputs in requests.items():
            file.write(_prediction_log(signature, inputs))


def _prediction_log(signature: str, inputs: Mapping[str, np.ndarray]) -> bytes:
    """Encode Serving's PredictionLog, whose package would tie us to its TensorFlow releases."""
    request = _field(1, _field(3, signature.encode()))  # model_spec.signature_name
    for name, array in inputs.items():
        tensor = tf.make_tensor_proto(array).SerializeToString()
        request += _field(2, _field(1, name.encode()) + _field(2, tensor))  # inputs[name]
    return _field(6, _field(1, request))  # predict_log.request


def _field(number: int, content: bytes) -> bytes:
    """A length-delimited field in the wire format of protocol buffers."""
    header, length = [number << 3 | 2], len(content)
    while length > 0x7F:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes([*header, length]) + content
