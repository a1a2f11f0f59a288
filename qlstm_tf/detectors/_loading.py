"""Building a detector again from its model file."""

import os

import tensorflow as tf

from qlstm_tf.detectors import make_detector
from qlstm_tf.detectors._base import Detector
from qlstm_tf.detectors._model_file import Contents, read_model
from qlstm_tf.errors import ModelFileError


def load(path: str | os.PathLike[str]) -> Detector:
    """Read a detector that `save` wrote. The file holds only data, so no code in it can run."""
    manifest, arrays = read_model(path)
    try:
        contents = Contents.unpacked(manifest, arrays)
        detector = make_detector(contents.method, **contents.parameters)
        detector._restore(contents)
    except (LookupError, TypeError, ValueError, AttributeError, tf.errors.OpError) as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        raise ModelFileError(f"{path} is damaged: its parts do not fit ({cause})") from error
    return detector
