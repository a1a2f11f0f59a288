"""Speed beside PyOD's LSTMAD and stock Keras, and growth with size. Run it on an idle machine."""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path

from benchmarks._cache import cached
from benchmarks._speed_trials import Figures
from benchmarks._tables import print_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder of the public data")
    parser.add_argument(
        "--peer-python", default=sys.executable, help="a Python with pyod and torch"
    )
    parser.add_argument("--cache", type=Path, default=Path(".benchmark-cache/speed"))
    args = parser.parse_args()
    series = args.data / "nab" / "data" / "realKnownCause" / "nyc_taxi.csv"

    def trial(name: str, python: str = sys.executable) -> Figures:
        return cached(args.cache, name, lambda: _in_new_process(python, name, series))

    ours, peer = trial("ours"), trial("pyod", args.peer_python)
    epoch, passes = trial("epochs"), trial("dropout_passes")
    races = [
        ("Whole process: fit 5,000 rows, score 10,320", ours["process"], peer["process"], "s"),
        ("Batch scoring, a row", 1e6 / ours["rows_a_second"], 1e6 / peer["rows_a_second"], "µs"),
        ("One streamed row", 1e6 * ours["row_seconds"], 1e6 * peer["row_seconds"], "µs"),
        ("Training epoch", 1e3 * epoch["ours"], 1e3 * epoch["stock"], "ms"),
        ("DQR-AD's 100 passes, 2,000 rows", passes["ours"], passes["stock"], "s"),
    ]
    rows = [
        {
            "work": work,
            "ours": f"{a:,.1f} {unit}",
            "peer": f"{b:,.1f} {unit}",
            "gain": f"{b / a:.1f}x",
        }
        for work, a, b, unit in races
    ]
    print_table("Speed", rows)

    machine = trial("matrix_rate")["operations_a_second"]
    share = ours["operations_a_row"] * ours["rows_a_second"] / machine
    long, fits = trial("long_series"), trial("many_fits")
    growth = {
        "Batch scoring against matrix multiplying": f"{share:.0%} of {machine / 1e9:.0f} GFLOP/s",
        "`detect`, 10^6 and 10^7 rows": f"{long['score_1e6']:.1f} s, {long['score_1e7']:.1f} s",
        "Peak memory for 10 million rows": f"{long['peak_megabytes']:,.0f} MB",
        "Fit 5,000 rows, once compiled": f"{ours['fit_seconds']:.1f} s",
        "Fit 10^4, 10^5, 10^6, 10^7 rows": ", ".join(
            f"{long[f'fit_1e{p}']:.1f} s" for p in range(4, 8)
        ),
        **{f"Fit {size}": f"{s:.1f} s" for size, s in trial("wide_fits").items() if " x " in size},
        "Peak memory after 20, 100, 200 fits": ", ".join(
            f"{fits[f'megabytes_{count}']:,.0f} MB" for count in (20, 100, 200)
        ),
    }
    print_table("Growth", [{"work": work, "result": result} for work, result in growth.items()])


def _in_new_process(python: str, trial: str, series: Path) -> Figures:
    started = time.time()
    command = [python, "-m", "benchmarks._speed_trials", trial, str(series)]
    process = subprocess.run(command, capture_output=True, text=True)
    if process.returncode:
        raise SystemExit(f"the trial {trial!r} failed:\n{process.stderr[-2000:]}")
    figures: Figures = json.loads(process.stdout.splitlines()[-1])
    if "done" in figures:
        figures["process"] = figures.pop("done") - started
    return figures


if __name__ == "__main__":
    main()
