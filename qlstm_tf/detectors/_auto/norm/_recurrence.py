"""What the last few visits to this point of the day, or of a cycle, add to the norm."""

from dataclasses import dataclass

import numpy as np
import tensorflow as tf
from scipy import ndimage

from qlstm_tf.detectors._auto._maths import MEDIAN_TO_SIGMA, bounded, flag, largest
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto.norm._calendar import week_slot
from qlstm_tf.detectors._auto.norm._cycle import neighbouring_cycles, ranked
from qlstm_tf.detectors._auto.readings._clock import DAY, Moment
from qlstm_tf.scoring._memory import Memory

_VISITS = 5
# Unless a cycle is a whole number of rows, a visit is up to a row early or late. Hindsight reads
# between the rows, and is off by far less.
_SLIP, _SLIP_WITH_HINDSIGHT = 0.4, 0.1
# A visit that slips may repeat the one before, so the steps of the last few rows count too.
_SLIP_FADE = 0.7
# A few cycles give a rough deviation, so it is averaged over so many rows.
_SMOOTHED_ROWS = 7
_MOST_DAY_SLOTS, _MOST_CYCLE_SLOTS = 288, 4096
# A lap is counted in whole ticks, so that no rounding adds up; float32 is exact to 2**24.
_MOST_TICKS, _TICKS_A_ROW = 2**22, 256
# By laps done: added to the visits that are not yet made, so that the median skips them.
_FAR = 1e6
_UNMADE = np.array(
    [[0] * 5, [1, -1, 1, -1, 0], [1, -1, 0, 0, 0], [1, -1, 0, 0, 0], [0] * 5, [0] * 5], np.float32
)


