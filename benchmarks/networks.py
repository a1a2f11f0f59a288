"""A PEF-LSTM against the linear forecast on the same inputs, and a network against the calendar."""

import argparse
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import keras
import numpy as np
import pandas as pd
import tensorflow as tf
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks import _datasets
from benchmarks._cache import cached
from benchmarks._datasets import Case
from benchmarks._tables import print_table
from qlstm_tf import metrics
from qlstm_tf.detectors._auto._maths import robust_regression
from qlstm_tf.detectors._auto.norm._calendar import fit_calendar
from qlstm_tf.detectors._auto.readings._clock import DAY
from qlstm_tf.models._parts import SeededLayers, compile_model
from qlstm_tf.models._training import Schedule, train

Figures = dict[str, float]
_QUANTILES = np.array([0.1, 0.5, 0.9])
_STEPS, _UNITS, _EPOCH_STEPS = 4, 16, 32
_SMOOTHED_ROWS, _MOST_ROWS, _MOST_OTHERS = 15, 25_000, 7


class Trial(NamedTuple):
    data: str
    context: int = 16
    ahead: int = 1
    epochs: int = 8
    extra: Callable[[Case], np.ndarray] | None = None  # further inputs, `[rows, n]`


def _time_of_week(case: Case) -> np.ndarray:
    assert isinstance(case.stamps, pd.DatetimeIndex)
    turns = np.asarray(case.stamps.hour * 60 + case.stamps.minute) / 1440
    angles = 2 * np.pi * np.outer(turns, [1, 2, 3, 4])
    return np.column_stack([np.sin(angles), np.cos(angles), np.eye(7)[case.stamps.day_of_week]])


def _other_channels(case: Case) -> np.ndarray:
    others = _standardised(case.values[:, 1 : 1 + _MOST_OTHERS], case.train_rows)
    return np.column_stack([others, np.diff(others, axis=0, prepend=others[:1])])


