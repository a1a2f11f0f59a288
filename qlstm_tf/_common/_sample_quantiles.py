"""Sample quantiles as a matrix product, which NumPy and TFLite can both compute."""

from collections.abc import Sequence

import numpy as np


def sample_quantiles(runs: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Replace the last axis by its quantiles; NaN if it holds one."""
    return np.sort(runs) @ interpolation(runs.shape[-1], levels)


def interpolation(length: int, levels: Sequence[float]) -> np.ndarray:
    """The `[length, levels]` matrix that takes a sorted run to its quantiles."""
    distance = np.abs(np.arange(length)[:, None] - np.multiply(levels, length - 1))
    return np.maximum(1 - distance, 0).astype(np.float32)
