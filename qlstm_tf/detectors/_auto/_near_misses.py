"""Where the norm often nearly fails, a departure from it must also stand out to the eye.

A heartbeat's norm misses every early beat, and a busy server's every slow afternoon. Such a
channel shows many mild events, which a well-fitted one does not, however many faults it has.
"""

import numpy as np
from scipy import ndimage

from qlstm_tf._common._runs import runs
from qlstm_tf.detectors._auto._edges import Stretch, by_row
from qlstm_tf.detectors._auto._grades import GROSS, NOTABLE
from qlstm_tf.detectors._auto._maths import FINEST, bounded, robust_sigma, usual_size
from qlstm_tf.detectors._auto._part import Weight

# A mild event counts for so many rows at most, and not at all so close to a gross one.
_MOST_ROWS, _APART = 9, 12
# Evidence that is only just gross may still be a near miss.
_MILDEST_FAULT = GROSS + 0.5
# The share of rows in mild events that Gaussian noise may reach; short series get the benefit.
_ORDINARY_SHARE, _BENEFIT_ROWS = 0.003, 300
DEEPEST = 3.0
# An event stands out if it has this share of the highest one's height, held between these
# multiples of the usual residual. The discount is whole below the last share of that bar.
_SHARE_OF_HIGHEST, _BARS, _LOW_SHARE = 0.4, (4.0, 12.0), 0.4
# With training rows to compare, an event is discounted by up to so much more unless its windows
# lie between so many deviations of the rank.
_DEEPEST_IF_FAMILIAR, _STRANGE_RANKS = 2.0, (1.0, 2.5)
# The slopes of a tall event are cut off under this share of its height, if so many rows lie there.
_FOOT, _FOOT_ROWS = 0.1, 4
# A tail widens the usual residual by this factor at most; more would be a long fault's doing.
_HEAVIEST = 6.0


def discount(stretches: list[Stretch], rows: int) -> float:
    """By how much to divide the strength of this channel's low events; at least 1."""
    strength = by_row(stretches, rows)
    mild = [
        min(stop - start, _MOST_ROWS)
        for start, stop in runs(strength > NOTABLE)
        if strength[max(start - _APART, 0) : stop + _APART].max() < _MILDEST_FAULT
    ]
    return float(discount_at(np.float32(share(sum(mild), rows))))


def share(count: Weight, rows: int) -> Weight:
    return count / (rows + _BENEFIT_ROWS)


def discount_at(share: Weight) -> Weight:
    """The same from the share of the rows that are near misses, also in the graph."""
    return bounded(share / _ORDINARY_SHARE, 1.0, DEEPEST)


def unless_strange(stretches: list[Stretch], rank: np.ndarray, by: float) -> list[Stretch]:
    """Discount the events whose windows are no stranger than the series' others."""
    least = 1 / np.interp(by, (1, DEEPEST), (1, _DEEPEST_IF_FAMILIAR))
    return [
        found
        if found.cause in ("silence", "stuck")
        else found._replace(
            strength=found.strength
            * np.interp(rank[found.start : found.stop].mean(), _STRANGE_RANKS, (least, 1))
        )
        for found in stretches
    ]


def discounted(stretches: list[Stretch], residuals: np.ndarray, by: float) -> list[Stretch]:
    heights = _heights(residuals)
    bar = np.clip(_SHARE_OF_HIGHEST * heights.max(), *_BARS)
    found = []
    for start, stop, strength, cause in stretches:
        own, parts = heights[start:stop], [(0, stop - start)]
        if cause not in ("silence", "stuck"):
            height = own.max() ** 0.25 * own.mean() ** 0.75
            strength *= np.interp(height, (_LOW_SHARE * bar, bar), (1 / by, 1))
        if cause == "deviation" and by > 1 and own.max() > 0:
            is_high = own > _FOOT * own.max()
            parts = runs(is_high | ndimage.binary_closing(is_high, np.ones(_FOOT_ROWS))).tolist()
        found += [Stretch(start + first, start + last, strength, cause) for first, last in parts]
    return found


def _heights(residuals: np.ndarray) -> np.ndarray:
    """In a deviation that is the same for all rows, as on a chart, and allows for a heavy tail."""
    sizes = np.abs(residuals[np.isfinite(residuals)])
    bulk = max(robust_sigma(sizes), 0.1 * usual_size(sizes), FINEST)
    usual = np.clip(np.quantile(sizes, 0.9) / 1.645, bulk, _HEAVIEST * bulk)
    return np.asarray(np.abs(np.nan_to_num(residuals)) / usual)
