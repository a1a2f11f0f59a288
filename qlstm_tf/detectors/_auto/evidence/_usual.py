"""What is usual for each kind of evidence, so that all kinds can be compared.

Two points of its distribution are matched to a Gaussian's: one in the bulk, and the height that
most stretches of rows reach. Neither moves for a few faults. A power through both extends a heavy
tail, so a surprise of 5 is about as rare for latencies as it is for a thermometer.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy import ndimage, special

from qlstm_tf.detectors._auto._grades import GROSS
from qlstm_tf.detectors._auto._maths import FINEST, positive, quantile
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._screening import gap_limit

STRETCH = 128
# What half of all stretches of Gaussian rows reach, and where the bulk ends, in deviations.
PEAK, _BULK = 2.55, 0.84
_FEWEST_STRETCHES = 8
# Faults may fill most stretches, so the peak is read from the calmer ones.
_CALM_SHARE = 0.35
# A tail's power is believed by half once it rests on so many rows.
_HEAVIEST_POWER, _TAIL_ROWS = 2.5, 1000
# What fills more of a series than these shares is its nature: as outliers, and as faults.
_MOST_APART, _MOST_FAULTY = 0.15, 0.3
# So is what fills this share in so many separate places: then it is the norm that is wrong.
_RIFE_SHARE, _RIFE_PLACES = 0.1, 24


@dataclass(frozen=True, eq=False)
class Usual(Part):
    centre: Weight  # [channels, kinds]
    peak: Weight  # [channels, kinds, 2]: the usual peak above the centre, and below it
    root: Weight  # the same shape: 1 for a Gaussian tail, and less for a heavier one

    @classmethod
    def fit(
        cls, evidence: np.ndarray, floors: np.ndarray, spans: Sequence[int], faulty: np.ndarray
    ) -> "Usual":
        """`evidence` is `[rows, channels, kinds]`, each taken over `spans` rows; NaN is skipped.

        `floors` are the least standard deviations, and `faulty` marks `[rows, channels]`.
        """
        found = np.zeros((*evidence.shape[1:], 5))
        for kind, span in enumerate(spans):
            near = ndimage.maximum_filter1d(faulty, span, axis=0) if faulty.any() else faulty
            for c in range(evidence.shape[1]):
                skipped = near[:, c] if near[:, c].mean() < 0.7 else faulty[:, c]
                column = evidence[:, c, kind]
                sample = _awake(column[np.isfinite(column) & ~skipped])
                found[c, kind] = _describe(sample, floors[c, kind], span)
        return cls(found[..., 0], found[..., 1:3], found[..., 3:])

    @classmethod
    def stacked(cls, usuals: Sequence["Usual"]) -> "Usual":
        """From those of single channels."""
        parts = zip(*((usual.centre, usual.peak, usual.root) for usual in usuals), strict=True)
        return cls(*map(np.stack, parts))

    def sides(self, evidence: tf.Tensor) -> tf.Tensor:
        """Return `[rows, channels, kinds, 2]`: the rise and the fall, in usual peaks."""
        offset = evidence - self.centre
        return positive(tf.stack([offset, -offset], axis=3)) / self.peak

    def surprise(self, sides: tf.Tensor) -> tf.Tensor:
        # Several times faster than `tf.pow`.
        return PEAK * tf.minimum(sides, tf.exp(self.root * tf.math.log(tf.maximum(sides, 1))))

    def signed_surprise(self, evidence: np.ndarray) -> np.ndarray:
        """The same for arrays, with a fall as a negative number and 0 for NaN."""
        offset = evidence - self.centre
        rise, fall = np.fmax(offset / self.peak[..., 0], 0), np.fmax(offset / -self.peak[..., 1], 0)
        for side, sizes in enumerate((rise, fall)):
            np.power(sizes, self.root[..., side], where=sizes > 1, out=sizes)
        return np.asarray(PEAK * (rise - fall))

    def of(self, index: int | slice | np.ndarray) -> "Usual":
        """That of one channel, and in turn that of one of its kinds."""
        return Usual(self.centre[index], self.peak[index], self.root[index])

    def wider(self, other: "Usual") -> "Usual":
        is_wider = other.peak > self.peak
        peak, root = np.where(is_wider, [other.peak, other.root], [self.peak, self.root])
        return Usual(self.centre, peak, root)


class Sample(NamedTuple):
    """Evidence of several kinds, from which to learn what is usual."""

    evidence: np.ndarray  # [rows, channels, kinds], NaN where there is none
    floors: np.ndarray  # [channels, kinds]: the least standard deviations
    spans: Sequence[int]  # the rows that each kind is taken over
    suspect: np.ndarray | None = None  # [rows, channels]: left out of the first estimate

    def of(self, c: int) -> "Sample":
        """That of one channel, with each kind's rows next to each other in memory."""
        suspect = None if self.suspect is None else self.suspect[:, [c]]
        evidence = np.asfortranarray(self.evidence[:, [c]])
        return Sample(evidence, self.floors[[c]], self.spans, suspect)


