"""Broad evidence with hindsight: windows unlike the training rows and the rest of the series."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from qlstm_tf.detectors._auto._maths import bridged
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto.precedent._neighbours import Describe, distances, shapes, summaries

_SIZES = (16, 32, 64, 128, 256, 512)
# Windows that a channel is compared with: fewer when it is one of many.
_STORED, _STORED_OF_MANY = 1024, 256
# Up to this many channels, shapes are compared as well as summaries.
_FEW_CHANNELS = 3
# A channel counts in the pooled curve for so many of its standard deviations at most.
_MOST_POOLED = 20
# The rank is added to its own mean over about so many rows, as faults seldom come alone.
_BLUR = 30
# Distances are in standard deviations of the windows' features; closer than this is the same.
_LEAST_DISTANCE = 0.05
_TINY = 1e-9


@dataclass(frozen=True, eq=False)
class Reference(Part):
    """The last training rows, `[rows, channels]`, to compare windows with."""

    swings: Weight  # the readings less their calendar, drivers and states
    rhythms: Weight  # [channels]: the rows between beats, or 0


class Comparison:
    """Holds the windows of a series against the `Reference`, against each other, or both."""

    def __init__(self, reference: Reference, with_reference: bool, with_itself: bool) -> None:
        self._reference = reference
        self._wanted = with_reference, with_itself

    def rank(self, swings: np.ndarray, judged: np.ndarray) -> np.ndarray:
        """Return how strange each row's windows are, in standard deviations of this series."""
        reference = self._reference
        series, known = _whole(swings), _whole(reference.swings)
        lively = np.flatnonzero(judged * (np.ptp(series, axis=0) + np.ptp(known, axis=0)))
        is_few = len(lively) <= _FEW_CHANNELS
        stored = _STORED if is_few else _STORED_OF_MANY
        rank = np.zeros(len(series))
        for c in lively:
            sizes = self._sizes(reference.rhythms[c])
            rank += _combined(self._curves(series[:, c], known[:, c], summaries, sizes, stored))
            if is_few:
                rank += _combined(self._curves(series[:, c], known[:, c], shapes, sizes, stored))

        rank = _standardised(rank)
        if len(lively) > 1:
            pooled, pooled_known = _pooled(series[:, lively], known[:, lively])
            curves = self._curves(pooled, pooled_known, summaries, self._sizes(0), _STORED)
            rank = _standardised(2 * rank + _combined(curves))
        return _standardised(rank + ndimage.gaussian_filter1d(rank, _BLUR))

    def oddness(self, swings: np.ndarray, c: int, window: int) -> np.ndarray:
        """How unlike the others one channel's windows are, where one in ten is above 1."""
        series, known = bridged(swings), bridged(self._reference.swings[:, c])
        found = [
            self._relative(pair, known, describe, window)
            for describe in (summaries, shapes)
            for pair in self._curves(series, known, describe, [window], _STORED)
        ]
        return np.asarray(np.sum(found, axis=(0, 1)) / (len(found) * sum(self._wanted)))

    def _sizes(self, rhythm: float) -> list[int]:
        beats = [round(rhythm), round(2 * rhythm)] if _SIZES[0] / 2 <= rhythm <= _SIZES[-1] else []
        longest = len(self._reference.swings) // 4 - 1
        return sorted({max(min(size, longest), 2) for size in (*_SIZES, *beats)})

    def _curves(
        self, series: np.ndarray, known: np.ndarray, by: Describe, sizes: list[int], stored: int
    ) -> list[np.ndarray]:
        return [distances(series, known, by, size, stored, self._wanted) for size in sizes]

    def _relative(self, pair: np.ndarray, known: np.ndarray, by: Describe, size: int) -> np.ndarray:
        """Measure distances against those of the series, or of the reference if it is too short."""
        usual = pair
        if not self._wanted[1]:
            usual = distances(known, known, by, size, _STORED_OF_MANY, (False, True))[1:]
        middle, high = np.quantile(usual[:, :: size // 4 + 1], [0.5, 0.9], axis=1, keepdims=True)
        return np.nan_to_num((pair - middle) / (high - middle + 0.1 * middle + _LEAST_DISTANCE))


def _whole(values: np.ndarray) -> np.ndarray:
    return np.transpose([bridged(channel) for channel in values.T])


def _pooled(series: np.ndarray, known: np.ndarray) -> list[np.ndarray]:
    """The root mean square of each row's standard scores, for both."""
    centre, spread = known.mean(axis=0), known.std(axis=0)
    spread = np.where(spread > 0, spread, series.std(axis=0) + _TINY)
    sizes = (np.minimum(np.abs(part - centre) / spread, _MOST_POOLED) for part in (series, known))
    return [np.sqrt(np.square(part).mean(axis=1)) for part in sizes]


def _combined(curves: list[np.ndarray]) -> np.ndarray:
    """Go halfway from each row's mean over the sizes to its strongest, for both comparisons."""
    # In logarithms, several curves that agree outweigh one that is wild.
    logs = (np.log(pair + pair.mean(axis=1, keepdims=True) + _TINY) for pair in curves)
    scores = np.array([*map(_standardised, logs)])
    return np.asarray((scores.mean(axis=0) + scores.max(axis=0)).sum(axis=0) / 2)


def _standardised(curves: np.ndarray) -> np.ndarray:
    offsets = curves - curves.mean(axis=-1, keepdims=True)
    return np.nan_to_num(offsets / (offsets.std(axis=-1, keepdims=True) + _TINY))
