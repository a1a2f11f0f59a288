"""The rows that a detector learns from, and those kept back to calibrate it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import tensorflow as tf

from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._scaling import Scaling, split_precision

# Longer series are thinned to this many rows, so that fitting time levels off.
MOST_ROWS = 100_000
_STRETCHES = 8
# Thinning gives each run a stretch only while they stay long beside any default window.
_SHORTEST_STRETCH = 2_000
# Default windows are a tenth of a run, and cannot be shorter than a row.
_SHORTEST_RUN = 10


@dataclass(frozen=True, eq=False)
class TrainingData:
    """A scaled series, split in two. No network may learn to predict a held-out row."""

    scaled: np.ndarray  # [rows, channels] float32, as the scoring graph sees it
    observed: np.ndarray  # [rows, channels] bool
    held_out: np.ndarray  # [rows] bool
    seed: int
    progress: Callable[[float], None]  # takes the share of the training that is done
    starts: Sequence[int] = (0,)  # the first row of each run

    @property
    def run_length(self) -> int:
        return usual_run_length(self.observed.sum(axis=1) > 0, self.starts)

    @property
    def targets(self) -> np.ndarray:
        """`scaled`, with NaN where there was no value."""
        return np.where(self.observed, self.scaled, np.float32(np.nan))

    def split(self, past: int, span: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows to train and to validate on, each with `past` rows before it in its run.

        `span` is for a target that covers several rows: the training ones hold no held-out row.
        """
        usable = self.observed.sum(axis=1) > 0
        for run in np.split(usable, self.starts[1:]):
            run[:past] = False
        touches_held_out = np.convolve(self.held_out, np.ones(span))[: len(usable)] > 0
        return np.flatnonzero(usable & ~touches_held_out), np.flatnonzero(usable & self.held_out)


def scale(
    values: np.ndarray, scaling: Scaling, starts: Sequence[int] = (0,)
) -> tuple[np.ndarray, np.ndarray]:
    """Return the scaled values and where they were observed. No gap is filled from another run."""
    runs = [
        scaling.apply(*split_precision(tf.constant(run)), Memory())
        for run in np.split(values, starts[1:])
    ]
    scaled = np.concatenate([run.scaled for run in runs])
    return scaled, np.concatenate([run.observed for run in runs]) > 0


def usual_run_length(present: np.ndarray, starts: Sequence[int]) -> int:
    """The rows with values in a run, where half of all such rows lie in runs at least as long."""
    lengths = np.add.reduceat(present, starts, dtype=int)
    return max(int(np.median(np.repeat(lengths, lengths))), _SHORTEST_RUN)


def after_warmups(present: np.ndarray, starts: Sequence[int], warmup: int) -> np.ndarray:
    """Return the rows with values that follow the warm-up of their run."""
    runs = np.split(present, starts[1:])
    pairs = zip(starts, runs, strict=True)
    return np.concatenate([start + np.flatnonzero(run)[warmup:] for start, run in pairs])


def hold_out(rows: np.ndarray, runs: int, warmup: int, learning_rows: int) -> np.ndarray:
    """Return those of `rows` that end each of a few stretches, so both parts meet every regime.

    At least 30% of the rows are held out, and all beyond the `learning_rows` that a network needs.
    """
    share = max(0.3, 1 - learning_rows / len(rows))
    stretches = int(np.clip(len(rows) // max(8 * warmup, 250), 1, _STRETCHES))
    # In step with the runs, the stretches would hide the same phase of every batch.
    while math.gcd(stretches, runs) > 1:
        stretches -= 1
    return rows[(np.arange(len(rows)) * stretches / len(rows)) % 1 >= 1 - share]


def thin(rows: int, most: int, runs: int = 1) -> np.ndarray:
    """Return the positions of at most `most` rows, in long stretches spread over the series."""
    if rows <= most:
        return np.arange(rows)
    stretches = max(_STRETCHES, min(runs, most // _SHORTEST_STRETCH))
    length = most // stretches
    starts = np.linspace(0, rows - length, stretches).astype(int)
    return (starts[:, None] + np.arange(length)).ravel()


def starts_among(positions: np.ndarray, starts: np.ndarray) -> list[int]:
    """Return where each run starts among the rows that `thin` has kept."""
    run_of_row = np.searchsorted(starts, positions, side="right")
    return np.flatnonzero(np.diff(run_of_row, prepend=0)).tolist()


def after_seams(positions: np.ndarray, reach: int) -> np.ndarray:
    """Mark the rows whose recent past `thin` has cut away."""
    marked = np.zeros(len(positions), bool)
    for seam in np.flatnonzero(np.diff(positions) > 1) + 1:
        marked[seam : seam + reach] = True
    return marked
