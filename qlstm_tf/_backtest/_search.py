"""The smallest size of one fault, in one channel, that mostly alerts."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from qlstm_tf._backtest._faults import Channel, Fault
from qlstm_tf._backtest._places import Place

MOSTLY = 0.75
# The signs that the places take in turn.
_SIGNS = {"both": (1, -1), "up": (1,), "down": (-1,)}


class Finding(NamedTuple):
    """Without any size that alerts, `size` is the largest that was tried and `delay` is None."""

    size: float
    delay: int | None
    direction: str


def first_passing(sizes: Sequence[float], near: int, passes: Callable[[float], bool]) -> int:
    """Bisect, after striding out from `near`: a trial that fails runs to its end, and is slow."""
    low, high, stride = near, near, 1
    while low > 0 and passes(sizes[low]):
        low, high, stride = max(low - stride, 0), low, 2 * stride
    while high < len(sizes) and not passes(sizes[high]):
        low, high, stride = high, min(high + stride, len(sizes)), 2 * stride
    return bisect_left(sizes, True, low, high, key=passes)


class Trials:
    """Plants one fault at a time, each in a fresh copy of the detector's memory.

    A detector learns from the faults that it sees, so two in one pass would vouch for each other.
    """

    def __init__(
        self,
        rows: np.ndarray,
        seconds: np.ndarray,
        channel: Channel,
        fault: Fault,
        places: Sequence[Place],
    ) -> None:
        self._rows, self._seconds = rows, seconds
        self._channel, self._fault, self._places = channel, fault, places
        self._needed = math.ceil(MOSTLY * len(places))
        # By place and sign, then by size.
        self._delays: dict[tuple[int, int], dict[float, int | None]] = {}

    def smallest(self, direction: str, guess: float) -> Finding:
        """`direction` is the way that counts. If only one of "both" ever alerts, it is named."""
        sizes = self._channel.sizes()
        near = min(bisect_left(sizes, guess), len(sizes) - 1)
        for way in _SIGNS if direction == "both" else [direction]:
            if not self._seems_to_alert(sizes[-1], way):
                continue
            first = first_passing(sizes, near, partial(self._seems_to_alert, way=way))
            for size in sizes[first:]:
                delays = (self._delay(place, sign, size) for place, sign in self._signed(way))
                found = sorted(delay for delay in delays if delay is not None)
                if len(found) >= self._needed:
                    return Finding(size, found[self._needed - 1], way)
        return Finding(sizes[-1], None, direction)

    def _signed(self, way: str) -> list[tuple[Place, int]]:
        signs = _SIGNS[way]
        return [(place, signs[turn % len(signs)]) for turn, place in enumerate(self._places)]

    def _seems_to_alert(self, size: float, way: str) -> bool:
        """Saves trials by taking it that where a fault alerts, a larger one does too."""
        hits, misses, untried = 0, 0, []
        for place, sign in self._signed(way):
            tried = self._delays.get((place.start, sign), {}).items()
            if any(delay is not None and other <= size for other, delay in tried):
                hits += 1
            elif any(delay is None and other >= size for other, delay in tried):
                misses += 1
            else:
                untried.append((place, sign))
        while hits < self._needed <= len(self._places) - misses:
            alerts = self._delay(*untried.pop(), size) is not None
            hits, misses = hits + alerts, misses + (not alerts)
        return hits >= self._needed

    def _delay(self, place: Place, sign: int, size: float) -> int | None:
        tried = self._delays.setdefault((place.start, sign), {})
        if size not in tried:
            tried[size] = self._plant(place, sign * size)
        return tried[size]

    def _plant(self, place: Place, size: float) -> int | None:
        """Return the rows from the fault's first to its alert, or None without one."""
        channel, shape = self._channel, self._fault.shape
        # The fault starts at a reading, but is watched no further than the place is known quiet.
        wait = int(np.isfinite(channel.values[place.start :][: place.length]).argmax())
        planted = channel.with_fault(place.start + wait, size * shape[: place.length - wait])
        stretch = slice(place.start, place.start + wait + len(planted))
        rows = self._rows[stretch].copy()
        rows[wait:, channel.column] = planted
        stream = place.stream.copy()
        timed_rows = zip(rows.tolist(), self._seconds[stretch].tolist(), strict=True)
        for delay, (row, time) in enumerate(timed_rows, start=-wait):
            if stream.update(row, time).alert:
                return delay
        return None
