"""Traced functions to SavedModels, and on to builtin TFLite ops, without the tools' chatter."""

import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import tensorflow as tf

from qlstm_tf.export._report import ExportError

_NOTICE = re.compile(
    rb"[IW]\d{4} \d\d:\d\d:\d+\.\d+ +\d+ |WARNING: All log messages before|INFO: Created Tensor"
    rb"|\d{4}-\d\d-\d\d \d\d:\d\d:\d+\.\d+: [IW] "  # as TensorFlow 2.20 writes them
)
_stderr_lock = threading.RLock()


def save_signatures(signatures: Mapping[str, Any], folder: str | os.PathLike[str]) -> None:
    """Write concrete functions as a SavedModel that tracks exactly the variables they read."""
    root = tf.Module()
    root.read = [variable for function in signatures.values() for variable in function.variables]
    tf.saved_model.save(root, os.fspath(folder), dict(signatures))


def convert(signatures: Mapping[str, Any]) -> bytes:
    """Convert concrete functions to a TFLite model."""
    # Only the way through a SavedModel keeps the names of a signature, its inputs and outputs.
    with tempfile.TemporaryDirectory() as folder, without_notices():
        save_signatures(signatures, folder)
        converter = tf.lite.TFLiteConverter.from_saved_model(folder, list(signatures))
        converter.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS]
        try:
            return bytes(converter.convert())
        except Exception as error:  # The converter's own error class is not public.
            ops = sorted(set(re.findall(r"'tf\.(\w+)' op", str(error))))
            cause = f"it has no builtin op for {', '.join(ops)}" if ops else f"{error!s:.300}"
            raise ExportError(f"the model does not convert to TFLite: {cause}") from error


@contextmanager
def without_notices() -> Iterator[None]:
    """Hold back what reaches stderr, then pass on all but the native libraries' notices.

    They write straight to the file descriptor, and have no switch once TensorFlow is loaded.
    """
    if sys.__stderr__ is None or os.environ.get("TF_CPP_MIN_LOG_LEVEL") == "0":
        yield
        return
    with _stderr_lock, tempfile.TemporaryFile() as held:
        original = os.dup(2)
        try:
            os.dup2(held.fileno(), 2)
            yield
        finally:
            os.dup2(original, 2)
            os.close(original)
            held.seek(0)
            with suppress(OSError):
                os.write(2, b"".join(line for line in held if not _NOTICE.match(line)))
