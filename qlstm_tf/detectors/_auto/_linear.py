"""Fitting AutoDetector's autoregression."""

import numpy as np
import tensorflow as tf

from qlstm_tf.scoring._auto._forecast import despike
from qlstm_tf.scoring._memory import Memory

# The least spread that counts, in standard deviations; float32 has no digits left below it.
FINEST = 1e-4


def fit_linear(
    scaled: np.ndarray, observed: np.ndarray, lags: tuple[int, ...], learning: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the coefficients, and each channel's usual sizes of step, error and spike."""
    constant = np.ptp(scaled, axis=0) == 0
    steps = np.abs(np.diff(scaled, axis=0, prepend=scaled[:1]))
    value_spike = _spike_limit(scaled, observed)
    # Row t of this holds the cleaned row t - 1.
    previous = despike("value", tf.constant(scaled), value_spike, Memory()).numpy()

    examples = learning[learning > max(lags)]
    solutions = np.zeros((len(lags) + 1, scaled.shape[1]), np.float32)
    errors = np.zeros((len(examples), scaled.shape[1]), np.float32)
    for c in np.flatnonzero(~constant):
        latest = previous[examples, c]
        past = previous[examples[:, None] + 1 - np.array(lags), c] - latest[:, None]
        solutions[:, c], errors[:, c] = _robust_regression(
            past, scaled[examples, c] - latest, observed[examples, c]
        )

    coefficients, seen = solutions[:-1], observed[examples]
    leverage = coefficients.copy()
    leverage[0] = 1 - coefficients.sum(axis=0)
    noise, error_spike = _observed_mean(np.abs(errors), seen) + FINEST, _spike_limit(errors, seen)
    return {
        # Any departure from a constant is as strange as any other.
        "limit": np.where(constant, 1, 1e4),
        "lowest": np.maximum(scaled.min(axis=0), -3),
        "highest": np.minimum(scaled.max(axis=0), 3),
        "step": _observed_mean(steps, observed) + FINEST,
        "noise": noise,
        "largest_miss": error_spike + 2 * noise,
        "value_spike": value_spike,
        "error_spike": error_spike,
        "coefficients": coefficients,
        "drift": solutions[-1],
        "leverage": leverage,
    }


def _observed_mean(rows: np.ndarray, observed: np.ndarray) -> np.ndarray:
    return (rows * observed).sum(axis=0) / np.maximum(observed.sum(axis=0), 1)


def _spike_limit(rows: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """How far all but the rarest rows stand out from their two neighbours."""
    rows = rows - rows[:1]
    middle = despike("rows", tf.constant(rows), np.zeros(1, np.float32), Memory()).numpy()[1:]
    excess = np.abs(rows[:-1] - middle) * observed[:-1]
    return (np.quantile(excess, 0.998, axis=0) + FINEST).astype(np.float32)


def _robust_regression(
    inputs: np.ndarray, targets: np.ndarray, usable: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Ridge regression with Huber's weights; the last coefficient is the intercept."""
    design = np.column_stack([inputs, np.ones(len(inputs))]).astype(np.float64)
    trust = usable.astype(np.float64)
    for _ in range(4):
        weighted = design.T * trust
        gram = weighted @ design
        ridge = 1e-3 * np.trace(gram[:-1, :-1]) / len(gram) + 1e-12
        solution = np.linalg.solve(gram + ridge * np.eye(len(gram)), weighted @ targets)
        errors = (targets - design @ solution) * usable
        tolerated = 2 * np.abs(errors).mean() + 1e-12
        trust = usable * tolerated / np.maximum(np.abs(errors), tolerated)
    return solution, errors
