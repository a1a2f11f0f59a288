"""What each channel is: a plain reading, a counter that stands for its rate, or an angle."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf._common._runs import runs
from qlstm_tf.detectors._auto._maths import FINEST, bounded, flag, robust_sigma, usual_size
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto.readings._clock import Moment
from qlstm_tf.detectors._auto.readings._historian import stored_change
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._scaling import Rows, Scaling

_FULL_TURN = 360.0
_ANGLE_NAME = re.compile(r"wind.*dir|wdir|heading|azimuth|compass", re.IGNORECASE)
# A counter has restarted if it falls to this share of its total, or to a few rows' rise.
_RESTART_SHARE, _RESTART_ROWS = 0.1, 4
# A step or a burst is in a channel's nature once it has been seen so often.
_OFTEN = 8
# So many channels of 0 and 1 are codes for commands or modes, of which one is always flipping.
_MANY_SWITCHES = 8
# A channel that takes one step in this share of its rows flickers, though noise or a conversion
# may blur that step by the second share.
_FLICKERING, _BLUR = 0.07, 0.03
# A channel is mostly zero if it is in this share of its rows.
_MOSTLY = 0.6
# A constant's spread, as a share of its size: a change in the fourth digit stands out.
_CONSTANT_SPREAD = 0.01
# Readings are cut off here, in spreads, so that their squares keep some digits in float32.
_FARTHEST = 1e5
_UNBOUNDED = 1e30


class Reading(NamedTuple):
    """`[rows, channels]` float32, in units of each channel's spread."""

    value: tf.Tensor  # a gap holds the last one seen
    seen: tf.Tensor  # 1 where there is a value to judge and to learn from
    origin: tf.Tensor  # `origin + value * stretch` is the scaled raw reading
    stretch: tf.Tensor
    explained: tf.Tensor  # the part of the value that other channels account for, or 0


class _Channel(NamedTuple):
    kind: str
    centre: float
    spread: float
    step: float = 0  # the resolution; this and the rest are in raw units
    burst: float = 0
    flicker: float = 0
    restart: float = 0
    is_compressed: float = 0
    lowest: float = -np.inf
    highest: float = np.inf


