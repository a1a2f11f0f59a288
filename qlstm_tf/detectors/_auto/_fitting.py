"""Fitting AutoDetector, stage by stage. Faults that one stage finds are kept from the next."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qlstm_tf.detectors._auto._conclusions import conclusions
from qlstm_tf.detectors._auto._controls import Controls
from qlstm_tf.detectors._auto._grades import FLAGGED, GROSS
from qlstm_tf.detectors._auto._live_fitting import fit_live
from qlstm_tf.detectors._auto._method import AutoMethod, Stages
from qlstm_tf.detectors._auto._model import Model
from qlstm_tf.detectors._auto._series import Series, columns, joined, read_series, run_slices
from qlstm_tf.detectors._auto._settings import Settings
from qlstm_tf.detectors._auto.evidence._forecast import Forecast
from qlstm_tf.detectors._auto.evidence._outages import Outages
from qlstm_tf.detectors._auto.evidence._usual import is_rife, usual_despite_faults
from qlstm_tf.detectors._auto.hindsight._examination import Examination
from qlstm_tf.detectors._auto.hindsight._review import strengths
from qlstm_tf.detectors._auto.hindsight._training import Hindsight, deviation_sample
from qlstm_tf.detectors._auto.norm._fitting import FittedNorm, fit_norm
from qlstm_tf.detectors._auto.norm.peers._fitting import FittedPeers, fit_given, fit_peers
from qlstm_tf.detectors._auto.norm.peers._regression import Regression
from qlstm_tf.detectors._auto.precedent._ranking import Reference
from qlstm_tf.detectors._auto.readings._clock import Clock
from qlstm_tf.detectors._auto.readings._readings import Readings
from qlstm_tf.errors import InputError
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._scaling import Scaling, split_time

# The norm is fitted on the last rows that hold so many values, and the evidence on fewer, so that
# the time of a fit levels off. Each takes the fewest rows however many channels there are.
_NORM_VALUES, _EVIDENCE_VALUES, _FEWEST_ROWS = 600_000, 60_000, 6_000
# What is usual is found in spite of this share of faulty rows.
_FEW_FAULTY = 0.05
# After so many rows the peers have forgotten where they started.
_RUN_IN = 2_000
# The values that a model keeps, to compare windows with.
_REFERENCE_VALUES = 30_000
_LEAST_WINDOW, _MOST_WINDOW = 32, 256


class Fitted(NamedTuple):
    scaling: Scaling
    method: AutoMethod
    normal_scores: np.ndarray  # [rows, 2]: causal and with hindsight, NaN where a row is faulty
    history: dict[str, dict[str, list[Any]]]
    conclusions: dict[str, str]


def fit(
    values: np.ndarray,
    seconds: np.ndarray,
    starts: np.ndarray,
    settings: Settings,
    seed: int,
    progress: Callable[[float], None],
) -> Fitted:
    """`starts` are the rows at which separate runs begin."""
    rows = len(values)
    first = max(rows - max(_NORM_VALUES // values.shape[1], 4 * _FEWEST_ROWS), 0)
    own, scaling, clock, readings = _read(
        values[first:], seconds[first:], starts[starts > first] - first, settings
    )
    given, fitted, own_fold = _fit_own_norm(own, readings, clock, settings)
    controls = Controls(settings.sides, settings.min_change * readings.per_unit)
    peers = _fit_peers(own, fitted, readings, controls, settings)
    sources = {} if peers is None else peers.sources
    is_input = np.zeros(len(settings.channels) + (len(peers.peers.channels) if peers else 0))
    is_input[[c for explained, others in sources.items() for c in (explained, *others)]] = 1
    model = Model(
        clock=clock,
        readings=readings,
        given=given,
        norm=fitted.norm,
        peers=peers and peers.peers,
        forecast=None,
        outages=Outages.fit(own),
        controls=controls,
        learns=settings.learn,
        is_input=is_input,
    )
    progress(0.3)

    hindsight = _blank_hindsight(own, fitted, settings, rows)
    last = max(_EVIDENCE_VALUES // values.shape[1], _FEWEST_ROWS)
    kept = slice(-last, None) if peers is None else _latest_sound(peers.is_faulty, last)
    series = _as_if_unseen(model, own, fitted, (own_fold, peers and peers.fold), kept)
    forecast, history = _fit_forecast(
        model, series, settings, seed, lambda share: progress(0.3 + 0.4 * share)
    )
    model = replace(model, forecast=forecast)

    # What is usual does not depend on which deviations the operator cares for.
    plain = replace(
        model, controls=Controls(np.outer(controls.judged, [1, 1]), 0 * controls.min_change)
    )
    examined = Examination(plain, hindsight, series, is_end=False).run()
    strength = strengths(plain, series, examined)[0]
    deviation, missed = examined.usual
    hindsight = replace(
        hindsight, deviation=deviation, forecast=missed, precedent=examined.precedent
    )
    progress(0.85)

    faulty = (strength > GROSS) & settings.screen
    faulty[:, faulty.mean(axis=0) > 0.5] = False
    live, causal = fit_live(plain, series, deviation, faulty, settings.screen)
    with_hindsight = np.where(np.isnan(causal), np.nan, np.where(faulty, 0, strength).max(axis=1))
    return Fitted(
        scaling,
        AutoMethod.of(Stages(model, live, hindsight), sources),
        np.column_stack([causal, with_hindsight]),
        history,
        conclusions(model, fitted, sources, is_rife(np.abs(examined.scores) > FLAGGED), settings),
    )


def _read(
    values: np.ndarray, seconds: np.ndarray, starts: np.ndarray, settings: Settings
) -> tuple[Series, Scaling, Clock | None, Readings]:
    clock = Clock.fit(seconds, settings.zone, settings.known)
    elapsed, learnable = np.ones(len(values)), values
    if clock is not None:
        runs = run_slices(starts.tolist(), len(values))
        moment = joined([clock.read(split_time(seconds[run]), Memory()) for run in runs], axis=0)
        elapsed = np.asarray(moment.elapsed, float)
        learnable = np.where(moment.excused[:, None] > 0, np.nan, values)
    for name, channel in zip(settings.channels, learnable.T, strict=True):
        if np.isfinite(channel).sum() < 2:
            raise InputError(
                f"the channel {name!r} has no values to learn from, among the last "
                f"{len(values):,} rows and outside the known periods"
            )
    readings, scaling = Readings.fit(learnable, elapsed, settings.channels, settings.kinds)
    return (
        read_series(values, seconds, scaling, clock, readings, starts.tolist()),
        scaling,
        clock,
        readings,
    )


def _fit_own_norm(
    series: Series, readings: Readings, clock: Clock | None, settings: Settings
) -> tuple[Regression | None, FittedNorm, np.ndarray | None]:
    """Also return what the given channels explain, and the folds that it was fitted in."""
    step = 0 if clock is None else float(clock.step)
    if not settings.given.any():
        return None, fit_norm(series.reading, series.moment, readings, step, settings), None
    rhythms = 0 * series.reading.value
    # A driver may follow the day too, so each is fitted again without the other.
    for _ in range(2):
        given = fit_given(series, series.reading.value - rhythms, settings.given, settings.screen)
        reading = series.reading._replace(explained=given.expected)
        fitted = fit_norm(reading, series.moment, readings, step, settings)
        rhythms = fitted.normal.fixed - given.expected
    return given.regression, fitted, given.fold


def _fit_peers(
    series: Series, fitted: FittedNorm, readings: Readings, controls: Controls, settings: Settings
) -> FittedPeers | None:
    if not settings.peers:
        return None
    errors, states = series.values - fitted.normal.expected + fitted.optimism, fitted.norm.states
    if states is not None:
        # The nearest state is close to any reading, but cannot say whether it is the right one.
        errors = np.where(
            np.ptp(states.levels, axis=1) > 0,
            series.values - np.nanmean(series.values, axis=0),
            errors,
        )
    return fit_peers(
        series, errors, readings, fitted.norm.level, controls.judged > 0, settings.screen
    )


def _latest_sound(is_faulty: np.ndarray, rows: int) -> slice:
    """So many rows on end, which a long fault does not fill."""
    counts = np.r_[0, np.cumsum(is_faulty)]
    within = counts[rows:] - counts[:-rows] if rows < len(is_faulty) else np.zeros(1)
    start = int(np.flatnonzero(within <= within.min() + _FEW_FAULTY * rows)[-1])
    return slice(start, start + rows)


def _as_if_unseen(
    model: Model, own: Series, fitted: FittedNorm, folds: tuple, kept: slice
) -> Series:
    """The `kept` rows. By a calendar or peers that have seen them, they would look too steady."""
    start, stop, _ = kept.indices(len(own.opens))
    read = slice(max(start - _RUN_IN, 0), stop)
    folds = tuple(None if fold is None else fold[read] for fold in folds)
    series = model.explained(own.rows(read), folds).rows(slice(start - stop, None))
    value = series.reading.value.copy()
    value[:, : model.channels] += fitted.optimism[kept]
    return series._replace(reading=series.reading._replace(value=value))


def _blank_hindsight(
    series: Series, fitted: FittedNorm, settings: Settings, rows: int
) -> Hindsight:
    rhythms = np.array([cycle.rhythm for cycle in fitted.cycles])
    kept = slice(-max(_REFERENCE_VALUES // len(rhythms), _FEWEST_ROWS), None)
    swings = (series.values - fitted.normal.fixed)[kept]
    window = settings.window
    if window is None:
        rhythm = np.median(rhythms[rhythms > 0]) if rhythms.any() else 0
        window = min(np.clip(round(rhythm), _LEAST_WINDOW, _MOST_WINDOW), len(swings) // 8)
    return Hindsight(
        deviation=None,
        forecast=None,
        precedent=None,
        reference=Reference(swings, rhythms),
        screens=settings.screen,
        rows=rows,
        window=int(max(window, 2)),
    )


def _fit_forecast(
    model: Model,
    series: Series,
    settings: Settings,
    seed: int,
    progress: Callable[[float], None],
) -> tuple[Forecast, dict[str, dict[str, list[Any]]]]:
    normal = model.in_hindsight(series)
    if settings.screen:
        sample, none = deviation_sample(model, series, normal), series.reading.seen < 0
        series = series.without(usual_despite_faults(sample, none, screens=True)[1])
    reading, normal = columns((series.reading, normal), slice(model.channels))
    view = reading, normal, series.moment, model.readings
    forecast = Forecast.fit_linear(view, series.runs, model.norm.spread.typical)
    if not settings.trains_network:
        return forecast, {}
    return forecast.with_network(view, series.runs, seed, progress)
