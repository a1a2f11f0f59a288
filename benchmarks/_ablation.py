"""AutoDetector with one part taken out."""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto import (
    AutoDetector,
    _edges,
    _examination,
    _near_misses,
    _ranking,
    _records,
    _review,
    _tracking,
)
from qlstm_tf.detectors._auto.evidence._usual import Usual
from qlstm_tf.detectors._auto.precedent._strangeness import Strange, Strangeness

WHOLE = "nothing"
_MEANS = ("row", *["means"] * 4)
# The kinds of evidence in each sample, by their number: live, and twice with hindsight.
_KINDS = {
    9: (*_MEANS, "jumps", "noise", "relations", "windows"),
    5: _MEANS,
    3: ("jumps", "noise", "relations"),
}


def _without_kind(name: str) -> AbstractContextManager[Any]:
    fit = Usual.fit

    def blind(
        evidence: np.ndarray, floors: np.ndarray, spans: Sequence[int], faulty: np.ndarray
    ) -> Usual:
        usual = fit(evidence, floors, spans, faulty)
        usual.peak[:, np.equal(_KINDS[len(spans)], name)] = 1e30
        return usual

    return patch.object(Usual, "fit", blind)


@contextmanager
def _without_windows() -> Iterator[None]:
    def by_residual(_: Any, swings: np.ndarray, residuals: np.ndarray, __: Any) -> np.ndarray:
        sizes = np.abs(np.nan_to_num(residuals)).max(axis=1)
        return np.asarray(sizes / (sizes.std() + 1e-9))

    def nothing_strange(_: Any, signs: Any, __: Any) -> Strange:
        return Strange(*[tf.zeros_like(signs[:, 0])] * 2)

    with ExitStack() as stack:
        stack.enter_context(_without_kind("windows"))
        stack.enter_context(patch.object(_ranking.Comparison, "rank", by_residual))
        stack.enter_context(patch.object(_edges, "patterns", lambda *_: []))
        stack.enter_context(patch.object(_examination, "_CROWD", np.inf))
        stack.enter_context(patch.object(Strangeness, "_combined", nothing_strange))
        yield


def _with_option(**option: Any) -> AbstractContextManager[Any]:
    return patch.object(
        AutoDetector, "__init__", functools.partialmethod(AutoDetector.__init__, **option)
    )


PARTS: dict[str, Callable[[], AbstractContextManager[Any]]] = {
    WHOLE: ExitStack,
    "the PEF-LSTM": lambda: patch.object(AutoDetector, "_trains_network", False),
    "calendars and cycles": lambda: _with_option(period=0),
    "learning": lambda: _with_option(learn=False),
    "means of many rows": lambda: _without_kind("means"),
    "jumps": lambda: _without_kind("jumps"),
    "noise": lambda: _without_kind("noise"),
    "relations": lambda: _without_kind("relations"),
    "windows": _without_windows,
    "lone rows": lambda: patch.object(_review, "loneliness", lambda rows: np.zeros(len(rows))),
    "the near-miss discount": lambda: patch.object(_near_misses, "_ORDINARY_SHARE", 1e9),
    "records": lambda: patch.object(_records, "_NEAR", np.inf),
    "the bar for faults that go on": lambda: patch.object(_tracking, "_MOST_FAMILIAR", 1.0),
}


@contextmanager
def sharing_distances() -> Iterator[None]:
    """Compare windows once for all seeds and parts, as that takes most of the time."""
    known: dict[Any, np.ndarray] = {}
    measure = _ranking.distances

    def distances(series: np.ndarray, reference: np.ndarray, *how: Any) -> np.ndarray:
        key = hash(series.tobytes()), hash(reference.tobytes()), how
        if key not in known:
            known[key] = measure(series, reference, *how)
        return known[key]

    with patch.object(_ranking, "distances", distances):
        yield


@contextmanager
def without(part: str) -> Iterator[None]:
    # A traced graph is shared between detectors, and would outlive the change.
    with PARTS[part](), patch("qlstm_tf.scoring._runner._EAGER_CALLS", np.inf):
        yield
