"""What AutoDetector learns from the rows that are not held out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._linear import FINEST, fit_linear
from qlstm_tf.detectors._training_data import TrainingData
from qlstm_tf.models._corrector import build_corrector
from qlstm_tf.models._training import Schedule, train
from qlstm_tf.scoring._auto import _shapes
from qlstm_tf.scoring._auto._forecast import FEATURES, NETWORK, STEPS
from qlstm_tf.scoring._auto._measures import Scales, look
from qlstm_tf.scoring._auto._method import rows_per_call
from qlstm_tf.scoring._auto._windows import POINTS
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._networks import extract_weights
from qlstm_tf.scoring._runner import collect
from qlstm_tf.scoring._scaling import Rows

Arrays = dict[str, np.ndarray]

_NETWORK = {"steps": STEPS, "features": FEATURES, "units": 16}
_SCHEDULE = Schedule(
    epochs=8, batch_size=128, learning_rate=2e-2, patience=2, min_epoch_steps=32, max_epoch_steps=32
)
_COMPONENTS = 8
_PROBES = 1000


@dataclass(frozen=True)
class Learned:
    weights: Arrays
    history: dict[str, dict[str, list[Any]]]
    # For each bank, how far training windows lie from the nearest that they do not overlap.
    fresh_distances: Arrays


def learn(data: TrainingData, scales: Scales, with_network: bool) -> Learned:
    learning, held_out = data.split(POINTS)
    weights = _float32(fit_linear(data.scaled, data.observed, scales.lags, learning))
    rows = np.union1d(learning, held_out[:: len(held_out) // 2000 + 1])
    is_learning, views = ~data.held_out[rows], _look_at(rows, data, weights, scales)

    weights["tolerance"] = np.maximum(weights["noise"] / 2, 4 * np.median(views["short_stale"], 0))
    weights["usual_level"] = data.scaled.mean(axis=0, where=data.observed)
    weights |= _relations(np.clip(views["clean"][is_learning], -10, 10))
    distances = {}
    for name, span in ("short", POINTS), ("long", POINTS * scales.stride):
        whole = rows > span
        intact = views[f"{name}_stale"][whole] < weights["tolerance"]
        found, distances[f"{name}_shape"] = _fit_shapes(
            name, views[name][whole], intact, rows[whole], is_learning[whole], span, data.seed
        )
        weights |= found

    usable = data.observed[rows]
    # A switch's errors are nearly all zero, and would teach the network nothing else.
    if not (switches := is_switch(data.scaled)).all():
        usable &= ~switches
    errors = np.clip(views["error"] / weights["noise"], -30, 30)
    cells = [np.flatnonzero(usable & part[:, None]) for part in (is_learning, ~is_learning)]
    if with_network:
        network, history = _train(views["inputs"], errors, cells, data)
    else:
        network, history = _constant_network(errors.ravel()[cells[0]]), {}
    weights |= {NETWORK + name: array for name, array in network.items()}
    return Learned(_float32(weights), history, distances)


def is_switch(scaled: np.ndarray) -> np.ndarray:
    """Which channels take no more than two values."""
    return ((scaled == scaled.min(axis=0)) | (scaled == scaled.max(axis=0))).all(axis=0)


def _look_at(rows: np.ndarray, data: TrainingData, weights: Arrays, scales: Scales) -> Arrays:
    def compute(chunk: Rows, memory: Memory) -> dict[str, tf.Tensor]:
        views = look(weights, scales, chunk, memory)
        return {
            "inputs": views.inputs,
            "error": views.linear.error,
            "clean": views.linear.clean,
            "short": views.short,
            "long": views.long,
            "short_stale": views.short_staleness,
            "long_stale": views.long_staleness,
        }

    wanted = np.isin(np.arange(len(data.scaled)), rows)
    return collect(compute, data.scaled, data.observed, rows_per_call(data.scaled.shape[1]), wanted)


def _train(
    inputs: np.ndarray, errors: np.ndarray, cells: list[np.ndarray], data: TrainingData
) -> tuple[Arrays, dict[str, dict[str, list[Any]]]]:
    inputs, errors = inputs.reshape(-1, STEPS, FEATURES), errors.reshape(-1, 1)
    trained = train(
        build_corrector,
        _NETWORK,
        lambda chosen: (inputs[chosen], errors[chosen]),
        *cells,
        seed=data.seed,
        schedule=_SCHEDULE,
        progress=lambda share: data.progress(0.1 + 0.7 * share),
    )
    return extract_weights(trained.model), {trained.model.name: trained.history}


def _constant_network(errors: np.ndarray) -> Arrays:
    """Weights that ignore the input and give the errors' own quantiles, for the ablation."""
    weights = extract_weights(build_corrector(**_NETWORK, seed=0))
    lower, median, upper = np.quantile(errors, [0.1, 0.5, 0.9])
    below, above = np.log(np.expm1(np.array([median - lower, upper - median]) + 1e-3))
    weights["head/kernel"] *= 0
    weights["head/bias"] = np.array([[below, median, above]])
    return weights


def _fit_shapes(
    name: str,
    windows: np.ndarray,
    intact: np.ndarray,
    rows: np.ndarray,
    is_learning: np.ndarray,
    span: int,
    seed: int,
) -> tuple[Arrays, np.ndarray]:
    """Return a window's usual size, its bank and so on, and the distances that fresh rows get."""
    channels = windows.shape[1]
    variation = np.sqrt(windows.var(axis=2).mean(axis=0))
    size = np.where(variation > FINEST, variation, 100 * FINEST).astype(np.float32)
    shapes = _shapes.shape_of(windows, size).numpy()
    weights, count = {f"{name}_size": size}, int(np.clip(4096 // channels, 128, 1024))
    if name == "long":
        sample = np.moveaxis((shapes * intact[..., None])[is_learning], 0, 2).astype(np.float64)
        weights["unusual_axes"] = np.linalg.eigh(sample @ sample.mT)[1][..., :-_COMPONENTS]
        shapes = _shapes.outline(shapes).numpy()
    else:
        count //= 2

    # Windows without gaps go into the bank first.
    order = np.random.default_rng(seed).permutation(np.flatnonzero(is_learning))
    most_intact = order[np.argsort(-intact[order].sum(axis=1), kind="stable")]
    stored = most_intact[: min(count, max(len(order) // 2, intact[order].all(axis=1).sum()))]
    weights[f"{name}_bank"] = bank = np.ascontiguousarray(np.moveaxis(shapes[stored], 0, 2))
    probes = np.arange(len(rows))[:: len(rows) // _PROBES + 1]
    overlaps = np.abs(rows[probes, None] - rows[stored]) < span
    distances = _shapes.nearest_distance(shapes[probes], bank, overlaps).numpy()
    return weights, np.where(intact[probes] & np.isfinite(distances), distances, np.nan)


def _relations(values: np.ndarray) -> Arrays:
    """Regress each channel on the others, and keep the regressions that explain most of it."""
    if values.shape[1] == 1:
        return {}
    covariance = np.cov(values.T) + 0.01 * np.eye(values.shape[1])
    precision = np.linalg.inv(covariance)
    is_explained = np.diag(precision) * np.diag(covariance) > 2
    if not is_explained.any():
        return {}
    relations = precision / np.diag(precision) * is_explained
    return {"relations": relations, "usual_residual": values.mean(axis=0) @ relations}


def _float32(arrays: Arrays) -> Arrays:
    return {name: np.asarray(array, np.float32) for name, array in arrays.items()}
