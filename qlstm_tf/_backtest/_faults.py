"""The faults that are planted, and the sizes that are tried."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from qlstm_tf._result import Result

# The rows from a fault's start within which it must alert.
_SPIKE_ROWS, _SHIFT_ROWS, _DRIFT_ROWS = 20, 60, 240
# Round sizes, each about a quarter above the last.
_PREFERRED_NUMBERS = (1, 1.3, 1.6, 2, 2.5, 3.2, 4, 5, 6.3, 8)
# Sizes run from this share of the band's width to this multiple of the channel's range.
_SMALLEST, _LARGEST = 1e-3, 100
_FULL_TURN = 360


class Fault(NamedTuple):
    name: str
    shape: np.ndarray  # what a fault of size 1 adds to each row, for as long as it is watched


def faults_within(rows: int) -> list[Fault]:
    """The three faults, each cut to at most so many rows."""
    spike, shift, drift = (min(each, rows) for each in (_SPIKE_ROWS, _SHIFT_ROWS, _DRIFT_ROWS))
    return [
        Fault("spike", np.eye(spike)[0]),
        Fault("shift", np.ones(shift)),
        Fault("drift", np.arange(1, drift + 1) / drift),
    ]


@dataclass(frozen=True)
class Channel:
    """A channel's readings, and how a fault changes them."""

    column: int
    values: np.ndarray
    rises: np.ndarray | None  # of a counter, whose faults are in its rise a row
    is_angle: bool
    band_width: float

    @classmethod
    def of(cls, result: Result, name: str) -> "Channel":
        values = result.values[name].replace([np.inf, -np.inf], np.nan)
        width = result.table[f"{name}_upper"] - result.table[f"{name}_lower"]
        rises = values.ffill().diff().clip(lower=0).fillna(0)
        return cls(
            column=list(result.values).index(name),
            values=values.to_numpy(),
            rises=rises.to_numpy() if name in result.counters else None,
            is_angle=name in result.angles,
            band_width=float(width[width > 0].median()),
        )

    def sizes(self) -> list[float]:
        """From far too small to be seen to far too large to be missed."""
        judged = pd.Series(self.values if self.rises is None else self.rises)
        scales = [each for each in (self.band_width, judged.max() - judged.min()) if each > 0]
        scales = scales or [float(judged.abs().max()) or 1.0]
        low = _SMALLEST * min(scales)
        high = _FULL_TURN / 2 if self.is_angle else _LARGEST * max(scales)
        powers = range(int(np.floor(np.log10(low))), int(np.log10(high)) + 1)
        sizes = (float(f"{digits}e{power}") for power in powers for digits in _PREFERRED_NUMBERS)
        return [size for size in sizes if low <= size <= high]

    def with_fault(self, start: int, offsets: np.ndarray) -> np.ndarray:
        """The readings from `start` on, moved by `offsets`."""
        rows = slice(start, start + len(offsets))
        values = self.values[rows]
        offsets = offsets[: len(values)]
        if self.rises is not None:
            # A total that fell would be a restart. At worst a counter stands still.
            return values + np.maximum(offsets, -self.rises[rows]).cumsum()
        if self.is_angle:
            lowest = -_FULL_TURN / 2 if np.nanmin(self.values) < 0 else 0
            return (values + offsets - lowest) % _FULL_TURN + lowest
        return values + offsets
