"""Broad evidence with hindsight: windows unlike the training rows and the rest of the series."""

from typing import NamedTuple

import numpy as np

from qlstm_tf.detectors._auto import _neighbours
from qlstm_tf.detectors._auto._maths import bridged
from qlstm_tf.detectors._auto._usual import Sample

# Windows that a channel is compared with: fewer when it is one of many.
_STORED, _STORED_OF_MANY = 1024, 256
# Up to this many channels, shapes are compared as well as summaries.
_FEW_CHANNELS = 3
# A channel counts in the pooled curve for so many of its standard deviations at most.
_MOST_POOLED = 20
# Distances are in standard deviations of the windows' summaries, and of their shapes.
_LEAST_SIGMAS = (0.08, 0.08, 0.4)


class Broad(NamedTuple):
    rank: np.ndarray  # [rows], higher is stranger, in standard deviations of this series
    sample: Sample  # for each channel: summaries of a short and a long window, and a long shape


def broad_evidence(
    values: np.ndarray,
    reference: np.ndarray,
    rhythms: np.ndarray,
    window: int,
    trust: tuple[bool, bool],
) -> Broad:
    """`trust` says whether to compare with the `reference`, and whether with the series itself."""
    rows, channels = values.shape
    series, known = (np.column_stack([bridged(x) for x in part.T]) for part in (values, reference))
    lively = np.flatnonzero(np.ptp(series, axis=0) + np.ptp(known, axis=0) > 0)
    stored = _STORED if len(lively) <= _FEW_CHANNELS else _STORED_OF_MANY
    describers = [_neighbours.summaries, _neighbours.shapes][: 1 + (stored == _STORED)]
    spans = (min(16, window), window, window)

    evidence, rank = np.full((rows, channels, len(spans)), np.nan), np.zeros(rows)
    for c in lively:
        sizes = _neighbours.window_sizes(rhythms[c], len(known))
        for index, describe in enumerate(describers):
            curves = {
                size: _neighbours.distances(
                    series[:, c], known[:, c], describe, size, stored, trust
                )
                for size in {*sizes, *spans[index:]}
            }
            rank += _strongest([curves[size] for size in sizes]) / len(lively)
            for kind in (2,) if index else (0, 1):
                evidence[:, c, kind] = curves[spans[kind]][int(trust[1])]

    if len(lively) > 1:
        centre, spread = known.mean(axis=0), known.std(axis=0)
        spread = np.where(spread > 0, spread, series.std(axis=0) + 1e-9)
        pooled, pooled_known = (
            _pooled((x - centre)[:, lively] / spread[lively]) for x in (series, known)
        )
        curves_pooled = [
            _neighbours.distances(pooled, pooled_known, _neighbours.summaries, size, _STORED, trust)
            for size in _neighbours.window_sizes(0, len(known))
        ]
        rank = 2 * _standardised(rank) + _strongest(curves_pooled)
    evidence[np.isnan(values)] = np.nan
    return Broad(rank, Sample(evidence, np.tile(_LEAST_SIGMAS, (channels, 1)), spans))


def _pooled(scores: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(np.square(np.clip(scores, -_MOST_POOLED, _MOST_POOLED)).mean(axis=1)))


def _strongest(curves: list[np.ndarray]) -> np.ndarray:
    """Take each row's strongest size, and add up the two comparisons."""
    return np.asarray(np.max([_standardised(pair) for pair in curves], axis=0).sum(axis=0))


def _standardised(curves: np.ndarray) -> np.ndarray:
    offsets = curves - curves.mean(axis=-1, keepdims=True)
    return np.nan_to_num(offsets / (offsets.std(axis=-1, keepdims=True) + 1e-9))
