"""AutoDetector with one part taken out."""

import functools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto import AutoDetector
from qlstm_tf.detectors._auto.events import _edges
from qlstm_tf.detectors._auto.evidence._wear import Wear
from qlstm_tf.detectors._auto.hindsight import _lasting, _review
from qlstm_tf.detectors._auto.hindsight._examination import Examination
from qlstm_tf.detectors._auto.precedent import _ranking
from qlstm_tf.detectors._auto.precedent._precedent import Precedent
from qlstm_tf.detectors._auto.precedent._strangeness import Strangeness
from qlstm_tf.scoring import _runner
from qlstm_tf.scoring._build import KEPT_BUILDS

WHOLE = "nothing"
_UNHEARD_OF = 1e6

Change = AbstractContextManager[Any]


def _with_option(**option: Any) -> Change:
    return patch.object(
        AutoDetector, "__init__", functools.partialmethod(AutoDetector.__init__, **option)
    )


def _always(owner: Any, name: str, value: float) -> Change:
    """Make a step of the graph return this value throughout, in its usual shapes."""
    step = getattr(owner, name)

    def constant(*arguments: Any, **named: Any) -> Any:
        return tf.nest.map_structure(lambda x: tf.zeros_like(x) + value, step(*arguments, **named))

    return patch.object(owner, name, constant)


@contextmanager
def _without_wear() -> Iterator[None]:
    with (
        _always(Wear, "size", 0),
        patch.object(_lasting, "lasting_course", lambda rest, *_: (0, np.zeros(len(rest)))),
    ):
        yield


def _rank_by_residual(examination: Examination) -> np.ndarray:
    sizes = np.abs(np.nan_to_num(examination._residuals)).max(axis=1)
    return np.asarray(sizes / (sizes.std() + 1e-9))


PARTS: dict[str, Callable[[], Change]] = {
    WHOLE: ExitStack,
    "peers": lambda: _with_option(peers=False),
    "precedent": lambda: _always(Precedent, "held_to", _UNHEARD_OF),
    "network": lambda: patch.object(AutoDetector, "_trains_network", False),
    "rhythms": lambda: _with_option(period=0),
    "strangeness": lambda: _always(Strangeness, "_combined", 0),
    "wear": _without_wear,
    "ranking": lambda: patch.object(Examination, "rank", property(_rank_by_residual)),
    "patterns": lambda: patch.object(_edges, "patterns", lambda *_: []),
    "lone-rows": lambda: patch.object(_review, "loneliness", lambda rows: np.zeros(len(rows))),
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
    with PARTS[part](), patch.object(_runner, "_trace_of", _traces_without(part)):
        yield


@functools.cache
def _traces_without(part: str) -> Callable[..., Any]:
    """Detectors share traced graphs, which would carry one part's absence to the next."""
    return functools.lru_cache(KEPT_BUILDS)(_runner._trace_of.__wrapped__)
