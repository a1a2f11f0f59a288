"""What the three commands share: their options, their runs, and the figures of a run."""

import argparse
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks._cache import cached
from qlstm_tf import CalibrationWarning

AUTO = "AutoDetector"
Figures = dict[str, float]


def make_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, required=True, help="folder of the public data")
    parser.add_argument("--seeds", type=int, default=3, help="how many seeds (default: 3)")
    parser.add_argument("--cache", type=Path, default=Path(".benchmark-cache/papers"))
    parser.add_argument("--auto-seeds", type=int, help=f"fewer seeds for {AUTO}; 0 leaves it out")
    parser.add_argument(
        "--only-auto", action="store_true", help=f"run {AUTO} alone; the other cells stay empty"
    )
    return parser


def run(
    args: argparse.Namespace,
    paper: str,
    methods: Iterable[str],
    names: Iterable[str],
    measure: Callable[[str, str, int], Figures],
) -> pd.DataFrame:
    """Return `measure(method, name, seed)` for all of each, a run a row; each is cached."""
    warnings.simplefilter("ignore", CalibrationWarning)
    jobs = [
        (method, name, seed)
        for method in methods
        if method == AUTO or not args.only_auto
        for seed in range(args.seeds)
        for name in names
        if method != AUTO or args.auto_seeds is None or seed < args.auto_seeds
    ]
    return pd.DataFrame(
        {"method": method, "name": name, "seed": seed}
        | cached(
            args.cache / paper, f"{method}--{name}--{seed}", partial(measure, method, name, seed)
        )
        for method, name, seed in jobs
    )


def point_figures(labels: np.ndarray, flags: np.ndarray, prefix: str = "") -> Figures:
    """Precision, recall and F1 row by row; each is 0 where it is undefined."""
    hits = int(np.sum(labels & (flags > 0)))
    precision, recall = hits / max(int(flags.sum()), 1), hits / max(int(labels.sum()), 1)
    figures = {"precision": precision, "recall": recall, "f1": f1(precision, recall)}
    return {prefix + name: value for name, value in figures.items()}


def f1(precision: float, recall: float) -> float:
    return 2 * precision * recall / (precision + recall) if precision else 0.0


def over_seeds(runs: pd.DataFrame, column: str, digits: int = 2) -> str:
    """Average each seed's runs, then give the mean and standard deviation of the seeds."""
    if column not in runs or runs[column].isna().all():
        return ""
    means = runs.groupby("seed")[column].mean()
    spread = f" ±{means.std():.{digits}f}" if len(means) > 1 else ""
    return f"{means.mean():.{digits}f}{spread}"
