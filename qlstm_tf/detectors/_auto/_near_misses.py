"""Where the norm often nearly fails, a departure from it needs a window that is new as well.

A heartbeat's norm misses every early beat, and a busy server's misses every ordinary burst. Such
a channel shows many mild events, which a well-fitted one does not, however many faults it has.
"""

import numpy as np

from qlstm_tf.detectors._auto._edges import Stretch, by_row
from qlstm_tf.detectors._auto._maths import runs

# A mild event has a strength between these, and counts for so many rows at most.
_MILD, _MOST_ROWS = (3.8, 6.5), 9
# The share of rows in mild events that Gaussian noise may reach; short series get the benefit.
_ORDINARY_SHARE, _BENEFIT_ROWS = 0.001, 1000
_DEEPEST = 4.0
# The discount fades between these novelties.
_FAMILIAR, _NEW = 1.0, 12.0


def discount(stretches: list[Stretch], rows: int) -> float:
    """By how much to divide the strength of this channel's familiar events; at least 1."""
    strength = by_row(stretches, rows)
    mild = [
        min(stop - start, _MOST_ROWS)
        for start, stop in runs(strength > _MILD[0])
        if strength[start:stop].max() < _MILD[1]
    ]
    share = (sum(mild) - max(mild, default=0)) / (rows + _BENEFIT_ROWS)
    return float(np.clip(share / _ORDINARY_SHARE, 1, _DEEPEST))


def discounted(stretches: list[Stretch], novelty: np.ndarray, by: float) -> list[Stretch]:
    def weigh(found: Stretch) -> Stretch:
        if found.cause in ("silence", "stuck"):
            return found
        newness = novelty[found.start : found.stop].max()
        share = np.interp(newness, (_FAMILIAR, _NEW), (1 / by, 1))
        return found._replace(strength=found.strength * share)

    return [weigh(found) for found in stretches]
