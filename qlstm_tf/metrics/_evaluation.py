"""Every measure that a table of scores allows, as plain data."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata
from sklearn.metrics import average_precision_score, roc_auc_score

from qlstm_tf.metrics._events import event_scores
from qlstm_tf.metrics._inputs import as_flags
from qlstm_tf.metrics._nab import PROFILES, nab_optimum, nab_probation, nab_score
from qlstm_tf.metrics._vus import vus_pr


def evaluate(
    table: pd.DataFrame, windows: np.ndarray, buffer: int, tolerance: int
) -> dict[str, Any]:
    """Measure the `score`, `anomaly` and `alert` columns, as far as `table` has them.

    A measure that these labels leave undefined is None.
    """
    labels = np.zeros(len(table), bool)
    for first, last in windows:
        labels[first : last + 1] = True
    measures: dict[str, Any] = {
        "rows": len(table),
        "labelled_rows": int(labels.sum()),
        "labelled_events": len(windows),
    }
    if "score" in table:
        measures["score"] = _of_scores(labels, windows, table["score"].to_numpy(float), buffer)
    for name in ("anomaly", "alert"):
        if name in table:
            flags = as_flags(table[name].fillna(0), f"the column {name!r}")
            by_row = _of_rows(labels, flags) if name == "anomaly" else {}
            measures[name] = by_row | _of_events(windows, flags, tolerance)
    return measures


def _of_scores(
    labels: np.ndarray, windows: np.ndarray, scores: np.ndarray, buffer: int
) -> dict[str, Any]:
    # Ranks make infinite scores finite, and put unscored rows last.
    ranks = np.nan_to_num(rankdata(scores, nan_policy="omit"), nan=0)
    both_kinds = labels.any() and not labels.all()
    has_nab = _nab_applies(windows, len(labels))
    return {
        "unscored_rows": int(np.isnan(scores).sum()),
        "buffer": buffer,
        "vus_pr": vus_pr(labels, scores, buffer) if both_kinds else None,
        "average_precision": float(average_precision_score(labels, ranks)) if both_kinds else None,
        "roc_auc": float(roc_auc_score(labels, ranks)) if both_kinds else None,
        "nab_best_threshold": {
            profile: nab_optimum([(windows, scores)], profile).score if has_nab else None
            for profile in PROFILES
        },
    }


def _of_rows(labels: np.ndarray, flags: np.ndarray) -> dict[str, Any]:
    hits, flagged, labelled = int((labels & flags).sum()), int(flags.sum()), int(labels.sum())
    shares = {
        "precision": (hits, flagged),
        "recall": (hits, labelled),
        "f1": (2 * hits, flagged + labelled),
        "false_alarm_rate": (flagged - hits, len(labels) - labelled),
    }
    return {name: part / whole if whole else None for name, (part, whole) in shares.items()}


def _of_events(windows: np.ndarray, flags: np.ndarray, tolerance: int) -> dict[str, Any]:
    events = event_scores(windows, flags, tolerance=tolerance)
    has_nab = _nab_applies(windows, len(flags))
    shares = {"precision": events.precision, "recall": events.recall, "delay": events.delay}
    return {
        "events_found": events.found,
        "alarms": events.alarms,
        "false_alarms": events.false_alarms,
        **{f"event_{name}": None if math.isnan(v) else v for name, v in shares.items()},
        "nab": {p: nab_score([(windows, flags)], p) if has_nab else None for p in PROFILES},
    }


def _nab_applies(windows: np.ndarray, rows: int) -> bool:
    return bool((windows[:, 1] >= nab_probation(rows)).any())
