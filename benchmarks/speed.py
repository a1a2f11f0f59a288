"""Speed on a machine's files, beside PyOD and Keras, and growth with size. Run it when idle."""

import argparse
import json
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks._cache import cached
from benchmarks._report_trials import FILES, time_report
from benchmarks._speed_trials import Figures
from benchmarks._tables import print_table

Trial = Callable[..., Figures]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="folder of the public data; reports need none")
    parser.add_argument("--beside", type=Path, help="another checkout, to time its reports too")
    parser.add_argument(
        "--peer-python", default=sys.executable, help="a Python with pyod and torch"
    )
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--cache", type=Path, default=Path(".benchmark-cache/speed"))
    args = parser.parse_args()
    if args.data is None and args.tables != ["reports"]:
        parser.error("all tables but reports need --data")
    if args.beside and not (args.beside / "qlstm_tf").is_dir():
        parser.error(f"--beside: {args.beside} is no checkout of this project")

    def trial(name: str, python: str = sys.executable) -> Figures:
        series = args.data / "nab" / "data" / "realKnownCause" / "nyc_taxi.csv"
        return cached(args.cache, name, lambda: _in_new_process(python, name, series))

    for table in args.tables:
        print_table(table.capitalize(), TABLES[table](trial, args))


def _race(work: str, ours: float, theirs: float, unit: str) -> dict[str, str]:
    times = (f"{time:,.{2 if time < 2 else 1}f} {unit}" for time in (ours, theirs))
    return dict(
        zip(("work", "ours", "peer", "gain"), (work, *times, f"{theirs / ours:.1f}x"), strict=True)
    )


def _reports(_: Trial, args: argparse.Namespace) -> list[dict[str, str]]:
    checkouts = {"ours": Path(__file__).parents[1]}
    if args.beside:
        checkouts[args.beside.resolve().name] = args.beside
    rows = []
    for file, generate in FILES.items():
        table = generate()
        for name, checkout in checkouts.items():
            run = cached(args.cache, f"{file}--{name}", partial(time_report, table, checkout))
            times = {"time": f"{run['seconds']:.0f} s", "CPU time": f"{run['cpu']:.0f} s"}
            memory = f"{run['megabytes']:,.0f} MB"
            rows.append({"file": file, "checkout": name, **times, "peak memory": memory})
    return rows


def _beside_pyod(trial: Trial, args: argparse.Namespace) -> list[dict[str, str]]:
    ours, peer = trial("ours"), trial("pyod", args.peer_python)
    return [
        _race("Whole process: fit 5,000 rows, score 10,320", ours["process"], peer["process"], "s"),
        _race("Score 10,320 rows again", ours["short"], peer["short"], "s"),
        _race("First call on 100,000 rows", ours["first"], peer["first"], "s"),
        _race("Score a million rows", ours["long"], peer["long"], "s"),
        _race("One streamed row", 1e6 * ours["row_seconds"], 1e6 * peer["row_seconds"], "µs"),
        {"work": "Fit 5,000 rows again", "ours": f"{ours['fit_seconds']:.2f} s"},
    ]


def _beside_keras(trial: Trial, _: argparse.Namespace) -> list[dict[str, str]]:
    epoch, passes = trial("epochs"), trial("dropout_passes")
    return [
        _race("Training epoch", 1e3 * epoch["ours"], 1e3 * epoch["stock"], "ms"),
        _race("DQR-AD's 100 passes, 2,000 rows", passes["ours"], passes["stock"], "s"),
    ]


def _long_series(trial: Trial, _: argparse.Namespace) -> list[dict[str, str]]:
    runs = {"causal": trial("long_series"), "hindsight": trial("long_series_with_hindsight")}
    return [
        {
            "detect": mode,
            "a million rows": f"{run['1e6']:.0f} s",
            "ten million": f"{run['1e7']:.0f} s",
            "peak memory": f"{run['megabytes']:,.0f} MB",
        }
        for mode, run in runs.items()
    ]


def _large_fits(trial: Trial, _: argparse.Namespace) -> list[dict[str, str]]:
    runs = trial("large_fits").items()
    return [{"fit": name, "time": f"{time:.1f} s"} for name, time in runs if " " in name]


def _many_fits(trial: Trial, _: argparse.Namespace) -> list[dict[str, str]]:
    fits = trial("many_fits")
    return [{"fits": f"{n}", "peak": f"{fits[f'megabytes_{n}']:,.0f} MB"} for n in (20, 100, 200)]


TABLES = {
    "reports": _reports,
    "pyod": _beside_pyod,
    "keras": _beside_keras,
    "rows": _long_series,
    "fits": _large_fits,
    "leaks": _many_fits,
}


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
