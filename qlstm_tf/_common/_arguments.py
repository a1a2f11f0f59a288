"""Checks on the arguments that layers, builders and detectors have in common."""

import math
from collections.abc import Collection, Sequence
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

from qlstm_tf.errors import InputError

ACTIVATIONS = ("pef", "elliot", "tanh", "sigmoid", "relu", "leaky_relu", "very_leaky_relu")


def is_finite_number(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return `value` as an int if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, got {value!r}")
    return int(value)


def check_counts(name: str, values: Any) -> tuple[int, ...]:
    """Return one positive whole number, or several, as a tuple."""
    several = list(values) if hasattr(values, "__len__") else [values]
    if not several:
        raise InputError(f"{name} must hold at least one number, got {values!r}")
    return tuple(check_count(name, value) for value in several)


def check_positive(name: str, value: Any) -> float:
    """Return `value` as a float if it is finite and above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a number above 0, got {value!r}")
    return float(value)


def check_share(name: str, value: Any) -> float:
    """Return `value` as a float if it lies in [0, 1)."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1:
        raise InputError(f"{name} must be at least 0 and below 1, got {value!r}")
    return float(value)


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value


def check_quantiles(
    quantiles: float | Sequence[float], *, rising: bool = True
) -> tuple[float, ...]:
    """Return one quantile level, or several, as a tuple."""
    several: Any = quantiles if hasattr(quantiles, "__len__") else [quantiles]
    try:
        levels = tuple(float(level) for level in several)
    except (TypeError, ValueError):
        levels = ()
    if not levels or not all(0 < level < 1 for level in levels):
        raise InputError(f"quantiles must be numbers between 0 and 1, got {quantiles!r}")
    if rising and any(low >= high for low, high in pairwise(levels)):
        raise InputError(f"quantiles must be in rising order, got {quantiles!r}")
    return levels
