"""Importing TensorFlow, which takes most of a short command's time, with less waste."""

import argparse
import gc
import importlib
import sys

from qlstm_tf._common._lazy import paused_collection

# Keras imports these if it can, for galleries of images and for sound files.
_UNUSED_BY_KERAS = ("matplotlib.pyplot", "matplotlib", "scipy.signal")


def import_tensorflow(args: argparse.Namespace) -> None:
    """Call before the first use of a detector. A process that is not ours is left alone."""
    if not args.owns_process or "tensorflow" in sys.modules:
        return
    hidden = [name for name in _UNUSED_BY_KERAS if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        with paused_collection():
            importlib.import_module("tensorflow")
            # Its objects live to the end, so no later collection need scan them, nor that at exit.
            gc.freeze()
    finally:
        for name in hidden:
            del sys.modules[name]
