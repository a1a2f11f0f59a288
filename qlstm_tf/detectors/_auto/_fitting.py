"""Fitting AutoDetector, stage by stage. Faults that one stage finds are kept from the next."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qlstm_tf.detectors._auto._conclusions import conclusions
from qlstm_tf.detectors._auto._controls import Controls
from qlstm_tf.detectors._auto._examination import Examination
from qlstm_tf.detectors._auto._forecast import Forecast
from qlstm_tf.detectors._auto._grades import GROSS
from qlstm_tf.detectors._auto._hindsight import Hindsight, deviation_sample
from qlstm_tf.detectors._auto._live import Live
from qlstm_tf.detectors._auto._method import AutoMethod, Stages
from qlstm_tf.detectors._auto._model import Model, Series, read_series
from qlstm_tf.detectors._auto._outages import Outages
from qlstm_tf.detectors._auto._ranking import Reference
from qlstm_tf.detectors._auto._relations import Relations
from qlstm_tf.detectors._auto._review import strengths
from qlstm_tf.detectors._auto._settings import Settings
from qlstm_tf.detectors._auto._usual import usual_despite_faults
from qlstm_tf.detectors._auto.norm._fitting import FittedNorm, fit_norm
from qlstm_tf.detectors._auto.norm._norm import Normal
from qlstm_tf.detectors._auto.readings._clock import Clock
from qlstm_tf.detectors._auto.readings._readings import Readings
from qlstm_tf.errors import InputError
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._scaling import Scaling, split_time

# The norm is fitted on the last rows that hold so many values, and the evidence on fewer, so that
# the time of a fit levels off. Each takes the fewest rows however many channels there are.
_NORM_VALUES, _EVIDENCE_VALUES, _FEWEST_ROWS = 600_000, 60_000, 6_000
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
    settings: Settings,
    seed: int,
    progress: Callable[[float], None],
) -> Fitted:
    rows = len(values)
    recent = slice(-max(_NORM_VALUES // values.shape[1], 4 * _FEWEST_ROWS), None)
    values, seconds = values[recent], seconds[recent]
    clock = Clock.fit(seconds, settings.zone, settings.known)
    readings, scaling = _fit_readings(values, seconds, clock, settings)
    series = read_series(values, seconds, scaling, clock, readings)
    step = 0 if clock is None else float(clock.step)
    fitted = fit_norm(series.reading, series.moment, readings, step, settings)
    outages = Outages.fit(series.reading, series.observed, series.moment)
    progress(0.2)

    recent = slice(-max(_EVIDENCE_VALUES // values.shape[1], _FEWEST_ROWS), None)
    hindsight = _blank_hindsight(series, fitted, settings, rows)
    # Judged against a calendar that has seen them, the training rows would look too steady.
    fresh = series.reading._replace(value=np.float32(series.reading.value + fitted.optimism))
    series = series._replace(reading=fresh).rows(recent)
    forecast, relations, history = _fit_forecast(
        series, readings, fitted, hindsight, settings, seed, lambda share: progress(0.2 + share / 2)
    )
    controls = Controls(settings.sides, settings.min_change * readings.per_unit)
    model = Model(
        clock, readings, fitted.norm, forecast, relations, outages, controls, settings.learn
    )

    # What is usual does not depend on which deviations the operator cares for.
    plain = replace(
        model, controls=Controls(np.outer(controls.judged, [1, 1]), 0 * controls.min_change)
    )
    examined = Examination(plain, hindsight, series).run()
    strength = strengths(plain, series, examined)[0]
    deviation, missed = examined.usual
    hindsight = replace(
        hindsight, deviation=deviation, forecast=missed, discounts=examined.discounts
    )
    progress(0.85)

    faulty = (strength > GROSS) & settings.screen
    faulty[:, faulty.mean(axis=0) > 0.5] = False
    rhythms = hindsight.loose_rhythms if settings.screen else None
    live, causal = Live.fit(plain, series, deviation, faulty, rhythms)
    with_hindsight = np.where(np.isnan(causal), np.nan, np.where(faulty, 0, strength).max(axis=1))
    return Fitted(
        scaling,
        AutoMethod.of(Stages(model, live, hindsight)),
        np.column_stack([causal, with_hindsight]),
        history,
        conclusions(model, fitted, settings),
    )


def _fit_readings(
    values: np.ndarray, seconds: np.ndarray, clock: Clock | None, settings: Settings
) -> tuple[Readings, Scaling]:
    elapsed = np.ones(len(values))
    if clock is not None:
        moment = clock.read(split_time(seconds), Memory())
        elapsed = np.asarray(moment.elapsed, float)
        values = np.where(moment.excused[:, None] > 0, np.nan, values)
    for name, channel in zip(settings.channels, values.T, strict=True):
        if np.isfinite(channel).sum() < 2:
            raise InputError(
                f"the channel {name!r} has no values to learn from, among the last "
                f"{len(values):,} rows and outside the known periods"
            )
    return Readings.fit(values, elapsed, settings.channels, settings.kinds)


def _blank_hindsight(
    series: Series, fitted: FittedNorm, settings: Settings, rows: int
) -> Hindsight:
    rhythms = np.array([cycle.rhythm for cycle in fitted.cycles])
    is_cyclic = 0 if fitted.norm.recurrence is None else fitted.norm.recurrence.is_cyclic
    kept = slice(-max(_REFERENCE_VALUES // len(rhythms), _FEWEST_ROWS), None)
    swings, residuals = (
        (series.values - part)[kept] for part in (fitted.normal.fixed, fitted.normal.expected)
    )
    window = settings.window
    if window is None:
        rhythm = np.median(rhythms[rhythms > 0]) if rhythms.any() else 0
        window = min(np.clip(round(rhythm), _LEAST_WINDOW, _MOST_WINDOW), len(swings) // 8)
    return Hindsight(
        deviation=None,
        forecast=None,
        reference=Reference(swings, residuals, rhythms),
        screens=settings.screen,
        rows=rows,
        window=int(max(window, 2)),
        loose_rhythms=rhythms * (1 - is_cyclic),
        discounts=np.ones(len(rhythms)),
    )


def _fit_forecast(
    series: Series,
    readings: Readings,
    fitted: FittedNorm,
    hindsight: Hindsight,
    settings: Settings,
    seed: int,
    progress: Callable[[float], None],
) -> tuple[Forecast, Relations | None, dict[str, dict[str, list[Any]]]]:
    norm = fitted.norm
    normal = norm.in_hindsight(series.values, series.reading, series.moment)
    if settings.screen:
        sample = deviation_sample(series, normal, norm, readings, settings.learn)[1]
        none = np.zeros(series.observed.shape, bool)
        series = series.without(usual_despite_faults(sample, none, hindsight.loose_rhythms)[1])
    view = series.reading, Normal(*map(np.float32, normal)), series.moment, readings
    forecast = Forecast.fit_linear(*view, norm.spread.typical)
    history: dict[str, dict[str, list[Any]]] = {}
    if settings.trains_network:
        forecast, history = forecast.with_network(view, seed, progress)
    swings = np.where(settings.given, 0, series.values - normal.level - normal.fixed)
    return forecast, Relations.fit(swings[np.isfinite(swings).all(axis=1)]), history
