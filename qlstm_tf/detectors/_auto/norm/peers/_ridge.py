"""Fitting a `Regression`: for each target, the terms and the ridge that suit rows left out."""

from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from qlstm_tf.detectors._auto._maths import FINEST
from qlstm_tf.detectors._auto.norm.peers._regression import BENDS, LAGS, Regression, Terms, bends_of
from qlstm_tf.detectors._auto.norm.peers._screening import FINEST_ERROR, without_faults
from qlstm_tf.scoring._memory import Memory

# Each fit leaves out two whole stretches, since neighbouring rows would vouch for each other.
FOLDS = 3
# In units of each input's variance.
_RIDGES = (1e-1, 3e-3, 1e-4)
# More terms, or a weaker ridge, must cut the error to this share.
_BETTER = 0.97
# The richest terms that leave so many rows for each, and are few enough to fit in a second or so.
_ROWS_A_TERM, _MOST_TERMS, _MOST_ROWS = 6, 600, 12_000
# Each round of screening shows more of a fault.
_SCREENINGS = 3
# A long fault spoils the very fit that should show it. So the first round leaves out a third of
# the rows, if that cuts an error to this share.
_DISCORD = 0.6


class Target(NamedTuple):
    channel: int
    hidden: tuple[int, ...]  # the channels that it may not be told from, itself included


class FittedRegression(NamedTuple):
    regression: Regression
    fold: np.ndarray  # [rows, FOLDS]: 1 for the fit that has not seen the row
    errors: np.ndarray  # [rows, targets], of that fit
    expected: np.ndarray  # by that fit
    is_sound: np.ndarray  # [rows]: those that were fitted on
    shares: np.ndarray  # [inputs, targets]: the deviation of what each input adds
    gains: np.ndarray  # [inputs, targets]: how far an error in the input moves the target


