"""Lining targets and sample weights up with predictions, so that nothing broadcasts by accident."""

from typing import Any

import tensorflow as tf

from qlstm_tf.errors import InputError

Tensor = Any


def align_targets(y_true: Tensor, y_pred: Tensor) -> Tensor:
    """Give `y_true` the shape of `y_pred`, with length 1 on the quantile axis.

    Only axes of length 1 are added or dropped; any other difference is an error.
    """
    given, wanted = list(y_true.shape), list(y_pred.shape)[:-1]
    if not _same_but_for_unit_axes(given, wanted):
        raise InputError(
            f"targets of shape {tuple(given)} do not fit predictions of shape "
            f"{tuple(y_pred.shape)}, whose last axis holds the quantiles; expected {tuple(wanted)}"
        )
    return tf.expand_dims(tf.reshape(y_true, tf.shape(y_pred)[:-1]), -1)


def align_weights(sample_weight: Tensor, rank: int, dtype: str) -> Tensor:
    """Add trailing axes to `sample_weight`, so that its first axis always means the examples."""
    weights = tf.cast(sample_weight, dtype)
    while len(weights.shape) < rank:
        weights = tf.expand_dims(weights, -1)
    while len(weights.shape) > rank:
        weights = tf.squeeze(weights, -1)
    return weights


def _same_but_for_unit_axes(first: list[int | None], second: list[int | None]) -> bool:
    if not first or not second:
        return all(size in (1, None) for size in first + second)
    agree = first[0] == second[0] or None in (first[0], second[0])
    return (
        (agree and _same_but_for_unit_axes(first[1:], second[1:]))
        or (first[0] == 1 and _same_but_for_unit_axes(first[1:], second))
        or (second[0] == 1 and _same_but_for_unit_axes(first, second[1:]))
    )
