"""Checks on parameters, with errors that name the parameter, what it takes and what came."""

from collections.abc import Collection
from numbers import Integral, Real

from qlstm_tf.errors import InputError


def check_count(name: str, value: object, least: int = 1, *, optional: bool = False) -> None:
    if value is None and optional:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        alternative = "None or " if optional else ""
        raise InputError(
            f"{name} must be {alternative}a whole number of at least {least}; got {value!r}"
        )


def check_between(name: str, value: object, low: float, high: float) -> None:
    """Require a number strictly between the two limits."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        raise InputError(f"{name} must be a number above {low:g} and below {high:g}; got {value!r}")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")
