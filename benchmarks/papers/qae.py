"""Rebuild the tables of the QAE paper (Ryu et al.) on RARM, MI-F, MI-V and EOPT."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import StandardScaler

import qlstm_tf
from benchmarks._tables import print_table
from benchmarks.papers import _printed as printed
from benchmarks.papers._own_split import fit_graph, scores_of
from benchmarks.papers._runs import AUTO, Figures, make_parser, over_seeds, run
from benchmarks.papers._sensor_sets import NAMES, Split, split
from qlstm_tf.detectors._training_data import scale

SCORES = {name: (name, 1) for name in ("A_r", "A_q", "A_nq")} | {
    f"A_nqa, {rounds} rounds": ("A_nqa", rounds) for rounds in range(2, 7)
}
HEADLINE = "A_nqa, 3 rounds"
PAPER = {
    "units": "paper",
    "activation": "very_leaky_relu",
    "shrinkage": 0,
    "epochs": 100,
    "learning_rate": 1e-3,
}
NETWORKS = ("Paper's network", "Our network")
OTHERS = ("QAE", "Isolation Forest", "Nearest neighbours", AUTO)


def measure(data: Path, how: str, method: str, name: str, seed: int) -> Figures:
    rows = split(data, name, how, seed)
    if method in NETWORKS:
        scores = network_scores(method, name, rows, seed)
    else:
        scores = {HEADLINE: other_scores(method, rows, seed)}
    return {title: 100 * roc_auc_score(rows.labels, score) for title, score in scores.items()}


def network_scores(method: str, name: str, rows: Split, seed: int) -> dict[str, np.ndarray]:
    """Train once on 60% of the normal rows with 20% to validate, and score in every way."""
    detector = qlstm_tf.QAE()
    if method == NETWORKS[0]:
        detector.set_params(**PAPER, bottleneck=printed.QAE_BOTTLENECKS[NAMES.index(name)])
    validation = np.random.default_rng([seed, 1]).permutation(len(rows.normal)) % 4 == 0
    graph = fit_graph(detector, rows.normal, validation, seed)
    training = scale(rows.normal[~validation], graph.scaling)[0]
    scores = {}
    for title in SCORES:
        detector.scoring, detector.rounds = SCORES[title]
        rescored = detector._with_statistics(graph.method.weights, 1, training)
        scores[title] = scores_of(replace(graph, method=rescored), rows.test)
    return scores


def other_scores(method: str, rows: Split, seed: int) -> np.ndarray:
    if method == "Isolation Forest":
        return -IsolationForest(random_state=seed).fit(rows.normal).score_samples(rows.test)
    if method == "Nearest neighbours":
        scaler = StandardScaler().fit(rows.normal)
        neighbours = NearestNeighbors(n_neighbors=5).fit(scaler.transform(rows.normal))
        return neighbours.kneighbors(scaler.transform(rows.test))[0].mean(axis=1)
    detector = getattr(qlstm_tf, method)(random_state=seed).fit(rows.normal)
    return detector.decision_function(rows.test, history=rows.normal[-2000:])


def ours(runs: pd.DataFrame, method: str, score: str = HEADLINE) -> dict[str, str]:
    own = runs[runs.method == method]
    by_set = {name: over_seeds(own[own.name == name], score, 1) for name in NAMES}
    return by_set | {"Mean": over_seeds(own, score, 1)}


def as_printed(figures: Sequence[float]) -> dict[str, str]:
    return {
        name: f"{x:.1f}"
        for name, x in zip((*NAMES, "Mean"), (*figures, float(np.mean(figures))), strict=True)
    }


def main() -> None:
    args = make_parser(__doc__).parse_args()
    methods = {"random": (*OTHERS[:1], *NETWORKS, *OTHERS[1:]), "time": OTHERS}
    runs = {
        how: run(args, f"qae-{how}", methods[how], NAMES, partial(measure, args.data, how))
        for how in methods
    }
    printed_rows = [
        {"Method": "QAE, printed"} | as_printed(printed.QAE[HEADLINE]),
        {"Method": "Isolation Forest, printed"} | as_printed(printed.QAE_ISOLATION_FOREST),
    ]
    for how, title in (("random", "Random split"), ("time", "Split by time")):
        rows = [{"Method": "QAE()" if m == "QAE" else m} | ours(runs[how], m) for m in methods[how]]
        print_table(f"{title}: AUROC in percent", (printed_rows if how == "random" else []) + rows)
    if not args.only_auto:
        compare_scores(runs["random"])


def compare_scores(runs: pd.DataFrame) -> None:
    rows = []
    for score in SCORES:
        rows.append({"Score": score, "Source": "Printed"} | as_printed(printed.QAE[score]))
        rows += [{"Source": method} | ours(runs, method, score) for method in NETWORKS]
    print_table("The four scores, random split: AUROC in percent", rows)


if __name__ == "__main__":
    main()
