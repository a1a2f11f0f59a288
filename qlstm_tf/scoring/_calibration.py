"""From the scores of normal rows to the threshold for a false alarm rate."""

import warnings
from numbers import Real

import numpy as np
from scipy.stats import genpareto, norm

from qlstm_tf.errors import CalibrationWarning, InputError

# A fitted tail is trusted for one order of magnitude beyond the rarest score seen.
_TRUSTED_REACH = 10
# Scores repeat exactly on discrete data, and runtimes differ in the last digits.
_TIE_MARGIN = 1e-3
# Mean and deviation. A dozen scores say little of a tail's shape, and extrapolation magnifies it.
_SHAPE_PRIOR = (0.1, 0.1)


def check_rate(rate: object) -> None:
    if not isinstance(rate, Real) or not 0 < float(rate) < 1:
        raise InputError(f"false_alarm_rate must be a number between 0 and 1, got {rate!r}")


def threshold_for(normal_scores: np.ndarray, rate: float) -> float:
    """Return the score that a share `rate` of fresh normal rows exceeds."""
    descending = np.sort(normal_scores.astype(np.float64))[::-1]
    # A fresh score is equally likely to fall in each of the n + 1 spaces between n others.
    rank = rate * (len(descending) + 1)
    if rank >= 1:
        threshold = float(np.interp(rank - 1, np.arange(len(descending)), descending))
    else:
        threshold = max(descending[0], _tail_quantile(descending, rate))
    return float(threshold * (1 + _TIE_MARGIN) + 1e-6)


def warn_if_unsupported(rows: int, rate: float) -> None:
    needed = round(1 / (rate * _TRUSTED_REACH))
    if rows < needed:
        warnings.warn(
            f"{rows:,} calibration rows cannot support false_alarm_rate={rate:g}; that takes at "
            f"least {needed:,}. The threshold is extrapolated, and the real rate may differ.",
            CalibrationWarning,
            stacklevel=4,
        )


def _tail_quantile(descending: np.ndarray, rate: float) -> float:
    """Extrapolate with a generalised Pareto distribution, fitted to the highest scores."""
    count = int(np.clip(len(descending) // 8, min(10, len(descending) - 1), 250))
    start = descending[count]
    excess = descending[:count] - start
    if not excess.any():
        return float(start)

    # A few dozen scores cannot prove that a tail ends, so shapes below zero are ruled out.
    shapes, scales = np.meshgrid(np.linspace(0, 0.5, 11), np.geomspace(0.1, 2, 61) * excess.mean())
    likelihood = genpareto.logpdf(excess[:, None, None], shapes, scale=scales).sum(axis=0)
    best = np.argmax(likelihood + norm.logpdf(shapes, *_SHAPE_PRIOR))
    beyond = max(rate * len(descending) / count, 1e-15)
    return float(start + genpareto.isf(beyond, shapes.flat[best], scale=scales.flat[best]))
