"""The QAE paper's four two-class sets, and the two ways to split them."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

NAMES = ("RARM", "MI-F", "MI-V", "EOPT")


class Split(NamedTuple):
    """Normal rows to learn from, and test rows; both keep the files' order."""

    normal: np.ndarray
    test: np.ndarray
    labels: np.ndarray


def load(data: Path, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows in the order of the files, and which are anomalous."""
    if name == "RARM":
        table = pd.read_csv(data / "rarm" / "rbfsvm_train_30.csv", header=None).to_numpy(float)
        return table[:, :-1], table[:, -1] == -1
    if name == "EOPT":
        paths = [data / "eopt" / f"HRSS_{kind}_optimized.csv" for kind in ("normal", "anomalous")]
        both = pd.concat(map(pd.read_csv, paths)).drop(columns="Timestamp")
        return both.drop(columns="Labels").to_numpy(float), both["Labels"].to_numpy(bool)

    runs = pd.read_csv(data / "cnc_mill" / "train.csv", index_col="No")
    tables = {k: pd.read_csv(data / "cnc_mill" / f"experiment_{k:02}.csv") for k in runs.index}
    rows = pd.get_dummies(pd.concat(tables), columns=["Machining_Process"])
    outcome = runs.loc[rows.index.get_level_values(0)]
    finished = (outcome["machining_finalized"] == "yes").to_numpy()
    if name == "MI-F":
        return rows.to_numpy(float), ~finished
    failed = (outcome["passed_visual_inspection"] == "no").to_numpy()
    return rows.to_numpy(float)[finished], failed[finished]


def split(data: Path, name: str, how: str, seed: int) -> Split:
    """Test on every anomalous row and a fifth of the normal ones: a "random" fifth, or the last."""
    rows, labels = load(data, name)
    normal = np.flatnonzero(~labels)
    if how == "random":
        normal = np.random.default_rng(seed).permutation(normal)
    tested = np.ones(len(rows), bool)
    tested[normal[: int(0.8 * len(normal))]] = False
    return Split(rows[~tested], rows[tested], labels[tested])
