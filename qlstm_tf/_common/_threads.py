"""Spreading array work over the cores. NumPy and TensorFlow let other threads run meanwhile."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import threadpool_limits

# More would mostly wait for the interpreter.
_MOST_THREADS = 4
# Nor do threads repay their start on arrays shorter than this.
_FEWEST_ROWS = 5000

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def in_threads(
    work: Callable[[_Item], _Result], items: Sequence[_Item], rows: int
) -> list[_Result]:
    """`map`, for work on arrays of so many rows. `OMP_NUM_THREADS=1` keeps it to one thread."""
    threads = min(usable_cores(), _MOST_THREADS, len(items))
    if threads < 2 or rows < _FEWEST_ROWS or os.environ.get("OMP_NUM_THREADS") == "1":
        return list(map(work, items))
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))
