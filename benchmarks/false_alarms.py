"""The share of fresh normal rows that AutoDetector flags, against the share that was asked for."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks._cache import cached
from benchmarks._generated import NORMAL_SERIES
from benchmarks._tables import print_table
from qlstm_tf.detectors._auto import AutoDetector

TRAINING_ROWS, FRESH_ROWS = 20_000, 60_000
RATES = (1e-2, 1e-3)


def measure(kind: str, seed: int) -> dict[str, float]:
    series = NORMAL_SERIES[kind](np.random.default_rng(seed), TRAINING_ROWS + FRESH_ROWS)
    detector = AutoDetector(random_state=seed).fit(series[:TRAINING_ROWS])
    causal = detector.detect(series).table[TRAINING_ROWS:]
    hindsight = detector.decision_function(series, hindsight=True)[TRAINING_ROWS:]
    figures = {"alerts": causal["alert"].sum()}
    for rate in RATES:
        detector.calibrate(false_alarm_rate=rate)
        figures[f"{rate:.1%}, causal"] = np.mean(causal["score"] > detector.threshold_)
        figures[f"{rate:.1%}, hindsight"] = np.mean(hindsight > detector.hindsight_threshold_)
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--cache", type=Path, default=Path(".benchmark-cache/false-alarms"))
    args = parser.parse_args()

    rows = []
    for kind in NORMAL_SERIES:
        runs = [
            cached(args.cache, f"{kind}--{seed}", partial(measure, kind, seed))
            for seed in range(args.seeds)
        ]
        row = {"data": kind}
        for name in (name for name in runs[0] if "%" in name):
            shares = [run[name] for run in runs]
            row[name] = f"{min(shares):.2%} to {max(shares):.2%}"
        rows.append(row | {"alerts": f"{np.mean([run['alerts'] for run in runs]):.1f}"})
    print_table(f"Flagged among {FRESH_ROWS:,} fresh rows, over {args.seeds} seeds", rows)


if __name__ == "__main__":
    main()