@dataclass(frozen=True, eq=False)
class Readings(Part):
    """Each weight is `[channels]`, in units of the channel's spread."""

    has_counters: bool
    has_angles: bool
    has_constants: bool
    is_counter: Weight
    is_switch: Weight
    restart: Weight  # in raw units: a total that falls below it has restarted
    per_unit: Weight  # 1 / spread
    turn: Weight  # an angle's full turn, or 0
    step: Weight  # the resolution
    burst: Weight  # the usual height of a mostly-zero channel's bursts, or 0
    flicker: Weight  # a move that is overlooked: a constant's last digit, a switch's flip, or 0
    lowest: Weight  # what the channel cannot pass
    highest: Weight
    is_compressed: Weight = (
        None  # 1 where `step` is the change for which a historian stores a value
    )

    def __post_init__(self) -> None:
        if self.is_compressed is None:
            object.__setattr__(self, "is_compressed", 0 * self.step)
        super().__post_init__()

    @classmethod
    def fit(
        cls, values: np.ndarray, elapsed: np.ndarray, names: Sequence[str], kinds: Sequence[str]
    ) -> tuple["Readings", Scaling]:
        """`kinds` holds the user's word for each channel, or "auto"."""
        found = [_examine(*each, elapsed) for each in zip(values.T, names, kinds, strict=True)]
        switches = [
            c
            for c, channel in enumerate(values.T)
            if kinds[c] == "auto" and np.isin(channel[np.isfinite(channel)], (0, 1)).all()
        ]
        for c in switches if len(switches) >= _MANY_SWITCHES else ():
            found[c] = _Channel("switch", 0, _CONSTANT_SPREAD, flicker=1, lowest=0, highest=1)
        column: Any = _Channel._make(map(np.array, zip(*found, strict=True)))
        counters, angles = column.kind == "counter", column.kind == "angle"
        zero = np.where(counters, 0, column.centre)
        readings = cls(
            has_counters=bool(counters.any()),
            has_angles=bool(angles.any()),
            has_constants=bool(np.any(column.flicker)),
            is_counter=counters,
            is_switch=column.kind == "switch",
            restart=column.restart,
            per_unit=1 / column.spread,
            turn=angles * _FULL_TURN / column.spread,
            step=column.step / column.spread,
            burst=column.burst / column.spread,
            flicker=column.flicker / column.spread,
            lowest=np.maximum((column.lowest - zero) / column.spread, -_UNBOUNDED),
            highest=np.minimum((column.highest - zero) / column.spread, _UNBOUNDED),
            is_compressed=column.is_compressed,
        )
        return readings, Scaling(np.asarray(column.centre), np.asarray(column.spread))

    def read(self, rows: Rows, moment: Moment, memory: Memory) -> Reading:
        value, seen = rows.scaled, rows.observed
        origin, stretch = tf.zeros_like(value), tf.ones_like(value)
        if self.has_counters:
            rate, has_rate, origin, steps = self._rates(rows, moment, memory)
            is_counter = self.is_counter + tf.zeros_like(value) > 0
            value, seen = tf.where(is_counter, rate, value), tf.where(is_counter, has_rate, seen)
            origin, stretch = origin * self.is_counter, tf.where(is_counter, steps, stretch)
        if self.has_angles:
            wrapped = self.wrap(value)
            value, origin = wrapped, origin + (value - wrapped)
        if self.has_constants:
            is_last_digit = tf.abs(tf.abs(value) - self.flicker) < FINEST * self.flicker
            moved = value * flag(is_last_digit)
            value, origin = value - moved, origin + moved
        seen *= 1 - moment.excused[:, None]
        value = memory.hold("reading", seen, bounded(value, -_FARTHEST, _FARTHEST))
        return Reading(value, seen, origin, stretch, tf.zeros_like(value))

    def wrap(self, differences: tf.Tensor) -> tf.Tensor:
        """Take each angle the short way round; channels are on the last axis."""
        if not self.has_angles:
            return differences
        turns = tf.floor(differences / tf.maximum(self.turn, FINEST) + 0.5)
        return differences - turns * self.turn

    def wrapped(self, differences: np.ndarray) -> np.ndarray:
        """The same for an array."""
        return np.asarray(self.wrap(differences.astype(np.float32)))

    def band(self, reading: Reading, edges: tf.Tensor) -> tf.Tensor:
        """Turn `[rows, channels, 3]` of lower, expected and upper into those of the raw reading."""
        # A limit that the readings themselves have passed was none.
        lowest = tf.where(reading.value < self.lowest - FINEST, -_UNBOUNDED, self.lowest)
        highest = tf.where(reading.value > self.highest + FINEST, _UNBOUNDED, self.highest)
        band = bounded(edges, lowest[..., None], highest[..., None])
        if self.has_counters or self.has_angles or self.has_constants:
            return reading.origin[..., None] + band * reading.stretch[..., None]
        return band

    def _rates(self, rows: Rows, moment: Moment, memory: Memory) -> tuple[tf.Tensor, ...]:
        """Return the rise a step, where there is one, the total before it, and its steps."""
        observed = rows.observed
        now = tf.stack([rows.coarse, rows.fine, rows.offset, observed], axis=2)
        held = memory.hold("total", observed[..., None], now)
        coarse, fine, before, had_total = tf.unstack(memory.delay("was_total", held, 1), 4, axis=2)
        # Each half is subtracted apart, so a rise of 1 shows in a total of a million millions.
        rise = (rows.coarse - coarse) + (rows.fine - fine)
        was_missing = memory.delay("was_missing", 1 - observed, 1)
        steps = memory.recur("steps", was_missing, moment.elapsed[:, None] + 0 * observed)
        restarted = (rise < 0) & (rows.coarse <= tf.maximum(_RESTART_SHARE * coarse, self.restart))
        has_rate = observed * had_total * (1 - flag(restarted))
        origin = tf.where(has_rate < observed, rows.offset, before) * self.per_unit
        rate = bounded(rise * self.per_unit / steps, -_FARTHEST, _FARTHEST)
        return rate, has_rate, origin, tf.where(has_rate < observed, 0.0, steps)


def _examine(channel: np.ndarray, name: str, kind: str, elapsed: np.ndarray) -> _Channel:
    known = np.isfinite(channel)
    values = channel[known]
    centre = float(np.median(values))
    if kind == "counter" or (kind == "auto" and _counts_up(values)):
        rises, steps = np.diff(values), np.diff(np.cumsum(elapsed)[known])
        rates = (rises / steps)[rises >= 0]
        plain = _plain(rates if len(rates) else np.zeros(1))
        restart = _RESTART_ROWS * float(np.quantile(np.abs(rises), 0.9))
        return plain._replace(
            kind="counter", centre=values[-1], flicker=0, restart=restart, lowest=0, highest=np.inf
        )
    if kind == "angle" or (kind == "auto" and _goes_round(values, name)):
        centre = float(np.degrees(np.angle(np.exp(1j * np.radians(values)).mean())))
        centre = centre % _FULL_TURN if values.min() >= 0 else centre
        plain = _plain((values - centre + _FULL_TURN / 2) % _FULL_TURN - _FULL_TURN / 2)
        return _Channel("angle", centre, plain.spread, _resolution(values))
    plain = _plain(values)
    if kind == "plain":
        return plain._replace(step=0, burst=0, flicker=0)
    deadband = stored_change(values, np.cumsum(elapsed)[known])
    return plain._replace(step=deadband, is_compressed=1) if deadband > plain.step else plain


