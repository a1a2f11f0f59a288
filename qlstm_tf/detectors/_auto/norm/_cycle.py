"""Finding a cycle in the values alone, and what the neighbouring cycles say of each row."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal

from qlstm_tf.detectors._auto._maths import FINEST, bridged, centred_mean, median_or

# A cycle is the norm only if it cuts the mean error by this share; a heartbeat's is too loose.
_LEAST_GAIN = 0.15
_FEWEST_CYCLES = 3.5
_NEIGHBOURS = 8
_CANDIDATES = 4
_TRIAL_ROWS = 20_000


class Cycle(NamedTuple):
    """Both are in rows, and 0 if there is none."""

    rhythm: float  # the shortest that the autocorrelation shows, however loosely it is kept
    period: float  # the one after which the values repeat well enough to serve as the norm


def find_cycle(series: np.ndarray) -> Cycle:
    """`series` is one channel without its level, and may have gaps."""
    known = series[np.isfinite(series)]
    if len(known) < 12 or np.ptp(known) < FINEST:
        return Cycle(0, 0)
    wave = np.clip(bridged(series), *np.quantile(known, [0.002, 0.998]))
    candidates = _candidates(wave)
    # Clipped harder, a few large faults cannot hide a small cycle.
    candidates += _candidates(np.clip(wave, *np.quantile(known, [0.05, 0.95])))
    period, least = 0.0, 1 - _LEAST_GAIN
    for candidate in sorted({round(found, 3) for found in candidates}):
        if len(series) >= _FEWEST_CYCLES * candidate:
            share = _error_share(series, candidate)
            if share < least:
                period, least = candidate, (1 - _LEAST_GAIN / 2) * share
    return Cycle(candidates[0] if candidates else 0, period)


def cycle_error(series: np.ndarray, period: float) -> float:
    """The mean distance of a row from the median of the neighbouring cycles."""
    rows = np.flatnonzero(np.isfinite(series))
    rows = rows[:: len(rows) // _TRIAL_ROWS + 1]
    return float(
        np.abs(series[rows] - ranked(neighbouring_cycles(series, period, rows), 0.5)).mean()
    )


def neighbouring_cycles(series: np.ndarray, period: float, rows: np.ndarray) -> np.ndarray:
    """Return `[rows, neighbours]`: the same phase in the nearest other cycles, or NaN."""
    last = len(series) - 1
    before, after = np.floor(rows / period), np.floor((last - rows) / period)
    # Near either end, the cycles that are missing on one side are taken from the other.
    back = np.minimum(before, np.maximum(_NEIGHBOURS // 2, _NEIGHBOURS - after))
    laps = np.arange(_NEIGHBOURS) - back[:, None]
    places = rows[:, None] + (laps + (laps >= 0)) * period
    if period == round(period):
        # Three times as fast.
        return np.r_[series, np.nan].take(places.astype(int), mode="clip")
    return np.interp(places, np.arange(len(series)), series, right=np.nan)


def without_cycle(series: np.ndarray, period: float) -> np.ndarray:
    """Take out the median at each phase, and leave any trend in."""
    rows, lag = np.arange(len(series)), round(period)
    straight = series - rows * median_or(series[lag:] - series[:-lag], 0) / lag
    profile = pd.Series(straight).groupby((rows % period).astype(int)).transform("median")
    return np.asarray(series - profile.to_numpy())


def ranked(neighbours: np.ndarray, share: float) -> np.ndarray:
    """Each row's quantile of its neighbours that are known, or 0 if none is."""
    ordered = np.sort(neighbours, axis=1)
    place = share * np.maximum(np.isfinite(ordered).sum(axis=1) - 1, 0)
    each = np.arange(len(ordered))
    low, high = (ordered[each, rounding(place).astype(int)] for rounding in (np.floor, np.ceil))
    return np.nan_to_num((low + high) / 2)


def _candidates(wave: np.ndarray) -> list[float]:
    """The rhythm first, then the lags at which the series repeats best."""
    wave, rows = signal.detrend(wave), len(wave)
    if wave.std() < FINEST:
        return []
    likeness = signal.correlate(wave, wave, method="fft")[rows - 1 :] / (wave @ wave)
    height = max(0.1, 3 / np.sqrt(rows))
    peaks, _ = signal.find_peaks(likeness[: rows // 2 + 2], height=height, prominence=0.15)
    if not len(peaks):
        return []
    rhythm = peaks[np.argmax(likeness[peaks] >= 0.9 * likeness[peaks].max())]
    # Long lags overlap fewer rows, which must not count against them.
    peaks = peaks[peaks * _FEWEST_CYCLES <= rows]
    fit = likeness[peaks] * rows / (rows - peaks)
    records = peaks[fit > np.maximum.accumulate(np.r_[0, fit[:-1]]) + 0.005][-_CANDIDATES:]
    return [_refined(wave, likeness, lag) for lag in (rhythm, *records)]


def _refined(wave: np.ndarray, likeness: np.ndarray, lag: int) -> float:
    """Follow the peak through ever later cycles, where a fraction of a row has added up."""
    rows, period, laps = len(wave), float(lag), 1
    fair = likeness * rows / (rows - np.arange(rows))
    while (laps + 0.25) * period < 0.75 * rows and laps <= 64:
        reach = max(1, round(period / 8))
        start = max(round(laps * period) - reach, 1)
        near = fair[start : start + 2 * reach + 1]
        # Noise moves the top of a broad peak, but hardly the middle of its upper part.
        weights = np.maximum(near - (near.max() + near.min()) / 2, 0)
        if near.max() < 0.5 * fair[lag] or not weights.any():
            break
        period = (start + weights @ np.arange(len(near)) / weights.sum()) / laps
        laps *= 2
    is_whole = abs(period - round(period)) * laps < max(0.5, period / 100)
    return float(round(period)) if is_whole else float(period)


def _error_share(series: np.ndarray, period: float) -> float:
    """The mean error of the neighbouring cycles' median, against that of the level alone."""
    rows = np.flatnonzero(np.isfinite(series))
    rows = rows[:: len(rows) // _TRIAL_ROWS + 1]
    # Any smooth series resembles itself a few rows on, so the local mean is taken out first.
    local = series - centred_mean(series, round(_NEIGHBOURS * period))
    alone = np.abs(local[rows] - np.median(local[rows]))
    errors = np.abs(local[rows] - ranked(neighbouring_cycles(local, period, rows), 0.5))
    # Faults are errors for both, and are left out of the comparison.
    shared = np.minimum(alone, errors)
    fair = shared <= np.quantile(shared, 0.95)
    whole = np.abs(series[rows] - np.median(series[rows]))[fair].mean()
    if alone[fair].mean() < whole / 3:
        return 1
    return float(errors[fair].mean() / max(alone[fair].mean(), 1e-12))
