"""Which model a saved state belongs to, and how one of its predecessor's carries over."""

import hashlib
import json
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qlstm_tf.scoring._scaling import Scaling

Shapes = Mapping[str, Sequence[int]]
Slots = Mapping[str, np.ndarray]


def model_id(
    name: str,
    settings: Mapping[str, Any],
    shapes: Shapes,
    scaling: Scaling,
    weights: Mapping[str, np.ndarray],
) -> str:
    """A digest of all that gives a state its meaning. Released states carry it."""
    text = json.dumps([name, settings, shapes], sort_keys=True, default=lambda x: x.tolist())
    digest = hashlib.sha256(text.encode())
    for array in (scaling.centre, scaling.spread, *(weights[key] for key in sorted(weights))):
        digest.update(np.asarray(array, "<f8").tobytes())
    return digest.hexdigest()[:32]


class Predecessor(NamedTuple):
    """The model of an earlier file format from which this one was migrated."""

    model_id: str
    shapes: Shapes
    inherit: Callable[[Slots], Slots]  # picks and repeats numbers, and computes none

    def copies(self, shapes: Shapes) -> list[list[int]]:
        """The `[to, from, count]` that carry its state vector into a blank one of these shapes.

        A slot that has grown keeps the inherited numbers at the start of each axis.
        """
        inherited = self.inherit(_positions(self.shapes))
        sources = np.full(sum(map(math.prod, shapes.values())), -1)
        for name, places in _positions(shapes).items():
            if name in inherited:
                sources[places[tuple(map(slice, inherited[name].shape))]] = inherited[name]
        goes_on = (np.diff(sources) == 1) & (sources[:-1] >= 0)
        starts = np.flatnonzero(np.r_[True, ~goes_on])
        copies = np.column_stack([starts, sources[starts], np.diff(starts, append=len(sources))])
        return list(copies[copies[:, 1] >= 0].tolist())


def _positions(shapes: Shapes) -> dict[str, np.ndarray]:
    """Where each slot's numbers lie in the state vector."""
    positions, start = {}, 0
    for name in sorted(shapes):
        size = math.prod(shapes[name])
        positions[name] = np.arange(start, start + size).reshape(shapes[name])
        start += size
    return positions
