"""Judging a stretch of rows with all of it in view: the norm, the evidence, and precedent."""

from collections.abc import Iterator
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy import ndimage

from qlstm_tf._common._runs import runs
from qlstm_tf.detectors._auto._grades import CLEAR, GROSS, LASTING, OUTAGE
from qlstm_tf.detectors._auto._maths import FINEST, bridged, centred_mean
from qlstm_tf.detectors._auto._model import Model, of_columns
from qlstm_tf.detectors._auto._series import Series, columns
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
from qlstm_tf.detectors._auto.hindsight._lasting import Damage, norm_and_damage
from qlstm_tf.detectors._auto.hindsight._precedents import precedented
from qlstm_tf.detectors._auto.hindsight._training import Hindsight, deviation_sample
from qlstm_tf.detectors._auto.norm._level import lasting_unrest
from qlstm_tf.detectors._auto.norm._norm import Normal
from qlstm_tf.detectors._auto.precedent._precedent import HABIT, Precedent, sizes_of
from qlstm_tf.detectors._auto.precedent._ranking import Comparison
from qlstm_tf.scoring._memory import Memory

# A series that is as long as this, or as the training, has a say in what is usual for it.
_ENOUGH_ROWS = 2000


class _Evidence(NamedTuple):
    """Of several kinds; the arrays are `[rows, columns, kinds]`."""

    values: np.ndarray  # NaN where there is none
    usual: Usual
    surprise: np.ndarray  # negative for a fall


class Examined(NamedTuple):
    """The arrays are `[rows, views]`."""

    normal: Normal
    damage: Damage
    usual: tuple[Usual, Usual]  # for the deviations by view, and for the forecast by channel
    precedent: Precedent
    scores: np.ndarray  # standard scores
    surprise: np.ndarray  # each row's own, by the deviations and the forecast
    forecast_scale: np.ndarray  # the size of an ordinary error
    stretches: list[list[Stretch]]  # by view
    lively: np.ndarray  # the views that are judged, and ever leave their norm


