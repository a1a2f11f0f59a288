"""`y[t] = join(keep[t] * y[t - 1], rows[t])` for many rows, without a step for each.

Rows are cut into short pieces. Each piece's end follows from its rows alone, the ends are joined
like rows, and then every piece runs from its true start.
"""

import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import tensorflow as tf

# A tensor, or an array with a time axis, has a factor for each row; else all rows have the same.
Keep: TypeAlias = tf.Tensor | np.ndarray | float
_PIECE = 8
_FOR_ARRAYS = {tf.add: np.add, tf.maximum: np.maximum}


def fold(join: Callable, keep: Keep, before: tf.Tensor, rows: tf.Tensor) -> tf.Tensor:
    """`join` is `tf.add` or `tf.maximum`, and `before` is the one row of `y` before these."""
    width = before.shape.num_elements()
    varies = tf.is_tensor(keep) or np.ndim(keep) == len(rows.shape)
    if not varies:
        keep = np.broadcast_to(np.float32(keep), before.shape).copy()
    if tf.executing_eagerly():
        # NumPy has nothing to trace and need not copy the pieces, so it is several times faster.
        keeps = np.asarray(keep)[(None,) * (len(rows.shape) - np.ndim(keep))]
        with np.errstate(all="ignore"):
            folded = _fold_arrays(_FOR_ARRAYS[join], keeps, np.asarray(before), np.asarray(rows))
        return tf.constant(folded)
    if varies:
        factors = tf.reshape(tf.broadcast_to(keep, tf.shape(rows)), [-1, width])
    else:
        # Multiplied again and again, a float32 factor would drift from what single steps give.
        factors = np.asarray(keep, np.float64).reshape(1, -1)
    flat = (tf.reshape(part, [-1, width]) for part in (before, rows))
    return tf.reshape(_folder(join, varies)(factors, *flat), [-1, *before.shape[1:]])


def _fold_arrays(
    join: np.ufunc, keeps: np.ndarray, before: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """`keeps` has one row for all, or one for each."""
    is_steady, keeps = len(keeps) == 1, np.broadcast_to(keeps, (len(rows), *keeps.shape[1:]))
    folded, whole = np.empty(rows.shape, np.float32), len(rows) // _PIECE * _PIECE
    if whole:
        places = [slice(place, whole, _PIECE) for place in range(_PIECE)]
        ends = rows[places[0]].copy()
        for place in places[1:]:
            join(np.multiply(ends, keeps[place], out=ends), rows[place], out=ends)
        pieces = keeps[: _PIECE if is_steady else whole].reshape(-1, _PIECE, *keeps.shape[1:])
        lasting = pieces.prod(axis=1, dtype=np.float64)[: max(len(ends) - 1, 1)]
        latest = np.concatenate([before, _fold_arrays(join, lasting, before, ends[:-1])])
        for place in places:
            latest *= keeps[place]
            folded[place] = join(latest, rows[place], out=latest)
        before = latest[-1:]
    for row in range(whole, len(rows)):
        before = folded[row : row + 1] = join(keeps[row] * before, rows[row])
    return folded


@functools.cache
def _folder(join: Callable, varies: bool) -> Callable:
    """The same as one traced function, which all graphs share."""

    def by_place(rows: tf.Tensor) -> list[tf.Tensor]:
        padded = tf.pad(rows, [[0, -tf.shape(rows)[0] % _PIECE], [0, 0]])
        return tf.unstack(tf.reshape(padded, [-1, _PIECE, tf.shape(rows)[1]]), _PIECE, axis=1)

    def double(reach: tf.Tensor, factors: tf.Tensor, steps: tf.Tensor) -> tuple[tf.Tensor, ...]:
        def earlier(rows: tf.Tensor) -> tf.Tensor:
            return tf.pad(rows[:-reach], [[reach, 0], [0, 0]])

        steps = join(tf.cast(factors, tf.float32) * earlier(steps), steps)
        return 2 * reach, factors * (earlier(factors) if varies else factors), steps

    def goes_on(reach: tf.Tensor, factors: tf.Tensor, steps: tf.Tensor) -> tf.Tensor:
        return (reach < tf.shape(steps)[0]) & (tf.reduce_max(factors) > 1e-20)

    def fold_rows(factors: tf.Tensor, before: tf.Tensor, rows: tf.Tensor) -> tf.Tensor:
        steps = by_place(rows)
        keeps = by_place(factors) if varies else [tf.cast(factors, tf.float32)] * _PIECE
        whole = functools.reduce(tf.multiply, keeps if varies else [factors] * _PIECE)
        ends = steps[0]
        for keep, step in zip(keeps[1:], steps[1:], strict=True):
            ends = join(keep * ends, step)
        whole = tf.pad(whole[:-1], [[1, 0], [0, 0]]) if varies else whole
        starts = (tf.constant(1), whole, tf.concat([before, ends[:-1]], axis=0))
        folded = [tf.while_loop(goes_on, double, starts)[2]]
        for keep, step in zip(keeps, steps, strict=True):
            folded.append(join(keep * folded[-1], step))
        return tf.reshape(tf.stack(folded[1:], axis=1), [-1, tf.shape(rows)[1]])[
            : tf.shape(rows)[0]
        ]

    kinds = (tf.float32 if varies else tf.float64, tf.float32, tf.float32)
    signature = [tf.TensorSpec([None, None], kind) for kind in kinds]
    return tf.function(fold_rows, input_signature=signature, autograph=False)
