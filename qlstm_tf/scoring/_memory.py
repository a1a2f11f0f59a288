"""Bounded state for the scoring graph.

Tensors have time on axis 0. Each helper gives the same rows however a series is cut into calls.
When a call is known to hold exactly one row, none of them emits a loop or a dynamic shape, so the
step converts to TFLite's builtin ops.
"""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import tensorflow as tf

from qlstm_tf.scoring._recurrence import Keep, fold

State = dict[str, tf.Tensor]
_PIECE = 8


def is_single(rows: tf.Tensor) -> bool:
    """Whether the graph is being built for one row a call."""
    return bool(rows.shape[0] == 1)


def lagged(extended: tf.Tensor, past: int, lags: Sequence[int] | np.ndarray) -> tf.Tensor:
    """Pick `[rows, *lags.shape, ...]` from rows that follow `past` older ones; lag 0 is the row."""
    positions = np.subtract(past, lags, dtype=np.int32)[None]
    if extended.shape[0] == past + 1:
        return tf.gather(extended, positions)
    starts = tf.range(tf.shape(extended)[0] - past)
    return tf.gather(extended, tf.reshape(starts, [-1] + [1] * (positions.ndim - 1)) + positions)


class Memory:
    """Named float32 slots that carry over from one call to the next. All start at zero."""

    def __init__(self, state: Mapping[str, tf.Tensor] | None = None) -> None:
        self._before = state or {}
        self.state: State = {}
        self._prefix = ""

    def within(self, name: str) -> "Memory":
        """The same memory, for a part whose slots must not clash with those of another like it."""
        inner = copy.copy(self)
        inner._prefix += f"{name}."
        return inner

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
        if length % _PIECE or length == _PIECE:
            return lagged(extended, length - 1, np.arange(length)[::-1])
        # Gathering pieces is faster than gathering single rows.
        pieces = lagged(extended, _PIECE - 1, np.arange(_PIECE)[::-1])
        windows = lagged(pieces, length - _PIECE, np.arange(0, length, _PIECE)[::-1])
        return tf.reshape(windows, [-1, length, *rows.shape[1:]])

    def delay(self, name: str, rows: tf.Tensor, lag: int) -> tf.Tensor:
        """Return the row `lag` steps before each row."""
        if lag == 1 and is_single(rows):
            before = self._recall(name, 1, rows)
            self._keep(name, rows, 1)
            return before
        return _cut(self.extend(name, rows, lag), slice(-lag)) if lag else rows

    def total(self, name: str, rows: tf.Tensor) -> tf.Tensor:
        """Return the running sum. A count stops growing at 2**24, where float32 runs out."""
        result = self._recall(name, 1, rows) + (rows if is_single(rows) else tf.cumsum(rows))
        self._keep(name, result, 1)
        return result

    def recur(self, name: str, keep: Keep, add: tf.Tensor) -> tf.Tensor:
        """Return `y[t] = keep[t] * y[t - 1] + add[t]`."""
        return self._scan(name, tf.add, keep, add)

    def fading_max(self, name: str, keep: Keep, rows: tf.Tensor) -> tf.Tensor:
        """Return `y[t] = max(keep[t] * y[t - 1], rows[t])`, for rows that are not negative."""
        return self._scan(name, tf.maximum, keep, rows)

    def hold(self, name: str, take: tf.Tensor, rows: tf.Tensor) -> tf.Tensor:
        """Return the latest row at which `take` was 1."""
        return self.recur(name, 1 - take, take * rows)

    def count(self, name: str, steps: tf.Tensor, modulus: tf.Tensor | float) -> tf.Tensor:
        """Return the running sum of whole numbers, modulo one below 2**23. It is always exact."""
        before = self._recall(name, 1, steps)
        if is_single(steps):
            result = tf.math.floormod(before + steps, modulus)
        else:
            start, added, limit = (tf.cast(x, tf.float64) for x in (before, steps, modulus))
            result = tf.cast(tf.math.floormod(start + tf.cumsum(added), limit), tf.float32)
        self._keep(name, result, 1)
        return result

    def shelve(
        self, name: str, take: tf.Tensor, rows: tf.Tensor, size: int
    ) -> tuple[tf.Tensor, tf.Tensor | None]:
        """Keep the last `size` rows at which `take`, a `[rows]` of booleans, was true.

        Returns those from before this call followed by the new ones, and for each row the position
        at which the `size` that came before it begin. A single row gets None for its position 0.
        """
        before = self._recall(name, size, rows)
        if is_single(rows):
            # Choosing between two whole shelves copies in blocks, and not entry by entry.
            both = tf.reshape(tf.concat([before, before[1:], rows], axis=0), [2, -1])
            kept = tf.gather(both, tf.cast(take, tf.int32))
            self._keep(name, tf.reshape(kept, before.shape), size)
            return before, None
        line = tf.concat([before, tf.boolean_mask(rows, take)], axis=0)
        self._keep(name, line, size)
        return line, tf.cumsum(tf.cast(take, tf.int32), exclusive=True)

    def summarise(
        self,
        name: str,
        take: tf.Tensor,
        rows: tf.Tensor,
        size: int,
        summary: Callable[[tf.Tensor], tf.Tensor],
    ) -> tf.Tensor:
        """Return, for each row, the `summary` of the `size` rows that were shelved before it.

        `summary` gets `[n, ..., size]`, oldest first, and runs once for each row that is taken.
        """
        line, starts = self.shelve(name, take, rows, size)
        shelves = line[None] if starts is None else lagged(line, size - 1, np.arange(size)[::-1])
        found = summary(tf.transpose(shelves, [0, *range(2, shelves.shape.rank), 1]))
        return found if starts is None else tf.gather(found, starts)

    def digest(
        self,
        name: str,
        take: tf.Tensor,
        rows: tf.Tensor,
        size: int,
        update: Callable[[tf.Tensor, tf.Tensor], tf.Tensor],
    ) -> tuple[tf.Tensor, tf.Tensor | None]:
        """Keep `[size, ...]` numbers, which `update` changes by each row whose `take` is true.

        Returns the numbers before this call and after each such row, and for each row which of
        these came before it. A single row gets None for its 0. `update` works cell by cell.
        """
        before = self._recall(name, size, rows)
        if is_single(rows):
            both = tf.reshape(tf.concat([before, update(before, rows)], axis=0), [2, -1])
            kept = tf.gather(both, tf.cast(take, tf.int32))
            self._keep(name, tf.reshape(kept, before.shape), size)
            return before[None], None
        width = before.shape[1:].num_elements()
        taken = tf.reshape(tf.boolean_mask(rows, take), [-1, 1, width])
        line = _digester(update, size)(tf.reshape(before, [size, width]), taken)
        line = tf.reshape(line, [-1, *before.shape])
        self._keep(name, line[-1], size)
        return line, tf.cumsum(tf.cast(take, tf.int32), exclusive=True)

    def visits(
        self, name: str, slot: tf.Tensor, left: tf.Tensor, rows: tf.Tensor, shape: tuple[int, int]
    ) -> tf.Tensor:
        """Keep the last few rows for each slot; `shape` is the number of slots, and that few.

        Each row is filed under the slot `left`, or nowhere if that is -1. Returns
        `[rows, few, ...]`: what earlier rows filed under `slot`, oldest first.
        """
        slots, depth = shape
        table = self._before.get(self._prefix + name)
        if table is None:
            table = tf.zeros([slots, depth, *rows.shape[1:]])
        if is_single(rows):
            self._keep(name, _filed(table, left, rows), slots)
            return tf.gather(table, slot)

        # Sorted by slot and then by time, the entries that a row wants stand just before its key.
        times = depth + tf.range(tf.shape(rows)[0])
        span = depth + tf.shape(rows)[0] + 1
        old_keys = tf.reshape(tf.range(slots)[:, None] * span + tf.range(depth), [-1])
        keys = tf.concat([old_keys, left * span + times], axis=0)
        order = tf.argsort(keys)
        entries = tf.concat([tf.reshape(table, [-1, *rows.shape[1:]]), rows], axis=0)

        def before(wanted: tf.Tensor) -> tf.Tensor:
            ends = tf.searchsorted(tf.gather(keys, order), wanted)
            return tf.gather(entries, tf.gather(order, ends[:, None] + tf.range(-depth, 0)))

        self._keep(name, before(tf.range(1, slots + 1) * span - 1), slots)
        return before(slot * span + times)

    def _scan(self, name: str, join: Callable, keep: Keep, rows: tf.Tensor) -> tf.Tensor:
        before = self._recall(name, 1, rows)
        result = join(keep * before, rows) if is_single(rows) else fold(join, keep, before, rows)
        self._keep(name, result, 1)
        return result

    def _recall(self, name: str, count: int, like: tf.Tensor) -> tf.Tensor:
        if self._prefix + name in self._before:
            return self._before[self._prefix + name]
        return tf.zeros([count, *like.shape[1:]])

    def _keep(self, name: str, rows: tf.Tensor, count: int) -> None:
        name = self._prefix + name
        if name in self.state:
            raise KeyError(f"the memory slot {name!r} is used twice")
        kept = rows if rows.shape[0] == count else _cut(rows, slice(-count, None))
        self.state[name] = tf.ensure_shape(kept, [count, *rows.shape[1:]])


