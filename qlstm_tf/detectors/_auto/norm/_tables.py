"""Tables of medians by slot, which are smoothed and judged on rows that they have not seen."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from scipy import ndimage

from qlstm_tf.detectors._auto._maths import MEDIAN_TO_SIGMA, bridged, robust_sigma

FOLDS = 4
# A habit that rests on few repeats must leave no more than this share of the error without it.
CLEAR_GAIN = 0.7
# Slots over which a table is smoothed; a slot that stands this many errors apart keeps its value.
_SMOOTHING, _SHARP = (1, 3, 7, 15, 45, 135), 4
# A slot whose errors are this many times the usual gets a wider band of its own.
_LOOSE = 2

_Part = TypeVar("_Part")


class Table(NamedTuple, Generic[_Part]):
    part: _Part | None
    in_sample: np.ndarray  # [rows, channels]: the profile at each row
    left_out: np.ndarray  # the same from other days, years or runs only

    @staticmethod
    def of(part: _Part, in_sample: np.ndarray, left_out: np.ndarray) -> "Table[_Part]":
        return Table(part if in_sample.any() else None, in_sample, left_out)

    @property
    def applies(self) -> np.ndarray:
        return np.asarray(self.in_sample.any(axis=0))


def first_slot(times: np.ndarray, width: float) -> float:
    """Where slots of this width must be centred for most `times` to lie in their middle."""
    turn = np.exp(2j * np.pi * (times % width) / width).mean()
    return float(width * np.angle(turn) / (2 * np.pi))


def fold_medians(values: np.ndarray, cell: np.ndarray, fold: np.ndarray, cells: int) -> np.ndarray:
    """Return `[FOLDS + 1, cells]`: each cell's median without each fold, and then with all."""
    rest = np.where(fold == np.arange(FOLDS + 1)[:, None], np.nan, values)
    return pd.DataFrame(rest.T).groupby(cell).median().reindex(range(cells)).to_numpy().T


def smoothings(medians: np.ndarray, counts: np.ndarray, slots: int) -> list[np.ndarray]:
    """Ever smoother copies of `[tables, cells]`, whose cells are rings of so many `slots`."""
    rings = medians.reshape(-1, slots)
    # A ring that is mostly empty is one whose days have not been seen.
    is_seen = np.isfinite(rings).mean(axis=1) > 0.25
    rings = np.array([bridged(ring) for ring in rings]) * is_seen[:, None]
    # A median of two is moved by one spike.
    is_sure = np.broadcast_to(counts > 2, medians.shape).reshape(rings.shape)
    error = _SHARP * robust_sigma(np.diff(rings[is_seen], 2)) / np.sqrt(6)

    def smoothed(width: int) -> np.ndarray:
        # The running median keeps the edges of a nightly job, and the mean takes out its steps.
        smooth = np.array([ndimage.median_filter(ring, width, mode="wrap") for ring in rings])
        gentle = ndimage.gaussian_filter1d(rings, width / 3, axis=1, mode="wrap")
        smooth = np.where(np.abs(gentle - smooth) < error / 2, gentle, smooth)
        return np.where(is_sure & (np.abs(rings - smooth) > error), rings, smooth)

    copies = [rings] + [smoothed(width) for width in _SMOOTHING[1:] if width <= slots // 6]
    return [copy.reshape(medians.shape) for copy in copies]


def slot_sigmas(errors: np.ndarray, slot: np.ndarray, slots: int) -> np.ndarray:
    """The deviation of the slots whose errors stand out, as at the edges of a job; else 0."""
    # The lower of two middle errors, or one spike in two days would excuse itself.
    sizes = pd.Series(np.abs(errors)).groupby(slot).quantile(0.5, interpolation="lower")
    sigmas = MEDIAN_TO_SIGMA * sizes.reindex(range(slots)).fillna(0).to_numpy()
    around = ndimage.median_filter(sigmas, slots // 12 * 2 + 1, mode="wrap")
    # The median of a few errors is often large by chance.
    bar = _LOOSE * (1 + 3 * len(sizes) / len(errors)) * np.maximum(around, np.median(sigmas))
    return np.where(sigmas > bar, sigmas, 0)
