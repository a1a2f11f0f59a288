"""The masked quantile autoencoder beside its linear twin, on three plants with known faults.

Each predicts every channel from the other channels' values and fading means. A row's score is its
largest residual, in units of that channel's residuals on healthy rows that the fit did not see.
"""

import argparse
import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.linear_model import RidgeCV

from benchmarks._plant_baselines import features_of, held_out, usual_error
from benchmarks._plants import Plant, mean_auroc, plants
from benchmarks._tables import print_table
from qlstm_tf.models import build_masked_qae
from qlstm_tf.windows import masked_dataset

# From `[rows, channels, features]` to what the peers expect of each channel, `[rows, channels]`.
Predictor = Callable[[np.ndarray], np.ndarray]

STEPS = 3_000
PENALTIES = np.logspace(-2, 4, 7)


def fit_ridge(rows: np.ndarray) -> Predictor:
    def others(features: np.ndarray, channel: int) -> np.ndarray:
        return np.delete(features, channel, axis=1).reshape(len(features), -1)

    fits = [RidgeCV(PENALTIES).fit(others(rows, c), rows[:, c, 0]) for c in range(rows.shape[1])]
    return lambda new: np.column_stack([fit.predict(others(new, c)) for c, fit in enumerate(fits)])


def fit_network(rows: np.ndarray, seed: int) -> Predictor:
    model, batches = build_masked_qae(*rows.shape[1:], seed=seed), masked_dataset(rows, seed=seed)
    model.fit(batches, epochs=math.ceil(STEPS / len(batches)), shuffle=False, verbose=0)

    def median(new: np.ndarray, channel: int) -> np.ndarray:
        hidden = np.broadcast_to(np.arange(new.shape[1]) == channel, new.shape[:2])
        return model([new, hidden]).numpy()[:, channel, 1]

    return lambda new: np.column_stack([median(new, c) for c in range(new.shape[1])])


def measure(plant: Plant, fit: Callable[[np.ndarray], Predictor]) -> tuple[float, float]:
    """Return the AUROC, and the seconds that the fit took."""
    runs, normal = plant.runs, features_of(plant.normal, plant.normal)
    is_held_out = held_out(len(normal))
    started = time.perf_counter()
    predict = fit(normal[~is_held_out])
    seconds = time.perf_counter() - started

    def residuals(rows: np.ndarray) -> np.ndarray:
        return rows[..., 0] - predict(rows)

    usual = usual_error(residuals(normal[is_held_out]))
    scores = [np.full(len(run.table), np.nan) for run in runs]
    for run, score in zip(runs, scores, strict=True):
        judged = run.healthy | run.faulty
        rows = features_of(run.table, plant.normal)[judged]
        score[judged] = np.abs(residuals(rows) / usual).max(axis=1)
    return mean_auroc(runs, scores), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder of the public data")
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()

    rows = []
    for plant in plants(args.data):
        for name, fits in (
            ("Ridge regression", [fit_ridge]),
            ("Masked QAE", [partial(fit_network, seed=seed) for seed in range(args.seeds)]),
        ):
            areas, seconds = zip(*(measure(plant, fit) for fit in fits), strict=True)
            rows.append(
                {
                    "Plant": plant.name,
                    "Model": name,
                    "AUROC": f"{np.mean(areas):.3f}",
                    "By seed": ", ".join(f"{area:.3f}" for area in areas if len(areas) > 1),
                    "Seconds to fit": f"{np.mean(seconds):.1f}",
                }
            )
    print_table("Each channel from its peers", rows)


if __name__ == "__main__":
    main()
