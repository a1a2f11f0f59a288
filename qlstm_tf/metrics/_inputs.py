"""Checks and conversions that the measures share."""

import numpy as np
from numpy.typing import ArrayLike

from qlstm_tf._common._runs import first_and_last
from qlstm_tf.errors import InputError


def as_numbers(values: ArrayLike, name: str) -> np.ndarray:
    """Return `values` as a float array of any shape."""
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from error


def as_column(values: ArrayLike, name: str) -> np.ndarray:
    """Return one float a row."""
    column = as_numbers(values, name)
    if column.ndim == 2 and column.shape[1] == 1:
        column = column[:, 0]
    if column.ndim != 1 or not column.size:
        raise InputError(f"{name} must hold one value a row, got shape {column.shape}")
    return column


def as_flags(values: ArrayLike, name: str) -> np.ndarray:
    """Return one bool a row, from values that are all 0 or 1."""
    column = as_column(values, name)
    wrong = np.flatnonzero((column != 0) & (column != 1))
    if wrong.size:
        raise InputError(f"{name} must be 0 or 1, got {column[wrong[0]]:g} in row {wrong[0]}")
    return column == 1


def as_windows(labels: ArrayLike, rows: int) -> np.ndarray:
    """Return sorted (first, last) rows, from such pairs or from one 0/1 label a row."""
    given = as_numbers(labels, "labels")
    if given.size and (given.ndim != 2 or given.shape[1] != 2):
        flags = as_flags(given, "labels")
        require_same_length(flags, rows)
        return first_and_last(flags)

    pairs = given.reshape(-1, 2)
    pairs = pairs[np.argsort(pairs[:, 0])]
    first, last = pairs.T
    fits = (first >= 0) & (first <= last) & (last < rows) & (pairs == pairs.round()).all(axis=1)
    if not fits.all():
        raise InputError(
            f"a window must be a first and a last row between 0 and {rows - 1}, "
            f"got {pairs[~fits][0].tolist()}"
        )
    if (first[1:] <= last[:-1]).any():
        raise InputError("labelled windows must not overlap")
    return pairs.astype(np.intp)


def require_same_length(labels: np.ndarray, rows: int) -> None:
    """Refuse labels that do not pair up with the detector's `rows` outputs."""
    if len(labels) != rows:
        raise InputError(f"there are {len(labels):,} labels for {rows:,} rows")
