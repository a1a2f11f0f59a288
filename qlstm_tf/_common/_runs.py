"""Runs of true values in a mask."""

import numpy as np


def runs(mask: np.ndarray) -> np.ndarray:
    """Return `[runs, 2]`: where each run of true values starts, and where it has ended."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def first_and_last(mask: np.ndarray) -> np.ndarray:
    """The same with each run's last row, as labelled windows are given."""
    return runs(mask) - [0, 1]
