"""Rebuild the tables of the qLSTM paper (Saha et al.) on NAB, and on Yahoo S5 if you have it."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import f_oneway

import qlstm_tf
from benchmarks._tables import print_table
from benchmarks.papers import _printed as printed
from benchmarks.papers._baselines import BASELINES
from benchmarks.papers._runs import (
    AUTO,
    Figures,
    f1,
    make_parser,
    over_seeds,
    point_figures,
    run,
)
from benchmarks.papers._series import Series, inject, nab_series, yahoo_series

VARIANTS = ("QuantileLSTM", "IQRLSTM", "MedianLSTM")
PAPER = {
    "form": "window",
    "window": 50,
    "units": 4,
    "alpha": 0.1,
    "epochs": 30,
    "threshold": "paper",
}
GROUPS = {
    "traffic": "realTraffic/",
    "AWS": "realAWS",
    "ambient temperature": "realKnownCause/ambient",
}
# For each network whose activation is varied: its detector, its settings, and the series.
NETWORKS: dict[str, tuple[str, dict[str, Any], tuple[str, ...]]] = {
    "qLSTM, paper": ("QuantileLSTM", PAPER, (GROUPS["AWS"],)),
    "qLSTM, defaults": ("QuantileLSTM", {}, tuple(GROUPS.values())),
    "DQR-AD": ("DQRAD", {"passes": 20}, (GROUPS["traffic"],)),
}
ALPHAS = (0.1, 0.4, 0.7, 1.5)
LOOSER_RATE = 0.01


def measure(series: Series, flag: Callable[[np.ndarray], np.ndarray], seed: int) -> Figures:
    flags, injected = flag(series.values), inject(series, seed)
    return {
        **point_figures(series.points, flags),
        **point_figures(injected.points, flag(injected.values), "injected "),
        "false alarms": int(np.sum(flags[~series.windows])),
    }


def measure_detector(name: str, settings: dict[str, Any], series: Series, seed: int) -> Figures:
    """Learn from the series with its anomalies cut out, as the paper does; then flag all of it."""
    detector = getattr(qlstm_tf, name)(**settings, random_state=seed)
    detector.fit(np.where(series.windows, np.nan, series.values))
    in_blocks = name == "MedianLSTM" and detector.threshold == "paper"
    figures = measure(series, partial(detector.predict, hindsight=in_blocks), seed)
    if name != AUTO:
        (history,) = detector.training_history_.values()
        best = int(np.argmin(history["val_loss"]))
        figures["val_loss"] = history["val_loss"][best]
        if "alpha" in history:
            figures["alpha"] = float(np.mean(history["alpha"][best]))
    if detector.threshold == "calibrated":
        flags = detector.calibrate(false_alarm_rate=LOOSER_RATE).predict(series.values)
        figures |= point_figures(series.points, flags, "looser ")
    return figures


def compare_methods(experiment: Callable[..., pd.DataFrame], groups: dict[str, str]) -> None:
    methods: dict[str, Callable[[Series, int], Figures]] = {}
    for name in VARIANTS:
        methods[f"{name}, paper"] = partial(measure_detector, name, PAPER)
        methods[f"{name}, defaults"] = partial(measure_detector, name, {})
    for name in BASELINES:
        methods[name] = partial(measure_baseline, name)
    methods[AUTO] = partial(measure_detector, AUTO, {})
    runs = experiment(methods, tuple(groups.values()))

    print_table("Traffic, series by series: precision / recall", traffic_rows(runs))
    for group, prefix in groups.items():
        rows = []
        for method, own in runs[runs.name.str.startswith(prefix)].groupby("method", sort=False):
            name = str(method).removesuffix(", paper")
            row = {"Method": method}
            row["Printed P / R / F1"] = printed_means(printed.QLSTM.get(group, {}).get(name))
            row |= three_figures(own)
            if f"{group}, injected" in printed.QLSTM:
                row["Injected: printed"] = printed_means(
                    printed.QLSTM[f"{group}, injected"].get(name)
                )
            rows.append(
                row | {"Injected: P / R / F1": " / ".join(three_figures(own, "injected ").values())}
            )
        print_table(f"{group[0].upper()}{group[1:]}, mean over the series", rows)
    print_table(
        "False alarms a series, outside the anomalies",
        (
            {
                "Method": method,
                "Printed": str(printed.FALSE_ALARMS.get(str(method).removesuffix(", paper"), "")),
                **{
                    g: over_seeds(own[own.name.str.startswith(p)], "false alarms", 0)
                    for g, p in groups.items()
                },
            }
            for method, own in runs.groupby("method", sort=False)
        ),
    )


def measure_baseline(name: str, series: Series, seed: int) -> Figures:
    return measure(series, BASELINES[name](series.values[~series.windows], seed), seed)


def traffic_rows(runs: pd.DataFrame) -> list[dict[str, str]]:
    columns = {
        "Paper's protocol": ("QuantileLSTM, paper", ""),
        "Defaults": ("QuantileLSTM, defaults", ""),
        f"Defaults, rate {LOOSER_RATE}": ("QuantileLSTM, defaults", "looser "),
        AUTO: (AUTO, ""),
    }
    pairs = printed.QLSTM["traffic"]["QuantileLSTM"]
    cases = [
        (name, f"realTraffic/{name}", pair)
        for name, pair in zip(printed.TRAFFIC_SERIES, pairs, strict=True)
    ]
    rows = []
    for name, prefix, (precision, recall) in [
        *cases,
        ("Mean", "realTraffic/", np.mean(pairs, axis=0)),
    ]:
        row = {"Series": name, "Printed": f"{precision:.3f} / {recall:.2f}"}
        for title, (method, kind) in columns.items():
            own = runs[(runs.method == method) & runs.name.str.startswith(prefix)]
            row[title] = (
                f"{over_seeds(own, kind + 'precision', 3)} / {over_seeds(own, kind + 'recall')}"
            )
        rows.append(row)
    return rows


def compare_activations(experiment: Callable[..., pd.DataFrame]) -> None:
    rows = []
    for network, (name, settings, prefixes) in NETWORKS.items():
        activations = [*printed.ACTIVATIONS, *(["relu"] if name == "DQRAD" else [])]
        methods = {
            f"{network}, {activation}": partial(
                measure_detector, name, settings | {"activation": activation}
            )
            for activation in activations
        }
        runs = experiment(methods, prefixes)
        runs["loss"] = runs.val_loss / runs.groupby(["name", "seed"]).val_loss.transform("first")
        for activation, method in zip(activations, methods, strict=True):
            own = runs[runs.method == method]
            pairs = printed.ACTIVATIONS[activation] if settings is PAPER else None
            rows.append(
                {
                    "Network": network,
                    "Activation": activation,
                    "Printed P / R / F1": printed_means(pairs),
                }
                | three_figures(own)
                | {
                    "F1, injected": over_seeds(own, "injected f1"),
                    "Validation loss / PEF's": over_seeds(own, "loss"),
                }
            )
    print_table("Activations", rows)


def compare_alphas(experiment: Callable[..., pd.DataFrame]) -> None:
    methods = {
        f"alpha {alpha}": partial(measure_detector, "QuantileLSTM", PAPER | {"alpha": alpha})
        for alpha in ALPHAS
    }
    runs = experiment(methods, (GROUPS["AWS"],))
    rows = []
    for alpha, method in zip(ALPHAS, methods, strict=True):
        own = runs[runs.method == method]
        by_series = own.groupby("name").alpha.mean()
        rows.append(
            {
                "Start": alpha,
                "Printed": f"{min(printed.ALPHAS):.2f} to {max(printed.ALPHAS):.2f}"
                if alpha == 0.1
                else "",
                "Learned, by series": f"{by_series.min():.2f} to {by_series.max():.2f}",
                "Learned, mean": over_seeds(own, "alpha"),
            }
            | three_figures(own)
        )
    print_table("Alpha", rows)
    if runs.seed.nunique() > 1:
        means = runs.groupby(["method", "seed"])[["alpha", "f1"]].mean()
        p_alpha, p_f1 = f_oneway(*(means.loc[method] for method in methods)).pvalue
        print(f"One-way ANOVA over the starts: p = {p_alpha:.2g} for alpha, {p_f1:.2g} for F1.\n")


def three_figures(runs: pd.DataFrame, kind: str = "") -> dict[str, str]:
    digits = 2 if kind else 3
    return {
        "Precision": over_seeds(runs, f"{kind}precision", digits),
        "Recall": over_seeds(runs, f"{kind}recall"),
        "F1": over_seeds(runs, f"{kind}f1", digits),
    }


def printed_means(pairs: Sequence[tuple[float, float]] | None) -> str:
    if not pairs:
        return ""
    return "{:.3f} / {:.2f} / {:.3f}".format(
        *np.mean([(*pair, f1(*pair)) for pair in pairs], axis=0)
    )


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument(
        "--yahoo", type=Path, help="folder that holds Yahoo S5's A1Benchmark and so on"
    )
    args = parser.parse_args()
    series, groups = nab_series(args.data), dict(GROUPS)
    if args.yahoo:
        yahoo = yahoo_series(args.yahoo)
        series |= yahoo
        groups |= {f"Yahoo {name[:2]}": name[:2] for name in yahoo}

    def experiment(methods: dict[str, Callable], prefixes: tuple[str, ...]) -> pd.DataFrame:
        names = [name for name in series if name.startswith(prefixes) and series[name].points.any()]
        return run(
            args,
            "qlstm",
            methods,
            names,
            lambda method, name, seed: methods[method](series[name], seed),
        )

    compare_methods(experiment, groups)
    if not args.only_auto:
        compare_activations(experiment)
        compare_alphas(experiment)


if __name__ == "__main__":
    main()
