"""Judging a stretch of rows with all of it in view: the norm, the evidence, and precedent."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy import ndimage

from qlstm_tf._common._runs import runs
from qlstm_tf.detectors._auto._grades import CLEAR, GROSS, LASTING, OUTAGE
from qlstm_tf.detectors._auto._maths import FINEST, bridged, centred_mean
from qlstm_tf.detectors._auto._model import Model
from qlstm_tf.detectors._auto._series import Series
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


class Examined(NamedTuple):
    """The arrays are `[rows, views]`, but for `rank`."""

    normal: Normal
    damage: Damage
    usual: tuple[Usual, Usual]  # for the deviations, and for the forecast
    precedent: Precedent
    scores: np.ndarray  # standard scores
    surprise: np.ndarray  # each row's own, by the deviations and the forecast
    miss: Miss
    stretches: list[list[Stretch]]  # by view
    rank: np.ndarray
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
        normal = model.in_hindsight(series)
        # Compared with itself, the training series would find every window again.
        self._is_training = hindsight.is_training(self._own(self._values - normal.fixed))
        self._swings = self._own(self._values - normal.fixed)
        self._normal, self._damage = norm_and_damage(
            model, series, normal, self._is_training, is_end
        )
        self._stretches: list[list[Stretch]] = [[] for _ in self._values.T]
        self._faulty = np.zeros(self._values.shape, bool)
        moves = (np.nan_to_num(self._values - self._normal.expected) != 0).any(axis=0)
        self._lively = np.flatnonzero(self._controls.judged * moves)

    def run(self) -> Examined:
        self._find_outages()
        deviation, scores, away = self._find_deviations()
        forecast, miss, errors, missed = self._find_jumps_and_noise(scores)
        self._drop_unwanted(scores)
        rank = self._find_patterns()
        precedent = self._hold_to_precedent(
            scores - deviation.centre[:, 0], errors - forecast.centre, rank
        )
        self._add_damage()

        # A mean that reaches into a clear fault says nothing of the rows beside it.
        clear = self._stronger(CLEAR)
        near = [ndimage.maximum_filter1d(clear, span, axis=0) & ~clear for span in SPANS]
        away = away * ~np.stack(near, axis=2)
        signed, sides = np.concatenate([away, missed[..., :1]], axis=2), self._controls.sides
        surprise = np.maximum(signed.max(axis=2) * sides[:, 0], -signed.min(axis=2) * sides[:, 1])
        return Examined(
            normal=self._normal,
            damage=self._damage,
            usual=(deviation, forecast),
            precedent=precedent,
            scores=scores,
            surprise=np.maximum(surprise, 0),
            miss=miss,
            stretches=self._stretches,
            rank=rank,
            lively=self._lively,
        )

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

    def _find_deviations(self) -> tuple[Usual, np.ndarray, np.ndarray]:
        scores, sample = deviation_sample(self._model, self._series, self._normal)
        usual, away = self._judged(sample, self._hindsight.deviation)
        for v in self._lively:
            self._stretches[v] += _edges.deviations(scores[:, v], away[:, v], usual.of(int(v)))
        return usual, scores, away

    def _find_jumps_and_noise(
        self, scores: np.ndarray
    ) -> tuple[Usual, Miss, np.ndarray, np.ndarray]:
        """Also returns the errors and their size as evidence, and as surprises."""
        controls, stretches = self._controls, self._stretches
        forecast = self._lively[self._lively < self._model.channels]
        residuals = {c: bridged(scores[:, c] * self._normal.sigma[:, c]) for c in forecast}

        def add_jumps(is_first: bool) -> None:
            for c, residual in residuals.items():
                known = stretches[c] if is_first else []
                for jump in _edges.jumps(residual, miss.error[:, c], missed[:, c, 0], known):
                    sign = np.sign(missed[jump.start, c, 0])
                    is_wanted = controls.sides[c, int(sign < 0)] and (
                        controls.two_sided[c] or sign * residual[jump.start] > 0
                    )
                    if is_wanted and (jump.strength > GROSS or not is_first):
                        stretches[c].append(jump)

        # A forecast that has read a fault misses the rows after it too. So the first pass finds
        # only the grossest jumps, and the second reads none of the faults found so far.
        miss, sample = self._forecast(self._series)
        usual, missed = self._judged(sample, self._hindsight.forecast)
        errors = sample.evidence
        add_jumps(is_first=True)
        if (gross := self._stronger(GROSS)).any():
            first, (miss, sample) = miss, self._forecast(self._series.without(gross))
            missed = usual.signed_surprise(sample.evidence)
            miss = Miss(miss.error, np.where(gross, first.scale, miss.scale))
            errors = np.where(gross[..., None], errors, sample.evidence)
        add_jumps(is_first=False)

        for v in self._lively[controls.two_sided[self._lively] > 0]:
            sizes = np.nan_to_num(np.abs(sample.evidence[:, v, 0]) / max(usual.centre[v, 1], 0.5))
            stretches[v] += _edges.noisy(sizes, missed[:, v, 1], NOISE_SPAN)
        return usual, miss, errors, missed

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

    def _find_patterns(self) -> np.ndarray:
        """Add the windows that are unlike all others, and return each row's rank by its windows."""
        hindsight, controls, model = self._hindsight, self._model.controls, self._model
        residuals = model.readings.wrapped(self._own(self._values - self._normal.expected))
        comparison = Comparison(
            hindsight.reference, not self._is_training, self._is_training or self._adapts
        )
        rank = comparison.rank(self._swings, residuals, controls.judged)
        has_pattern = (
            hindsight.reference.rhythms
            * controls.two_sided
            * (1 - model.is_input[: model.channels])
        )
        for c in np.intersect1d(self._lively, np.flatnonzero(has_pattern)):
            # With its sharp faults mended, a window shows only what they do not explain.
            is_sharp = _edges.by_row(self._stretches[c], len(rank)) > CLEAR
            sound = bridged(np.where(is_sharp, np.nan, residuals[:, c]))
            mended = self._normal.expected[:, c] - self._normal.fixed[:, c] + sound
            oddness = comparison.oddness(mended, int(c), hindsight.window)
            oddness *= ~ndimage.maximum_filter1d(is_sharp, 4 * hindsight.window)
            self._stretches[c] += _edges.patterns(oddness, rank)
        return rank

    def _hold_to_precedent(
        self, scores: np.ndarray, errors: np.ndarray, rank: np.ndarray
    ) -> Precedent:
        """Here a fault has neighbours on both sides, so it takes twice as many to make it usual."""
        model, trained = self._model, self._hindsight.precedent
        scores, errors = (np.nan_to_num(part).astype(np.float32) for part in (scores, errors))
        unsigned = np.stack([errors[..., 1], 0 * scores], axis=2)

        def step(rows: slice, memory: Memory) -> tf.Tensor:
            return sizes_of(
                scores[rows], errors[rows, :, 0], unsigned[rows], model.is_input, memory
            )

        sizes = model.in_chunks(self._series, step)
        precedent = Precedent.fit(sizes, HABIT)
        if trained is not None and not self._is_training:
            precedent = precedent.joined(trained) if model.learns else trained
        reading = self._series.reading
        span = np.ptp((reading.value - reading.explained) * reading.seen, axis=0)
        shares = np.abs(scores) * self._normal.sigma / (span + FINEST)
        for v, found in enumerate(self._stretches):
            own = sizes[:, v], shares[:, v], precedent.of(v)
            found[:] = precedented(found, *own, model.is_input[v])
        return precedent

    def _add_damage(self) -> None:
        for v in np.flatnonzero(self._damage.is_growing.any(axis=0)):
            height = np.abs(self._damage.course[:, v]) / self._model.levels.typical[v]
            for nth, (start, stop) in enumerate(runs(self._damage.is_growing[:, v])):
                strength = LASTING + np.log1p(height[start:stop].max())
                self._stretches[v].append(Stretch(start, stop, strength, "damage", is_news=not nth))

    def _judged(self, sample: Sample, fitted: Usual | None) -> tuple[Usual, np.ndarray]:
        """Return what is usual for the sample, and its signed surprises."""
        usual = fitted
        if usual is None or self._adapts:
            screens = self._hindsight.screens
            rhythms = self._hindsight.loose_rhythms if screens else None
            known = self._faulty | (self._stronger(GROSS) & screens)
            own, self._faulty = usual_despite_faults(sample, known, rhythms)
            usual = own if usual is None else usual.wider(own)
        return usual, usual.signed_surprise(sample.evidence)

    def _stronger(self, least: float) -> np.ndarray:
        """Mark the `[rows, views]` of the faults found so far that have more than this strength."""
        rows = len(self._values)
        return np.column_stack([_edges.by_row(found, rows) > least for found in self._stretches])

    def _forecast(self, series: Series) -> tuple[Miss, Sample]:
        """The errors and their scales; and as evidence the errors and their size."""
        model, seen = self._model, series.reading.seen > 0

        def step(rows: slice, memory: Memory) -> Miss:
            normal = Normal._make(tf.constant(part[rows], tf.float32) for part in self._normal)
            return model.miss(series.rows(rows), normal, memory)

        miss = model.in_chunks(series, step)
        scores = np.where(seen, miss.error / miss.scale, np.nan)
        for v in self._lively[model.levels.follows[self._lively] > 0]:
            scores[:, v] /= lasting_unrest(scores[:, v] / MEAN_TO_SIGMA, model.norm.level.window)
        sizes = np.minimum(np.abs(scores), MOST_NOISE)
        ordinary = np.nansum(sizes, axis=0) / np.maximum(seen.sum(axis=0), 1)
        sizes[:LAGS] = np.nan  # the forecast has too few rows to go by
        noise = ordinary + centred_mean(sizes - ordinary, NOISE_SPAN)
        evidence = np.where(seen[..., None], np.stack([scores, noise], axis=2), np.nan)
        return miss, Sample(evidence, forecast_floors(seen.shape[1]), (1, NOISE_SPAN))

    def _own(self, by_view: np.ndarray) -> np.ndarray:
        return by_view[:, : self._model.channels]
