"""Importing TensorFlow, which takes most of a short command's time, with less waste."""

import argparse
import gc
import importlib
import sys

# Keras imports these if it can, for galleries of images and for sound files.
_UNUSED_BY_KERAS = ("matplotlib.pyplot", "matplotlib", "scipy.signal")


def import_tensorflow(args: argparse.Namespace) -> None:
    """Call before the first use of a detector. A process that is not ours is left alone."""
    if not args.owns_process or "tensorflow" in sys.modules:
        return
    hidden = [name for name in _UNUSED_BY_KERAS if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    # The import makes a great many objects that live to the end. The collector would search them
    # over and over as they come, and again at exit.
    gc.disable()
    try:
        importlib.import_module("tensorflow")
    finally:
        gc.freeze()
        gc.enable()
        for name in hidden:
            del sys.modules[name]
