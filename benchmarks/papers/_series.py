"""Labelled univariate series: NAB, and Yahoo S5 for those who have it."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks._datasets import nab

INJECTED = 10


class Series(NamedTuple):
    values: np.ndarray  # [rows]
    points: np.ndarray  # [rows] bool: the rows that the publisher labelled
    windows: np.ndarray  # [rows] bool: NAB's windows around them


def nab_series(data: Path) -> dict[str, Series]:
    """Return the series by "folder/name"."""
    cases = list(nab(data))
    stamps = json.loads((data / "nab" / "labels" / "combined_labels.json").read_text())
    found = {}
    for case in cases:
        times = pd.to_datetime(pd.read_csv(data / "nab" / "data" / case.name)["timestamp"])
        points = times.isin(pd.to_datetime(stamps[case.name])).to_numpy()
        found[case.name.removesuffix(".csv")] = Series(case.values[:, 0], points, case.labels)
    return found


def yahoo_series(folder: Path) -> dict[str, Series]:
    """Read the A1 to A4 folders of Yahoo S5, whose label column goes by two names."""
    found = {}
    for path in sorted(folder.glob("A?Benchmark/*.csv")):
        table = pd.read_csv(path).rename(columns={"is_anomaly": "anomaly"})
        if {"value", "anomaly"} <= set(table.columns) and not path.stem.endswith("_all"):
            points = table["anomaly"].to_numpy(bool)
            name = f"{path.parent.name}/{path.stem}"
            found[name] = Series(table["value"].to_numpy(float), points, points)
    if not found:
        raise SystemExit(
            f"no Yahoo S5 files in {folder}: expected A1Benchmark/real_1.csv and so on"
        )
    return found


def inject(series: Series, seed: int) -> Series:
    """Set random normal rows 1 to 3 standard deviations above the highest normal value."""
    rng = np.random.default_rng(seed)
    normal = series.values[~series.points]
    candidates = np.flatnonzero(~series.windows & (np.arange(len(series.values)) >= 300))
    rows = rng.choice(candidates, INJECTED, replace=False)
    values, points = series.values.copy(), series.points.copy()
    values[rows] = normal.max() + rng.uniform(1, 3, INJECTED) * normal.std()
    points[rows] = True
    return Series(values, points, series.windows | points)
