"""Fitting `Live`: the training rows go through its graph, and each step learns from the last."""

from typing import Any

import numpy as np

from qlstm_tf.detectors._auto import _live
from qlstm_tf.detectors._auto._live import Live
from qlstm_tf.detectors._auto._model import Model
from qlstm_tf.detectors._auto._series import Series, at_rows
from qlstm_tf.detectors._auto.evidence import _deviation
from qlstm_tf.detectors._auto.evidence._forecast import NOISE_SPAN, forecast_floors
from qlstm_tf.detectors._auto.evidence._observation import Observation
from qlstm_tf.detectors._auto.evidence._usual import Sample, Usual, usual_despite_faults
from qlstm_tf.detectors._auto.evidence._wear import Wear, level_distance
from qlstm_tf.detectors._auto.precedent._episodes import block_peaks
from qlstm_tf.detectors._auto.precedent._precedent import Precedent
from qlstm_tf.detectors._auto.precedent._sketch import REACH
from qlstm_tf.detectors._auto.precedent._strangeness import STRANGENESS_FLOOR, Strangeness
from qlstm_tf.scoring._memory import Memory

_SPANS = (*_deviation.SPANS, 1, NOISE_SPAN, REACH)
# No number of a sketch counts as steadier than this share of the norm's deviation.
_LEAST_SKETCH_UNIT = 0.25
# With fewer normal rows than this share, all rows are calibrated on.
_FEWEST_NORMAL = 0.2


def fit_live(
    model: Model, series: Series, hindsight: Usual, faulty: np.ndarray, screens: bool
) -> tuple[Live, np.ndarray]:
    """Also return the scores of the normal training rows, and NaN for the others."""
    peaks, levels, own = hindsight.peak.max(axis=2), model.levels, slice(model.channels)

    def observe(of: Series) -> tuple[Observation, Any, np.ndarray]:
        def step(rows: slice, memory: Memory) -> tuple:
            seen = _live.observed(model, peaks, of.rows(rows), memory)
            distance = level_distance(seen.normal.level, levels.lowest, levels.highest, memory)
            return seen, _live.sketched(model, seen, memory), distance

        return model.in_chunks(of, step)

    seen, (sketches, errors), distances = observe(series.without(faulty))
    is_seen = seen.reading.seen > 0
    units = np.maximum(model.readings.step, _LEAST_SKETCH_UNIT * levels.typical[own])
    strangeness, strange = Strangeness.fit(
        sketches, errors, is_seen[:, own], ~faulty[:, own], units, model.learns
    )
    evidence = np.where(is_seen[..., None], _live.with_strangeness(seen, strange).evidence, np.nan)
    floors = [
        _deviation.floors(model.by_view(model.readings), levels.typical, model.learns),
        forecast_floors(len(peaks)),
        np.full((len(peaks), 1), STRANGENESS_FLOOR),
    ]
    usual, apart = usual_despite_faults(
        Sample(evidence, np.hstack(floors), _SPANS), faulty, screens
    )

    # Faults are precedents too: if they come often, they are the channel's habit.
    if faulty.any():
        seen = observe(series)[0]
    seen = _live.with_strangeness(seen, strange)

    def weigh(rows: slice, memory: Memory) -> _live.Weighed:
        return _live.weigh(model, usual, at_rows(seen, rows), memory)

    weighed = model.in_chunks(series, weigh)
    precedent = Precedent.fit(block_peaks(weighed.sizes, model.episode_block), len(faulty))
    novelty = precedent.held_to(weighed.sizes, weighed.is_away, model.is_input)
    surprise = model.by_channel(np.minimum(weighed.surprise, novelty.most_surprise)).max(axis=2)
    scores = _live.scored(model, surprise, strange, weighed, seen)[0].numpy()

    has_value = is_seen.any(axis=1)
    is_normal = has_value & ~apart.any(axis=1)
    counted = is_normal if is_normal.mean() > _FEWEST_NORMAL else has_value
    live = Live(peaks, strangeness, usual, Wear.fit(distances, levels.typical), precedent)
    return live, np.where(counted, scores, np.nan)
