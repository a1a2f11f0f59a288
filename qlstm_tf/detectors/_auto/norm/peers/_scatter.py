"""How far a channel strays from its peers' norm, at each height of that norm."""

import numpy as np

from qlstm_tf.detectors._auto._maths import FINEST
from qlstm_tf.detectors._auto.norm._spread import Spread

# Half of the knots lie evenly over the range and half over the rows: a machine may be at rest in
# most rows, and hardest to predict in the few around a bend.
_KNOTS = 16
# A knot's deviation is drawn towards that of all rows, as if by so many rows of these.
_PRIOR_ROWS = 24


def fit_scatter(errors: np.ndarray, expected: np.ndarray, floors: np.ndarray) -> Spread:
    """Both arrays are `[rows, views]`, of sound rows."""
    shares = np.linspace(0, 1, _KNOTS // 2 + 2)[1:-1]
    outer = _KNOTS / 2 / len(errors)
    low, high = np.quantile(expected, [outer, 1 - outer], axis=0)
    even = np.linspace(low, high, _KNOTS // 2)
    knots = np.sort(np.r_[np.quantile(expected, shares, axis=0), even], axis=0).T
    knots += FINEST * np.arange(_KNOTS)
    squares = np.minimum(np.square(errors), np.quantile(np.square(errors), 1 - outer, axis=0))
    whole, variances = squares.mean(axis=0), np.zeros(knots.shape)
    for v, own in enumerate(knots):
        place = np.interp(expected[:, v], own, np.arange(_KNOTS))
        weights = np.maximum(1 - np.abs(place[:, None] - np.arange(_KNOTS)), 0)
        sums = squares[:, v] @ weights + _PRIOR_ROWS * whole[v]
        variances[v] = sums / (weights.sum(axis=0) + _PRIOR_ROWS)
    typical = np.maximum(np.sqrt(whole), floors)
    # Rows that look at rest may be at the edge of a bend, so no knot is narrower than the whole.
    return Spread(knots, np.maximum(np.sqrt(variances), typical[:, None]), typical, typical)
