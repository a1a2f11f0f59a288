"""Finding the length of a series' cycle."""

import numpy as np
from scipy import signal

LONGEST_PERIOD = 400


def find_period(series: np.ndarray) -> int:
    """Return the rows in one cycle of a series without gaps, or 0 if it has no short cycle."""
    wave = signal.detrend(series.astype(np.float64))
    wave = np.clip(wave, *np.quantile(wave, [0.002, 0.998]))
    if wave.std() <= 1e-6 * series.std() or not series.std():
        return 0
    wave -= wave.mean()
    likeness = signal.correlate(wave, wave, method="fft")[len(wave) - 1 :] / (wave @ wave)
    reach = min(LONGEST_PERIOD, len(wave) // 2)
    peaks, _ = signal.find_peaks(likeness[: reach + 10], height=0.1, prominence=0.15)
    if not len(peaks):
        return 0
    # Multiples of a period match about as well as the period itself.
    return int(peaks[np.argmax(likeness[peaks] >= 0.9 * likeness[peaks].max())])
