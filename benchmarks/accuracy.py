"""AutoDetector's accuracy with default settings on TSB-AD, NAB, SKAB and generated spikes."""

import argparse
import functools
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import _ablation, _datasets, _generated
from benchmarks._cache import cached
from benchmarks._datasets import Case
from benchmarks._tables import print_table
from qlstm_tf import metrics
from qlstm_tf.detectors._auto import AutoDetector
from qlstm_tf.errors import CalibrationWarning

Figures = dict[str, Any]

SUITES: dict[str, Callable[[Path], Iterable[Case]]] = {
    "tsb-u": lambda data: _datasets.tsb_ad(data, "U"),
    "tsb-m": lambda data: _datasets.tsb_ad(data, "M"),
    "spikes": lambda _: _generated.spikes(),
    "nab": _datasets.nab,
    "skab": _datasets.skab,
}
# Settings were chosen on every other series, in the order of their names.
HALVES = {"tuning": slice(0, None, 2), "held-out": slice(1, None, 2), "all": slice(None)}
# The one setting for SKAB, whose normal rows drift far more than its 400 training rows show.
SKAB_RATE = 1e-11
LINEAR = "the PEF-LSTM (autoregression alone)"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder of the public data")
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument("--half", choices=HALVES, default="all", help="which series to run")
    parser.add_argument("--ablation", action="store_true", help="also run without each part")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cache", type=Path, default=Path(".benchmark-cache/accuracy"))
    args = parser.parse_args()
    warnings.simplefilter("ignore", CalibrationWarning)

    table, ablation = (
        [],
        {part: {"without": part} for part in ("nothing", *_ablation.PARTS, LINEAR)},
    )
    for suite in args.suites:
        cases = list(SUITES[suite](args.data))[HALVES[args.half]]
        runs = [_run(args, suite, case) for case in cases]
        halves = HALVES if args.half == "all" else {args.half: slice(None)}
        by_half = {
            half: summarise(suite, cases[part], [run["nothing"] for run in runs[part]])
            for half, part in halves.items()
        }
        for name in by_half[args.half]:
            figures = {half: found[name] for half, found in by_half.items()}
            table.append({"benchmark": f"{suite} ({len(cases)})", "measure": name, **figures})
        for part in runs[0]:
            summary = summarise(suite, cases, [run[part] for run in runs])
            ablation[part][suite] = next(iter(summary.values()))
    print_table("Accuracy", table)
    if args.ablation:
        print_table("Ablation", ablation.values())


def _run(args: argparse.Namespace, suite: str, case: Case) -> dict[str, Figures]:
    """Return the figures of one series by the part that was left out."""
    training = case.values[: case.train_rows]
    options: dict[str, Any] = {"random_state": args.seed}
    if suite == "skab":
        options["false_alarm_rate"] = SKAB_RATE
    fitted = functools.cache(lambda: AutoDetector(**options).fit(training))

    def ablate() -> dict[str, Figures]:
        found = {
            LINEAR: judge(suite, case, _ablation.LinearDetector(**options).fit(training), True)
        }
        if suite in ("nab", "skab"):
            for part in _ablation.PARTS:
                found[part] = judge(suite, case, _ablation.without(fitted(), part, training))
        else:
            for part, scores in _ablation.hindsight_scores(fitted(), case.values):
                found[part] = {"hindsight": _vus_pr(case, scores)}
        return found

    folder, name = args.cache / suite, f"{case.name}--{args.seed}"
    run = {"nothing": cached(folder, name, lambda: judge(suite, case, fitted()))}
    if args.ablation:
        run |= cached(folder, f"{name}--ablation", ablate)
        del run["cpu_seconds"]
    return run


def judge(suite: str, case: Case, detector: AutoDetector, briefly: bool = False) -> Figures:
    figures: Figures = {}
    if suite not in ("nab", "skab"):
        figures["hindsight"] = _vus_pr(
            case, detector.decision_function(case.values, hindsight=True)
        )
        if briefly:
            return figures

    table = detector.detect(case.values).table
    labels = case.labels[case.train_rows :]
    flags = table["anomaly"].to_numpy(bool)[case.train_rows :]
    figures["counts"] = np.bincount(2 * labels + flags, minlength=4)
    figures["alerts"] = np.flatnonzero(table["alert"])
    if "hindsight" in figures:
        figures["causal"] = _vus_pr(case, table["score"].to_numpy())
    return figures


def summarise(suite: str, cases: list[Case], runs: list[Figures]) -> dict[str, str]:
    """Return the suite's measures, the main one first."""
    summary = {}
    for mode in ("hindsight", "causal"):
        if mode in runs[0]:
            summary[f"VUS-PR, {mode}"] = f"{np.mean([run[mode] for run in runs]):.3f}"
    if "counts" not in runs[0]:
        return summary

    counts = np.array([run["counts"] for run in runs])
    if suite == "nab":
        pairs = [
            (case.windows, np.isin(np.arange(len(case.values)), run["alerts"]).astype(int))
            for case, run in zip(cases, runs, strict=True)
        ]
        summary["NAB score of the alerts"] = f"{metrics.nab_score(pairs):.1f}"
    if suite == "skab":
        quiet, false, missed, hit = counts.sum(axis=0)
        summary["F1"] = f"{2 * hit / (2 * hit + false + missed):.3f}"
        summary["normal rows flagged"] = f"{false / (false + quiet):.1%}"
    else:
        rates = counts[:, 1] / counts[:, :2].sum(axis=1)
        summary["normal rows flagged, median series"] = f"{np.median(rates):.1%}"
        summary["normal rows flagged, mean"] = f"{np.mean(rates):.1%}"
    return summary


def _vus_pr(case: Case, scores: np.ndarray) -> float:
    return metrics.vus_pr(case.labels, scores, metrics.vus_buffer(case.values[:, 0]))


if __name__ == "__main__":
    main()
