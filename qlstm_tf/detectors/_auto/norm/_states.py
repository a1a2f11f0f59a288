"""Machines that switch between a few operating states: the norm is that of the nearest."""

from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from qlstm_tf._common._runs import runs
from qlstm_tf.detectors._auto._maths import flag, robust_sigma
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.scoring._memory import Memory

_MOST_STATES = 4
# States lie this many of their own deviations apart, with few rows between them.
_APART, _MOST_BETWEEN = 8, 0.1
# Faults also gather at one level, but fill fewer rows than a state, or come less often.
LEAST_STATE_SHARE, _FEWEST_VISITS, _SHORTEST_STAY = 0.13, 4, 3
# A state may be so many times rarer, as a sump pump's run is, with stays as much longer and more.
_RARER = 3
_TRIAL_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class States(Part):
    levels: Weight  # [channels, states], rising; all 0 for a channel that has none
    passage: Weight  # [channels]: the rows that a change of state may take
    reach: Weight  # [channels]: how far from a state a value is on its way to another

    @classmethod
    def of(cls, values: np.ndarray, levels: list[np.ndarray]) -> "States | None":
        most = max(map(len, levels))
        if not most:
            return None
        table = np.zeros((len(levels), most))
        passage, reach = np.zeros((2, len(levels)))
        for c, found in enumerate(levels):
            if len(found):
                table[c] = np.pad(found, (0, most - len(found)), mode="edge")
                passage[c], reach[c] = _passage(values[np.isfinite(values[:, c]), c], found)
        return cls(table, passage, reach)

    def nearest(self, value: tf.Tensor, memory: Memory) -> tf.Tensor:
        """Return the nearest state's level, or the value itself while it passes between two."""
        middles = (self.levels[:, 1:] + self.levels[:, :-1]) / 2
        rises = flag(value[..., None] > middles) * (self.levels[:, 1:] - self.levels[:, :-1])
        level = self.levels[:, 0] + tf.reduce_sum(rises, axis=2)
        is_inside = (value > self.levels[:, 0]) & (value < self.levels[:, -1])
        between = flag(is_inside & (tf.abs(value - level) > self.reach))
        is_passing = between * flag(memory.recur("between", between, between) <= self.passage)
        return level + is_passing * (value - level)


def find_states(channel: np.ndarray, insist: bool = False) -> np.ndarray:
    """Return the levels of one channel's states, or none."""
    values = channel[np.isfinite(channel)][-_TRIAL_ROWS * 10 :]
    levels = _levels(values, 1, insist)
    return levels if len(levels) else _levels(values, _RARER, insist)


def _levels(values: np.ndarray, rarity: int, insist: bool) -> np.ndarray:
    ordered = np.sort(values[:: len(values) // _TRIAL_ROWS + 1])
    groups = _split(ordered, _MOST_STATES, int(np.ceil(LEAST_STATE_SHARE / rarity * len(ordered))))
    levels = np.array([np.median(group) for group in groups])
    if len(levels) < 2:
        return np.zeros(0)
    state = np.abs(values[:, None] - levels).argmin(axis=1)
    stays = [np.diff(runs(state == k)).ravel() for k in range(len(levels))]
    is_state = [
        insist
        or (
            len(rows) >= rarity * _FEWEST_VISITS
            and rows[rows >= rarity * _SHORTEST_STAY].sum() > rows.sum() * 0.7
        )
        for rows in stays
    ]
    return levels[is_state] if sum(is_state) > 1 else np.zeros(0)


def _split(ordered: np.ndarray, most: int, least: int) -> list[np.ndarray]:
    """Cut sorted values where the two sides' means differ most, while the sides stand apart."""
    if most < 2 or len(ordered) < 2 * least + 2 or ordered[least - 1] == ordered[-least]:
        return [ordered]
    sizes = np.arange(least, len(ordered) - least + 1)
    tame = np.clip(ordered, ordered[least // 2], ordered[-1 - least // 2])
    sums = np.cumsum(tame - tame.mean())[sizes - 1]
    cut = sizes[np.argmax(sums**2 / (sizes * (len(ordered) - sizes)))]
    lower, upper = _split(ordered[:cut], most // 2, least), _split(ordered[cut:], most // 2, least)
    low, high = np.median(lower[-1]), np.median(upper[0])
    noise = (robust_sigma(lower[-1] - low) + robust_sigma(upper[0] - high)) / 2
    between = np.sum(np.abs(ordered - (low + high) / 2) < (high - low) / 4)
    is_apart = high - low > _APART * noise and between <= _MOST_BETWEEN * min(cut, len(upper[0]))
    return lower + upper if is_apart else [ordered]


def _passage(values: np.ndarray, levels: np.ndarray) -> tuple[float, float]:
    """How many rows a change of state takes at most, and how far from a state it begins."""
    state = np.abs(values[:, None] - levels).argmin(axis=1)
    offsets = values - levels[state]
    noise = max(robust_sigma(offsets[state == k]) for k in range(len(levels)))
    reach = max(3 * noise, 0.01 * np.diff(levels).min())
    is_between = (np.abs(offsets) > reach) & (values > levels[0]) & (values < levels[-1])
    switches = np.flatnonzero(np.diff(state))
    lengths = [
        stop - start
        for start, stop in runs(is_between)
        if np.searchsorted(switches, start - 1) < np.searchsorted(switches, stop)
    ]
    is_habit = len(lengths) >= max(_FEWEST_VISITS, len(switches) / 10)
    return (1.5 * np.quantile(lengths, 0.8) if is_habit else 0), reach
