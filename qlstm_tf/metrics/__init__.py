"""Measures of a detector against labels, and Keras metrics for a quantile band.

Row-by-row measures such as F1 and the area under the ROC curve are in `sklearn.metrics`.
Only `BandCoverage` and `BandWidth` load TensorFlow, when first used.
"""

from importlib import import_module
from typing import Any

from qlstm_tf.metrics._events import EventScores, event_scores
from qlstm_tf.metrics._nab import NabOptimum, nab_optimum, nab_probation, nab_score
from qlstm_tf.metrics._vus import vus_buffer, vus_pr

__all__ = [
    "BandCoverage",
    "BandWidth",
    "EventScores",
    "NabOptimum",
    "event_scores",
    "nab_optimum",
    "nab_probation",
    "nab_score",
    "vus_buffer",
    "vus_pr",
]


def __getattr__(name: str) -> Any:
    if name in ("BandCoverage", "BandWidth"):
        return getattr(import_module("qlstm_tf.models._metrics"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
