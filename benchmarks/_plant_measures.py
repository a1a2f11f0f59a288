"""What a plant's engineers ask of a detector: each fault told, in the right place, and no more."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from benchmarks._plants import Run


class Verdicts(NamedTuple):
    """A detector's causal output for each row."""

    score: np.ndarray
    is_flagged: np.ndarray
    is_alert: np.ndarray
    blamed: np.ndarray  # a channel's name


# A fitted detector, which reads a run from its first training row.
Watcher = Callable[[pd.DataFrame], Verdicts]


def judge(runs: Sequence[Run], watch: Watcher) -> dict[str, list[Any]]:
    names = ("alerted", "right", "covered", "false", "flagged", "healthy", "auroc")
    found: dict[str, list[Any]] = {name: [] for name in names}
    for run in runs:
        said, healthy, faulty = watch(run.table), run.healthy, run.faulty
        for start, stop, causes in run.faults:
            alerts = start + np.flatnonzero(said.is_alert[start:stop])
            found["alerted"].append(len(alerts) > 0)
            found["covered"].append(said.is_flagged[start:stop].mean())
            if causes:
                found["right"].append(len(alerts) > 0 and said.blamed[alerts[0]] in causes)
        found["false"].append(said.is_alert[healthy].sum())
        found["flagged"].append(said.is_flagged[healthy].sum())
        found["healthy"].append(healthy.sum())
        if healthy.any():
            judged = healthy | faulty
            found["auroc"].append(roc_auc_score(faulty[judged], said.score[judged]))
    return found


def summarise(_: Any, plants: list[dict[str, Any]]) -> dict[str, float]:
    def pooled(name: str) -> np.ndarray:
        return np.hstack([plant[name] for plant in plants])

    return {
        "faults alerted": pooled("alerted").sum(),
        "right channel": pooled("right").sum(),
        "false alerts": pooled("false").sum(),
        "faulty rows flagged, %": 100 * pooled("covered").mean(),
        "healthy rows flagged, %": 100 * pooled("flagged").sum() / pooled("healthy").sum(),
        "AUROC": pooled("auroc").mean(),
        "faults": len(pooled("alerted")),
        "faults with a known channel": len(pooled("right")),
    }