class Examination:
    """Goes from the sharpest evidence to the broadest; each adds what those before it missed."""

    def __init__(
        self, model: Model, hindsight: Hindsight, series: Series, is_end: bool = True
    ) -> None:
        """`is_end` is False if the file goes on after these rows."""
        self._model, self._hindsight, self._series = model, hindsight, series
        self._controls, self._values = model.by_view(model.controls), series.values
        self._adapts = model.learns and len(self._values) >= min(hindsight.rows, _ENOUGH_ROWS)
        self._stretches: list[list[Stretch]] = [[] for _ in self._values.T]
        self._find_outages()
        # A failed sensor says nothing of the norm, nor of whether its channel has come back.
        is_out = self._stronger(0)[:, model.views]
        normal = model.in_hindsight(series.without(is_out) if is_out.any() else series)
        self._swings = self._own(self._values - normal.fixed)
        self._is_training = hindsight.is_training(self._swings)
        # Compared with itself, the training series would find every window again.
        self._comparison = Comparison(
            hindsight.reference, not self._is_training, self._is_training or self._adapts
        )
        training = None if self._is_training else hindsight.reference.swings
        self._normal, self._damage = norm_and_damage(
            model, series, normal, training, is_end & ~is_out[-1]
        )
        self._faulty = np.zeros(self._values.shape, bool)
        moves = (np.nan_to_num(self._values - self._normal.expected) != 0).any(axis=0)
        self._lively = np.flatnonzero(self._controls.judged * moves)

    def run(self) -> Examined:
        # Each kind of evidence adds its stretches of faulty rows to the outages.
        scores, deviation = self._find_deviations()
        forecast, scale = self._find_jumps_and_noise(scores)
        self._drop_unwanted(scores)
        self._find_patterns()

        # What the view has often done is weakened. Damage comes after that, as it is never a habit.
        precedent = self._hold_to_precedent(scores, deviation, forecast)
        self._add_damage()

        return Examined(
            normal=self._normal,
            damage=self._damage,
            usual=(deviation.usual, forecast.usual),
            precedent=precedent,
            scores=scores,
            surprise=self._row_surprise(deviation, forecast),
            forecast_scale=np.hstack([scale, self._normal.sigma[:, self._model.channels :]]),
            stretches=self._stretches,
            lively=self._lively,
        )

    @cached_property
    def rank(self) -> np.ndarray:
        """`[rows]`: how unlike all others the windows around each row are."""
        return self._comparison.rank(self._swings, self._residuals, self._model.controls.judged)

    @cached_property
    def _residuals(self) -> np.ndarray:
        return self._model.readings.wrapped(self._own(self._values - self._normal.expected))

    def _find_outages(self) -> None:
        model, series = self._model, self._series
        lengths = model.in_chunks(
            series, lambda rows, m: model.outages.lengths(series.rows(rows), m)
        )
        silent = lengths[:, 0] * model.controls.judged
        same = lengths[:, 1] * model.controls.two_sided
        is_silent = (silent > 0) & (series.observed == 0) | (silent >= 1)
        for cause, shares, marked in ("silence", silent, is_silent), ("stuck", same, same > 0):
            for c in np.flatnonzero(shares.max(axis=0) >= 1):
                for start, stop in runs(marked[:, c]):
                    if (longest := shares[start:stop, c].max()) >= 1:
                        self._stretches[c].append(
                            Stretch(start, stop, OUTAGE + np.log(longest), cause)
                        )

    def _find_deviations(self) -> tuple[np.ndarray, _Evidence]:
        """Return the standard scores, and as evidence their means over each span."""
        scores, sample = deviation_sample(self._model, self._series, self._normal)
        away = self._judged(sample, self._hindsight.deviation)
        for v in self._lively.tolist():
            found = _edges.deviations(scores[:, v], away.surprise[:, v], away.usual.of(v))
            self._stretches[v] += found
        return scores, away

    def _find_jumps_and_noise(self, scores: np.ndarray) -> tuple[_Evidence, np.ndarray]:
        """Return by channel the forecast's errors and their noise, and an ordinary error's size.

        The peers' norm is a forecast of its own, so their views have no such evidence.
        """
        controls, stretches, channels = self._controls, self._stretches, self._model.channels
        lively = self._lively[self._lively < channels]
        residuals = {c: bridged(scores[:, c] * self._normal.sigma[:, c]) for c in lively}
        (error, scale), errors = self._forecast(self._series, np.arange(channels))
        sample = Sample(errors, forecast_floors(channels), (1, NOISE_SPAN))
        forecast = self._judged(sample, self._hindsight.forecast)
        _, usual, missed = forecast

        def wanted_jumps(c: int, known: list[Stretch]) -> Iterator[Stretch]:
            for jump in _edges.jumps(residuals[c], error[:, c], missed[:, c, 0], known):
                sign = np.sign(missed[jump.start, c, 0])
                leaves = controls.two_sided[c] or sign * residuals[c][jump.start] > 0
                if leaves and controls.sides[c, int(sign < 0)]:
                    yield jump

        # A forecast that has read a fault misses the rows after it too. So the first pass finds
        # only the grossest jumps, and a channel that has gross faults is forecast without them.
        for c in lively:
            stretches[c] += [j for j in wanted_jumps(c, stretches[c]) if j.strength > GROSS]
        gross = self._stronger(GROSS)
        if len(spoiled := np.flatnonzero(self._own(gross).any(axis=0))):
            miss, clean = self._forecast(self._series.without(gross), spoiled)
            error[:, spoiled] = miss.error
            missed[:, spoiled] = usual.of(spoiled).signed_surprise(clean)
            scale[:, spoiled] = np.where(gross[:, spoiled], scale[:, spoiled], miss.scale)
            errors[:, spoiled] = np.where(gross[:, spoiled, None], errors[:, spoiled], clean)

        for c in lively:
            stretches[c] += wanted_jumps(c, [])
            if controls.two_sided[c]:
                sizes = np.where(gross[:, c], 0, np.abs(np.nan_to_num(errors[:, c, 0])))
                sizes /= max(usual.centre[c, 1], 0.5)
                stretches[c] += _edges.noisy(sizes, missed[:, c, 1], NOISE_SPAN)
        return forecast, scale

    def _drop_unwanted(self, scores: np.ndarray) -> None:
        """Deviations in a direction that does not count were found only to explain their echo."""
        controls = self._controls
        for v in self._lively[controls.two_sided[self._lively] == 0]:
            wanted = controls.sides[v] @ [1, -1] * np.nan_to_num(scores[:, v])
            self._stretches[v] = [
                found
                for found in self._stretches[v]
                if found.cause != "deviation" or wanted[found.start : found.stop].sum() > 0
            ]

    def _find_patterns(self) -> None:
        """Add the windows that are unlike all others."""
        hindsight, controls, model = self._hindsight, self._model.controls, self._model
        has_pattern = (
            hindsight.reference.rhythms
            * controls.two_sided
            * (1 - model.is_input[: model.channels])
        )
        for c in np.intersect1d(self._lively, np.flatnonzero(has_pattern)):
            # With its sharp faults mended, a window shows only what they do not explain.
            is_sharp = _edges.by_row(self._stretches[c], len(self._values)) > CLEAR
            sound = bridged(np.where(is_sharp, np.nan, self._residuals[:, c]))
            mended = self._normal.expected[:, c] - self._normal.fixed[:, c] + sound
            oddness = self._comparison.oddness(mended, int(c), hindsight.window)
            oddness *= ~ndimage.maximum_filter1d(is_sharp, 4 * hindsight.window)
            self._stretches[c] += _edges.patterns(oddness, self.rank)

    def _hold_to_precedent(
        self, scores: np.ndarray, deviation: _Evidence, forecast: _Evidence
    ) -> Precedent:
        """Here a fault has neighbours on both sides, so it takes twice as many to make it usual."""
        model, trained = self._model, self._hindsight.precedent
        scores = np.nan_to_num(scores - deviation.usual.centre[:, 0]).astype(np.float32)
        errors = np.zeros((*scores.shape, 2), np.float32)
        errors[:, : model.channels] = np.nan_to_num(forecast.values - forecast.usual.centre)
        unsigned = np.stack([errors[..., 1], 0 * scores], axis=2)

        def step(rows: slice, memory: Memory) -> tf.Tensor:
            return sizes_of(
                scores[rows], errors[rows, :, 0], unsigned[rows], model.is_input, memory
            )

        sizes = model.in_chunks(self._series, step)
        precedent = Precedent.fit(sizes, model.episode_block, HABIT)
        if trained is not None and not self._is_training:
            precedent = precedent.joined(trained) if model.learns else trained
        reading = self._series.reading
        span = np.ptp((reading.value - reading.explained) * reading.seen, axis=0)
        shares = np.abs(scores) * self._normal.sigma / (span + FINEST)
        # In the training file, two like faults would each make the other's windows ordinary.
        rank = self.rank if self._adapts and not self._is_training else None
        for v, found in enumerate(self._stretches):
            own = sizes[:, v], shares[:, v], precedent.of(v)
            found[:] = precedented(found, *own, model.is_input[v], rank)
        return precedent

    def _add_damage(self) -> None:
        for v in np.flatnonzero(self._damage.is_growing.any(axis=0)):
            height = np.abs(self._damage.course[:, v]) / self._model.levels.typical[v]
            for nth, (start, stop) in enumerate(runs(self._damage.is_growing[:, v])):
                strength = LASTING + np.log1p(height[start:stop].max())
                self._stretches[v].append(Stretch(start, stop, strength, "damage", is_news=not nth))

    def _row_surprise(self, deviation: _Evidence, forecast: _Evidence) -> np.ndarray:
        """Each row's highest, in the directions that count."""
        surprise, clear = np.zeros(self._values.shape, order="F"), self._stronger(CLEAR)
        for v, (up, down) in enumerate(self._controls.sides):
            signed = deviation.surprise[:, v].T
            if clear[:, v].any():
                # A mean that reaches into a clear fault says nothing of the rows beside it.
                near = np.array([ndimage.maximum_filter1d(clear[:, v], span) for span in SPANS])
                signed = signed * (clear[:, v] | ~near)
            if v < self._model.channels:
                signed = np.vstack([signed, forecast.surprise[:, v, 0]])
            surprise[:, v] = np.maximum(up * signed, -down * signed).max(axis=0, initial=0)
        return surprise

    def _judged(self, sample: Sample, fitted: Usual | None) -> _Evidence:
        """Hold a sample of the first so many views against what is usual for it."""
        views, screens = slice(len(sample.floors)), self._hindsight.screens
        usual = fitted and fitted.of(views)
        if usual is None or self._adapts:
            rhythms = self._hindsight.loose_rhythms if screens else None
            known = self._faulty | (self._stronger(GROSS) & screens)
            own, self._faulty[:, views] = usual_despite_faults(sample, known[:, views], rhythms)
            usual = own if usual is None else usual.wider(own)
        return _Evidence(sample.evidence, usual, usual.signed_surprise(sample.evidence))

    def _stronger(self, least: float) -> np.ndarray:
        """Mark the `[rows, views]` of the faults found so far that have more than this strength."""
        rows = len(self._values)
        return np.column_stack([_edges.by_row(found, rows) > least for found in self._stretches])

    def _forecast(self, series: Series, channels: np.ndarray) -> tuple[Miss, np.ndarray]:
        """These channels' errors and scales; and as evidence the errors and their mean size."""
        model = self._model
        assert model.forecast is not None
        forecast, readings = model.forecast.of(channels), of_columns(model.readings, channels)
        reading, normal = columns((series.reading, self._normal), channels)
        inputs, seen = (reading, Normal(*map(np.float32, normal)), series.moment), reading.seen > 0

        def step(rows: slice, memory: Memory) -> Miss:
            reading, normal, moment = tf.nest.map_structure(itemgetter(rows), inputs)
            return forecast.miss(reading, normal, moment, readings, memory)

        miss = Miss._make(map(np.array, model.in_chunks(series, step)))
        scores = np.asfortranarray(np.where(seen, miss.error / miss.scale, np.nan))
        for c in np.flatnonzero(np.isin(channels, self._lively) * model.levels.follows[channels]):
            scores[:, c] /= lasting_unrest(scores[:, c] / MEAN_TO_SIGMA, model.norm.level.window)
        sizes = np.minimum(np.abs(scores), MOST_NOISE)
        ordinary = np.nansum(sizes, axis=0) / np.maximum(seen.sum(axis=0), 1)
        sizes[:LAGS] = np.nan  # the forecast has too few rows to go by
        noise = ordinary + centred_mean(sizes - ordinary, NOISE_SPAN)
        evidence = np.where(seen[..., None], np.stack([scores, noise], axis=2), np.nan)
        return miss, np.asfortranarray(evidence)

    def _own(self, by_view: np.ndarray) -> np.ndarray:
        return by_view[:, : self._model.channels]
