"""Setting aside gross faults in training data, so that they cannot pass for normal.

Rare values are no faults: a heavy tail thins out smoothly, and must stay if the false alarm rate
is to hold. Faults stand apart from the tail, beyond a gap.
"""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, special

from qlstm_tf.detectors._period import period_despite_faults

_BLOCK = 16
# What fills more of a series than this is part of its nature.
_LARGEST_SHARE = 0.2


def without_faults(values: np.ndarray) -> np.ndarray:
    """Return `[rows, channels]` with NaN for lone spikes and for stretches that are far off."""
    faulty = np.column_stack([_faults(channel) for channel in values.T])
    return np.where(faulty, np.nan, values)


def _faults(channel: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(np.isfinite(channel))
    faulty = np.zeros(len(channel), bool)
    if len(known) < 4 * _BLOCK or not np.ptp(channel[known]):
        return faulty
    series = _dithered(channel[known] - np.median(channel[known]))
    whole = np.interp(np.arange(len(channel)), known, series)
    period = period_despite_faults(whole)
    level, unseasonal = (view[known] for view in _departures(whole, period))

    # Many neighbours suit a noisy series, and the nearest two a wandering one.
    spikes = np.zeros(len(known), bool)
    for reach in (3, 1):
        jumps = np.minimum(_jumps(level, reach), _jumps(unseasonal, reach))
        spikes |= jumps > gap_limit(jumps, most=0.08)

    stretches = _odd_stretches(series, level, unseasonal, period)
    faulty[known] = spikes | (stretches & (stretches.mean() <= _LARGEST_SHARE))
    return faulty


def _odd_stretches(
    series: np.ndarray, level: np.ndarray, unseasonal: np.ndarray, period: int
) -> np.ndarray:
    """Mark the blocks of rows whose level, noise or stillness stands apart."""

    def typical(rows: np.ndarray) -> np.ndarray:
        return np.median(_blocks(np.abs(rows), _BLOCK), axis=1)

    motion = typical(np.diff(series, prepend=series[0]))
    noise = np.minimum(*(typical(np.diff(v, 2, prepend=v[:2])) for v in (level, unseasonal)))
    stillness = np.median(motion) / (motion + 0.02 * np.median(motion) + 1e-300)
    signs = [(_BLOCK, sign) for sign in (typical(level), typical(unseasonal), noise, stillness)]
    if period:
        # A fault of many cycles repeats itself, but shows in each cycle's mean or swing.
        size = period * -(-_BLOCK // period)
        cycles = _blocks(level, size)[: len(level) // size]
        for summary in cycles.mean(axis=1), cycles.std(axis=1):
            signs.append((size, np.abs(summary - np.median(summary))))

    marked = np.zeros(len(series), bool)
    for size, sign in signs:
        odd = np.repeat(sign > gap_limit(sign, most=0.1), size)[: len(series)]
        marked[: len(odd)] |= odd
    # A fault starts and ends somewhere next to the blocks that it fills.
    return ndimage.maximum_filter1d(marked, 2 * _BLOCK + 1)


def _dithered(series: np.ndarray) -> np.ndarray:
    """Blur by the sensor's resolution, or each step to the next whole number would be a gap."""
    steps = np.abs(np.diff(series))
    moves = steps[steps > 0]
    # A coarse sensor repeats itself, and rounding in a historian may add tiny moves to its steps.
    is_coarse = len(moves) < 0.9 * len(steps)
    resolution = np.quantile(moves, 0.85 if is_coarse else 0.05) if len(moves) >= 20 else 0
    return series + resolution * np.random.default_rng(0).uniform(-0.5, 0.5, len(series))


def _departures(series: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the distance from the slow level, and the part of it that no nearby cycle shows."""
    rows = len(series)
    # A running median cannot follow a trend to its ends, so the straight part goes first.
    slope = np.median(series[rows // 3 :] - series[: -(rows // 3)]) / (rows // 3)
    level = pd.Series(series - slope * np.arange(rows))
    span = max(2 * _BLOCK, period, rows // 5)
    level -= level.rolling(span - span % (period or 1), center=True).median().ffill().bfill()
    if not period:
        return level.to_numpy(), level.to_numpy()
    cycles = pd.concat([level.shift(k * period) for k in (-3, -2, -1, 1, 2, 3)], axis=1)
    unseasonal = level - cycles.median(axis=1).fillna(0)
    # With cycles on one side only, a period that is no whole number leaves a false remainder.
    ends = np.r_[: min(3 * period, rows // 2), -min(3 * period, rows // 2) : 0]
    nearest = cycles.rsub(level, axis=0).take(ends).abs().min(axis=1)
    unseasonal.iloc[ends] = unseasonal.iloc[ends].clip(-nearest, nearest)
    return level.to_numpy(), unseasonal.to_numpy()


def _jumps(series: np.ndarray, reach: int) -> np.ndarray:
    """Each row's distance from its neighbours' median, less what a spike next door explains."""
    windows = sliding_window_view(np.pad(series, reach, mode="reflect"), 2 * reach + 1)
    jumps = np.abs(series - np.median(np.delete(windows, reach, axis=1), axis=1))
    largest = ndimage.maximum_filter1d(jumps, 3)
    return np.where(jumps == largest, jumps, np.abs(jumps - largest / 2)) if reach == 1 else jumps


def _blocks(series: np.ndarray, size: int) -> np.ndarray:
    return np.pad(series, (0, -len(series) % size), mode="reflect").reshape(-1, size)


def gap_limit(sizes: np.ndarray, most: float) -> float:
    """The size beyond which at most a share `most` stand apart from the others; else infinity.

    In a smooth tail, the spacing of the sorted sizes times their rank changes slowly. A gap is a
    run of ranks where that product is far larger than just below.
    """
    descending = np.sort(sizes)[::-1]
    for top in np.unique(np.geomspace(1, max(most * len(sizes), 1), 40).astype(int))[::-1]:
        edge = int(1.25 * top) + 2
        base = min(3 * edge + 8, len(sizes) * 2 // 3)
        if base <= edge:
            continue
        high, middle, low = descending[[top - 1, edge - 1, base - 1]]
        above = (high - middle) / (special.digamma(edge) - special.digamma(top))
        below = (middle - low) / (special.digamma(base) - special.digamma(edge))
        chance = special.fdtri(2 * (edge - top), 2 * (base - edge), 0.99)
        if above > 2 * chance * below and high > 1.5 * middle:
            tail_end = max(middle + below * np.log(10 * edge), 1.25 * middle)
            return float(min(tail_end, (high + middle) / 2))
    return np.inf
