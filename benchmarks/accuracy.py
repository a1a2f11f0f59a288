"""AutoDetector's accuracy on public benchmarks and generated faults, and what each part earns."""

import argparse
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import _ablation
from benchmarks._cache import cached
from benchmarks._suites import SUITES, Figures
from benchmarks._tables import print_table
from qlstm_tf.errors import CalibrationWarning

# Settings were chosen on every other series, in the order of their names.
HALVES = {"tuning": slice(0, None, 2), "held-out": slice(1, None, 2), "all": slice(None)}
# A part and a seed.
Variant = tuple[str, int]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder of the public data")
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument("--half", choices=HALVES, default="all", help="which series to run")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--ablation", action="store_true", help="run without each part, one seed")
    parser.add_argument("--parts", nargs="+", choices=_ablation.PARTS, default=_ablation.PARTS)
    parser.add_argument("--cache", type=Path, default=Path(".benchmark-cache/accuracy"))
    args = parser.parse_args()
    warnings.simplefilter("ignore", CalibrationWarning)
    if args.ablation:
        print_table("Ablation", _ablation_rows(args))
    else:
        print_table("Accuracy", [row for name in args.suites for row in _rows(args, name)])


def _rows(args: argparse.Namespace, name: str) -> list[dict[str, str]]:
    cases, runs = _run(args, name, [(_ablation.WHOLE, seed) for seed in range(args.seeds)])
    rows: dict[str, dict[str, str]] = {}
    for half, part in (HALVES if args.half == "all" else {args.half: slice(None)}).items():
        by_seed = [SUITES[name].summarise(cases[part], own[part]) for own in runs.values()]
        for measure in by_seed[0]:
            figures = [summary[measure] for summary in by_seed]
            row = rows.setdefault(measure, {"benchmark": name, "measure": measure})
            row[half] = _shown(measure, np.mean(figures))
            if half == args.half:
                row["seeds"] = ", ".join(_shown(measure, figure) for figure in figures)
    return list(rows.values())


def _ablation_rows(args: argparse.Namespace) -> list[dict[str, str]]:
    rows = {part: {"without": part} for part in args.parts}
    for name in args.suites:
        cases, runs = _run(args, name, [(part, 0) for part in rows])
        for (part, _), own in runs.items():
            summary = SUITES[name].summarise(cases, own)
            shown = [m for index, m in enumerate(summary) if not index or m.startswith("VUS")]
            rows[part][name] = ", ".join(_shown(measure, summary[measure]) for measure in shown)
    return list(rows.values())


def _run(
    args: argparse.Namespace, name: str, variants: list[Variant]
) -> tuple[list[Any], dict[Variant, list[Figures]]]:
    suite = SUITES[name]
    cases = list(suite.cases(args.data))[HALVES[args.half]]
    runs: dict[Variant, list[Figures]] = {variant: [] for variant in variants}
    for case in cases:
        with _ablation.sharing_distances():
            for part, seed in variants:
                with _ablation.without(part):
                    key, judge = f"{case.name}--{part}--{seed}", partial(suite.judge, case, seed)
                    runs[part, seed].append(cached(args.cache / name, key, judge))
    return cases, runs


def _shown(measure: str, figure: Any) -> str:
    places = 3 if "VUS" in measure or "F1" in measure else 2 if figure < 10 else 1
    return f"{figure:.{places}f}"


if __name__ == "__main__":
    main()
