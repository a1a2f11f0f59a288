"""Deciding which channels their peers explain, and which drive the rest."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qlstm_tf.detectors._auto._maths import FINEST
from qlstm_tf.detectors._auto._series import Series
from qlstm_tf.detectors._auto.norm._level import Level
from qlstm_tf.detectors._auto.norm._spread import STEP_SIGMAS
from qlstm_tf.detectors._auto.norm.peers._peers import Peers
from qlstm_tf.detectors._auto.norm.peers._regression import Regression
from qlstm_tf.detectors._auto.norm.peers._ridge import FittedRegression, Target, fit_regression
from qlstm_tf.detectors._auto.norm.peers._scatter import fit_scatter
from qlstm_tf.detectors._auto.norm.peers._screening import FINEST_ERROR
from qlstm_tf.detectors._auto.readings._readings import Reading, Readings

# Peers are used if they leave this share of the own norm's error: half of its variance.
_EXPLAINED = 0.7
# Channels that are correlated so closely may fail together, and are also hidden together.
_TWINS = 0.98
_FEWEST_ROWS = 200
# A peer is named, and counts as a driver, if it adds this share of what the foremost adds.
_NAMED_SHARE, _MOST_NAMED = 0.3, 3
# A channel rests at an end of its range if this share of its rows lie within as much of it.
_RESTING = 0.03
# Beyond this quantile there may be faults.
_TAIL = 0.995
_UNBOUNDED = 1e30


class FittedPeers(NamedTuple):
    peers: Peers
    fold: np.ndarray  # [rows, folds]: 1 for the fit that has not seen the row
    is_faulty: np.ndarray  # [rows]: those that were screened out
    sources: dict[int, list[int]]  # for each explained channel, the peers that count most


def fit_peers(
    series: Series,
    own_errors: np.ndarray,
    readings: Readings,
    level: Level,
    judged: np.ndarray,
    screens: bool,
) -> FittedPeers | None:
    """`own_errors` are those of each channel's own norm, and `level` is that norm's."""
    reading = series.reading
    inputs, usable = _usable(reading, np.flatnonzero(readings.turn == 0).tolist())
    if len(inputs) < 2 or not judged[inputs].any():
        return None
    targets = _targets(reading.value[usable], inputs, judged)
    fitted = fit_regression(reading.value, _elapsed(series), usable, inputs, targets, screens)
    sound, channels = fitted.is_sound, np.array([target.channel for target in targets])
    # A level that has moved in the screened rows spoils the own norm, and no peer is to thank.
    plain = reading.value[sound] - reading.value[sound].mean(axis=0)
    alone = np.minimum(_size(own_errors[sound]), _size(plain))[channels]
    kept = _size(fitted.errors[sound]) < _EXPLAINED * alone - FINEST
    if not kept.any():
        return None

    channels, count = channels[kept], reading.value.shape[1]
    value, errors = reading.value[sound][:, channels], fitted.errors[sound][:, kept]
    limits, expected = _resting_limits(reading.value[usable][:, channels]), value - errors
    errors = value - np.clip(expected, *limits)
    spread = fit_scatter(
        errors, expected, np.maximum(readings.step[channels] / STEP_SIGMAS, FINEST_ERROR)
    )
    steps = np.square(np.diff(fitted.expected, axis=0, prepend=fitted.expected[:1]))[sound][:, kept]
    excess = np.square(errors) - np.square(spread.at(expected))
    slip = (excess * steps).sum(axis=0) / (np.square(steps).sum(axis=0) + FINEST)
    gains, stand_in = np.zeros((count, len(channels))), np.zeros((len(channels), count))
    gains[inputs] = np.square(fitted.gains[:, kept])
    explained, first = np.unique(channels, return_index=True)
    stand_in[first, explained] = 1
    follows, slopes = level.follows[channels] > 0, np.zeros(len(channels))
    peers = Peers(
        channels=channels.tolist(),
        regression=_only(fitted, kept),
        limits=limits,
        gains=gains,
        stand_in=stand_in,
        slip=np.sqrt(np.maximum(slip, 0)),
        level=Level.fit(errors, int(level.block), int(level.window), follows, slopes),
        spread=spread,
    )
    shares = fitted.shares[:, kept]
    sources = {
        int(c): _foremost(shares[:, v], inputs) for c, v in zip(explained, first, strict=True)
    }
    return FittedPeers(peers, fitted.fold, usable & ~sound, sources)


def fit_given(
    series: Series, rest: np.ndarray, given: np.ndarray, screens: bool
) -> FittedRegression:
    """What the `given` channels explain of `rest`, the others less their calendars."""
    reading, inputs = series.reading, np.flatnonzero(given).tolist()
    value = np.where(given, reading.value, rest).astype(np.float32)
    usable = reading.seen.min(axis=1) > 0
    if usable.mean() < 0.5:
        usable = reading.seen.max(axis=1) > 0
    targets = [Target(c, tuple(inputs) if given[c] else ()) for c in range(len(given))]
    return fit_regression(value, _elapsed(series), usable, inputs, targets, screens)


def _elapsed(series: Series) -> np.ndarray:
    """No fading mean spans two runs."""
    return np.where(series.opens > 0, np.float32(np.inf), series.moment.elapsed)


def _usable(reading: Reading, channels: list[int]) -> tuple[list[int], np.ndarray]:
    """The channels that vary and mostly have values together, and the rows in which they do."""
    seen, usable = reading.seen > 0, reading.seen.max(axis=1) > 0
    inputs: list[int] = []
    enough = max(usable.sum() / 2, _FEWEST_ROWS)
    for c in sorted(channels, key=lambda c: -seen[:, c].sum()):
        both = usable & seen[:, c]
        if both.sum() >= enough and reading.value[both, c].std() > FINEST:
            inputs, usable = [*inputs, c], both
    return sorted(c for c in inputs if reading.value[usable, c].std() > FINEST), usable


def _targets(value: np.ndarray, inputs: list[int], judged: np.ndarray) -> list[Target]:
    are_twins = np.abs(np.corrcoef(value[:, inputs].T)) > _TWINS
    twins = [tuple(np.compress(marks, inputs).tolist()) for marks in are_twins]
    targets = [Target(c, (c,)) for c in inputs]
    targets += [
        Target(c, own) for c, own in zip(inputs, twins, strict=True) if 1 < len(own) < len(inputs)
    ]
    return [target for target in targets if judged[target.channel]]


def _size(errors: np.ndarray) -> np.ndarray:
    """The root mean square, in which the few largest count for no more than the next."""
    sizes = np.abs(np.nan_to_num(errors))
    return np.asarray(
        np.sqrt(np.square(np.minimum(sizes, np.quantile(sizes, _TAIL, axis=0))).mean(0))
    )


def _only(fitted: FittedRegression, kept: np.ndarray) -> Regression:
    whole = fitted.regression
    parts = {name: getattr(whole, name)[..., kept] for name in ("slopes", "offsets", "inertia")}
    return replace(whole, **parts)


def _resting_limits(value: np.ndarray) -> np.ndarray:
    """Most channels thin out towards an end of their range. One that piles up there rests."""
    shares = np.array([1 - _TAIL, _RESTING, 0.5])
    limits = []
    for sign in -1, 1:
        outer, inner, middle = np.quantile(sign * value, 1 - shares, axis=0)
        rests = outer - inner <= _RESTING * (outer - middle)
        limits.append(sign * np.where(rests, outer, _UNBOUNDED))
    return np.array(limits)


def _foremost(shares: np.ndarray, inputs: list[int]) -> list[int]:
    order = np.argsort(-shares)[:_MOST_NAMED]
    return [inputs[i] for i in order if shares[i] > _NAMED_SHARE * shares.max()]
