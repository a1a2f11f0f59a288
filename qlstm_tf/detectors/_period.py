"""Finding the length of a series' cycle."""

import numpy as np
from scipy import ndimage, signal

_LONGEST = 400
_WILD_SHARE = 0.02


def _find_period(series: np.ndarray) -> int:
    """The shortest lag near the top of the autocorrelation, or 0. The series has no gaps."""
    wave, rows = signal.detrend(series.astype(np.float64)), len(series)
    wave = np.clip(wave, *np.quantile(wave, [0.002, 0.998]))
    if wave.std() <= 1e-6 * series.std() or not series.std():
        return 0
    wave -= wave.mean()
    correlation = signal.correlate(wave, wave, method="fft")[rows - 1 :] / (wave @ wave)
    reach = min(_LONGEST, rows // 2)
    peaks, _ = signal.find_peaks(correlation[: reach + 10], height=0.1, prominence=0.15)
    if not len(peaks):
        return 0
    return int(peaks[np.argmax(correlation[peaks] >= 0.9 * correlation[peaks].max())])


def period_despite_faults(series: np.ndarray) -> int:
    """Like `_find_period`, but two faults cannot pass for a pulse that recurs."""
    period = _find_period(series)
    if not period:
        return 0
    wave = signal.detrend(series)
    limit = np.quantile(np.abs(wave), 1 - _WILD_SHARE)
    wild = wave * (np.abs(wave) > limit)
    pairs = wild[period:] * wild[:-period]
    rests_on_wild = pairs.sum() > wave[period:] @ wave[:-period] / 10
    # A period that is no whole number lets the third pulse slip by a row.
    third = ndimage.maximum_filter1d(np.abs(wild), 3)[2 * period :]
    comes_again = np.minimum(pairs[: len(third)], np.square(third)).sum() > pairs.sum() / 8
    if comes_again or not rests_on_wild:
        return period
    return _find_period(np.clip(wave, -limit, limit))
