"""From stamps to the local day and time, the steps between rows, and the user's known periods."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd
import tensorflow as tf

from qlstm_tf.detectors._auto._maths import flag
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.scoring._memory import Memory, is_single

DAY = 86_400.0
HOUR = 3_600.0
YEAR = 365.25 * DAY
# Rows that lie further apart than this have no weekday or date of their own.
COARSE_STEP = 1.1 * DAY
# Float32 holds the second of the day to a hundredth, so faster rows are counted and not timed.
_SHORTEST_STEP = 0.5
# A stamp is absurd if it lies further than this from the two before it, or than so many steps.
_PLAUSIBLE_SECONDS, _PLAUSIBLE_STEPS = 366 * DAY, 100
# So many late stamps in a row do not make the next timely one look like the end of a gap.
_REMEMBERED_STAMPS = 8
# Every zone changes its clocks on a quarter hour, and float32 counts those exactly.
_QUARTER = 900.0
_ZONE_YEARS = "1980", "2100"
_NEVER = 1e30
# The last trusted stamp: its day, its second, and 1 once there is one.
DATED_SLOT = "anchor"


class Moment(NamedTuple):
    """When each row was; all are `[rows]` float32."""

    day: tf.Tensor  # local days since 1970
    second: tf.Tensor  # local seconds since that day's start; may be a little out of range
    dated: tf.Tensor  # 0 until a stamp has come
    elapsed: tf.Tensor  # usual steps since the row before
    excused: tf.Tensor  # 1 in a known period


@dataclass(frozen=True, eq=False)
class Clock(Part):
    step: Weight  # the usual seconds between rows
    changes: Weight  # the quarter hours since 1970 at which the zone's offset changes
    offsets: Weight  # seconds ahead of UTC, before the first change and after each
    known: Weight  # [periods, start and end, day and second], in UTC

    @classmethod
    def fit(cls, seconds: np.ndarray, zone: tzinfo | None, known: np.ndarray) -> "Clock | None":
        """`known` holds the start and end of each known period, in seconds since 1970."""
        steps = np.diff(seconds[np.isfinite(seconds)])
        step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
        if step < _SHORTEST_STEP and not len(known):
            return None
        split = np.stack(np.divmod(known, DAY), axis=-1)
        return cls(max(step, 1e-6), *_zone_table(zone), split)

    def read(self, time: tf.Tensor, memory: Memory) -> Moment:
        """`time` is `[rows, 2]`: days since 1970 and the second of the day in UTC, or NaN."""
        stamped = tf.reduce_max(flag(tf.abs(time[:, :1]) < 1e6), axis=1, keepdims=True)
        stamp = tf.concat([tf.where(stamped > 0, time, 0.0), stamped], axis=1)
        latest = memory.hold("stamp", stamped, stamp)
        earlier = memory.windows("stamps", latest, 3)[:, :2]
        reach = tf.maximum(_PLAUSIBLE_SECONDS, _PLAUSIBLE_STEPS * self.step)
        nearest = tf.reduce_min(tf.abs(_since(stamp, earlier)), axis=1, keepdims=True)
        trusted = stamped * tf.maximum(flag(nearest < reach), 1 - earlier[:, 1, 2:])

        # A row without a trusted stamp lies one step after the row before.
        anchor = memory.hold(DATED_SLOT, trusted, stamp)
        ahead = memory.recur("unstamped", 1 - trusted, 1 - trusted) * self.step
        days = tf.floor((anchor[:, 1:2] + ahead) / DAY)
        now = anchor + tf.concat([days, ahead - days * DAY, tf.zeros_like(days)], axis=1)
        day, second, dated = tf.unstack(now, 3, axis=1)

        waits = _since(now, memory.windows("times", now, _REMEMBERED_STAMPS + 1)[:, :-1])
        wait = tf.reduce_min(tf.where(waits > 0, waits, _NEVER), axis=1)
        is_timed = (wait < reach) & (self.step >= _SHORTEST_STEP)
        elapsed = tf.where(is_timed, wait / self.step, 1.0)
        return Moment(
            day,
            second + self._offset(day, second),
            dated,
            elapsed,
            dated * self._is_known(day, second),
        )

    def _offset(self, day: tf.Tensor, second: tf.Tensor) -> tf.Tensor:
        if not self.changes.shape[0]:
            return self.offsets[0]
        quarter = day * (DAY / _QUARTER) + tf.floor(second / _QUARTER)
        if is_single(quarter):
            passed = tf.reduce_sum(tf.cast(quarter[:, None] >= self.changes, tf.int32), axis=1)
        else:
            passed = tf.searchsorted(self.changes, quarter, side="right")
        return tf.gather(self.offsets, passed)

    def _is_known(self, day: tf.Tensor, second: tf.Tensor) -> tf.Tensor:
        if not self.known.shape[0]:
            return tf.zeros_like(day)
        days, seconds = day[:, None, None], second[:, None, None]
        is_after = flag((days - self.known[..., 0]) * DAY + (seconds - self.known[..., 1]) >= 0)
        return tf.reduce_max(is_after[..., 0] * (1 - is_after[..., 1]), axis=1)


def undated(like: tf.Tensor) -> Moment:
    """The moments of rows that are only counted."""
    zeros = tf.zeros_like(like)
    return Moment(zeros, zeros, zeros, zeros + 1, zeros)


def _since(now: tf.Tensor, earlier: tf.Tensor) -> tf.Tensor:
    """Seconds from each of `[rows, n, 3]` to `[rows, 3]`; the last number says if there is one."""
    days, seconds, _ = tf.unstack(now[:, None] - earlier, 3, axis=2)
    return tf.where(earlier[..., 2] > 0, days * DAY + seconds, _NEVER)


def _zone_table(zone: tzinfo | None) -> tuple[np.ndarray, np.ndarray]:
    if zone is None:
        return np.zeros(0), np.zeros(1)

    def offsets(seconds: np.ndarray) -> np.ndarray:
        utc = pd.to_datetime(seconds.ravel(), unit="s")
        local = utc.tz_localize("UTC").tz_convert(zone).tz_localize(None)
        return (local - utc).total_seconds().to_numpy().reshape(seconds.shape)

    first, last = (pd.Timestamp(year).timestamp() for year in _ZONE_YEARS)
    days = np.arange(first, last, DAY).astype(np.int64)
    daily = offsets(days)
    changed = np.flatnonzero(np.diff(daily))
    quarters = days[changed, None] + np.arange(0, DAY + 1, _QUARTER).astype(np.int64)
    is_new = offsets(quarters) != daily[changed, None]
    changes = quarters[np.arange(len(changed)), is_new.argmax(axis=1)] / _QUARTER
    return changes, daily[np.r_[0, changed + 1]]
