"""Rebuild the tables of the DQR-AD paper (Tambuwal and Neagu) on NAB, and its swap test on SKAB."""

import argparse
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

import qlstm_tf
from benchmarks._tables import print_table
from benchmarks.papers import _printed as printed
from benchmarks.papers._own_split import fit_graph, scores_of
from benchmarks.papers._runs import (
    AUTO,
    Figures,
    make_parser,
    over_seeds,
    point_figures,
    run,
)
from benchmarks.papers._series import Series, nab_series
from qlstm_tf.detectors._dqr_ad import best_f1_threshold
from qlstm_tf.scoring._calibration import threshold_for
from qlstm_tf.scoring._graph import Graph

METHODS = ("paper", "DQRAD", AUTO)
COLUMNS = {
    "Paper's protocol (labels)": ("paper", ""),
    "The same, no labels": ("paper", "unlabelled "),
    "Defaults": ("DQRAD", ""),
    AUTO: (AUTO, ""),
}
SWAPPED_SHARE = 0.05


def boundaries(rows: int) -> tuple[int, int]:
    """The first validation row and the first test row."""
    return int(0.64 * rows), int(0.8 * rows)


def fit_as_printed(values: np.ndarray, seed: int, most_steps: int | None) -> Graph:
    validation, test = boundaries(len(values))
    epochs = 50
    if most_steps is not None:
        epochs = int(np.clip(most_steps // math.ceil(validation / 128), 1, epochs))
    detector = qlstm_tf.DQRAD(
        scoring="width", window=24, epochs=epochs, batch_size=128, learning_rate=1e-3
    )
    return fit_graph(detector, values[:test], np.arange(test) >= validation, seed)


def measure_nab(method: str, series: Series, seed: int, most_steps: int | None) -> Figures:
    values, labels = series.values[:, None], series.windows
    validation, test = boundaries(len(values))
    if method == "paper":
        graph = fit_as_printed(values, seed, most_steps)
        # Where the validation rows hold no anomaly, the training rows' labels have to serve.
        first = validation if labels[validation:test].any() or not labels[:test].any() else 0
        earlier, scores = np.split(scores_of(graph, values, first), [test - first])
        unlabelled = threshold_for(earlier[validation - first :], 1e-3)
        threshold = (
            best_f1_threshold(earlier, labels[first:test]) if labels[:test].any() else earlier.max()
        )
        figures = point_figures(labels[test:], scores > unlabelled, "unlabelled ")
    else:
        detector = getattr(qlstm_tf, method)(random_state=seed).fit(values[:test])
        history = values[:test] if method == AUTO else values[test - detector.warmup_ : test]
        scores, threshold, figures = (
            detector.decision_function(values[test:], history=history),
            detector.threshold_,
            {},
        )
    return {
        **figures,
        **point_figures(labels[test:], scores > threshold),
        **point_figures(labels[test:], np.ones(len(scores)), "everything "),
        "auroc": roc_auc_score(labels[test:], scores),
    }


def measure_swaps(method: str, values: np.ndarray, seed: int, most_steps: int | None) -> Figures:
    test = boundaries(len(values))[1]
    score: Callable[[np.ndarray, bool], np.ndarray]
    if method == "paper":
        graph = fit_as_printed(values, seed, most_steps)

        def score(rows: np.ndarray, hindsight: bool) -> np.ndarray:
            return scores_of(replace(graph, hindsight=hindsight), rows, test)
    else:
        detector = getattr(qlstm_tf, method)(random_state=seed).fit(values[:test])

        def score(rows: np.ndarray, hindsight: bool) -> np.ndarray:
            return detector.decision_function(
                rows[test:], history=rows[test - 1000 : test], hindsight=hindsight
            )

    lowest, span = values[:test].min(axis=0), np.ptp(values[:test], axis=0)
    raw, labels = swap_features(values, test, seed)
    scaled = lowest + span * swap_features((values - lowest) / span, test, seed)[0]
    return {
        f"{kind}, {'hindsight' if hindsight else 'causal'}": roc_auc_score(
            labels[test:], score(rows, hindsight)
        )
        for kind, rows in (("Raw values", raw), ("Scaled values", scaled))
        for hindsight in (False, True)
    }


def swap_features(values: np.ndarray, first: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Swap two random channels in some of the rows from `first` on, and mark those rows."""
    rng = np.random.default_rng(seed)
    labels = (rng.random(len(values)) < SWAPPED_SHARE) & (np.arange(len(values)) >= first)
    swapped = values.copy()
    for row in np.flatnonzero(labels):
        pair = rng.choice(values.shape[1], 2, replace=False)
        swapped[row, pair] = values[row, pair[::-1]]
    return swapped, labels


def report_nab(args: argparse.Namespace) -> None:
    series = nab_series(args.data)
    lengths = {
        name: len(s.values)
        for name, s in series.items()
        if s.windows[boundaries(len(s.values))[1] :].any()
    }
    testable = [name for name, rows in lengths.items() if rows <= (args.most_rows or rows)]
    runs = run(
        args,
        "dqr_ad",
        METHODS,
        testable,
        lambda method, name, seed: measure_nab(method, series[name], seed, args.most_steps),
    )

    def cells(pattern: str, *figures: str) -> dict[str, str]:
        own = runs[runs.name.str.contains(pattern, regex=False)]
        if own.empty:
            too_long = any(pattern in name for name in lengths)
            return {next(iter(COLUMNS)): "not run" if too_long else "no anomaly in the last 20%"}
        return {
            title: " / ".join(over_seeds(own[own.method == method], kind + f) for f in figures)
            for title, (method, kind) in COLUMNS.items()
        }

    print_table(
        "The 20 series: precision / recall",
        (
            {"Series": name, "Printed": "{:.2f} / {:.2f}".format(*pair)}
            | cells(f"/{name}", "precision", "recall")
            for name, pair in printed.DQR_AD_SERIES.items()
        ),
    )
    rows = []
    for domain, f_score in [*printed.DQR_AD_DOMAINS.items(), ("", None)]:
        own = runs[runs.name.str.startswith(domain)]
        row = {
            "Domain": domain or "All",
            "Series": str(own.name.nunique()),
            "Printed": f"{f_score:.2f}" if f_score else "",
        }
        everything = (
            {"Flagging every row": f"{own['everything f1'].mean():.2f}"} if len(own) else {}
        )
        rows.append(row | cells(domain, "f1") | everything)
    rows.append({"Domain": "All, AUROC"} | cells("", "auroc") | {"Flagging every row": "0.50"})
    print_table("F-score by domain", rows)


def report_swaps(args: argparse.Namespace) -> None:
    path = args.data / "skab" / "anomaly-free" / "anomaly-free.csv"
    values = pd.read_csv(path, sep=";", index_col="datetime").to_numpy(float)
    measure = partial(measure_swaps, most_steps=args.most_steps)
    runs = run(
        args, "dqr_ad", METHODS, ["SKAB"], lambda method, _, seed: measure(method, values, seed)
    )
    titles = {"paper": "Paper's protocol", "DQRAD": "Defaults", AUTO: AUTO}
    print_table(
        "Swapped features on SKAB's clean run: AUROC",
        (
            {"Swapped, scored": case, "Printed (sMAP)": f"{np.mean(printed.DQR_AD_SMAP):.2f}"}
            | {
                title: over_seeds(runs[runs.method == method], case)
                for method, title in titles.items()
            }
            for case in runs.filter(like="values, ").columns
        ),
    )


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument(
        "--most-steps", type=int, help="cut the paper's 50 epochs to this many batches"
    )
    parser.add_argument("--most-rows", type=int, help="leave out the NAB series longer than this")
    args = parser.parse_args()
    if args.most_steps is not None:
        args.cache /= f"steps-{args.most_steps}"
    report_nab(args)
    report_swaps(args)


if __name__ == "__main__":
    main()
