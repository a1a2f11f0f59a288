"""A series to check an export on, since a detector does not keep its training series."""

import numpy as np

from qlstm_tf.export._check import Sample
from qlstm_tf.runtime import Stream
from qlstm_tf.scoring._scaling import Scaling

_CALM_ROWS, _ROUGH_ROWS = 700, 500
# 01:00 UTC on 31 March 2024, when Europe's clocks changed. The rough rows begin then.
_TROUBLE_STARTS = 1_711_846_800.0


def probe_series(stream: Stream, scaling: Scaling, step: float) -> Sample:
    """Return rows `step` seconds apart: plausible ones, and then every kind of trouble."""
    rng = np.random.default_rng(0)
    seconds = _stamps(stream.warmup + _CALM_ROWS, step)
    rows = _plausible_rows(stream, scaling, seconds, rng)
    rough, spread = rows[-_ROUGH_ROWS:], scaling.spread
    rough[10], rough[20:45], rough[60:70, 0] = np.nan, np.nan, np.nan
    rough[80], rough[81, -1] = np.inf, -np.inf
    rough[120, 0] += 5 * spread[0]
    rough[170, -1] -= 12 * spread[-1]
    rough[200:240] = rough[199]
    rough[260:360] += np.sin(np.arange(100) / 4)[:, None] * spread
    rough[380:] += 3 * spread
    rough[450] += 40 * spread
    return Sample(np.vstack([np.full_like(rows[:2], np.nan), rows]), np.r_[np.nan, np.nan, seconds])


def _stamps(calm_rows: int, step: float) -> np.ndarray:
    """Even stamps, and then a gap and some that are missing, repeated, late or absurd."""
    seconds = _TROUBLE_STARTS + step * np.arange(-calm_rows, _ROUGH_ROWS)
    rough = seconds[calm_rows:]
    rough[100:] += 30 * step
    rough[140:143], rough[150], rough[160], rough[185] = np.nan, rough[149], rough[155], 0
    return seconds


def _plausible_rows(
    stream: Stream, scaling: Scaling, seconds: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw each row around the band that the detector would give if the last row came again."""
    centre, spread = scaling.centre, scaling.spread
    rows = np.empty((len(seconds), len(centre)))
    row = centre + 0.5 * spread
    # The noise grows, so that scores pass through the threshold, where flags are easiest to flip.
    for index, noise in enumerate(np.linspace(0.1, 0.6, len(seconds))):
        peek = stream.copy().update(row, seconds[index])
        middle, width = np.array(peek.expected), np.subtract(peek.upper, peek.lower)
        if not np.isfinite(middle + width).all():
            middle, width = row, 0.5 * spread
        row = middle + noise * np.clip(width, 0.01 * spread, spread) * rng.normal(size=len(centre))
        rows[index] = row = np.clip(row, centre - 3 * spread, centre + 3 * spread)
        stream.update(row, seconds[index])
    return rows
