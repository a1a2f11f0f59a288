"""Judging a stretch of rows with all of it in view: the norm, the evidence, and precedent."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from qlstm_tf._common._runs import runs
from qlstm_tf.detectors._auto._grades import CLEAR, LASTING, OUTAGE
from qlstm_tf.detectors._auto._maths import bridged
from qlstm_tf.detectors._auto._model import Model
from qlstm_tf.detectors._auto._series import Series
from qlstm_tf.detectors._auto.events import _edges
from qlstm_tf.detectors._auto.events._edges import Stretch
from qlstm_tf.detectors._auto.evidence._usual import Usual
from qlstm_tf.detectors._auto.hindsight._lasting import Damage, norm_and_damage
from qlstm_tf.detectors._auto.hindsight._precedents import precedent_of, precedented
from qlstm_tf.detectors._auto.hindsight._search import Found, Search
from qlstm_tf.detectors._auto.hindsight._training import Hindsight
from qlstm_tf.detectors._auto.norm._norm import Normal
from qlstm_tf.detectors._auto.precedent._precedent import Precedent
from qlstm_tf.detectors._auto.precedent._ranking import Comparison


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
    def __init__(
        self, model: Model, hindsight: Hindsight, series: Series, is_end: bool = True
    ) -> None:
        """Find the outages and the norm. `is_end` is False if the file goes on after these rows."""
        self._model, self._hindsight, self._series = model, hindsight, series
        self._rows, self._own = len(series.opens), slice(model.channels)
        self._adapts = hindsight.adapts_to(self._rows, model.learns)
        self._outages = _outages(model, series)
        # A failed sensor says nothing of the norm, nor of whether its channel has come back.
        is_out = np.column_stack(
            [_edges.by_row(self._outages[c], self._rows) > 0 for c in model.views]
        )
        normal = model.in_hindsight(series.without(is_out) if is_out.any() else series)
        self._swings = self._less(normal.fixed)
        self._is_training = hindsight.is_training(self._swings)
        # Compared with itself, the training series would find every window again.
        self._comparison = Comparison(
            hindsight.reference, not self._is_training, self._is_training or self._adapts
        )
        training = None if self._is_training else hindsight.reference.swings
        self._normal, self._damage = norm_and_damage(
            model, series, normal, training, is_end & ~is_out[-1]
        )

    def run(self) -> Examined:
        found = [
            Search(self._model, self._hindsight, self._series, self._normal, v).run(outages)
            for v, outages in enumerate(self._outages)
        ]

        # What a view has often done is weakened. Patterns and damage are never habits.
        precedent, stretches = self._held_to_precedent(found)
        for v, view in enumerate(found):
            stretches[v] += self._patterns(v, view) + self._damage_in(v)

        return Examined(
            normal=self._normal,
            damage=self._damage,
            usual=(
                Usual.stacked([view.deviation for view in found]),
                Usual.stacked([view.forecast for view in found if view.forecast]),
            ),
            precedent=precedent,
            scores=np.transpose([view.scores for view in found]),
            surprise=np.transpose([view.surprise for view in found]),
            forecast_scale=np.transpose([view.forecast_scale for view in found]),
            stretches=stretches,
            lively=np.flatnonzero([view.is_lively for view in found]),
        )

    @cached_property
    def rank(self) -> np.ndarray:
        """`[rows]`: how unlike all others the windows around each row are."""
        return self._comparison.rank(self._swings, self._model.controls.judged)

    @cached_property
    def _residuals(self) -> np.ndarray:
        return self._model.readings.wrapped(self._less(self._normal.expected))

    def _less(self, by_view: np.ndarray) -> np.ndarray:
        """The channels' values less these."""
        return np.asarray(self._series.of_views(self._own).values - by_view[:, self._own])

    def _held_to_precedent(self, found: list[Found]) -> tuple[Precedent, list[list[Stretch]]]:
        model, trained = self._model, self._hindsight.precedent
        precedent = precedent_of([view.sizes for view in found], self._rows)
        if trained is not None and not self._is_training:
            precedent = precedent.joined(trained) if model.learns else trained
        # In the training file, two like faults would each make the other's windows ordinary.
        rank = self.rank if self._adapts and not self._is_training else None
        return precedent, [
            precedented(view.stretches, view.sizes, precedent.of(v), model.is_input[v], rank)
            for v, view in enumerate(found)
        ]

    def _patterns(self, c: int, found: Found) -> list[Stretch]:
        """The windows of a channel that are unlike all others."""
        hindsight, model = self._hindsight, self._model
        if c >= model.channels or model.is_input[c] or not found.is_lively:
            return []
        if not hindsight.reference.rhythms[c] * model.controls.two_sided[c]:
            return []
        # With its sharp faults mended, a window shows only what they do not explain.
        is_sharp = _edges.by_row(found.stretches, self._rows) > CLEAR
        sound = bridged(np.where(is_sharp, np.nan, self._residuals[:, c]))
        mended = self._normal.expected[:, c] - self._normal.fixed[:, c] + sound
        oddness = self._comparison.oddness(mended, c, hindsight.window)
        oddness *= ~ndimage.maximum_filter1d(is_sharp, 4 * hindsight.window)
        return _edges.patterns(oddness, self.rank)

    def _damage_in(self, v: int) -> list[Stretch]:
        stretches: list[Stretch] = []
        for start, stop in runs(self._damage.is_growing[:, v]):
            height = np.abs(self._damage.course[start:stop, v]).max()
            strength = LASTING + np.log1p(height / self._model.levels.typical[v])
            stretches.append(Stretch(start, stop, strength, "damage", is_news=not stretches))
        return stretches


def _outages(model: Model, series: Series) -> list[list[Stretch]]:
    """By view; only a channel's own has any."""
    lengths = model.in_chunks(series, lambda rows, m: model.outages.lengths(series.rows(rows), m))
    silent = lengths[:, 0] * model.controls.judged
    same = lengths[:, 1] * model.controls.two_sided
    is_silent = (silent > 0) & (series.observed == 0) | (silent >= 1)
    found: list[list[Stretch]] = [[] for _ in model.views]
    for cause, shares, marked in ("silence", silent, is_silent), ("stuck", same, same > 0):
        for c in np.flatnonzero(shares.max(axis=0) >= 1):
            for start, stop in runs(marked[:, c]):
                if (longest := shares[start:stop, c].max()) >= 1:
                    found[c].append(Stretch(start, stop, OUTAGE + np.log(longest), cause))
    return found