def fit_regression(
    value: np.ndarray,
    elapsed: np.ndarray,
    usable: np.ndarray,
    inputs: list[int],
    targets: Sequence[Target],
    screens: bool,
) -> FittedRegression:
    """`value` is `[rows, channels]` without gaps, and `usable` marks the rows to learn from."""
    terms = _richest_terms(value[usable], inputs)
    table = np.asarray(terms.of(value, elapsed, Memory())).reshape(len(value), -1, len(inputs))
    wanted = value[:, [target.channel for target in targets]]
    hidden = np.array([np.isin(inputs, target.hidden) for target in targets])
    part = np.minimum(2 * FOLDS * np.cumsum(usable) // usable.sum(), 2 * FOLDS - 1)
    bends, count = len(terms.bends), table.shape[1]
    lags = list(range(1 + bends, count, max(terms.lagged, 1)))
    plain = [0, *lags]
    choices = [*dict.fromkeys(map(tuple, ([0], plain, [*range(1 + bends), *lags], range(count))))]

    def errors_of(slopes: np.ndarray, offsets: np.ndarray, fold: np.ndarray) -> np.ndarray:
        fits = table.reshape(len(table), -1) @ slopes.reshape(len(slopes), -1)
        fits = fits.reshape(len(table), FOLDS, -1) + offsets
        own = np.take_along_axis(fits, fold.reshape(len(table), 1, -1) % FOLDS, axis=1)
        return np.asarray(wanted - own[:, 0])

    is_sound, rough_terms = usable, choices[:3][-1]
    # A fit learns a fault that it has seen. But it must have seen conditions that come only once.
    judges = part[:, None] + (_is_unique(value[:, inputs], part % FOLDS, usable) @ ~hidden.T)
    if screens:
        suspect = _Moments(table, wanted, part, usable).discordant(hidden, rough_terms)
        is_sound = usable & ~np.isin(part, suspect)
    for _ in range(_SCREENINGS * screens):
        rough = _Moments(table, wanted, part, is_sound).best(hidden, [rough_terms], _RIDGES[1:])
        errors = errors_of(*rough, judges)
        was_sound, is_sound = is_sound, without_faults(errors, wanted - errors, usable, is_sound)
        if np.mean(was_sound != is_sound) < 0.01:
            break
    slopes, offsets = _Moments(table, wanted, part, is_sound).best(hidden, choices, _RIDGES)

    mean = slopes.mean(axis=1).reshape(count, len(inputs), -1)
    sample = table[is_sound][:: is_sound.sum() // 2000 + 1]
    shares = np.stack([(sample[..., i] @ mean[:, i]).std(axis=0) for i in range(len(inputs))])
    # The steepest of the slopes between the bends.
    gains = np.abs(np.cumsum(mean[: 1 + bends], axis=0)).max(axis=0)
    inertia = np.zeros((len(LAGS), len(targets)))
    for k, first in enumerate(lags):
        own = slice(first, first + terms.lagged)
        inertia[k] = np.tensordot(sample[:, own], mean[own], 2).var(axis=0)
    regression = Regression(terms, slopes, offsets, inertia)
    fold = np.eye(FOLDS, dtype=np.float32)[part % FOLDS]
    errors = errors_of(slopes, offsets, part).astype(np.float32)
    return FittedRegression(regression, fold, errors, wanted - errors, is_sound, shares, gains)


def _richest_terms(value: np.ndarray, inputs: list[int]) -> Terms:
    room = min(len(value) / _ROWS_A_TERM, _MOST_TERMS) / len(inputs)
    bends = np.array([bends_of(value[:, c]) for c in inputs]).T
    for count, lagged in (BENDS, 1 + BENDS), (BENDS, 1), (0, 1):
        if 1 + count + lagged * len(LAGS) <= room:
            return Terms(inputs, lagged, bends[:count])
    return Terms(inputs, 0, bends[:0])


def _is_unique(value: np.ndarray, part: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Mark the cells that lie beyond their input's range in the other folds."""
    is_unique = np.zeros(value.shape, bool)
    for k in range(FOLDS):
        others = value[usable & (part != k)]
        is_beyond = (value < others.min(axis=0)) | (value > others.max(axis=0))
        is_unique |= (part == k)[:, None] & is_beyond
    return is_unique


class _Moments:
    """The sums of products of each fold's rows, from which any ridge regression follows."""

    def __init__(
        self, table: np.ndarray, wanted: np.ndarray, part: np.ndarray, rows: np.ndarray
    ) -> None:
        chosen = np.flatnonzero(rows)[:: rows.sum() // _MOST_ROWS + 1]
        _, count, self._inputs = table.shape
        units = np.tile(np.maximum(table[chosen, 0].std(axis=0), FINEST), count)
        both = np.column_stack([table[chosen].reshape(len(chosen), -1) / units, wanted[chosen]])
        self._centre, self._units = both.mean(axis=0, dtype=float), units
        both = np.column_stack([both - self._centre, np.ones(len(both))])
        self._parts = [(own := both[part[chosen] == k]).T @ own for k in range(2 * FOLDS)]
        self._sums = [self._parts[k] + self._parts[k + FOLDS] for k in range(FOLDS)]

    def discordant(self, hidden: np.ndarray, choice: Sequence[int]) -> list[int]:
        """The two neighbouring parts without which some target is fitted far better, if any."""

        def errors(sums: np.ndarray) -> np.ndarray:
            contrasts = self._solved(sums, hidden, choice, _RIDGES[-1])
            squares = (sums @ contrasts * contrasts).sum(axis=0) / sums[-1, -1]
            return np.asarray(np.sqrt(np.abs(squares)) + FINEST_ERROR)

        whole = np.sum(self._sums, axis=0)
        without = [errors(whole - first - second) for first, second in pairwise(self._parts)]
        shares = np.min(without / errors(whole), axis=1)
        return [int(shares.argmin()), int(shares.argmin()) + 1] if shares.min() < _DISCORD else []

    def best(
        self, hidden: np.ndarray, choices: Sequence[Sequence[int]], ridges: Sequence[float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the slopes and the offsets. `hidden` is `[targets, inputs]`."""
        terms, targets = len(self._units), len(hidden)
        best, least = np.zeros((FOLDS, terms + targets + 1, targets)), np.full(targets, np.inf)
        others = np.sum(self._sums, axis=0) - self._sums
        for choice, ridge in product(choices, ridges):
            contrasts = np.array([self._solved(sums, hidden, choice, ridge) for sums in others])
            squares = [
                (sums @ c * c).sum(axis=0) for sums, c in zip(self._sums, contrasts, strict=True)
            ]
            error = np.sqrt(np.abs(squares)).sum(axis=0)
            is_better = error < _BETTER * least
            best[..., is_better], least[is_better] = contrasts[..., is_better], error[is_better]
        slopes = -best[:, :terms]
        offsets = self._centre[terms:] - best[:, -1] - self._centre[:terms] @ slopes
        return (slopes.transpose(1, 0, 2) / self._units[:, None, None]).astype(np.float32), offsets

    def _solved(
        self, sums: np.ndarray, hidden: np.ndarray, choice: Sequence[int], ridge: float
    ) -> np.ndarray:
        """What turns a row of terms, targets and 1 into each target's error."""
        means = sums[-1] / max(sums[-1, -1], 1)
        covariance = sums / max(sums[-1, -1], 1) - np.outer(means, means)
        used = np.add.outer(np.multiply(choice, self._inputs), range(self._inputs)).ravel()
        targets = len(self._units) + np.arange(len(hidden))
        precision = np.linalg.inv(covariance[np.ix_(used, used)] + ridge * np.eye(len(used)))
        slopes = precision @ covariance[np.ix_(used, targets)]
        # One inverse serves all targets: holding the hidden terms at 0 is a small correction.
        for t, marks in enumerate(hidden):
            out = np.flatnonzero(np.tile(marks, len(choice)))
            pull = np.linalg.solve(precision[np.ix_(out, out)], slopes[out, t])
            slopes[:, t] -= precision[:, out] @ pull
            slopes[out, t] = 0
        contrasts = np.zeros((len(sums), len(hidden)))
        contrasts[used], contrasts[targets] = -slopes, np.eye(len(hidden))
        contrasts[-1] = -means @ contrasts
        return contrasts
