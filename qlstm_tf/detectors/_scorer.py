"""A scorer for scikit-learn's model selection, whose own scorers refuse unscored rows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score

from qlstm_tf.errors import InputError

Metric = Callable[[Any, np.ndarray], float]


def ranking_scorer(metric: Metric = roc_auc_score) -> Callable[[Any, Any, Any], float]:
    """Return a `scoring=` argument that gives `metric(y, scores)` for a detector or a pipeline.

    Rows without a score rank below all others. So every candidate is judged on the same rows, and
    a fault in its warm-up counts as missed.
    """
    if not callable(metric):
        raise InputError(f"metric must be a function of labels and scores, got {metric!r}")
    return partial(_score, metric)


def _score(metric: Metric, detector: Any, X: Any, y: Any) -> float:
    scores = detector.decision_function(X)
    lowest = np.nanmin(scores, initial=0) - 1
    return float(metric(y, np.where(np.isnan(scores), lowest, scores)))
