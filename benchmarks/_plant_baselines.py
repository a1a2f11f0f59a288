"""Two classic ways to watch a plant. Neither learns after its fit.

Each sets its limits on training rows that the fit did not see, for the detector's default rate.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from sklearn.decomposition import PCA

from benchmarks._plant_measures import Verdicts, Watcher

_FADING_ROWS = (4, 12, 36)
# The penalty grows with the inputs that each training row must pay for.
_LEAST_PENALTY, _PENALTY_AN_INPUT = 1e-3, 0.1
_FOLDS = 3
_STRETCHES, _HELD_OUT_SHARE = 4, 0.25
# In a channel's standard deviations; one that its peers give exactly would have no unit.
_LEAST_ERROR = 0.01
_PCA_VARIANCE = 0.9
_NORMAL_SHARE = 0.999
# An alert takes so many flags in a row, after so many rows without such a streak.
_STREAK, _REST = 3, 32


def pca(normal: pd.DataFrame) -> Watcher:
    """Hotelling's T² within the principal components, and the squared error (SPE) outside them."""
    rows, is_held_out = _standardised(normal, normal).to_numpy(), held_out(len(normal))
    model = PCA(_PCA_VARIANCE).fit(rows[~is_held_out])

    def contributions(table: pd.DataFrame) -> np.ndarray:
        """`[rows, 2, channels]`; each statistic is the sum over the channels."""
        centred = _standardised(table, normal).to_numpy() - model.mean_
        inside, axes = centred @ model.components_.T, model.components_
        whitened = inside / np.sqrt(model.explained_variance_) @ axes
        return np.square(np.stack([whitened, centred - inside @ axes], axis=1))

    limits = np.quantile(contributions(normal)[is_held_out].sum(axis=2), _NORMAL_SHARE, axis=0)

    def watch(table: pd.DataFrame) -> Verdicts:
        shares = contributions(table) / limits[:, None]
        worse = shares[np.arange(len(table)), shares.sum(axis=2).argmax(axis=1)]
        return _verdicts(worse.sum(axis=1), table.columns[worse.argmax(axis=1)])

    return watch


def ridge(normal: pd.DataFrame) -> Watcher:
    """Each channel's distance from what the others predict, and the fading means of that."""
    rows, fold = features_of(normal, normal), np.arange(len(normal)) * 2 * _FOLDS // len(normal)
    fits = [_regression(rows[fold % _FOLDS != k]) for k in range(_FOLDS)]

    def by_fit(table: pd.DataFrame) -> np.ndarray:
        features = features_of(table, normal)
        return np.array([fit(features) for fit in fits])

    def residuals(table: pd.DataFrame) -> np.ndarray:
        return _with_means(pd.DataFrame(by_fit(table).mean(axis=0)))

    unseen = _with_means(pd.DataFrame(by_fit(normal)[fold % _FOLDS, np.arange(len(normal))]))
    usual = usual_error(unseen)
    limit = np.quantile(np.abs(unseen / usual).max(axis=(1, 2)), _NORMAL_SHARE)

    def watch(table: pd.DataFrame) -> Verdicts:
        sizes = np.abs(residuals(table) / usual).max(axis=2) / limit
        return _verdicts(sizes.max(axis=1), table.columns[sizes.argmax(axis=1)])

    return watch


def _regression(rows: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function from features to each channel's residual. One inverse serves them all."""
    _, channels, each = rows.shape
    inputs = rows.reshape(len(rows), -1)
    penalty = max(_LEAST_PENALTY, _PENALTY_AN_INPUT * inputs.shape[1] / len(rows))
    precision = np.linalg.inv(np.cov(inputs.T) + penalty * np.eye(inputs.shape[1]))
    owns = np.arange(inputs.shape[1]).reshape(channels, each)
    weights = np.array([np.linalg.solve(precision[np.ix_(c, c)], precision[c])[0] for c in owns])
    return lambda new: (new.reshape(len(new), -1) - inputs.mean(axis=0)) @ weights.T


def features_of(table: pd.DataFrame, normal: pd.DataFrame) -> np.ndarray:
    return _with_means(_standardised(table, normal))


def held_out(rows: int) -> np.ndarray:
    """Mark the ends of a few stretches, as single rows would be too like their neighbours."""
    return (np.arange(rows) * _STRETCHES / rows) % 1 >= 1 - _HELD_OUT_SHARE


def usual_error(residuals: np.ndarray) -> np.ndarray:
    return np.maximum(np.sqrt(np.square(residuals).mean(axis=0)), _LEAST_ERROR)


def _standardised(table: pd.DataFrame, normal: pd.DataFrame) -> pd.DataFrame:
    # A channel that never moved in training keeps its own units.
    return (table - normal.mean()) / normal.std().where(normal.max() > normal.min(), 1)


def _with_means(table: pd.DataFrame) -> np.ndarray:
    return np.stack([table, *(table.ewm(alpha=1 / rows).mean() for rows in _FADING_ROWS)], axis=2)


def _verdicts(score: np.ndarray, blamed: pd.Index) -> Verdicts:
    """A `score` of 1 is the limit."""
    streaks = np.flatnonzero(pd.Series(score > 1).rolling(_STREAK).sum() == _STREAK)
    first = streaks[np.diff(streaks, prepend=-np.inf) > _REST]
    return Verdicts(score, score > 1, np.isin(np.arange(len(score)), first), blamed.to_numpy())
