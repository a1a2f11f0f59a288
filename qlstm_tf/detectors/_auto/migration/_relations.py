"""Peers in place of format 2's relations, so that channels which part ways are still found."""

from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._live import Live
from qlstm_tf.detectors._auto._maths import bridged
from qlstm_tf.detectors._auto._model import Model
from qlstm_tf.detectors._auto._series import Series
from qlstm_tf.detectors._auto.evidence import _deviation
from qlstm_tf.detectors._auto.evidence._usual import Usual, usual_despite_faults
from qlstm_tf.detectors._auto.evidence._wear import Wear
from qlstm_tf.detectors._auto.hindsight._training import Hindsight, deviation_sample
from qlstm_tf.detectors._auto.migration._stages import fit_wear
from qlstm_tf.detectors._auto.norm.peers._fitting import fit_peers
from qlstm_tf.detectors._auto.precedent._precedent import SIZES, Precedent
from qlstm_tf.detectors._auto.readings._clock import undated
from qlstm_tf.detectors._auto.readings._readings import Reading
from qlstm_tf.scoring._memory import Memory

# A usual peak that no evidence nears. The relations judged only the distance from the others.
_OUT_OF_REACH = 1e6

_ByView = TypeVar("_ByView", Usual, Wear)


class WithPeers(NamedTuple):
    stages: tuple[Model, Live, Hindsight]
    sources: dict[int, list[int]]


def with_peers(
    model: Model, live: Live, hindsight: Hindsight, related: np.ndarray, residuals: np.ndarray
) -> WithPeers:
    """Fit peers for the `related` channels, on the rows that hindsight keeps for reference."""
    series = _reference_rows(model, hindsight)
    level, screens = model.norm.level, hindsight.screens
    judged = related & (model.controls.judged > 0) & series.reading.seen.any(axis=0)
    fitted = fit_peers(series, residuals, model.readings, level, judged, screens)
    if fitted is None:
        return WithPeers((model, live, hindsight), {})

    peers, views = fitted.peers, len(fitted.peers.channels)
    further = slice(model.channels, None)
    model = replace(model, peers=peers, is_input=np.zeros(model.channels + views))
    series = replace(model, given=None).explained(series, (None, fitted.fold))
    deviation, causal = _usual_deviations(model, series, screens)
    errors = (series.values - series.reading.explained)[:, further]
    precedent = Precedent(*np.zeros((2, len(model.views), SIZES)))
    live = replace(
        live,
        gross_peaks=np.concatenate([live.gross_peaks, deviation.peak.max(axis=2)]),
        usual=_extended(live.usual, _silent_beyond(causal, live.usual.centre.shape[1])),
        wear=_extended(live.wear, fit_wear(errors, peers.level, peers.spread.typical)),
        precedent=precedent,
    )
    no_kinds = Usual(deviation.centre[:, :0], deviation.peak[:, :0], deviation.root[:, :0])
    assert hindsight.deviation is not None and hindsight.forecast is not None
    kinds = hindsight.forecast.centre.shape[1]
    hindsight = replace(
        hindsight,
        deviation=_extended(hindsight.deviation, deviation),
        forecast=_extended(hindsight.forecast, _silent_beyond(no_kinds, kinds)),
        precedent=precedent,
    )
    return WithPeers((model, live, hindsight), fitted.sources)


def _reference_rows(model: Model, hindsight: Hindsight) -> Series:
    """The kept rows lack their calendar and drivers, which are put back, if at other hours."""
    swings, norm = hindsight.reference.swings, model.norm
    value = np.column_stack([bridged(channel) for channel in swings.T]).astype(np.float32)
    seen, ones = np.float32(np.isfinite(swings)), np.ones(len(swings), np.float32)
    if norm.calendar is not None:
        value += np.resize(norm.calendar.profile, value.shape)
    if model.given is not None:
        value += model.given.predict(value, ones, Memory()).expected.numpy()
    if norm.states is not None:
        # Which state a row was in is not known.
        seen *= np.ptp(norm.states.levels, axis=1) == 0
    reading = Reading(value, seen, 0 * value, 1 + 0 * value, 0 * value)
    moment = tf.nest.map_structure(np.asarray, undated(ones))
    return Series(reading, moment, seen, 0 * value, 0 * ones)


def _usual_deviations(model: Model, series: Series, screens: bool) -> tuple[Usual, Usual]:
    """Of the further views: with hindsight, and as rows arrive."""
    further, none = slice(model.channels, None), series.reading.seen < 0
    sample = deviation_sample(model, series, model.in_hindsight(series))
    deviation, faulty = usual_despite_faults(sample, none, screens)

    def means(rows: slice, memory: Memory) -> tf.Tensor:
        part = series.rows(rows)
        normal = model.follow(part, memory)
        scores = (part.reading.value - normal.expected) / normal.sigma * part.reading.seen
        return _deviation.trailing(scores, normal.sighted, deviation.peak.max(axis=2), memory)

    evidence = np.where(series.reading.seen[..., None] > 0, model.in_chunks(series, means), np.nan)
    causal = usual_despite_faults(sample._replace(evidence=evidence, suspect=None), faulty, screens)
    return deviation.of(further), causal[0].of(further)


def _silent_beyond(usual: Usual, kinds: int) -> Usual:
    """Add kinds of evidence that never count, until there are so many."""
    room = (0, 0), (0, kinds - usual.centre.shape[1])
    return Usual(
        np.pad(usual.centre, room),
        np.pad(usual.peak, (*room, (0, 0)), constant_values=_OUT_OF_REACH),
        np.pad(usual.root, (*room, (0, 0)), constant_values=1),
    )


def _extended(own: _ByView, further: _ByView) -> _ByView:
    joined = {name: np.concatenate([x, getattr(further, name)]) for name, x in vars(own).items()}
    return replace(own, **joined)
