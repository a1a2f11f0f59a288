"""AutoDetector on normal rows: the share flagged against the share asked for, and the alerts."""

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
STREAMS, OPENING_ROWS = 300, 10


def measure(kind: str, seed: int) -> dict[str, float]:
    series = NORMAL_SERIES[kind](np.random.default_rng(seed), TRAINING_ROWS + FRESH_ROWS)
    detector = AutoDetector(random_state=seed).fit(series[:TRAINING_ROWS])
    causal = detector.detect(series).table[TRAINING_ROWS:]
    hindsight = detector.decision_function(series, hindsight=True)[TRAINING_ROWS:]
    fresh = series[TRAINING_ROWS:]
    as_file = AutoDetector(random_state=seed).fit(fresh).detect(fresh, hindsight=True).table
    figures = {
        "alerts, live": causal["alert"].sum(),
        "alerts, as a file": as_file["alert"].sum(),
        f"new streams of {STREAMS} that alert": _hasty_streams(detector, fresh),
    }
    for rate in RATES:
        detector.calibrate(false_alarm_rate=rate)
        figures[f"{rate:.1%}, causal"] = np.mean(causal["score"] > detector.threshold_)
        figures[f"{rate:.1%}, hindsight"] = np.mean(hindsight > detector.hindsight_threshold_)
    return figures


def _hasty_streams(detector: AutoDetector, fresh: np.ndarray) -> int:
    """How many streams that start from nothing alert within their opening rows."""
    blank, count = detector.stream(), 0
    for rows in np.array_split(fresh, STREAMS):
        stream = blank.copy()
        count += any(stream.update(value).alert for value in rows[:OPENING_ROWS].tolist())
    return count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--kinds", nargs="+", choices=NORMAL_SERIES, default=list(NORMAL_SERIES))
    parser.add_argument("--cache", type=Path, default=Path(".benchmark-cache/false-alarms"))
    args = parser.parse_args()

    rows = []
    for kind in args.kinds:
        runs = [
            cached(args.cache, f"{kind}--{seed}", partial(measure, kind, seed))
            for seed in range(args.seeds)
        ]
        row = {"data": kind}
        for name in (name for name in runs[0] if "%" in name):
            shares = [run[name] for run in runs]
            row[name] = f"{min(shares):.2%} to {max(shares):.2%}"
        for name in (name for name in runs[0] if "alert" in name):
            row[name] = f"{np.mean([run[name] for run in runs]):.1f}"
        rows.append(row)
    print_table(f"Flagged among {FRESH_ROWS:,} fresh rows, over {args.seeds} seeds", rows)


if __name__ == "__main__":
    main()
