"""Bounded state for the scoring graph.

Tensors have time on axis 0. Each helper gives the same rows however a series is cut into calls.
When a call is known to hold exactly one row, none of them emits a loop or a dynamic shape, so the
step converts to TFLite's builtin ops.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import tensorflow as tf

State = dict[str, tf.Tensor]


def is_single(rows: tf.Tensor) -> bool:
    """Whether the graph is being built for one row a call."""
    return bool(rows.shape[0] == 1)


def lagged(extended: tf.Tensor, past: int, lags: Sequence[int] | np.ndarray) -> tf.Tensor:
    """Pick `[rows, *lags.shape, ...]` from rows that follow `past` older ones; lag 0 is the row."""
    positions = (past - np.asarray(lags, np.int32))[None]
    if extended.shape[0] == past + 1:
        return tf.gather(extended, positions)
    starts = tf.range(tf.shape(extended)[0] - past)
    return tf.gather(extended, tf.reshape(starts, [-1] + [1] * (positions.ndim - 1)) + positions)


class Memory:
    """Named float32 slots that carry over from one call to the next. All start at zero."""

    def __init__(self, state: Mapping[str, tf.Tensor] | None = None) -> None:
        self._before = state or {}
        self.state: State = {}

    def extend(self, name: str, rows: tf.Tensor, past: int) -> tf.Tensor:
        """Return `rows` with the `past` rows that came before them in front."""
        if past == 0:
            return rows
        extended = tf.concat([self._recall(name, past, rows), rows], axis=0)
        self._keep(name, extended, past)
        return extended

    def windows(self, name: str, rows: tf.Tensor, length: int) -> tf.Tensor:
        """Return `[rows, length, ...]`: the window that ends at each row, oldest first."""
        extended = self.extend(name, rows, length - 1)
        if is_single(rows):
            return extended[None]
        return lagged(extended, length - 1, np.arange(length)[::-1])

    def delay(self, name: str, rows: tf.Tensor, lag: int) -> tf.Tensor:
        """Return the row `lag` steps before each row."""
        if lag == 1 and is_single(rows):
            before = self._recall(name, 1, rows)
            self._keep(name, rows, 1)
            return before
        return self.extend(name, rows, lag)[:-lag] if lag else rows

    def recur(self, name: str, keep: tf.Tensor, add: tf.Tensor) -> tf.Tensor:
        """Return `y[t] = keep[t] * y[t - 1] + add[t]`."""
        return self._scan(name, tf.add, keep, add)

    def fading_max(self, name: str, keep: tf.Tensor, rows: tf.Tensor) -> tf.Tensor:
        """Return `y[t] = max(keep[t] * y[t - 1], rows[t])`, for rows that are not negative."""
        return self._scan(name, tf.maximum, keep, rows)

    def _scan(self, name: str, join: Callable, keep: tf.Tensor, rows: tf.Tensor) -> tf.Tensor:
        before = self._recall(name, 1, rows)
        if not is_single(rows):
            keep, rows = _compose_prefixes(join, keep + tf.zeros_like(rows), rows)
        result = join(keep * before, rows)
        self._keep(name, result, 1)
        return result

    def _recall(self, name: str, count: int, like: tf.Tensor) -> tf.Tensor:
        if name in self._before:
            return self._before[name]
        return tf.zeros([count, *like.shape[1:]])

    def _keep(self, name: str, rows: tf.Tensor, count: int) -> None:
        if name in self.state:
            raise KeyError(f"the memory slot {name!r} is used twice")
        kept = rows if rows.shape[0] == count else rows[-count:]
        self.state[name] = tf.ensure_shape(kept, [count, *rows.shape[1:]])


def _compose_prefixes(
    join: Callable, keep: tf.Tensor, rows: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """Fold each row's update with all before it, doubling the reach in each pass."""
    shape = rows.shape

    def double(reach: tf.Tensor, keep: tf.Tensor, rows: tf.Tensor) -> tuple[tf.Tensor, ...]:
        sizes = tf.stack([reach, -1])
        (keep_head, keep_tail), (head, tail) = tf.split(keep, sizes), tf.split(rows, sizes)
        rows = tf.concat([head, join(keep_tail * rows[:-reach], tail)], axis=0)
        keep = tf.concat([keep_head, keep_tail * keep[:-reach]], axis=0)
        return 2 * reach, tf.ensure_shape(keep, shape), tf.ensure_shape(rows, shape)

    count = tf.shape(rows)[0]
    start = (tf.constant(1), tf.ensure_shape(keep, shape), rows)
    _, keep, rows = tf.while_loop(lambda reach, *_: reach < count, double, start)
    return keep, rows
