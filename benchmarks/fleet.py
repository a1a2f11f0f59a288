"""Series a minute through `qlstm fleet`, on generated series.

Run as `python -m benchmarks.fleet`. Each time is that of the whole command, with its start-up.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks._generated import NORMAL_SERIES


def write_fleet(folder: Path, count: int, rows: int) -> None:
    """Write a file to learn from and a later one for each series; the kinds take turns."""
    kinds = list(NORMAL_SERIES.values())
    times = pd.date_range("2024-01-01", periods=2 * rows, freq="5min", name="time")
    for part in ("normal", "new"):
        (folder / part).mkdir()
    for number in range(count):
        values = kinds[number % len(kinds)](np.random.default_rng(number), 2 * rows)
        table = pd.DataFrame({"value": values}, times)
        table.iloc[:rows].to_csv(folder / "normal" / f"sensor-{number}.csv")
        table.iloc[rows:].to_csv(folder / "new" / f"sensor-{number}.csv")


def seconds_for(folder: Path, arguments: list[str]) -> float:
    started = time.perf_counter()
    command = [sys.executable, "-m", "qlstm_tf", "fleet", *arguments, "--strict"]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=200)
    parser.add_argument("--rows", type=int, default=2_000, help="rows of one channel in each file")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--workers", help="local processes (default: as for qlstm fleet)")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    args = parser.parse_args()

    shared = ["--method", args.method]
    for flag in ("workers", "scheduler"):
        shared += [f"--{flag}", getattr(args, flag)] if getattr(args, flag) else []
    fit = ["fit", "normal", "-o", "models", *shared]
    detect = ["detect", "new", "--models", "models", "-o", "results", *shared]

    print(f"{args.series} series of {args.rows:,} rows, method {args.method}\n")
    print("| Step | Seconds | Series a minute |\n|---|--:|--:|")
    # Nothing is cached between runs, because a resumed run would not be a timing.
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_fleet(folder, args.series, args.rows)
        for step, arguments in {
            "fit": fit,
            "detect": detect,
            "fit again, all skipped": fit,
        }.items():
            seconds = seconds_for(folder, arguments)
            print(f"| {step} | {seconds:.1f} | {60 * args.series / seconds:,.0f} |", flush=True)
        sizes = [path.stat().st_size for path in (folder / "models").glob("*.qlstm")]
        print(f"\nA model takes {np.mean(sizes) / 1000:,.0f} KB on average.")


if __name__ == "__main__":
    main()