def usual_despite_faults(
    sample: Sample, faulty: np.ndarray, screens: bool
) -> tuple[Usual, np.ndarray]:
    """Also return `faulty`, `[rows, channels]`; if it `screens`, with gross rows added."""
    if not screens:
        return Usual.fit(sample.evidence, sample.floors, sample.spans, faulty), faulty
    found = [_despite_faults(sample.of(c), faulty[:, [c]]) for c in range(faulty.shape[1])]
    usuals, apart = zip(*found, strict=True)
    return Usual.stacked([usual.of(0) for usual in usuals]), np.hstack(apart)


def _despite_faults(sample: Sample, faulty: np.ndarray) -> tuple[Usual, np.ndarray]:
    """The same for a sample of one channel, which is fitted again only while its faults change."""
    fit, apart = partial(Usual.fit, sample.evidence, sample.floors, sample.spans), faulty.copy()
    if sample.suspect is not None and sample.suspect.mean() < _MOST_FAULTY:
        apart |= sample.suspect
    for kind in np.flatnonzero(np.equal(sample.spans, 1)):
        sizes = np.where(apart[:, 0], 0, np.fmax(np.abs(sample.evidence[:, 0, kind]), 0))
        if sizes.max() > GROSS * sample.floors[0, kind]:
            apart[:, 0] |= sizes > max(gap_limit(sizes, _MOST_APART), 5 * sample.floors[0, kind])
    usual = fit(apart := apart & ~is_rife(apart))
    for _ in range(2):
        gross = faulty | (np.abs(usual.signed_surprise(sample.evidence)) > GROSS).any(axis=2)
        gross &= ~is_rife(gross) & (gross.mean() <= _MOST_FAULTY)
        if (gross == apart).all():
            break
        apart, usual = gross, fit(gross)
    return usual, apart


def is_rife(marked: np.ndarray) -> np.ndarray:
    """For each column, whether the marked rows are too many, in too many places, to be faults."""
    places = np.sum(marked[1:] & ~marked[:-1], axis=0)
    return np.asarray((marked.mean(axis=0) > _RIFE_SHARE) & (places >= _RIFE_PLACES))


def _awake(sample: np.ndarray) -> np.ndarray:
    """Long rests say nothing of how a channel behaves, if it is at work too often for a fault."""
    moves = np.r_[True, np.abs(np.diff(sample)) > FINEST]
    if np.diff(np.flatnonzero(moves), append=len(sample)).max() < STRETCH / 2:
        return sample
    is_awake = ndimage.maximum_filter1d(moves, STRETCH)
    return sample[is_awake] if is_awake.sum() > _MOST_FAULTY * len(sample) else sample


def _describe(sample: np.ndarray, floor: float, span: int) -> list[float]:
    """The centre, the two peaks and the two roots."""
    if len(sample) < _FEWEST_STRETCHES:
        return [0, np.inf, np.inf, 1, 1]
    low, centre, high = quantile(sample, special.ndtr([-_BULK, 0, _BULK]))
    size = int(np.clip(len(sample) // _FEWEST_STRETCHES, 1, STRETCH))
    stretches = sample[: len(sample) // size * size].reshape(-1, size)
    ends = stretches.max(axis=1) - centre, centre - stretches.min(axis=1)
    reached = np.array([quantile(side, _CALM_SHARE) for side in ends])
    # A sample that holds few separate windows may by chance be too narrow.
    caution = 1 + 1.5 * np.sqrt(span / len(sample))
    sigmas = np.array([high - centre, centre - low]) / _BULK
    sigmas = np.maximum(np.maximum(sigmas, sigmas.mean()) * caution, floor)
    gaussian = max(special.ndtri(_CALM_SHARE ** (1 / size)), 2 * _BULK)
    powers = 1 + np.log(np.maximum(reached / (sigmas * gaussian), 1)) / np.log(gaussian / _BULK)
    powers = 1 + (np.minimum(powers, _HEAVIEST_POWER) - 1) * len(sample) / (
        len(sample) + _TAIL_ROWS
    )
    peaks = np.maximum(reached * (PEAK / gaussian) ** powers, sigmas * PEAK)
    return [centre, *peaks, *(1 / powers)]