TRIALS = {
    "16 rows": Trial("TSB-AD univariate"),
    "16 rows, six times the training": Trial("TSB-AD univariate", epochs=48),
    "64 rows, the same": Trial("TSB-AD univariate", context=64, epochs=48),
    "64 rows, 8 steps ahead": Trial("TSB-AD univariate", context=64, ahead=8, epochs=48),
    "16 rows and the calendar": Trial("Cloud", epochs=48, extra=_time_of_week),
    "16 rows and 7 other channels": Trial("SMD", epochs=48, extra=_other_channels),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder of the public data")
    parser.add_argument("--cache", type=Path, default=Path(".benchmark-cache/networks"))
    args = parser.parse_args()
    data = _tuning_halves(args.data)

    def row(name: str, source: str, judge: Callable[[Case], Figures]) -> dict[str, str]:
        runs = [cached(args.cache, f"{name}--{c.name}", partial(judge, c)) for c in data[source]]
        loss, plain, network = (
            np.array([run[key] for run in runs]) for key in ("loss", "plain", "network")
        )
        return {
            "inputs": name,
            "series": f"{source}, {len(runs)}",
            "network's loss, median": f"{np.median(loss):.0%}",
            "10% better on": f"{np.mean(loss < 0.9):.0%}",
            "VUS-PR without": f"{np.nanmean(plain):.3f}",
            "with": f"{np.nanmean(network):.3f}",
        }

    rows = [row(name, t.data, partial(_forecasts, t)) for name, t in TRIALS.items()]
    print_table("Networks", [*rows, row("The norm, from the time of week", "Cloud", _norms)])


def _tuning_halves(folder: Path) -> dict[str, list[Case]]:
    def halved(cases: Iterable[Case]) -> list[Case]:
        return list(cases)[::2]

    def first_half_trains(case: Case) -> Case:
        assert case.stamps is not None
        values, labels = case.values[-_MOST_ROWS:], case.labels[-_MOST_ROWS:]
        values = pd.DataFrame(values).ffill().bfill().to_numpy()
        return Case(case.name, values, labels, len(values) // 2, stamps=case.stamps[-_MOST_ROWS:])

    return {
        "TSB-AD univariate": halved(_datasets.tsb_ad(folder, "U")),
        "Cloud": [first_half_trains(case) for case in halved(_datasets.cloud(folder))],
        "SMD": [case for case in halved(_datasets.tsb_ad(folder, "M")) if "SMD" in case.name],
    }


def _forecasts(trial: Trial, case: Case) -> Figures:
    """Forecast the first channel by regression, and let the network predict that one's errors."""
    values = _standardised(case.values, case.train_rows)[:, 0]
    padded = np.pad(values, (trial.context + trial.ahead - 1, 0), mode="edge")
    windows = sliding_window_view(padded, trial.context)[: len(values)]
    last = windows[:, -1:]
    steady = last if trial.extra is None else np.column_stack([last, trial.extra(case)])

    design, known = np.column_stack([windows[:, :-1] - last, steady]), slice(case.train_rows)
    weights = robust_regression(design[known], (values - last[:, 0])[known])
    errors = values - last[:, 0] - design @ weights[:-1] - weights[-1]
    errors /= np.abs(errors[known]).mean() + 1e-3

    moves = (windows - last) / ((windows - last)[known].std() + 1e-3)
    patches = moves.reshape(len(values), _STEPS, -1), np.repeat(steady[:, None], _STEPS, axis=1)
    inputs = np.concatenate(patches, axis=2)
    inputs = 3 * inputs / (4 + np.abs(inputs))
    network = _trained(_recurrent, inputs, np.clip(errors, -30, 30), case.train_rows, trial.epochs)
    return _compared(case, errors, np.quantile(errors[known], _QUANTILES), network)


def _norms(case: Case) -> Figures:
    assert isinstance(case.stamps, pd.DatetimeIndex)
    values, known = _standardised(case.values, case.train_rows), slice(case.train_rows)
    seconds = np.asarray((case.stamps - pd.Timestamp(0, tz="UTC")).total_seconds())
    day, second = (part.astype(np.float32) for part in np.divmod(seconds, DAY))
    step = float(np.median(np.diff(np.unique(seconds))))
    middle = np.median(values[known])
    calendar = fit_calendar(values[known] - middle, day[known], second[known], step, ["auto"])[0]
    table = middle + (0 * values if calendar is None else calendar.look_up(day, second)[0].numpy())
    table = table + np.quantile((values - table)[known], _QUANTILES)
    network = _trained(_dense, _time_of_week(case), values[:, 0], case.train_rows, 48)
    return _compared(case, values[:, 0], table, network)


def _compared(case: Case, targets: np.ndarray, plain: np.ndarray, network: np.ndarray) -> Figures:
    """The network's pinball loss on later normal rows, as a share of the other's; both VUS-PR."""
    is_fresh = ~case.labels & (np.arange(len(targets)) >= case.train_rows)
    losses, volumes = [], []
    for quantiles in np.broadcast_to(plain, network.shape), network:
        misses = targets[:, None] - quantiles
        losses.append(np.maximum(_QUANTILES * misses, (_QUANTILES - 1) * misses)[is_fresh].mean())
        widths = quantiles[:, 2] - quantiles[:, 0]
        squares = pd.Series(misses[:, 1] ** 2 / (widths + 0.3 * np.median(widths) + 1e-6))
        scores = squares.ewm(alpha=1 / _SMOOTHED_ROWS).mean().to_numpy()
        buffer = metrics.vus_buffer(case.values[:, 0])
        volumes.append(metrics.vus_pr(case.labels, scores, buffer) if case.labels.any() else np.nan)
    loss = float((losses[1] + 1e-9) / (losses[0] + 1e-9))
    return {"loss": loss, "plain": volumes[0], "network": volumes[1]}


def _trained(
    build: Callable[..., keras.Model],
    inputs: np.ndarray,
    targets: np.ndarray,
    rows: int,
    epochs: int,
) -> np.ndarray:
    """Return the network's quantiles for all rows, having trained on the first."""
    known = np.arange(rows)
    is_held_out = (4 * known / rows) % 1 >= 0.8
    steps: dict[str, Any] = {"min_epoch_steps": _EPOCH_STEPS, "max_epoch_steps": _EPOCH_STEPS}
    trained = train(
        build,
        {"shape": inputs.shape[1:]},
        lambda chosen: (inputs[chosen], targets[chosen, None]),
        known[~is_held_out],
        known[is_held_out],
        seed=0,
        schedule=Schedule(epochs, 128, 2e-2, patience=epochs // 4, **steps),
    )
    return np.asarray(trained.model(tf.constant(inputs, tf.float32)))[:, 0]


def _recurrent(shape: tuple[int, ...], seed: int) -> keras.Model:
    make = SeededLayers(seed)
    return _with_head(make, shape, [make.lstm(_UNITS, "lstm")])


def _dense(shape: tuple[int, ...], seed: int) -> keras.Model:
    make, bend = SeededLayers(seed), partial(keras.layers.Activation, "gelu")
    return _with_head(
        make, shape, [make.dense(32, "first"), bend(), make.dense(32, "next"), bend()]
    )


def _with_head(make: SeededLayers, shape: tuple[int, ...], layers: list) -> keras.Model:
    model = keras.Sequential([keras.Input(shape), *layers, make.head(_QUANTILES.tolist(), 1)])
    return compile_model(model, _QUANTILES.tolist(), 1e-2)


def _standardised(values: np.ndarray, rows: int) -> np.ndarray:
    spread = np.maximum(values[:rows].std(axis=0), 0.01 * values.std(axis=0) + 1e-9)
    return np.asarray((values - values[:rows].mean(axis=0)) / spread)


if __name__ == "__main__":
    main()
