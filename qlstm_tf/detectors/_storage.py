"""Building a detector again from its model file."""

import os

import tensorflow as tf

from qlstm_tf.detectors import make_detector
from qlstm_tf.detectors._base import Detector
from qlstm_tf.detectors._fitted import with_tuples
from qlstm_tf.errors import ModelFileError
from qlstm_tf.io._model_file import read_model


def load(path: str | os.PathLike[str]) -> Detector:
    """Read a detector that `save` wrote. The file holds only data, so no code in it can run."""
    manifest, arrays = read_model(path)
    try:
        detector = make_detector(manifest["method"], **with_tuples(manifest["parameters"]))
        detector._restore(manifest, arrays)
    except (LookupError, TypeError, ValueError, AttributeError, tf.errors.OpError) as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        raise ModelFileError(f"{path} is damaged: its parts do not fit ({cause})") from error
    return detector
