"""The rows that a detector learns from, and those kept back to calibrate it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._scaling import Scaling, split_precision

# Longer series are thinned to this many rows, so that fitting time levels off.
MOST_ROWS = 100_000
_STRETCHES = 8


@dataclass(frozen=True, eq=False)
class TrainingData:
    """A scaled series, split in two. No network may learn to predict a held-out row."""

    scaled: np.ndarray  # [rows, channels] float32, as the scoring graph sees it
    observed: np.ndarray  # [rows, channels] bool
    held_out: np.ndarray  # [rows] bool
    seed: int
    progress: Callable[[float], None]  # takes the share of the training that is done

    @property
    def targets(self) -> np.ndarray:
        """`scaled`, with NaN where there was no value."""
        return np.where(self.observed, self.scaled, np.float32(np.nan))

    def split(self, past: int, span: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows to train and to validate on, each with `past` rows before it.

        `span` is for a target that covers several rows: the training ones hold no held-out row.
        """
        usable = self.observed.sum(axis=1) > 0
        usable[:past] = False
        touches_held_out = np.convolve(self.held_out, np.ones(span))[: len(usable)] > 0
        return np.flatnonzero(usable & ~touches_held_out), np.flatnonzero(usable & self.held_out)


def scale(values: np.ndarray, scaling: Scaling) -> tuple[np.ndarray, np.ndarray]:
    """Return the scaled values and where they were observed."""
    rows = scaling.apply(*split_precision(tf.constant(values)), Memory())
    return rows.scaled.numpy(), rows.observed.numpy() > 0


def hold_out(present: np.ndarray, warmup: int, learning_rows: int) -> np.ndarray:
    """Mark the end of each of a few stretches, so that both parts meet every regime.

    At least 30% of the rows are held out, and all beyond the `learning_rows` that a network needs.
    """
    rows = np.flatnonzero(present)[warmup:]
    share = max(0.3, 1 - learning_rows / len(rows))
    stretches = np.clip(len(rows) // max(8 * warmup, 250), 1, _STRETCHES)
    held_out = np.zeros(len(present), bool)
    held_out[rows] = (np.arange(len(rows)) * stretches / len(rows)) % 1 >= 1 - share
    return held_out


def thin(rows: int, most: int) -> np.ndarray:
    """Return the positions of at most `most` rows, in long stretches spread over the series."""
    if rows <= most:
        return np.arange(rows)
    length = most // _STRETCHES
    starts = np.linspace(0, rows - length, _STRETCHES).astype(int)
    return (starts[:, None] + np.arange(length)).ravel()


def after_seams(positions: np.ndarray, reach: int) -> np.ndarray:
    """Mark the rows whose recent past `thin` has cut away."""
    marked = np.zeros(len(positions), bool)
    for seam in np.flatnonzero(np.diff(positions) > 1) + 1:
        marked[seam : seam + reach] = True
    return marked
