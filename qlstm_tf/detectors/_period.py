"""Finding the length of a series' cycle."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

_LONGEST = 400
_WILD_SHARE = 0.02


class Rhythm(NamedTuple):
    """Both are in rows, and 0 if there is none."""

    period: int  # the shortest that fits well, such as a day
    cycle: int  # the one after which the series repeats best, such as a week


def find_rhythm(series: np.ndarray) -> Rhythm:
    """Read the rhythm of a series without gaps from the peaks of its autocorrelation."""
    wave, rows = signal.detrend(series.astype(np.float64)), len(series)
    wave = np.clip(wave, *np.quantile(wave, [0.002, 0.998]))
    if wave.std() <= 1e-6 * series.std() or not series.std():
        return Rhythm(0, 0)
    wave -= wave.mean()
    likeness = signal.correlate(wave, wave, method="fft")[rows - 1 :] / (wave @ wave)
    reach = min(_LONGEST, rows // 2)
    peaks, _ = signal.find_peaks(likeness[: reach + 10], height=0.1, prominence=0.15)
    if not len(peaks):
        return Rhythm(0, 0)
    period = peaks[np.argmax(likeness[peaks] >= 0.9 * likeness[peaks].max())]
    # Long lags overlap fewer rows, which must not count against them here.
    fit = likeness[peaks] * rows / (rows - peaks)
    cycle = peaks[np.argmax(fit >= fit.max() - 0.02)] if fit.max() > 0.4 else 0
    return Rhythm(int(period), int(cycle))


def period_despite_faults(series: np.ndarray) -> int:
    """Like `find_rhythm(series).period`, but two faults cannot pass for a pulse that recurs."""
    period = find_rhythm(series).period
    if not period:
        return 0
    wave = signal.detrend(series)
    limit = np.quantile(np.abs(wave), 1 - _WILD_SHARE)
    wild = wave * (np.abs(wave) > limit)
    pairs = wild[period:] * wild[:-period]
    is_swayed = pairs.sum() > wave[period:] @ wave[:-period] / 10
    # A period that is no whole number lets the third pulse slip by a row.
    third = ndimage.maximum_filter1d(np.abs(wild), 3)[2 * period :]
    comes_again = np.minimum(pairs[: len(third)], np.square(third)).sum() > pairs.sum() / 8
    if comes_again or not is_swayed:
        return period
    return find_rhythm(np.clip(wave, -limit, limit)).period
