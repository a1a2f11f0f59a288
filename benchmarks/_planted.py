"""Generated series with faults at known rows, to measure how truly events describe them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

LENGTHS = (1, 3, 10, 30, 90)
BACKGROUNDS = ("flat", "daily", "weekly", "wandering", "daily and wandering", "cycle", "growing")
_ROWS = 6048


class Fault(NamedTuple):
    start: int
    stop: int
    direction: str
    size: float


class Planted(NamedTuple):
    name: str
    table: pd.DataFrame
    clean: pd.DataFrame
    faults: list[Fault]
    channels: list[list[str]]  # those of each fault


def single_faults(count: int = 28) -> Iterator[Planted]:
    """One fault of each length in each series: a step of 6 to 12 deviations, or a steep ramp."""
    for seed in range(count):
        rng = np.random.default_rng(seed)
        background = BACKGROUNDS[seed % len(BACKGROUNDS)]
        clean = _background(background, rng)
        values, faults = clean.copy(), []
        for length, start in zip(rng.permutation(LENGTHS), _places(len(LENGTHS), rng), strict=True):
            size = rng.uniform(6, 12) * rng.choice([-1, 1])
            shape = np.linspace(0.5, 1.5, length) if length > 3 and rng.random() < 0.3 else 1
            values[start : start + length] += size * shape
            faults.append(Fault(start, start + length, "up" if size > 0 else "down", abs(size)))
        stamps = pd.date_range("2030-01-07", periods=_ROWS, freq="10min")
        index = None if background == "cycle" else stamps
        table, truth = (pd.DataFrame({"value": series}, index) for series in (values, clean))
        yield Planted(f"{background}-{seed}", table, truth, faults, [["value"]] * len(faults))


def shared_faults(count: int = 6, channels: int = 20) -> Iterator[Planted]:
    """Channels that share a few causes, with each fault in one or two of them."""
    for seed in range(count):
        rng = np.random.default_rng(seed)
        causes = np.column_stack([_background(kind, rng) for kind in BACKGROUNDS[1:4]])
        mixed = (causes - causes.mean(axis=0)) @ rng.normal(0, 0.4, (3, channels))
        clean = pd.DataFrame(
            mixed + rng.normal(size=mixed.shape),
            pd.date_range("2030-01-07", periods=_ROWS, freq="10min"),
            [f"sensor_{c}" for c in range(channels)],
        )
        table, faults, blamed = clean.copy(), [], []
        for length, start in zip(LENGTHS * 2, _places(2 * len(LENGTHS), rng), strict=True):
            chosen = rng.choice(channels, rng.integers(1, 3), replace=False)
            size = rng.uniform(8, 14) * rng.choice([-1, 1])
            table.iloc[start : start + length, chosen] += size
            faults.append(Fault(start, start + length, "up" if size > 0 else "down", abs(size)))
            blamed.append(list(table.columns[chosen]))
        yield Planted(f"shared-{seed}", table, clean, faults, blamed)


def judge(planted: Planted, events: pd.DataFrame) -> dict[str, list[bool]]:
    """Hold each fault against the event that overlaps it best. A missed fault fails every point."""
    names = ("overlap", "direction", "expected", "channel", "channels")
    verdicts: dict[str, list[bool]] = {name: [] for name in names}
    starts, stops = events["start_row"].to_numpy(), events["end_row"].to_numpy() + 1
    for fault, channels in zip(planted.faults, planted.channels, strict=True):
        shared = np.minimum(stops, fault.stop) - np.maximum(starts, fault.start)
        overlaps = shared / (np.maximum(stops, fault.stop) - np.minimum(starts, fault.start))
        found = [False] * len(names)
        if len(overlaps) and overlaps.max() > 0:
            event = events.iloc[overlaps.argmax()]
            clean = planted.clean[event["channel"]].iloc[event["peak_row"]]
            found = [
                overlaps.max() >= 0.7,
                event["direction"] == fault.direction,
                abs(event["expected"] - clean) < fault.size / 2,
                event["channel"] in channels,
                set(event["channels"]) == set(channels),
            ]
        for name, verdict in zip(names, found, strict=True):
            verdicts[name].append(bool(verdict))
    return verdicts


def _places(count: int, rng: np.random.Generator) -> np.ndarray:
    room = (_ROWS - 200) // count
    return 100 + room * np.arange(count) + rng.integers(0, room - 200, count)


def _background(kind: str, rng: np.random.Generator) -> np.ndarray:
    """Normal rows whose noise, of either kind, has a deviation of 1."""
    rows = np.arange(_ROWS)
    noise = rng.normal(size=_ROWS)
    if "wandering" in kind:
        keep = rng.uniform(0.8, 0.98)
        noise = 0.3 * noise + lfilter(
            [0.95 * np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=_ROWS)
        )
    swing = rng.uniform(5, 20)
    day = swing * np.exp(2 * np.sin(2 * np.pi * rows / 144) - 1)
    shapes = {
        "daily": day,
        "daily and wandering": day,
        "weekly": day * np.where(rows // 144 % 7 < 5, 1, 0.3),
        "cycle": swing * np.sin(2 * np.pi * rows / rng.uniform(20, 300)),
        "growing": day + rows * rng.uniform(0.005, 0.05),
    }
    return np.asarray(100 + shapes.get(kind, 0) + noise)