def _cut(rows: tf.Tensor, part: slice) -> tf.Tensor:
    """Outside a graph, TensorFlow's slicing costs as much as ten other ops."""
    return tf.constant(np.asarray(rows)[part]) if tf.executing_eagerly() else rows[part]


def _filed(table: tf.Tensor, slot: tf.Tensor, row: tf.Tensor) -> tf.Tensor:
    """Return the table with one finite row pushed into `slot`, or as it was if that is -1."""
    place = tf.maximum(slot, 0)
    old = tf.gather(table, place)
    new = tf.where(slot < 0, old, tf.concat([old[:, 1:], row[None]], axis=1))
    # TFLite cannot write into a tensor. Taking a number away and adding another is exact.
    taken, added = (tf.scatter_nd(place[None], entry, table.shape) for entry in (old, new))
    return (table - taken) + added


@functools.cache
def _digester(update: Callable, size: int) -> Callable:
    def digest(first: tf.Tensor, rows: tf.Tensor) -> tf.Tensor:
        def step(i: tf.Tensor, numbers: tf.Tensor, line: tf.TensorArray) -> tuple:
            numbers = tf.ensure_shape(update(numbers, rows[i]), first.shape)
            return i + 1, numbers, line.write(i + 1, numbers)

        count = tf.shape(rows)[0]
        line = tf.TensorArray(tf.float32, count + 1).write(0, first)
        return tf.while_loop(lambda i, *_: i < count, step, (0, first, line))[2].stack()

    signature = [tf.TensorSpec([size, None]), tf.TensorSpec([None, 1, None])]
    return tf.function(digest, input_signature=signature, autograph=False)