@dataclass(frozen=True, eq=False)
class Recurrence(Part):
    """A cycle's norm is the median of its last visits, as its phase is not known in advance.

    Any other channel's norm moves only as far as all visits but one agree.
    """

    slots: int
    slots_a_day: int  # 0 if the slots divide a cycle
    period: Weight  # rows in the cycle that was found, or in the day or week
    ticks: Weight  # in a lap of whole cycles, and in a row
    is_cyclic: Weight  # [channels]
    slip: Weight  # [channels]: the share of the norm's step from row to row that it may be off by

    @classmethod
    def of_cycle(cls, period: float, least_rows: int, is_cyclic: np.ndarray) -> "Recurrence":
        """A lap has `least_rows` or more, so that a fault of a few cycles is not learned."""
        fewest = max(int(np.ceil(least_rows / period)), 1)
        laps = period * np.arange(fewest, max(2 * fewest, 2))
        lap = laps[np.argmin(np.abs(laps - laps.round()).round(1))]
        a_row = min(_TICKS_A_ROW, max(_MOST_TICKS // round(lap), 1))
        slots = min(int(lap + 1e-3), _MOST_CYCLE_SLOTS)
        slip = is_cyclic * _SLIP * (slots != lap)
        return cls(slots, 0, period, [round(lap * a_row), a_row], is_cyclic, slip)

    @classmethod
    def of_days(cls, step: float, is_weekly: bool, channels: int) -> "Recurrence":
        """Working days share their slots, and so do weekends; daily rows have a slot a weekday."""
        a_day = int(np.clip(round(DAY / step), 1, _MOST_DAY_SLOTS))
        days = 7 if a_day == 1 else 1 + is_weekly
        period = DAY / step * (1 if days == 1 else 7)
        return cls(days * a_day, a_day, period, [1, 1], *np.zeros((2, channels)))

    def recall(
        self, rest: tf.Tensor, moment: Moment, learns: tf.Tensor, memory: Memory, name: str = ""
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Return what the visits say of `rest`, and `[rows, 1]`: 1 once a lap has been seen.

        `name` sets its memory apart from that of another recurrence.
        """
        slot, laps = self._place(moment, memory, name)
        # A visit is filed when it ends, so no row is ever compared with its own.
        was = memory.delay(f"{name}slot", slot, 1)
        stays = flag(slot == was)[:, None]
        terms = tf.concat([rest * learns[:, None], learns[:, None]], axis=1)
        sums = memory.delay(f"{name}visit", memory.recur(f"{name}visiting", stays, terms), 1)
        left = tf.where((slot != was) & (sums[:, -1] > 0), was, -1.0)
        visits = memory.visits(
            f"{name}visits",
            tf.cast(slot, tf.int32),
            tf.cast(left, tf.int32),
            sums[:, :-1] / tf.maximum(sums[:, -1:], 1),
            (self.slots, _VISITS),
        )
        visits = tf.transpose(visits, [0, 2, 1])
        if laps is None:
            ordered = largest(visits, _VISITS - 1)
            return bounded(0.0, ordered[..., -1], ordered[..., 1]), tf.zeros_like(stays)
        skips = (
            tf.gather(_FAR * _UNMADE, tf.cast(laps, tf.int32))[:, None] * self.is_cyclic[:, None]
        )
        ordered = largest(visits + skips, _VISITS - 1)
        agreed = bounded(0.0, ordered[..., -1], ordered[..., 1])
        is_cyclic = self.is_cyclic + tf.zeros_like(agreed) > 0
        return tf.where(is_cyclic, ordered[..., 2], agreed), flag(laps > 0)[:, None]

    def slipped(self, recalled: tf.Tensor, memory: Memory, name: str = "") -> tf.Tensor:
        """The least deviation of a cycle's norm, whose visits may be a row early or late."""
        step = tf.abs(recalled - memory.delay(f"{name}recalled", recalled, 1))
        return self.slip * memory.fading_max(f"{name}slip", _SLIP_FADE, step)

    def in_hindsight(
        self, rest: np.ndarray, c: int, steps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same from the cycles on both sides, and the deviation among those of a cycle.

        `steps` counts usual steps from the first row.
        """
        grid, nothing = np.round(steps - steps[0]).astype(int), np.zeros(len(rest))
        if grid[-1] > 4 * len(rest) or grid[-1] < 2 * self.period:
            return nothing, nothing
        even = np.full(grid[-1] + 1, np.nan)
        even[grid] = rest
        neighbours = neighbouring_cycles(even, float(self.period), grid)
        if self.is_cyclic[c]:
            middle = ranked(neighbours, 0.5)
            deviation = MEDIAN_TO_SIGMA * ranked(np.abs(neighbours - middle[:, None]), 0.5)
            least = _SLIP_WITH_HINDSIGHT * self.slip[c] * np.abs(np.diff(middle)).mean()
            return middle, least + ndimage.uniform_filter1d(deviation, _SMOOTHED_ROWS)
        is_enough = np.isfinite(neighbours).sum(axis=1) >= _VISITS
        return np.clip(0, ranked(neighbours, 1 / 7), ranked(neighbours, 6 / 7)) * is_enough, nothing

    def _place(
        self, moment: Moment, memory: Memory, name: str
    ) -> tuple[tf.Tensor, tf.Tensor | None]:
        """Each row's slot, and for a cycle the laps that came before it."""
        if self.slots_a_day:
            slot = week_slot(moment.day, moment.second - 1, self.slots_a_day)
            if self.slots == 2 * self.slots_a_day:
                weekend = flag(slot >= 5 * self.slots_a_day) * self.slots_a_day
                return tf.math.floormod(slot, float(self.slots_a_day)) + weekend, None
            return tf.math.floormod(slot, float(self.slots)), None
        lap, a_row = self.ticks[0], self.ticks[1]
        steps = tf.floor(moment.elapsed + 0.5)
        ticks = tf.math.floormod(tf.minimum(steps * a_row, float(_MOST_TICKS)), lap)
        place = memory.count(f"{name}lap_place", ticks, lap)
        slot = tf.minimum(tf.floor((place + 0.5) / (lap / self.slots)), self.slots - 1.0)
        rows = memory.total(f"{name}lap_rows", tf.ones_like(steps))
        return slot, tf.minimum(tf.floor(tf.nn.relu(rows - 1.5) * a_row / lap), float(_VISITS))
