"""A stretch of rows that have been read, and ways to cut and join such bundles of arrays."""

from collections.abc import Sequence
from itertools import pairwise
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto.readings._clock import Clock, Moment, undated
from qlstm_tf.detectors._auto.readings._readings import Reading, Readings
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._scaling import Rows, Scaling, split_precision, split_time


class Series(NamedTuple):
    """Tensors in the graph, and arrays in `fit` and with hindsight."""

    reading: Reading
    moment: Moment
    observed: Any  # [rows, channels]: 1 where a raw value came
    doubt: Any  # the variance that is to be allowed for in `reading.explained`
    opens: Any  # [rows]: 1 where a separate run begins

    @classmethod
    def read(cls, rows: Rows, clock: Clock | None, readings: Readings, memory: Memory) -> "Series":
        moment = undated(rows.scaled[:, 0]) if clock is None else clock.read(rows.time, memory)
        reading = readings.read(rows, moment, memory)
        return cls(reading, moment, rows.observed, 0 * rows.observed, 0 * moment.dated)

    @property
    def values(self) -> np.ndarray:
        return np.where(self.reading.seen > 0, self.reading.value, np.float64("nan"))

    @property
    def runs(self) -> list[slice]:
        return run_slices(np.flatnonzero(self.opens).tolist(), len(self.opens))

    def without(self, hidden: np.ndarray) -> "Series":
        """The same with gaps in place of the cells that are marked."""
        seen = self.reading.seen * ~hidden
        latest = np.maximum.accumulate((seen > 0) * np.arange(len(seen))[:, None], axis=0)
        value = np.take_along_axis(self.reading.value * seen, latest, axis=0)
        return self._replace(reading=self.reading._replace(value=value, seen=seen))

    def of_views(self, views: list[int] | slice) -> "Series":
        return self._replace(reading=columns(self.reading, views))

    def rows(self, part: slice) -> "Series":
        return at_rows(self, part)


def read_series(
    values: np.ndarray,
    seconds: np.ndarray,
    scaling: Scaling,
    clock: Clock | None,
    readings: Readings,
    starts: Sequence[int] = (),
) -> Series:
    """`starts` are the rows at which separate runs begin."""

    def read(run: slice) -> Series:
        memory, time = Memory(), split_time(seconds[run])
        coarse, fine = split_precision(tf.constant(values[run]))
        rows = scaling.apply(coarse, fine, memory, time, skips_absurd=True)
        series = tf.nest.map_structure(np.array, Series.read(rows, clock, readings, memory))
        series.opens[0] = 1
        return series

    return joined([read(run) for run in run_slices(starts, len(values))], axis=0)


def run_slices(starts: Sequence[int], rows: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise(sorted({0, *starts, rows}))]


def at_rows(bundle: Any, rows: slice) -> Any:
    return tf.nest.map_structure(itemgetter(rows), bundle)


def columns(bundle: Any, which: Any, axis: int = 1) -> Any:
    """Pick a slice or a list of columns from each array or tensor."""

    def pick(part: Any) -> Any:
        if isinstance(which, slice):
            return part[:, which]
        return (
            tf.gather(part, which, axis=axis) if tf.is_tensor(part) else np.take(part, which, axis)
        )

    return tf.nest.map_structure(pick, bundle)


def joined(bundles: Sequence[Any], axis: int = 1) -> Any:
    """Put like bundles of arrays or tensors side by side, or with axis 0 end to end."""

    def join(*parts: Any) -> Any:
        return (tf.concat if any(map(tf.is_tensor, parts)) else np.concatenate)(parts, axis)

    return bundles[0] if len(bundles) == 1 else tf.nest.map_structure(join, *bundles)


def filled(whole: Any, length: int, rows: slice, bundle: Any) -> Any:
    """Write a bundle into these rows of the arrays in `whole`, which are made if that is None."""

    def room(part: np.ndarray) -> np.ndarray:
        # Hindsight works along the rows of one view, so these are to lie together in memory.
        return np.empty((length, *part.shape[1:]), part.dtype, "F" if part.ndim == 2 else "C")

    bundle = tf.nest.map_structure(np.asarray, bundle)
    if whole is None:
        whole = tf.nest.map_structure(room, bundle)
    for array, part in zip(tf.nest.flatten(whole), tf.nest.flatten(bundle), strict=True):
        array[rows] = part
    return whole
