"""The stages that scoring as it happens and scoring with hindsight share."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._controls import Controls
from qlstm_tf.detectors._auto._forecast import Forecast
from qlstm_tf.detectors._auto._outages import Outages
from qlstm_tf.detectors._auto._part import Part
from qlstm_tf.detectors._auto._relations import Relations
from qlstm_tf.detectors._auto.norm._norm import Norm, Normal
from qlstm_tf.detectors._auto.readings._clock import Clock, Moment, undated
from qlstm_tf.detectors._auto.readings._readings import Reading, Readings
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._scaling import Rows, Scaling, split_precision, split_time


@dataclass(frozen=True, eq=False)
class Model(Part):
    clock: Clock | None
    readings: Readings
    norm: Norm
    forecast: Forecast
    relations: Relations | None
    outages: Outages
    controls: Controls
    learns: bool

    @property
    def rows_per_call(self) -> int:
        # Keeps each tensor well under 32 MB, above which malloc maps fresh pages each time.
        return max(256, min(16_384, 65_536 // self.controls.sides.shape[0]))

    def band(self, reading: Reading, expected: tf.Tensor, widths: tf.Tensor) -> tf.Tensor:
        """`widths` lie above and below. A channel that is not judged has its value for a band."""
        edges = expected - widths[..., 1], expected, expected + widths[..., 0]
        stacked, value = tf.cast(tf.stack(edges, axis=2), tf.float32), reading.value[..., None]
        return self.readings.band(
            reading, value + self.controls.judged[:, None] * (stacked - value)
        )


class Series(NamedTuple):
    """A whole stretch of rows, as arrays."""

    reading: Reading
    moment: Moment
    observed: np.ndarray  # [rows, channels]: 1 where a raw value came

    @property
    def values(self) -> np.ndarray:
        return np.where(self.reading.seen > 0, self.reading.value.astype(float), np.nan)

    def without(self, hidden: np.ndarray) -> "Series":
        """The same with gaps in place of the `[rows, channels]` that are marked."""
        seen = self.reading.seen * ~hidden
        value = Memory().hold("value", tf.constant(seen), self.reading.value).numpy()
        return self._replace(reading=self.reading._replace(value=value, seen=seen))

    def rows(self, part: slice) -> "Series":
        reading = Reading._make(array[part] for array in self.reading)
        moment = Moment._make(array[part] for array in self.moment)
        return Series(reading, moment, self.observed[part])


def forecast_misses(model: Model, series: Series, normal: Normal) -> tuple[np.ndarray, np.ndarray]:
    """The errors and their scales, a chunk at a time, as each row's context is large."""
    misses, memory = [], Memory()
    for start in range(0, len(series.observed), model.rows_per_call):
        rows, memory = slice(start, start + model.rows_per_call), Memory(memory.state)
        chunk = series.rows(rows)
        own = Normal._make(tf.constant(part[rows], tf.float32) for part in normal)
        misses.append(model.forecast.miss(chunk.reading, own, chunk.moment, model.readings, memory))
    errors, scales = zip(*misses, strict=True)
    return np.concatenate(errors), np.concatenate(scales)


def moments(clock: Clock | None, rows: Rows, memory: Memory) -> Moment:
    return undated(rows.scaled[:, 0]) if clock is None else clock.read(rows.time, memory)


def read_series(
    values: np.ndarray, seconds: np.ndarray, scaling: Scaling, clock: Clock | None, of: Readings
) -> Series:
    memory = Memory()
    rows = scaling.apply(*split_precision(tf.constant(values)), memory, split_time(seconds))
    moment = moments(clock, rows, memory)
    reading = of.read(rows, moment, memory)
    arrays = Reading._make(map(np.asarray, reading)), Moment._make(map(np.asarray, moment))
    return Series(*arrays, rows.observed.numpy())
