"""Saving a fitted detector as plain data, and building it again."""

import os
from dataclasses import fields
from typing import Any

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors import make_detector
from qlstm_tf.detectors._base import Detector
from qlstm_tf.detectors._fitted import FittedDetector
from qlstm_tf.errors import ModelFileError
from qlstm_tf.io._model_file import read_model, write_model
from qlstm_tf.scoring._scaling import Scaling

_WEIGHTS = "weights/"


def save(detector: FittedDetector, path: str | os.PathLike[str]) -> None:
    method = detector._method
    parameters = detector.get_params()
    if isinstance(parameters["random_state"], np.random.RandomState):
        parameters["random_state"] = None
    manifest = {
        "method": detector._name,
        "parameters": parameters,
        "settings": {
            f.name: getattr(method, f.name) for f in fields(method) if f.name != "weights"
        },
        "channels": detector.channels_,
        "matched_by_name": hasattr(detector, "feature_names_in_"),
        "read_options": detector.read_options_,
        "warmup": detector.warmup_,
        "threshold": detector.threshold_,
        "hindsight_threshold": detector.hindsight_threshold_,
        "usual_peaks": detector._usual_peaks,
        "false_alarm_rate": detector._calibrated_rate,
        "calibration_rows": len(detector._normal_scores),
        "training_history": detector.training_history_,
    }
    arrays = {
        "centre": detector._scaling.centre,
        "spread": detector._scaling.spread,
        "normal_scores": detector._normal_scores,
        **{_WEIGHTS + name: array for name, array in method.weights.items()},
    }
    write_model(path, manifest, arrays)


def load(path: str | os.PathLike[str]) -> Detector:
    """Read a detector that `save` wrote. The file holds only data, so no code in it can run."""
    manifest, arrays = read_model(path)
    try:
        detector = _rebuild(manifest, arrays)
        # One trial row shows whether the weights fit the settings.
        detector._graph().state_shapes()
    except (LookupError, TypeError, ValueError, AttributeError, tf.errors.OpError) as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        raise ModelFileError(f"{path} is damaged: its parts do not fit ({cause})") from error
    return detector


def _rebuild(manifest: dict[str, Any], arrays: dict[str, np.ndarray]) -> Detector:
    detector = make_detector(manifest["method"], **_with_tuples(manifest["parameters"]))
    weights = {
        name.removeprefix(_WEIGHTS): array
        for name, array in arrays.items()
        if name.startswith(_WEIGHTS)
    }
    if not arrays["centre"].shape == arrays["spread"].shape == (len(manifest["channels"]),):
        raise ValueError("the scaling is for another number of channels")
    detector._adopt(
        Scaling(arrays["centre"], arrays["spread"]),
        detector._method_type(weights=weights, **_with_tuples(manifest["settings"])),
        manifest["channels"],
        manifest["matched_by_name"],
        manifest["training_history"],
    )
    detector.read_options_ = dict(manifest.get("read_options", {}))
    detector._normal_scores = arrays["normal_scores"]
    detector._usual_peaks = [float(manifest["usual_peaks"][mode]) for mode in (0, 1)]
    detector._calibrated_rate = manifest["false_alarm_rate"]
    detector.threshold_ = float(manifest["threshold"])
    detector.hindsight_threshold_ = float(manifest["hindsight_threshold"])
    return detector


def _with_tuples(values: dict[str, Any]) -> dict[str, Any]:
    """JSON turns tuples into lists; turn them back."""
    return {name: tuple(v) if isinstance(v, list) else v for name, v in values.items()}
