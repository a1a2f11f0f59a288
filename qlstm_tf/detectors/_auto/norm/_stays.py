"""Time in a state: a stay that is far too long or too short is a deviation from the other state."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._maths import FINEST, flag
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto.norm._states import LEAST_STATE_SHARE
from qlstm_tf.scoring._memory import Memory

_FEWEST_STAYS, _LEAST_LONG = 8, 10
# The training rows are cut into so many stretches, of which so many may hold faults.
_STRETCHES, _SPARED = 12, 2
# A stay out of its limits lies so many deviations from the norm, however near the states are.
_SIGMAS = 20
_NEVER = 1e30


class _Stay(NamedTuple):
    """`[rows, channels]`."""

    state: tf.Tensor
    age: tf.Tensor  # rows with a value since the switch
    switches: tf.Tensor  # 1 at the first row of a stay whose start was seen
    is_whole: tf.Tensor  # 1 if there has been no gap since then


@dataclass(frozen=True, eq=False)
class Stays(Part):
    edges: Weight  # [channels, states - 1]: the values between states
    others: Weight  # [channels, states]: the level of the nearest other state
    levels: Weight  # the same shape
    shortest: Weight  # the same shape, in rows
    longest: Weight

    @classmethod
    def fit(
        cls,
        value: np.ndarray,
        seen: np.ndarray,
        elapsed: np.ndarray,
        levels: list[np.ndarray],
        edges: list[np.ndarray],
    ) -> "Stays | None":
        """`levels` and `edges` are empty for a channel whose stays are not timed."""
        most = max(map(len, levels))
        if not most:
            return None
        table, others, shortest = np.zeros((3, len(levels), most))
        bounds, longest = np.full((len(levels), most - 1), _NEVER), np.full(table.shape, _NEVER)
        for c, own in enumerate(levels):
            if len(own):
                table[c, : len(own)], bounds[c, : len(own) - 1] = own, edges[c]
                others[c, : len(own)] = own[np.argsort(np.abs(own[:, None] - own))[:, 1]]
        blank = cls(bounds, others, table, shortest, longest)
        stay = _Stay._make(map(np.asarray, blank._stay(value, seen, elapsed, Memory())))
        for c, own in enumerate(levels):
            ends = np.flatnonzero(np.diff(stay.state[:, c]))
            for state in range(len(own)):
                last = ends[stay.state[ends, c] == state]
                whole = last[stay.is_whole[last, c] * stay.switches[last + 1, c] > 0]
                longest[c, state] = max(_limit(stay.age[last, c], last / len(value)), _LEAST_LONG)
                shortest[c, state] = 1 / _limit(1 / stay.age[whole, c], whole / len(value))
        if (longest == _NEVER).all():
            return None
        return replace(blank, shortest=np.floor(shortest), longest=np.floor(longest))

    @property
    def applies(self) -> np.ndarray:
        return np.asarray(self.longest.min(axis=1) < _NEVER / 2)

    def due(
        self,
        value: tf.Tensor,
        seen: tf.Tensor,
        elapsed: tf.Tensor,
        patience: Weight,
        memory: Memory,
    ) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """Mark the rows that should be in another state; also its level, and a sigma.

        A stay that goes on for `patience` rows beyond its limit is the norm.
        """
        stay = self._stay(value, seen, elapsed, memory)
        is_in = flag(stay.state[..., None] == np.arange(self.levels.shape[1], dtype=np.float32))
        level, other, shortest, longest = (
            tf.reduce_sum(is_in * table, axis=2)
            for table in (self.levels, self.others, self.shortest, self.longest)
        )
        is_late = flag((stay.age > longest) & (stay.age - longest <= patience))
        # After a stay that was cut short, its state is expected for the rows that it still owes.
        owes = tf.stack([stay.is_whole * (shortest - stay.age), level], axis=2)
        owes = memory.hold(
            "stay_owed", stay.switches[..., None], memory.delay("stay_owes", owes, 1)
        )
        owed, before = tf.unstack(owes, 2, axis=2)
        is_early = stay.is_whole * flag(stay.age <= owed)
        due = other + is_early * (before - other)
        # A spike in such a stay must still stand out.
        distance = tf.minimum(tf.abs(value - due), tf.abs(level - due))
        return tf.maximum(is_late, is_early), due, tf.maximum(distance / _SIGMAS, FINEST)

    def _stay(self, value: tf.Tensor, seen: tf.Tensor, elapsed: tf.Tensor, memory: Memory) -> _Stay:
        state = tf.reduce_sum(flag(value[..., None] > self.edges), axis=2)
        was, was_seen = tf.unstack(memory.delay("stay_was", tf.stack([state, seen], 2), 1), 2, 2)
        same, is_timely = flag(state == was), seen * was_seen * flag(elapsed[:, None] < 1.5)
        switches = (1 - same) * is_timely
        is_whole = memory.recur("stay_whole", same * is_timely, switches)
        # A long gap may have held a stay in another state.
        unseen = memory.recur("stay_unseen", 1 - seen, 1 - seen) + elapsed[:, None]
        age = memory.recur("stay_age", same * flag(unseen < _LEAST_LONG), seen)
        return _Stay(state, age, switches, is_whole)


def floor_states(values: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """The levels at the floor and off it, and the edge between; none unless it often rests."""
    is_off = values > floor + FINEST
    if not is_off.any() or 1 - is_off.mean() < LEAST_STATE_SHARE:
        return np.zeros(0), np.zeros(0)
    return np.array([floor, np.median(values[is_off])]), np.array([floor + FINEST])


def _limit(lengths: np.ndarray, times: np.ndarray) -> float:
    """Twice the longest usual stay, or more if they vary or are few. `times` run from 0 to 1."""
    stretch, peaks = (times * _STRETCHES).astype(int), np.zeros(_STRETCHES)
    np.maximum.at(peaks, stretch, lengths)
    usual = lengths[~np.isin(stretch, np.argsort(peaks)[-_SPARED:])]
    if len(usual) < _FEWEST_STAYS - _SPARED:
        return _NEVER
    middle, high = np.quantile(usual, [0.5, 0.9])
    return float(
        max(2 * usual.max(), high * (high / middle) ** (2 + 2 * _FEWEST_STAYS / len(usual)))
    )
