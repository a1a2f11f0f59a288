"""The public time series benchmarks, each series with the rows that its protocol trains on."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Case:
    name: str
    values: np.ndarray  # [rows, channels]
    labels: np.ndarray
    train_rows: int
    windows: list[tuple[int, int]] = field(default_factory=list)
    stamps: pd.Index | None = None
    channels: list[str] | None = None

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.values, self.stamps, self.channels)


def tsb_ad(data: Path, part: str) -> Iterator[Case]:
    """`part` is "U" for the univariate series and "M" for the multivariate ones."""
    for path in _files(data / "tsb_ad" / f"TSB-AD-{part}", "*.csv*"):
        table = pd.read_csv(path).dropna()
        labels = table.pop("Label").to_numpy(bool)
        train_rows = int(re.findall(r"_tr_(\d+)_", path.name)[0])
        yield Case(path.name.split(".")[0], table.to_numpy(float), labels, train_rows)


def nab(data: Path) -> Iterator[Case]:
    spans = json.loads((data / "nab" / "labels" / "combined_windows.json").read_text())
    for path in _files(data / "nab" / "data", "*/*.csv"):
        name = f"{path.parent.name}/{path.name}"
        table = pd.read_csv(path, parse_dates=["timestamp"])
        labels, windows = np.zeros(len(table), bool), []
        for start, end in spans[name]:
            inside = np.flatnonzero(table["timestamp"].between(start, end))
            windows.append((int(inside[0]), int(inside[-1])))
            labels[inside] = True
        train_rows = int(min(0.15 * len(table), 750))
        values, stamps = table[["value"]].to_numpy(float), pd.Index(table["timestamp"])
        yield Case(name, values, labels, train_rows, windows, stamps)


def skab(data: Path) -> Iterator[Case]:
    for path in _files(data / "skab", "[ov]*/*.csv"):
        table = pd.read_csv(path, sep=";", index_col="datetime").drop(columns="changepoint")
        labels = table.pop("anomaly").to_numpy(bool)
        name = f"{path.parent.name}/{path.name}"
        yield Case(name, table.to_numpy(float), labels, 400, channels=list(table.columns))


def cloud(data: Path) -> Iterator[Case]:
    for path in _files(data / "cloud", "*.csv*"):
        table = pd.read_csv(path)
        stamps = pd.Index(pd.to_datetime(table["TimeStamp"], utc=True, format="mixed"))
        values, labels = table[["Value"]].to_numpy(float), table["Label"].to_numpy() > 0
        yield Case(path.name.split(".")[0], values, labels, len(table), stamps=stamps)


def _files(folder: Path, pattern: str) -> list[Path]:
    found = sorted(folder.glob(pattern))
    if not found:
        raise SystemExit(f"no benchmark files in {folder}; docs/benchmarks.md gives the layout")
    return found
