"""Evidence with hindsight: how far each window lies from the nearest others, at several sizes."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

Describe = Callable[[np.ndarray, int, np.ndarray], np.ndarray]

# A distance is the mean of so many, so that a fault that comes twice is not its own excuse.
_NEAREST = 3
# Windows are asked about at this share of their size apart.
_OVERLAP = 4
_SHAPE_POINTS = 32
_QUERIES_AT_ONCE = 256


def summaries(series: np.ndarray, size: int, starts: np.ndarray) -> np.ndarray:
    """Eight numbers for each window: five of its values, and three of its steps."""
    steps = np.abs(np.diff(series, prepend=series[0]))
    sums = np.zeros((4, len(series) + 1))
    for total, values in zip(sums, (series, series**2, steps, steps**2), strict=True):
        np.cumsum(values, out=total[1:])
    mean, square, step, step_square = (sums.take(starts + size, 1) - sums.take(starts, 1)) / size
    slope = (series[starts + size - 1] - series[np.maximum(starts - 1, 0)]) / size
    deviations = np.sqrt(np.maximum([square - mean**2, step_square - slope**2], 0))
    top, depth, steepest = (_highest(values, size, starts) for values in (series, -series, steps))
    of_values = mean, deviations[0], top, -depth, top + depth
    return np.array([*of_values, deviations[1], step, steepest]).T


def _highest(values: np.ndarray, size: int, starts: np.ndarray) -> np.ndarray:
    """Each window is covered by two whose size is a power of 2."""
    reach = 1
    while 2 * reach <= size:
        values, reach = np.maximum(values[:-reach], values[reach:]), 2 * reach
    return np.asarray(np.maximum(values[starts], values[starts + size - reach]))


def shapes(series: np.ndarray, size: int, starts: np.ndarray) -> np.ndarray:
    """Each window's outline, whatever its height and swing."""
    pool = max(size // _SHAPE_POINTS, 1)
    points = np.linspace(pool // 2, size - 1 - (pool - 1) // 2, min(size, _SHAPE_POINTS))
    smooth = ndimage.uniform_filter1d(series, pool)
    outlines = sliding_window_view(smooth, size)[starts[:, None], points.round().astype(int)]
    outlines -= outlines.mean(axis=1, keepdims=True)
    return outlines / (outlines.std(axis=1, keepdims=True) + 1e-3)


def distances(
    series: np.ndarray,
    reference: np.ndarray,
    describe: Describe,
    size: int,
    stored: int,
    wanted: tuple[bool, bool],
) -> np.ndarray:
    """Return `[2, rows]`: from the windows of `reference`, and from the others of `series`.

    Each row gets the mean of the windows that hold it. A comparison is NaN if it is not `wanted`,
    or if there are too few rows for it.
    """
    found = np.full((2, len(series)), np.nan)
    if len(series) < size:
        return found
    starts = np.r_[: len(series) - size : max(size // _OVERLAP, 1), len(series) - size]
    own = _spread_over(len(series) - size + 1, stored)
    queries, bank_of_series = np.split(describe(series, size, np.r_[starts, own]), [len(starts)])
    for which, source in enumerate((reference, series)):
        if wanted[which] and len(source) >= (2, 4)[which] * size + _NEAREST:
            bank = bank_of_series
            if not which:
                bank = describe(source, size, _spread_over(len(source) - size + 1, stored))
            units = bank.std(axis=0) + 1e-3 if describe is summaries else 1
            centre, apart = bank.mean(axis=0), (starts, own, size) if which else None
            nearest = _to_nearest((queries - centre) / units, (bank - centre) / units, apart)
            found[which] = _by_row(nearest, starts, size)
    return found


def _spread_over(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(most, count)).astype(int)


def _to_nearest(
    queries: np.ndarray, bank: np.ndarray, apart: tuple[np.ndarray, np.ndarray, int] | None
) -> np.ndarray:
    """`apart` holds where the queries and the stored windows start, and their size."""
    queries, bank = (np.ascontiguousarray(part, np.float32) for part in (queries, bank))
    asked = np.column_stack([queries, np.ones(len(queries), np.float32)])
    held = np.vstack([-2 * bank.T, np.square(bank).sum(axis=1)])
    nearest = np.empty((_NEAREST, len(queries)), int)
    for first in range(0, len(queries), _QUERIES_AT_ONCE):
        part = slice(first, first + _QUERIES_AT_ONCE)
        squared = asked[part] @ held
        if apart is not None:
            starts, own, size = apart[0][part], *apart[1:]
            near = slice(*np.searchsorted(own, [starts[0] - size, starts[-1] + size]))
            squared[:, near][np.abs(starts[:, None] - own[near]) < size] = np.inf
        cells = np.arange(0, squared.size, len(bank))
        for best in nearest[:, part]:
            squared.ravel()[cells + squared.argmin(axis=1, out=best)] = np.inf
    # The product above is too rough for windows that are nearly the same.
    offsets = bank.take(nearest, axis=0) - queries
    return np.asarray(np.sqrt(np.einsum("nqf,nqf->nq", offsets, offsets)).mean(axis=0, dtype=float))


def _by_row(by_window: np.ndarray, starts: Sequence[int] | np.ndarray, size: int) -> np.ndarray:
    count = starts[-1] + 1
    sums = np.r_[0, np.cumsum(np.interp(np.arange(count), starts, by_window))]
    rows = np.arange(count + size - 1)
    first, last = np.maximum(rows - size + 1, 0), np.minimum(rows + 1, count)
    return np.asarray((sums[last] - sums[first]) / (last - first))
