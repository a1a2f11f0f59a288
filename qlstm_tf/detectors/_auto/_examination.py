"""Judging a stretch of rows with all of it in view: each kind of evidence, and exact edges."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from qlstm_tf._common._runs import runs
from qlstm_tf.detectors._auto import _edges, _near_misses
from qlstm_tf.detectors._auto._edges import Stretch
from qlstm_tf.detectors._auto._forecast import (
    LAGS,
    MEAN_TO_SIGMA,
    MOST_NOISE,
    NOISE_SPAN,
    forecast_floors,
)
from qlstm_tf.detectors._auto._grades import CLEAR, GROSS, OUTAGE
from qlstm_tf.detectors._auto._hindsight import Hindsight, deviation_sample
from qlstm_tf.detectors._auto._maths import bridged, centred_mean
from qlstm_tf.detectors._auto._model import Model, Series, forecast_misses
from qlstm_tf.detectors._auto._ranking import Comparison
from qlstm_tf.detectors._auto._relations import RELATION_SPAN
from qlstm_tf.detectors._auto._usual import Sample, Usual, usual_despite_faults
from qlstm_tf.detectors._auto.norm._level import lasting_unrest
from qlstm_tf.detectors._auto.norm._norm import Normal
from qlstm_tf.scoring._descriptions import LONGEST_SPIKE
from qlstm_tf.scoring._memory import Memory

# A series that is as long as this, or as the training, has a say in what is usual for it.
_ENOUGH_ROWS = 2000
# So many events crowd a series.
_CROWD = 16


class Examined(NamedTuple):
    """The arrays are `[rows, channels]`, but for `rank`."""

    normal: Normal
    usual: tuple[Usual, Usual]  # for the deviations, and for the forecast
    scores: np.ndarray  # standard scores
    surprise: np.ndarray  # each row's own, by the deviations and the forecast
    miss: tuple[np.ndarray, np.ndarray]  # the forecast's errors, and their scales
    stretches: list[list[Stretch]]  # by channel
    faulty: np.ndarray
    rank: np.ndarray
    discounts: np.ndarray  # [channels]
    lively: np.ndarray  # the channels that are judged, and ever leave their norm


class Examination:
    """Goes from the sharpest evidence to the broadest; each adds what those before it missed."""

    def __init__(self, model: Model, hindsight: Hindsight, series: Series) -> None:
        self._model, self._hindsight, self._series = model, hindsight, series
        self._values = series.values
        self._adapts = model.learns and len(self._values) >= min(hindsight.rows, _ENOUGH_ROWS)
        self._normal = model.norm.in_hindsight(self._values, series.reading, series.moment)
        # Compared with itself, the training series would find every window again.
        self._is_training = hindsight.is_training(self._values - self._normal.fixed)
        self._stretches: list[list[Stretch]] = [[] for _ in self._values.T]
        self._faulty = np.zeros(self._values.shape, bool)
        self._lively = np.flatnonzero(
            model.controls.judged
            * (np.nan_to_num(self._values - self._normal.expected) != 0).any(0)
        )

    def run(self) -> Examined:
        self._find_outages()
        deviation, scores, away = self._find_deviations()
        forecast, miss, missed = self._find_jumps_and_noise(scores)
        self._drop_unwanted(scores)
        rank, discounts = self._compare_windows()
        is_clear = np.any(self._gross(CLEAR), axis=1)
        if not self._is_training:
            familiar = _near_misses.unless_strange
            self._stretches = [familiar(found, rank, discounts.max()) for found in self._stretches]
        if len(runs(is_clear)) >= _CROWD:
            self._mark_strangest(rank, scores, is_clear)
        signed = np.concatenate([away, missed[..., :1]], axis=2)
        sides = self._model.controls.sides
        surprise = np.maximum(signed.max(axis=2) * sides[:, 0], -signed.min(axis=2) * sides[:, 1])
        return Examined(
            normal=self._normal,
            usual=(deviation, forecast),
            scores=scores,
            surprise=np.maximum(surprise, 0),
            miss=miss,
            stretches=self._stretches,
            faulty=self._faulty,
            rank=rank,
            discounts=discounts,
            lively=self._lively,
        )

    def _find_outages(self) -> None:
        series, outages, controls = self._series, self._model.outages, self._model.controls
        lengths = outages.durations(series.reading, series.observed, series.moment, Memory())
        silent = lengths[0].numpy() / outages.longest_silence * controls.judged
        same = lengths[1].numpy() / outages.longest_repeat * controls.two_sided
        is_silent = (silent > 0) & (series.observed == 0) | (silent >= 1)
        for cause, shares, marked in ("silence", silent, is_silent), ("stuck", same, same > 0):
            for c in np.flatnonzero(shares.max(axis=0) >= 1):
                for start, stop in runs(marked[:, c]):
                    if (longest := shares[start:stop, c].max()) >= 1:
                        self._stretches[c] += [
                            Stretch(start, stop, OUTAGE + np.log(longest), cause)
                        ]

    def _find_deviations(self) -> tuple[Usual, np.ndarray, np.ndarray]:
        model = self._model
        scores, sample = deviation_sample(
            self._series, self._normal, model.norm, model.readings, model.learns
        )
        usual, away = self._judged(sample, self._hindsight.deviation)
        for c in self._lively:
            self._stretches[c] += _edges.deviations(scores[:, c], away[:, c], usual.of(int(c)))
        return usual, scores, away

    def _find_jumps_and_noise(self, scores: np.ndarray) -> tuple[Usual, tuple, np.ndarray]:
        controls, stretches = self._model.controls, self._stretches
        residuals = {c: bridged(scores[:, c] * self._normal.sigma[:, c]) for c in self._lively}

        def add_jumps(is_first: bool) -> None:
            for c, residual in residuals.items():
                known = stretches[c] if is_first else []
                for jump in _edges.jumps(residual, miss[0][:, c], missed[:, c, 0], known):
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
        add_jumps(is_first=True)
        if (gross := self._gross()).any():
            first, (miss, sample) = miss, self._forecast(self._series.without(gross))
            missed = usual.signed_surprise(sample.evidence)
            miss = miss[0], np.where(gross, first[1], miss[1])
        add_jumps(is_first=False)

        is_explained = ndimage.maximum_filter1d(self._gross().any(axis=1), RELATION_SPAN)
        for c in self._lively[controls.two_sided[self._lively] > 0]:
            sizes = np.nan_to_num(np.abs(sample.evidence[:, c, 0]) / max(usual.centre[c, 1], 0.5))
            stretches[c] += _edges.noisy(sizes, missed[:, c, 1], NOISE_SPAN)
            stretches[c] += _edges.strained(missed[:, c, 2], is_explained)
        return usual, miss, missed

    def _drop_unwanted(self, scores: np.ndarray) -> None:
        """Deviations in a direction that does not count were found only to explain their echo."""
        controls = self._model.controls
        for c in self._lively[controls.two_sided[self._lively] == 0]:
            wanted = controls.sides[c] @ [1, -1] * np.nan_to_num(scores[:, c])
            self._stretches[c] = [
                found
                for found in self._stretches[c]
                if found.cause != "deviation" or wanted[found.start : found.stop].sum() > 0
            ]

    def _compare_windows(self) -> tuple[np.ndarray, np.ndarray]:
        """Discount low events and add odd patterns. Returns the rank and the discounts."""
        hindsight, controls, rows = self._hindsight, self._model.controls, len(self._values)
        swings = self._values - self._normal.fixed
        residuals = self._model.readings.wrapped(self._values - self._normal.expected)
        adapts = self._is_training or self._adapts
        comparison = Comparison(hindsight.reference, not self._is_training, adapts)
        rank = comparison.rank(swings, residuals, controls.judged)

        discounts = hindsight.discounts.astype(float)
        for c in self._lively:
            found = self._stretches[c]
            if adapts:
                discounts[c] = max(discounts[c], _near_misses.discount(found, rows))
            found[:] = _near_misses.discounted(found, residuals[:, c], discounts[c])
            if hindsight.reference.rhythms[c] and controls.two_sided[c]:
                # With its sharp faults mended, a window shows only what they do not explain.
                is_sharp = _edges.by_row(found, rows) > CLEAR
                sound = bridged(np.where(is_sharp, np.nan, residuals[:, c]))
                mended = self._normal.expected[:, c] - self._normal.fixed[:, c] + sound
                oddness = comparison.oddness(mended, int(c), hindsight.window)
                if discounts[c] < _near_misses.DEEPEST:
                    # Where the norm fits well, sharp evidence has the last word on a fault's edges.
                    oddness *= ~ndimage.maximum_filter1d(is_sharp, 4 * hindsight.window)
                found += _edges.patterns(oddness * discounts[c], rank)
        return rank, discounts

    def _mark_strangest(self, rank: np.ndarray, scores: np.ndarray, is_clear: np.ndarray) -> None:
        """In a series that is crowded with events, its strangest stretch must be one of them."""
        two_sided, found = self._model.controls.two_sided, _edges.strangest(rank)
        rows = slice(found.start, found.stop)
        # A spike makes every window that holds it strange, and has its own edges.
        is_spike = 0 < is_clear[rows].sum() <= LONGEST_SPIKE
        if (two_sided == self._model.controls.judged).all() and not is_spike:
            distances = np.nansum(np.abs(scores[rows]), axis=0)
            self._stretches[np.argmax(distances * two_sided)].append(found)

    def _judged(self, sample: Sample, fitted: Usual | None) -> tuple[Usual, np.ndarray]:
        """Return what is usual for the sample, and its signed surprises."""
        usual = fitted
        if usual is None or self._adapts:
            screens = self._hindsight.screens
            rhythms = self._hindsight.loose_rhythms if screens else None
            known = self._faulty | (self._gross() & screens)
            own, self._faulty = usual_despite_faults(sample, known, rhythms)
            usual = own if usual is None else usual.wider(own)
        return usual, usual.signed_surprise(sample.evidence)

    def _gross(self, least: float = GROSS) -> np.ndarray:
        """Mark the `[rows, channels]` of the gross faults that are found so far."""
        rows = len(self._values)
        return np.column_stack([_edges.by_row(found, rows) > least for found in self._stretches])

    def _forecast(self, series: Series) -> tuple[tuple[np.ndarray, np.ndarray], Sample]:
        """The errors and their scales; and as evidence the errors, their size and the strain."""
        model, seen = self._model, series.reading.seen > 0
        error, scale = forecast_misses(model, series, self._normal)
        scores = np.where(seen, error / scale, np.nan)
        for c in self._lively[model.norm.level.follows[self._lively] > 0]:
            scores[:, c] /= lasting_unrest(scores[:, c] / MEAN_TO_SIGMA, model.norm.level.window)
        sizes = np.minimum(np.abs(scores), MOST_NOISE)
        ordinary = np.nansum(sizes, axis=0) / np.maximum(seen.sum(axis=0), 1)
        sizes[:LAGS] = np.nan  # the forecast has too few rows to go by
        noise = ordinary + centred_mean(sizes - ordinary, NOISE_SPAN)
        strain = np.zeros_like(noise)
        if model.relations is not None:
            rests = series.reading.value - self._normal.level - self._normal.fixed
            errors = model.relations.strain(rests.astype(np.float32), series.reading.seen)
            strain = centred_mean(np.minimum(np.abs(errors), MOST_NOISE), RELATION_SPAN)
        evidence = np.where(seen[..., None], np.stack([scores, noise, strain], axis=2), np.nan)
        floors = forecast_floors(seen.shape[1])
        return (error, scale), Sample(evidence, floors, (1, NOISE_SPAN, RELATION_SPAN))
