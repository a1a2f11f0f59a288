"""Historians store a value when it changes enough, and fill in the rows between on export."""

import numpy as np

# In this share of its rows, such a channel goes on as it did in the row before.
_FILLED = 0.7
# Fewer stored values than this may be faults on a constant, or a few settings.
_FEWEST_STORED = 8
# No sensor resolves a smaller share of its reading, though a line through two readings does.
_FINEST_SHARE = 1e-4


def stored_change(values: np.ndarray, steps: np.ndarray) -> float:
    """The usual change between stored values, if the rest are held or lie on lines; else 0.

    `steps` are the times of the `values`.
    """
    moves = np.diff(values)
    if len(values) < 4 * _FEWEST_STORED or not moves.any():
        return 0
    slopes = moves / np.maximum(np.diff(steps), 1e-9)
    is_held = np.mean(moves == 0) > _FILLED
    bends = np.abs(moves[1:] if is_held else np.diff(slopes))
    # A line that is rounded wavers by its last digit.
    rounding = 0 if is_held else min(_grid(values), float(np.median(np.abs(moves))))
    is_bend = bends > 2.1 * rounding + 1e-12 * np.abs(values[1:-1])
    if 1 - is_bend.mean() < _FILLED or not (is_held or _is_straight(values, is_bend, rounding)):
        return 0

    corners = 1 + np.flatnonzero(is_bend & ~np.r_[False, is_bend[:-1]])
    stored = values[corners + is_held]
    least = 0 if is_held else _FINEST_SHARE * abs(float(np.median(values)))
    # Corners that come on time are a waveform's, and values that return are bursts on a floor.
    is_timed = len(corners) > 2 and np.diff(corners).std() < np.diff(corners).mean() / 10
    rests = np.unique(values, return_counts=True)[1].max() > len(values) / 2
    if len(np.unique(stored)) < _FEWEST_STORED or rests or (is_timed and not is_held):
        return least
    return max(float(np.median(np.abs(np.diff(stored)))), least)


def _grid(values: np.ndarray) -> float:
    """The rounding of the values: their last decimal place, or that of float32 if it is more."""
    single = float(np.spacing(np.float32(np.median(np.abs(values)))))
    places = (n for n in range(9) if np.allclose(values[:500], values[:500].round(n), 1e-14, 0))
    return max(10.0 ** -next(places, 16), single)


def _is_straight(values: np.ndarray, is_bend: np.ndarray, rounding: float) -> bool:
    """Whether rows between bends lie on lines, as a smooth curve's or coarse noise's do not."""
    reach = _FEWEST_STORED // 2
    sags = np.abs((values[: -2 * reach] + values[2 * reach :]) / 2 - values[reach:-reach])
    moves = np.abs(values[2 * reach :] - values[: -2 * reach])
    return bool(np.mean((sags <= rounding * 1.01) & (moves > 2 * rounding)) > 0.3)
