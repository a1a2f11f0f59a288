"""For each benchmark: its series, how one is judged, and how their figures are summed up."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage

from benchmarks import _datasets, _generated, _plant_baselines, _plant_measures, _planted, _turbine
from benchmarks._datasets import Case
from benchmarks._plant_measures import Verdicts, Watcher
from benchmarks._plants import PLANTS, Plant, plants
from qlstm_tf import metrics
from qlstm_tf._common._runs import runs as labelled_runs
from qlstm_tf.detectors._auto import AutoDetector
from qlstm_tf.detectors._quantile_lstm import QuantileLSTM

Figures = dict[str, Any]
_ALL = {"all": slice(None)}
# Settings were chosen on every other series, in the order of their names.
HALVES = {"tuning": slice(0, None, 2), "held-out": slice(1, None, 2), **_ALL}
_EACH_PLANT = {name: slice(k, k + 1) for k, name in enumerate(PLANTS)} | _ALL
# An alert is true within so many rows of a labelled one.
_TOLERANCE = 3
# A test rig is judged against its commissioning rows. As it warms up, its temperatures drift by
# degrees and its vibration by thousandths of a g.
_SKAB_OPTIONS: dict[str, Any] = {
    "learn": False,
    "min_change": {
        **dict.fromkeys(["Temperature", "Thermocouple"], 10),
        **dict.fromkeys(["Accelerometer1RMS", "Accelerometer2RMS"], 0.01),
    },
}


class Suite(NamedTuple):
    cases: Callable[[Path], Iterable[Any]]
    judge: Callable[[Any, int], Figures]  # from a case and a seed
    summarise: Callable[[list[Any], list[Figures]], dict[str, float]]
    groups: Mapping[str, slice] = _ALL  # the cases that are summed up together


def _live(case: Case, detector: Any) -> Figures:
    table = detector.detect(case.table).table
    labels, flags = case.labels[case.train_rows :], table["anomaly"].to_numpy(bool)
    return {
        "counts": np.bincount(2 * labels + flags[case.train_rows :], minlength=4),
        "alerts": np.flatnonzero(table["alert"]),
        "windows": [flags[first : last + 1].any() for first, last in case.windows],
        "causal": _vus_pr(case, table["score"].to_numpy()) if case.labels.any() else np.nan,
    }


def _fitted(case: Case, seed: int, **options: Any) -> AutoDetector:
    return AutoDetector(random_state=seed, **options).fit(case.table[: case.train_rows])


def _both_ways(case: Case, seed: int) -> Figures:
    detector = _fitted(case, seed)
    scores = detector.decision_function(case.table, hindsight=True)
    flagged = np.mean(scores[~case.labels] > detector.hindsight_threshold_)
    return _live(case, detector) | {"hindsight": _vus_pr(case, scores), "flagged": flagged}


def _whole_file(case: Case, seed: int) -> Figures:
    flags = _fitted(case, seed).predict(case.table, hindsight=True).astype(bool)
    return {
        "counts": np.bincount(2 * case.labels + flags, minlength=4),
        "found": [flags[start:stop].any() for start, stop in labelled_runs(case.labels)],
    }


def _after_a_third(case: Case, seed: int) -> Figures:
    first = len(case.values) // 3
    table = _fitted(replace(case, train_rows=first), seed).detect(case.table).table
    is_near = ndimage.maximum_filter1d(case.labels, 2 * _TOLERANCE + 1)[first:]
    is_alert = table["alert"].to_numpy(bool)[first:]
    return {"true": np.sum(is_alert & is_near), "false": np.sum(is_alert & ~is_near)}


def _watcher(normal: pd.DataFrame, seed: int, **options: Any) -> Watcher:
    detector = AutoDetector(random_state=seed, **options).fit(normal)

    def watch(table: pd.DataFrame) -> Verdicts:
        result, blamed = detector.detect(table), np.full(len(table), "", object)
        # Events may overlap. They come in order of their starts, so the newest names the row.
        for event in result.events.to_dict("records"):
            blamed[event["start_row"] : event["end_row"] + 1] = event["channel"]
        flags, alerts = (result.table[name].to_numpy(bool) for name in ("anomaly", "alert"))
        return Verdicts(result.table["score"].fillna(0).to_numpy(), flags, alerts, blamed)

    return watch


def _plant_suite(fit: Callable[[pd.DataFrame, int], Watcher]) -> Suite:
    def judge(plant: Plant, seed: int) -> Figures:
        return _plant_measures.judge(plant.runs, fit(plant.normal, seed))

    return Suite(plants, judge, _plant_measures.summarise, _EACH_PLANT)


def _events(planted: _planted.Planted, seed: int) -> Figures:
    detector = AutoDetector(random_state=seed).fit(planted.table)
    return _planted.judge(planted, detector.detect(planted.table, hindsight=True).events)


def _vus_pr(case: Case, scores: np.ndarray) -> float:
    return metrics.vus_pr(case.labels, scores, metrics.vus_buffer(case.values[:, 0]))


def _mean(runs: list[Figures], name: str) -> float:
    return float(np.mean(np.hstack([run[name] for run in runs])))


def _f1(counts: Any) -> float:
    _, false, missed, hit = counts
    return float(2 * hit / (2 * hit + false + missed))


def _false_shares(runs: list[Figures]) -> list[float]:
    return [100 * run["counts"][1] / sum(run["counts"][:2]) for run in runs]


def _flagged(runs: list[Figures]) -> dict[str, float]:
    shares = _false_shares(runs)
    return {
        "normal rows flagged, causal, median series, %": float(np.median(shares)),
        "normal rows flagged, causal, mean, %": float(np.mean(shares)),
    }


def _ranking(_: list[Case], runs: list[Figures]) -> dict[str, float]:
    return {
        **{f"VUS-PR, {mode}": _mean(runs, mode) for mode in ("hindsight", "causal")},
        **_flagged(runs),
        "normal rows flagged, hindsight, mean, %": 100 * _mean(runs, "flagged"),
    }


def _row_f1(_: list[Case], runs: list[Figures]) -> dict[str, float]:
    return {"row F1, causal": float(np.mean([_f1(run["counts"]) for run in runs]))}


def _nab(cases: list[Case], runs: list[Figures]) -> dict[str, float]:
    pairs = [
        (case.windows, np.isin(np.arange(len(case.values)), run["alerts"]).astype(int))
        for case, run in zip(cases, runs, strict=True)
    ]
    return {
        "NAB score of the alerts": metrics.nab_score(pairs),
        **_flagged(runs),
        "windows with a flag, %": 100 * _mean(runs, "windows"),
    }


def _skab(_: list[Case], runs: list[Figures]) -> dict[str, float]:
    counts = np.sum([run["counts"] for run in runs], axis=0)
    return {"F1": _f1(counts), "normal rows flagged, %": 100 * counts[1] / counts[:2].sum()}


def _cloud(_: list[Case], runs: list[Figures]) -> dict[str, float]:
    labelled = [run for run in runs if run["found"]]
    return {
        "row F1": float(np.mean([_f1(run["counts"]) for run in labelled])),
        "faults found, %": float(100 * np.mean([np.mean(run["found"]) for run in labelled])),
        "normal rows flagged, %": float(np.mean(_false_shares(runs))),
    }


def _alert_counts(_: list[Case], runs: list[Figures]) -> dict[str, float]:
    return {f"{kind} alerts": sum(run[kind] for run in runs) for kind in ("true", "false")}


def _shares(**titles: str) -> Callable[[list[Any], list[Figures]], dict[str, float]]:
    return lambda _, runs: {f"{title}, %": 100 * _mean(runs, key) for key, title in titles.items()}


def _quantile_lstm(case: Case, seed: int) -> Figures:
    return _live(case, QuantileLSTM(random_state=seed).fit(case.table[: case.train_rows]))


SUITES = {
    "plants": _plant_suite(_watcher),
    "plants-no-learn": _plant_suite(partial(_watcher, learn=False)),
    "plants-pca": _plant_suite(lambda normal, _: _plant_baselines.pca(normal)),
    "plants-ridge": _plant_suite(lambda normal, _: _plant_baselines.ridge(normal)),
    "wear": _plant_suite(_watcher)._replace(
        cases=lambda _: _turbine.wearing_turbines(), groups=_ALL
    ),
    "cloud": Suite(_datasets.cloud, _whole_file, _cloud),
    "cloud-live": Suite(_datasets.cloud, _after_a_third, _alert_counts),
    "planted": Suite(
        lambda _: _planted.single_faults(),
        _events,
        _shares(overlap="overlap of 70%", direction="right direction", expected="expected near"),
    ),
    "blame": Suite(
        lambda _: _planted.shared_faults(),
        _events,
        _shares(channel="right channel first", channels="all channels and no other"),
    ),
    "nab": Suite(_datasets.nab, lambda case, seed: _live(case, _fitted(case, seed)), _nab, HALVES),
    "skab": Suite(
        _datasets.skab,
        lambda case, seed: _live(case, _fitted(case, seed, **_SKAB_OPTIONS)),
        _skab,
        HALVES,
    ),
    "tsb-u": Suite(lambda data: _datasets.tsb_ad(data, "U"), _both_ways, _ranking, HALVES),
    "tsb-m": Suite(lambda data: _datasets.tsb_ad(data, "M"), _both_ways, _ranking, HALVES),
    "spikes": Suite(
        lambda _: _generated.spikes(),
        _both_ways,
        lambda cases, runs: _ranking(cases, runs) | _row_f1(cases, runs),
        HALVES,
    ),
    "spikes-quantile-lstm": Suite(lambda _: _generated.spikes(), _quantile_lstm, _row_f1),
}
