"""Searching one view for faulty stretches. Each kind of evidence adds what the sharper missed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from qlstm_tf.detectors._auto._grades import CLEAR, GROSS
from qlstm_tf.detectors._auto._maths import bridged, centred_mean
from qlstm_tf.detectors._auto._model import Model, of_columns
from qlstm_tf.detectors._auto._series import Series, at_rows, columns
from qlstm_tf.detectors._auto.events import _edges
from qlstm_tf.detectors._auto.events._edges import Stretch
from qlstm_tf.detectors._auto.evidence._deviation import SPANS
from qlstm_tf.detectors._auto.evidence._forecast import (
    LAGS,
    MEAN_TO_SIGMA,
    MOST_NOISE,
    NOISE_SPAN,
    Miss,
    forecast_floors,
)
from qlstm_tf.detectors._auto.evidence._usual import Sample, Usual, usual_despite_faults
from qlstm_tf.detectors._auto.hindsight._precedents import Sizes, measured
from qlstm_tf.detectors._auto.hindsight._training import Hindsight, deviation_sample
from qlstm_tf.detectors._auto.norm._level import lasting_unrest
from qlstm_tf.detectors._auto.norm._norm import Normal
from qlstm_tf.scoring._memory import Memory


class _Evidence(NamedTuple):
    """The arrays are `[rows, kinds]`."""

    values: np.ndarray  # NaN where there is none
    usual: Usual
    surprise: np.ndarray  # negative for a fall


class Found(NamedTuple):
    """The arrays are `[rows]`."""

    stretches: list[Stretch]
    sizes: Sizes  # which precedent compares
    deviation: Usual
    forecast: Usual | None  # the peers' norm is a forecast of its own, and has no other
    scores: np.ndarray  # standard scores
    surprise: np.ndarray  # each row's own
    forecast_scale: np.ndarray  # the size of an ordinary error
    is_lively: bool  # it is judged, and ever leaves its norm


class Search:
    def __init__(
        self, model: Model, hindsight: Hindsight, series: Series, normal: Normal, view: int
    ) -> None:
        self._model, self._hindsight, self._view = model, hindsight, view
        self._series = series.of_views(slice(view, view + 1))
        self._normal: Normal = columns(normal, slice(view, view + 1))
        self._adapts = hindsight.adapts_to(len(series.opens), model.learns)
        controls, channel = model.controls, model.views[view]
        self._sides, self._is_two_sided = controls.sides[channel], controls.two_sided[channel] > 0
        moves = np.nan_to_num(self._series.values - self._normal.expected).any()
        self._is_lively = bool(controls.judged[channel] and moves)
        self._faulty = np.zeros((len(series.opens), 1), bool)
        self._stretches: list[Stretch] = []

    def run(self, outages: list[Stretch]) -> Found:
        self._stretches = list(outages)
        deviation = self._find_deviations()
        scores, forecast, scale = deviation.values[:, 0], None, self._normal.sigma[:, 0]
        if self._view < self._model.channels:
            forecast, scale = self._find_jumps_and_noise(scores)
        self._drop_unwanted(scores)

        offsets = np.zeros((len(scores), 3), np.float32)
        offsets[:, 0] = scores - deviation.usual.centre[0]
        if forecast is not None:
            offsets[:, 1:] = forecast.values - forecast.usual.centre
        view = self._series, self._normal.sigma[:, 0], self._model.is_input[[self._view]]
        return Found(
            stretches=self._stretches,
            sizes=measured(self._model, *view, np.nan_to_num(offsets), self._stretches),
            deviation=deviation.usual,
            forecast=forecast and forecast.usual,
            scores=scores.astype(np.float32),
            surprise=self._row_surprise(deviation, forecast),
            forecast_scale=np.asarray(scale, np.float32),
            is_lively=self._is_lively,
        )

    def _find_deviations(self) -> _Evidence:
        """The evidence is the standard scores, and their means over each longer span."""
        sample = deviation_sample(self._model, self._series, self._normal, [self._view])
        away = self._judged(sample, self._hindsight.deviation)
        if self._is_lively:
            self._stretches += _edges.deviations(away.values[:, 0], away.surprise, away.usual)
        return away

    def _find_jumps_and_noise(self, scores: np.ndarray) -> tuple[_Evidence, np.ndarray]:
        """The evidence is the forecast's errors and their noise. Also return their usual size."""
        (error, scale), errors = self._forecast(self._series)
        sample = Sample(errors[:, None], forecast_floors(1), (1, NOISE_SPAN))
        _, usual, missed = forecast = self._judged(sample, self._hindsight.forecast)
        if not self._is_lively:
            return forecast, scale
        residual = bridged(scores * self._normal.sigma[:, 0])

        def wanted_jumps(known: list[Stretch]) -> Iterator[Stretch]:
            for jump in _edges.jumps(residual, error, missed[:, 0], known):
                sign = np.sign(missed[jump.start, 0])
                leaves = self._is_two_sided or sign * residual[jump.start] > 0
                if leaves and self._sides[int(sign < 0)]:
                    yield jump

        # A forecast that has read a fault misses the rows after it too. So the first pass finds
        # only the grossest jumps, and a channel that has gross faults is forecast without them.
        self._stretches += [jump for jump in wanted_jumps(self._stretches) if jump.strength > GROSS]
        if (gross := self._stronger(GROSS)).any():
            (error, clean_scale), clean = self._forecast(self._series.without(gross[:, None]))
            missed, scale = usual.signed_surprise(clean), np.where(gross, scale, clean_scale)
            errors = np.where(gross[:, None], errors, clean)

        self._stretches += wanted_jumps([])
        if self._is_two_sided:
            sizes = np.where(gross, 0, np.abs(np.nan_to_num(errors[:, 0])))
            sizes /= max(usual.centre[1], 0.5)
            self._stretches += _edges.noisy(sizes, missed[:, 1], NOISE_SPAN)
        return _Evidence(errors, usual, missed), scale

    def _drop_unwanted(self, scores: np.ndarray) -> None:
        """Deviations in a direction that does not count were found only to explain their echo."""
        if not self._is_two_sided:
            wanted = self._sides @ [1, -1] * np.nan_to_num(scores)
            self._stretches = [
                found
                for found in self._stretches
                if found.cause != "deviation" or wanted[found.start : found.stop].sum() > 0
            ]

    def _row_surprise(self, deviation: _Evidence, forecast: _Evidence | None) -> np.ndarray:
        """Each row's highest, in the directions that count."""
        signed, clear, (up, down) = deviation.surprise.T, self._stronger(CLEAR), self._sides
        if clear.any():
            # A mean that reaches into a clear fault says nothing of the rows beside it.
            near = np.array([ndimage.maximum_filter1d(clear, span) for span in SPANS])
            signed = signed * (clear | ~near)
        if forecast is not None:
            signed = np.vstack([signed, forecast.surprise[:, 0]])
        return np.asarray(np.maximum(up * signed, -down * signed).max(axis=0, initial=0))

    def _judged(self, sample: Sample, fitted: Usual | None) -> _Evidence:
        """Hold a sample against what is usual for it."""
        screens = self._hindsight.screens
        usual = fitted and fitted.of(self._view)
        if usual is None or self._adapts:
            known = self._faulty | (self._stronger(GROSS)[:, None] & screens)
            own, self._faulty = usual_despite_faults(sample, known, screens)
            usual = own.of(0) if usual is None else usual.wider(own.of(0))
        values = sample.evidence[:, 0]
        return _Evidence(values, usual, usual.signed_surprise(values))

    def _stronger(self, least: float) -> np.ndarray:
        """Mark the rows of the faults found so far that have more than this strength."""
        return _edges.by_row(self._stretches, len(self._faulty)) > least

    def _forecast(self, series: Series) -> tuple[Miss, np.ndarray]:
        """The errors and their scales; and as evidence the errors and their mean size."""
        model, channel = self._model, [self._view]
        assert model.forecast is not None
        forecast, readings = model.forecast.of(channel), of_columns(model.readings, channel)
        inputs = series.reading, self._normal, series.moment

        def step(rows: slice, memory: Memory) -> Miss:
            reading, normal, moment = at_rows(inputs, rows)
            return forecast.miss(reading, normal, moment, readings, memory)

        error, scale = map(np.ravel, model.in_chunks(series, step))
        seen = series.reading.seen[:, 0] > 0
        scores = np.where(seen, error / scale, np.nan)
        if self._is_lively and model.norm.level.follows[self._view]:
            scores /= lasting_unrest(scores / MEAN_TO_SIGMA, model.norm.level.window)
        sizes = np.minimum(np.abs(scores), MOST_NOISE)
        ordinary = np.nansum(sizes) / max(np.count_nonzero(seen), 1)
        sizes[:LAGS] = np.nan  # the forecast has too few rows to go by
        noise = ordinary + centred_mean(sizes - ordinary, NOISE_SPAN)
        return Miss(error, scale), np.where(seen, [scores, noise], np.nan).T