def _plain(values: np.ndarray) -> _Channel:
    centre = float(np.median(values))
    limits = {
        "lowest": 0 if values.min() >= 0 else -np.inf,
        "highest": top if (top := values.max()) in (1, 100) and centre < top else np.inf,
    }
    if not np.ptp(values):
        digit = _last_digit(values[:1])
        spread = max(
            min(abs(centre) or 1, 10 * (digit or 1)) * _CONSTANT_SPREAD, 1e-9 * abs(centre)
        )
        return _Channel("plain", centre, spread, flicker=digit, **limits)

    offsets = values - centre
    third = max(len(values) // 3, 1)
    slope = np.median(offsets[third:] - offsets[:-third]) / third
    level = offsets - slope * np.arange(len(values))
    level -= np.median(level)
    spread = robust_sigma(level)
    if spread < 0.1 * usual_size(level):
        spread = usual_size(level)
    spread = max(spread, FINEST * usual_size(offsets), 1e-30)
    return _Channel("plain", centre, spread, _resolution(values), _burst(values), **limits)


def _counts_up(values: np.ndarray) -> bool:
    """Whether the values rise often and hardly ever fall, except to start again."""
    changes = np.diff(values)
    falls = changes < 0
    if values.min() < 0 or (changes > 0).sum() < 2 * _OFTEN + 10 * falls.sum():
        return False
    low = np.maximum(_RESTART_SHARE * values[:-1], _RESTART_ROWS * np.quantile(changes, 0.9))
    return bool((falls & (values[1:] > low)).mean() <= 0.002)


def _goes_round(values: np.ndarray, name: str) -> bool:
    """Whether the values fit a circle of degrees, and pass its seam more often than its middle."""
    start = 0 if values.min() >= 0 else -_FULL_TURN / 2
    shares = (values - start) / _FULL_TURN
    if shares.min() < 0 or shares.max() > 1:
        return False
    if _ANGLE_NAME.search(name):
        return bool(np.ptp(values) > 2 * np.pi)
    jumps = np.abs(np.diff(shares))
    across, through = (jumps > 0.9).sum(), ((jumps > 0.3) & (jumps < 0.7)).sum()
    # A machine that jumps between 0 and 350 rests at 0; a vane does not.
    return bool(across >= max(2, 2 * through) and np.mean(shares == 0) < 0.1 and _fills(shares))


def _fills(shares: np.ndarray) -> bool:
    return len(np.unique(np.floor(12 * shares))) >= 4


def _resolution(values: np.ndarray) -> float:
    """The smallest step, if it is taken often; one spike on a constant is no resolution."""
    levels = np.unique(values)
    if len(levels) < 2:
        return 0
    smallest = np.diff(levels).min()
    moves = np.abs(np.diff(values))
    step = float(np.quantile(moves, 1 - _FLICKERING))
    is_step, is_still = np.abs(moves - step) < _BLUR * step, moves < _BLUR * step
    if is_step.sum() >= 2 * _OFTEN and np.mean(is_step | is_still) > 1 - _FLICKERING:
        return step
    is_habit = np.isclose(moves, smallest, rtol=0.01, atol=0).sum() >= 2 * _OFTEN
    is_ladder = np.isclose(np.diff(levels), smallest, rtol=0.01, atol=0).sum() >= 2
    return float(smallest) if is_habit or is_ladder else min(smallest, _last_digit(levels[:100]))


def _last_digit(values: np.ndarray) -> float:
    """The worth of the last decimal place; 0 for whole numbers, where any change may matter."""
    for places in range(5):
        if np.allclose(values, values.round(places), rtol=1e-7, atol=0):
            return 10.0**-places if places else 0
    return 0


def _burst(values: np.ndarray) -> float:
    bursts = runs(values != 0)
    if np.mean(values == 0) < _MOSTLY or len(bursts) < _OFTEN:
        return 0
    return float(np.median(np.maximum.reduceat(np.abs(values), bursts[:, 0])))
