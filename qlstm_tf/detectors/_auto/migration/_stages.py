"""Today's stages from those in a file of format 2. The training rows themselves are gone."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from qlstm_tf.detectors._auto._live import Live
from qlstm_tf.detectors._auto._maths import bridged
from qlstm_tf.detectors._auto._model import Model
from qlstm_tf.detectors._auto.evidence._outages import NEVER
from qlstm_tf.detectors._auto.evidence._wear import Wear
from qlstm_tf.detectors._auto.hindsight._training import Hindsight
from qlstm_tf.detectors._auto.migration._states import KEPT_KINDS
from qlstm_tf.detectors._auto.norm._level import RECENT_BLOCKS, Level
from qlstm_tf.detectors._auto.norm._norm import Norm
from qlstm_tf.detectors._auto.norm._undated import Undated
from qlstm_tf.detectors._auto.norm.peers._regression import LAGS, Regression, Terms
from qlstm_tf.detectors._auto.precedent._precedent import SIZES, Precedent

Arrays = Mapping[str, np.ndarray]
# The jump and the noise; the third was the strain on the relations.
_KEPT_FORECAST_KINDS = [0, 1]


def is_format_2(build: Mapping[str, Any]) -> bool:
    return "relations" in build["model"]


def migrated_stages(build: Mapping[str, Any], arrays: Arrays) -> tuple[Model, Live, Hindsight]:
    """Each channel has its own view alone; see `with_peers`."""
    build, arrays = deepcopy(dict(build)), dict(arrays)
    channels = len(arrays["model/controls/sides"])

    build["model"] |= {"given": None, "peers": None}
    arrays["model/is_input"] = np.zeros(channels)
    arrays["model/outages/rests"] = np.outer([-NEVER, NEVER], np.ones(channels))
    model = Model.restore(build["model"], arrays, "model/")
    given = None if build["model"]["norm"]["drivers"] is None else _given(arrays)
    model = replace(model, given=given, norm=_with_undated(model.norm))

    for usual, kinds in ("live/usual", KEPT_KINDS), ("hindsight/forecast", _KEPT_FORECAST_KINDS):
        for name in "centre", "peak", "root":
            arrays[f"{usual}/{name}"] = arrays[f"{usual}/{name}"][:, kinds]

    # Nothing has a precedent until the series itself has shown one.
    precedent = Precedent(*np.zeros((2, channels, SIZES)))
    build["hindsight"]["precedent"] = None
    hindsight = Hindsight.restore(build["hindsight"], arrays, "hindsight/")

    build["live"] |= {"wear": None, "precedent": None}
    live = Live.restore(build["live"], arrays, "live/")
    wear = fit_wear(hindsight.reference.swings, model.norm.level, model.norm.spread.typical)
    return (
        model,
        replace(live, wear=wear, precedent=precedent),
        replace(hindsight, precedent=precedent),
    )


def fit_wear(rest: np.ndarray, level: Level, typical: np.ndarray) -> Wear:
    """From about the course that the causal level took through these training rows."""
    block = int(level.block)
    filled = np.column_stack([bridged(channel) for channel in rest.T])
    means = ndimage.uniform_filter1d(filled, block, axis=0)[::block]
    levels = ndimage.median_filter(means, (RECENT_BLOCKS, 1))
    distances = levels - np.clip(levels, level.lowest, level.highest)
    return Wear.fit(distances * level.follows, typical)


def _given(arrays: Arrays) -> Regression:
    """The drivers' bent lines, as one fit without a lag."""
    choice, bends, slopes = (
        arrays[f"model/norm/drivers/{name}"] for name in ("choice", "bends", "slopes")
    )
    terms, channels = Terms(choice.argmax(axis=0).tolist(), 0, bends.T), len(choice)
    slopes = slopes.reshape(len(bends), -1, channels).transpose(1, 0, 2).reshape(-1, channels)
    return Regression(
        terms, slopes[:, None], np.zeros((1, channels)), np.zeros((len(LAGS), channels))
    )


def _with_undated(norm: Norm) -> Norm:
    """Rows without stamps go by the nearest rows, as it is not known how many a day had."""
    if norm.calendar is None:
        return norm
    profile = np.pad(norm.calendar.profile, ((1, 1), (0, 0)), mode="wrap")
    return replace(norm, undated=Undated.fit(profile, profile, 0 * profile, norm.level, period=0))
