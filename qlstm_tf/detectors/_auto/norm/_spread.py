"""How far normal readings stray from the norm, which may depend on how high the norm is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._maths import FINEST, bounded, robust_sigma
from qlstm_tf.detectors._auto._part import Part, Weight

_KNOTS, _ROWS_A_KNOT = 5, 24
# No part of the range counts as steadier than this share of the whole.
LEAST_SHARE = 0.25
# One step of the resolution is this many deviations at most, and a usual burst this many.
STEP_SIGMAS, _BURST_SIGMAS = 3, 1.5


@dataclass(frozen=True, eq=False)
class Spread(Part):
    """A standard deviation for each expected value, straight between a few knots."""

    knots: Weight  # [channels, knots]
    sigmas: Weight  # [channels, knots]
    typical: Weight  # [channels]
    blind: Weight  # [channels]: where the time, or the phase of the cycle, is not known

    @classmethod
    def fit(
        cls,
        errors: np.ndarray,
        expected: np.ndarray,
        blind_errors: np.ndarray,
        step: np.ndarray,
        burst: np.ndarray,
    ) -> "Spread":
        floors = least_sigmas(step, burst)
        typical = np.maximum([sigma_of(channel) for channel in errors.T], floors)
        knots, sigmas = np.zeros((2, len(floors), _KNOTS))
        for c, whole in enumerate(typical):
            known = np.isfinite(errors[:, c])
            knots[c], found = _by_height(errors[known, c], expected[known, c], whole)
            sigmas[c] = np.maximum(found, max(LEAST_SHARE * whole, floors[c]))
        widest = np.nanquantile(np.abs(blind_errors), 0.999, axis=0) / 2.5
        return cls(knots, sigmas, typical, np.fmax(widest, typical))

    def at(self, expected: tf.Tensor) -> tf.Tensor:
        """For `[rows, channels]`."""
        if not tf.executing_eagerly():
            return self._ramps(expected)
        # Interpolating between the corners is ten times as fast.
        lines = map(np.interp, np.transpose(expected), *self._corners)
        return tf.constant(np.array(list(lines), np.float32).T)

    @cached_property
    def _corners(self) -> tuple[np.ndarray, np.ndarray]:
        ends = np.maximum(self.knots[:, 1:], self.knots[:, :-1] + np.float32(FINEST))
        places = np.sort(np.hstack([self.knots, ends]))
        return places, self._ramps(tf.constant(places.T)).numpy().T

    def _ramps(self, expected: tf.Tensor) -> tf.Tensor:
        widths = tf.maximum(self.knots[:, 1:] - self.knots[:, :-1], FINEST)
        passed = bounded((expected[..., None] - self.knots[:, :-1]) / widths, 0.0, 1.0)
        rises = passed * (self.sigmas[:, 1:] - self.sigmas[:, :-1])
        return self.sigmas[:, 0] + tf.reduce_sum(rises, axis=-1)


def least_sigmas(step: np.ndarray, burst: np.ndarray) -> np.ndarray:
    return np.asarray(np.maximum(np.maximum(step / STEP_SIGMAS, burst / _BURST_SIGMAS), FINEST))


def sigma_of(errors: np.ndarray) -> float:
    """From the median size, or from the upper quartile if half of the errors are next to 0."""
    sizes = np.abs(errors[np.isfinite(errors)])
    return max(robust_sigma(sizes), np.quantile(sizes, 0.75) / 1.5) if len(sizes) else 0


def _by_height(
    errors: np.ndarray, expected: np.ndarray, whole: float
) -> tuple[np.ndarray, np.ndarray]:
    count = min(_KNOTS, len(errors) // _ROWS_A_KNOT)
    if count < 2 or np.ptp(expected) < 2 * whole:
        return np.zeros(_KNOTS), np.full(_KNOTS, whole)
    # Bins of equal rows, with ties kept together.
    edges = np.quantile(expected, np.arange(1, count) / count)
    bins = np.searchsorted(edges, expected)
    members = [bins == index for index in np.unique(bins)]
    members = [rows for rows in members if rows.sum() >= _ROWS_A_KNOT / 2]
    knots = [np.median(expected[rows]) for rows in members]
    # Few rows give a rough estimate, which is drawn towards that of all rows.
    trust = np.array([rows.sum() / (rows.sum() + _ROWS_A_KNOT) for rows in members])
    sigmas = trust * [sigma_of(errors[rows]) for rows in members] + (1 - trust) * whole
    if len(knots) > 1:
        # The top bin is wide where peaks are short, so a rising line goes on to the highest norm.
        top = np.quantile(expected, 0.998)
        rise = (sigmas[-1] - sigmas[-2]) / max(knots[-1] - knots[-2], FINEST) * (top - knots[-1])
        if rise > 0:
            knots[-1], sigmas[-1] = top, sigmas[-1] + min(rise, sigmas[-1])
    room = (0, _KNOTS - len(knots))
    return np.pad(knots, room, mode="edge"), np.pad(sigmas, room, mode="edge")
