"""The steps that scoring as it happens and scoring with hindsight share.

From the norm on, a column is a *view* of a channel: first each channel against its own past, and
then those that their peers explain against these.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._controls import Controls
from qlstm_tf.detectors._auto._grades import NOTABLE
from qlstm_tf.detectors._auto._maths import FINEST, bounded, flag, positive
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto._series import Series, at_rows, columns, filled, joined
from qlstm_tf.detectors._auto.evidence._forecast import Forecast, Miss
from qlstm_tf.detectors._auto.evidence._outages import Outages, without_stuck
from qlstm_tf.detectors._auto.norm._norm import Norm, Normal
from qlstm_tf.detectors._auto.norm.peers._peers import Peers
from qlstm_tf.detectors._auto.norm.peers._regression import Regression
from qlstm_tf.detectors._auto.readings._clock import Clock
from qlstm_tf.detectors._auto.readings._readings import Reading, Readings
from qlstm_tf.scoring._memory import Memory

# An incident is over after this share of the rows that make a change the norm.
_GAP_SHARE = 1 / 8
# A machine's fault may show only under load, so it may pause for so many times as long as it shows.
_PAUSE = 2.0
# Keeps each tensor well under 32 MB, above which malloc maps fresh pages each time.
_VALUES_A_CALL = 65_536

_ByChannel = TypeVar("_ByChannel", Readings, Controls)


def of_columns(part: _ByChannel, channels: Any) -> _ByChannel:
    """The same part for these channels, in this order."""
    weights = {name: value for name, value in vars(part).items() if hasattr(value, "shape")}
    return replace(part, **{name: columns(x, channels, 0) for name, x in weights.items()})


class Levels(NamedTuple):
    """What the norm of each view knows of the training rows; all are `[views]`."""

    typical: Weight  # the usual deviation
    lowest: Weight  # the range of the level
    highest: Weight
    follows: Weight  # 0 where the level never learns


@dataclass(frozen=True, eq=False)
class Model(Part):
    clock: Clock | None
    readings: Readings
    given: Regression | None
    norm: Norm
    peers: Peers | None
    forecast: Forecast | None  # None only while `fit` is finding it
    outages: Outages
    controls: Controls
    learns: bool
    is_input: Weight  # [views]: 1 for the own view of a channel that follows or drives others

    @property
    def channels(self) -> int:
        return int(self.controls.sides.shape[0])

    @property
    def views(self) -> list[int]:
        """The channel of each view."""
        return [*range(self.channels), *(self.peers.channels if self.peers else ())]

    @property
    def rows_per_call(self) -> int:
        return max(256, min(16_384, _VALUES_A_CALL // self.channels))

    @property
    def incident_gap(self) -> Weight:
        """Flagged rows this close together are one incident."""
        return _GAP_SHARE * self.norm.level.patience

    @property
    def episode_block(self) -> Weight:
        """Two quiet blocks of so many rows end an incident, and one ends an episode."""
        return tf.math.ceil(self.incident_gap / 2)

    @property
    def pause(self) -> float:
        return _PAUSE if self.peers or self.given else 0

    @property
    def levels(self) -> Levels:
        level, scale = self.norm.level, self.norm.scale
        ends = tf.stack([level.lowest, level.highest])
        if scale is not None:
            # Steady growth has no range, on any scale.
            ends = tf.where(tf.abs(ends) < 1 / FINEST**2, scale.back(ends), ends)
        lowest, highest = ends.numpy() if tf.executing_eagerly() else tf.unstack(ends)
        own = Levels(self.norm.spread.typical, lowest, highest, level.follows)
        if self.peers is None:
            return own
        level = self.peers.level
        return joined(
            [own, Levels(self.peers.spread.typical, level.lowest, level.highest, level.follows)],
            axis=0,
        )

    def by_view(self, part: _ByChannel) -> _ByChannel:
        """Repeat each channel's weights for its further views."""
        return part if self.peers is None else of_columns(part, self.views)

    def by_channel(self, by_view: Any) -> Any:
        """From `[rows, views, ...]` to `[rows, channels, its views, ...]`, the own view first."""
        own = [[v for v, of in enumerate(self.views) if of == c] for c in range(self.channels)]
        most = max(map(len, own))
        return columns(by_view, [views + views[:1] * (most - len(views)) for views in own])

    def of_foremost_views(self, parts: list[Any], strength: Any, widths: Any) -> list[Any]:
        """For each channel, the `parts` of the view that shows a fault, or else of the sharpest."""
        if self.peers is None:
            return parts
        width = widths[..., 0] + widths[..., 1]
        shown = self.by_channel(strength * flag(strength > NOTABLE) + 1 / (1 + width))
        best = tf.argmax(shown, axis=2, output_type=tf.int32)
        chosen = flag(best[..., None] == np.arange(shown.shape[2], dtype=np.int32))
        return [
            tf.reduce_sum(self.by_channel(x) * chosen[(...,) + (None,) * (len(x.shape) - 2)], 2)
            for x in parts
        ]

    def explain(
        self, series: Series, outages: tf.Tensor, memory: Memory, folds: Any = (None, None)
    ) -> Series:
        """Add what other channels say of each one, and the further views. See `Regression`."""
        reading, elapsed, doubt = series.reading, series.moment.elapsed, series.doubt
        if self.given is not None:
            effect, doubt = self.given.predict(
                reading.value, elapsed, memory.within("given"), folds[0]
            )
            reading = reading._replace(explained=effect)
        if self.peers is not None:
            sound = without_stuck(series.reading, outages)
            guess = self.peers.predict(sound, elapsed, memory.within("peers"), folds[1])
            further = columns(sound, self.peers.channels)._replace(explained=guess.expected)
            reading, doubt = joined([reading, further]), joined([doubt, guess.doubt])
        return series._replace(reading=reading, doubt=doubt)

    def follow(self, series: Series, memory: Memory) -> Normal:
        """The norm of each view, from the rows before."""
        own, further = self._apart(series.reading)
        normals = [self.norm.follow(own, series.moment, memory)]
        if self.peers is not None:
            normals.append(self.peers.follow(further, memory.within("peers")))
        return self._with_doubt(joined(normals), series)

    def in_hindsight(self, series: Series) -> Normal:
        """The norm of each view, from the rows on both sides within its run."""

        def of_run(run: Series) -> Normal:
            own, further = self._apart(run.reading)
            values = run._replace(reading=own).values
            normals = [Normal(*map(np.float32, self.norm.in_hindsight(values, own, run.moment)))]
            if self.peers is not None:
                normals.append(self.peers.in_hindsight(further))
            return self.in_chunks(
                run,
                lambda rows, _: self._with_doubt(joined(at_rows(normals, rows)), run.rows(rows)),
            )

        return joined([of_run(series.rows(run)) for run in series.runs], axis=0)

    def miss(self, series: Series, normal: Normal, memory: Memory) -> Miss:
        """The forecast's errors. The peers' norm is a forecast of its own, and has no other."""
        assert self.forecast is not None
        (own, further), (own_normal, further_normal) = map(self._apart, (series.reading, normal))
        miss = self.forecast.miss(own, own_normal, series.moment, self.readings, memory)
        if self.peers is None:
            return miss
        return joined([miss, Miss(0 * further.seen, further_normal.sigma)])

    def band(self, reading: Reading, expected: tf.Tensor, widths: tf.Tensor) -> tf.Tensor:
        """By channel; `widths` lie above and below. One that is not judged has only its value."""
        reading = self._apart(reading)[0]
        edges = expected - widths[..., 1], expected, expected + widths[..., 0]
        stacked, value = tf.cast(tf.stack(edges, axis=2), tf.float32), reading.value[..., None]
        return self.readings.band(
            reading, value + self.controls.judged[:, None] * (stacked - value)
        )

    def in_chunks(self, series: Series, step: Callable[[slice, Memory], Any]) -> Any:
        """Run graph code over a whole series, afresh for each run, and join its arrays."""
        whole, size = None, self.rows_per_call
        if series.reading.value.shape[1] == 1:
            size = _VALUES_A_CALL
        for run in series.runs:
            memory = Memory()
            for start in range(run.start, run.stop, size):
                memory, rows = Memory(memory.state), slice(start, min(start + size, run.stop))
                whole = filled(whole, len(series.opens), rows, step(rows, memory))
        return whole

    def explained(self, series: Series, folds: Any = (None, None)) -> Series:
        """`explain` for a whole series."""
        if self.given is None and self.peers is None:
            return series

        def step(rows: slice, memory: Memory) -> Series:
            own = [None if fold is None else fold[rows] for fold in folds]
            part = series.rows(rows)
            return self.explain(part, self.outages.lengths(part, memory), memory, own)

        return self.in_chunks(series, step)._replace(opens=series.opens)

    def _apart(self, by_view: Any) -> tuple[Any, Any]:
        if self.peers is None:
            return by_view, None
        own, further = slice(self.channels), slice(self.channels, None)
        return columns(by_view, own), columns(by_view, further)

    def _with_doubt(self, normal: Normal, series: Series) -> Normal:
        if self.given is not None or self.peers is not None:
            normal = normal._replace(sigma=(normal.sigma * normal.sigma + series.doubt) ** 0.5)
        if self.peers is None:
            return normal
        # A machine's level moves with its load, and damage often shows only under load. So all
        # between the level of the training rows and the learned one is normal.
        level, levels = normal.level, self.levels
        back = bounded(level, levels.lowest, levels.highest) - level
        error = series.reading.value - normal.expected
        back *= tf.maximum(self.is_input, np.float32(np.arange(len(self.views)) >= self.channels))
        # Doubt, unlike scatter, is the same from row to row, and would add up in a mean.
        explained = self._apart(series.reading.explained)[1]
        doubt = self._apart(normal.sigma)[1] - self.peers.spread.at(explained)
        doubt = tf.pad(positive(doubt), [[0, 0], [self.channels, 0]]) * series.reading.seen
        eased = bounded(error, tf.minimum(back, 0) - doubt, tf.maximum(back, 0) + doubt)
        return normal._replace(expected=normal.expected + eased)
