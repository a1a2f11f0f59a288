"""AutoDetector's accuracy on public benchmarks and generated faults, and what each part earns."""

import argparse
import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import _ablation
from benchmarks._cache import cached
from benchmarks._suites import HALVES, SUITES, Figures
from benchmarks._tables import print_table
from qlstm_tf.errors import CalibrationWarning


class Sample(NamedTuple):
    """An ablation fits once for each part, so it takes a few of a suite's series."""

    series: slice
    measures: list[str]
    idle: set[str]  # the parts that have no work there


_NOT_LIVE = {"ranking", "patterns", "lone-rows"}
_ABLATED = {
    "plants": Sample(slice(1, 2), ["faults alerted", "right channel", "false alerts"], _NOT_LIVE),
    "wear": Sample(slice(1), ["right channel", "false alerts"], _NOT_LIVE),
    "cloud-live": Sample(slice(1, None, 3), ["true alerts", "false alerts"], {"peers", *_NOT_LIVE}),
    "cloud": Sample(slice(1, None, 6), ["row F1"], {"peers"}),
    "tsb-u": Sample(slice(1, None, 14), ["VUS-PR, hindsight", "VUS-PR, causal"], {"peers"}),
    "spikes": Sample(slice(1, None, 3), ["VUS-PR, hindsight"], {"peers"}),
}
# A part and a seed.
Variant = tuple[str, int]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder of the public data")
    parser.add_argument("--suites", nargs="+", choices=SUITES, help="default: all")
    parser.add_argument("--half", choices=HALVES, default="all", help="which series to run")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--ablation", action="store_true", help="a sample, without each part")
    parser.add_argument("--parts", nargs="+", choices=_ablation.PARTS, default=_ablation.PARTS)
    parser.add_argument("--cache", type=Path, default=Path(".benchmark-cache/accuracy"))
    args = parser.parse_args()
    warnings.simplefilter("ignore", CalibrationWarning)
    if not args.ablation:
        for name in args.suites or SUITES:
            print_table(name, _rows(args, name))
    elif set(args.suites or ()) <= set(_ABLATED):
        print_table("Ablation", _ablation_rows(args))
    else:
        parser.error(f"--ablation has the suites {', '.join(_ABLATED)}")


def _rows(args: argparse.Namespace, name: str) -> list[dict[str, str]]:
    suite = SUITES[name]
    shown = args.half if args.half in suite.groups else "all"
    variants = [(_ablation.WHOLE, seed) for seed in range(args.seeds)]
    cases, runs = _run(args, name, suite.groups[shown], variants)
    rows: dict[str, dict[str, str]] = {}
    for group, part in (suite.groups if shown == "all" else {shown: slice(None)}).items():
        by_seed = [suite.summarise(cases[part], own[part]) for own in runs.values()]
        for measure in by_seed[0]:
            figures = [summary[measure] for summary in by_seed]
            row = rows.setdefault(measure, {"measure": measure})
            row[group] = _shown(measure, np.mean(figures))
            if group == shown and args.seeds > 1:
                row["seeds"] = ", ".join(_shown(measure, figure) for figure in figures)
    return list(rows.values())


def _ablation_rows(args: argparse.Namespace) -> list[dict[str, str]]:
    rows = {part: {"without": part} for part in args.parts}
    for name in args.suites or _ABLATED:
        series, measures, idle = _ABLATED[name]
        cases, runs = _run(args, name, series, [(part, 0) for part in rows if part not in idle])
        title = f"{name} ({len(cases)}): {'; '.join(measures)}"
        for (part, _), own in runs.items():
            summary = SUITES[name].summarise(cases, own)
            rows[part][title] = ", ".join(_shown(measure, summary[measure]) for measure in measures)
    return list(rows.values())


def _run(
    args: argparse.Namespace, name: str, chosen: slice, variants: list[Variant]
) -> tuple[list[Any], dict[Variant, list[Figures]]]:
    suite = SUITES[name]
    cases = list(suite.cases(args.data))[chosen]
    runs: dict[Variant, list[Figures]] = {variant: [] for variant in variants}
    for case in cases:
        with _ablation.sharing_distances():
            for part, seed in variants:
                with _ablation.without(part):
                    key, judge = f"{case.name}--{part}--{seed}", partial(suite.judge, case, seed)
                    runs[part, seed].append(cached(args.cache / name, key, judge))
    return cases, runs


def _shown(measure: str, figure: Any) -> str:
    if any(share in measure for share in ("VUS", "F1", "AUROC")):
        return f"{figure:.3f}"
    if "%" in measure or "score" in measure:
        return f"{figure:.{2 if figure < 10 else 1}f}"
    return f"{round(figure, 1):g}"


if __name__ == "__main__":
    main()
