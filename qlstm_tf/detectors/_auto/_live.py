"""Judging each row as it arrives: the graph from evidence to a score and a band."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto import _deviation, _echoes, _near_misses, _tracking
from qlstm_tf.detectors._auto._forecast import forecast_floors
from qlstm_tf.detectors._auto._grades import CLEAR, FLAGGED, NOTABLE, OUTAGE
from qlstm_tf.detectors._auto._maths import flag, ramp
from qlstm_tf.detectors._auto._model import Model, Series, moments
from qlstm_tf.detectors._auto._novelty import Novelty
from qlstm_tf.detectors._auto._observation import JUMP, SPANS, Observation, observe
from qlstm_tf.detectors._auto._order import ordered, subdued
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto._records import Records
from qlstm_tf.detectors._auto._strangeness import STRANGENESS_FLOOR, Strange, Strangeness
from qlstm_tf.detectors._auto._usual import Sample, Usual, usual_despite_faults
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._method import Evidence
from qlstm_tf.scoring._scaling import Rows

# The surprise of a stuck sensor. It alerts, but not in a channel that has often rested of late.
_STUCK = 7.0
# A record counts in a row that is surprising, or so strange. The first in so many rows is flagged.
_STRANGE, _RECORD_ROWS = 0.7, 32
# A row with a higher surprise is a fault, however many of them come, and no near miss.
_NEAR_MISS_LIMIT = 5.0
# The discount for near misses is whole below the first of these novelties, and gone at the second.
_NOVEL = (1.25, 1.75)
# No number of a sketch counts as steadier than this share of the norm's deviation.
_LEAST_SKETCH_UNIT = 0.25
# With fewer normal rows than this share, all rows are calibrated on.
_FEWEST_NORMAL = 0.2


class _Weighed(NamedTuple):
    """`[rows, channels]`."""

    surprise: tf.Tensor
    is_near_miss: tf.Tensor
    matters: tf.Tensor  # 0 without a value, and within `min_change`
    band: tf.Tensor  # and the three edges


@dataclass(frozen=True, eq=False)
class Live(Part):
    usual: Usual
    strangeness: Strangeness
    records: Records
    gross_peaks: Weight  # [channels, deviation spans]: the usual peaks as hindsight found them
    near_misses: Weight  # [channels]: their share of the training rows

    @classmethod
    def fit(
        cls,
        model: Model,
        series: Series,
        hindsight: Usual,
        faulty: np.ndarray,
        rhythms: np.ndarray | None,
    ) -> tuple["Live", np.ndarray]:
        """Also return the scores of the normal training rows, and NaN for the others."""
        clean, peaks = series.without(faulty), hindsight.peak.max(axis=2)
        seen = observe(model, peaks, clean.reading, clean.moment, Memory())
        is_seen, typical = clean.reading.seen > 0, model.norm.spread.typical
        units = np.maximum(model.readings.step, _LEAST_SKETCH_UNIT * typical)
        novelty = Novelty.fit(seen.sketches.numpy(), ~faulty, units, model.learns)
        strangeness, strange = Strangeness.fit(*novelty, seen.strays, is_seen)
        records = Records.fit(seen, strange.lately, typical)

        evidence = np.concatenate([seen.evidence, strange.lately[..., None]], axis=2)
        evidence[~is_seen] = np.nan
        floors = [
            _deviation.floors(model.readings, typical, model.learns),
            forecast_floors(len(peaks)),
            np.full((len(peaks), 1), STRANGENESS_FLOOR),
        ]
        sample = Sample(evidence, np.hstack(floors), SPANS)
        usual, faulty = usual_despite_faults(sample, faulty, rhythms)

        live = cls(usual, strangeness, records, peaks, 0 * typical)
        seen = seen._replace(evidence=np.where(np.isnan(evidence), usual.centre, evidence))
        weighed = live._weigh(model, seen, Memory())
        count = weighed.is_near_miss.numpy().sum(axis=0)
        live = replace(live, near_misses=_near_misses.share(count, len(is_seen)))
        scores = live._judge(model, seen, strange, weighed, (0.0, 0.0), Memory()).score.numpy()
        has_value = is_seen.any(axis=1)
        is_normal = has_value & ~faulty.any(axis=1)
        counted = is_normal if is_normal.mean() > _FEWEST_NORMAL else has_value
        return live, np.where(counted, scores, np.nan)

    def evidence(self, model: Model, rows: Rows, memory: Memory) -> Evidence:
        moment = moments(model.clock, rows, memory)
        reading = model.readings.read(rows, moment, memory)
        seen = observe(model, self.gross_peaks, reading, moment, memory)
        strange = self.strangeness.of(seen.sketches, seen.strays, seen.learns, memory)
        seen = seen._replace(evidence=tf.concat([seen.evidence, strange.lately[..., None]], axis=2))

        durations = model.outages.durations(reading, rows.observed, moment, memory)
        patience = model.norm.level.patience if model.learns else None
        is_silent, is_stuck = model.outages.going_on(durations, patience, memory)
        is_silent, is_stuck = is_silent * model.controls.judged, is_stuck * model.controls.two_sided
        weighed = self._weigh(model, seen, memory)
        verdict = self._judge(model, seen, strange, weighed, (is_silent, is_stuck), memory)
        return verdict._replace(silent=is_silent)

    def _weigh(self, model: Model, seen: Observation, memory: Memory) -> _Weighed:
        """Hold all evidence against what is usual for it."""
        controls, reading = model.controls, seen.reading
        sides = self.usual.sides(seen.evidence) * reading.seen[..., None, None]
        widening = tf.ones_like(sides[..., :1])
        if model.learns:
            widening = _tracking.widening(sides, seen.learns, memory)
        surprises = self.usual.surprise(sides / widening)
        jump = _echoes.fresh_jumps(surprises, seen, controls.two_sided, memory)
        expected, widths = self._band(model, seen, surprises, jump, widening)

        is_judged = reading.seen * seen.normal.sighted
        surprise, sharp = _echoes.strongest(model, surprises, jump, is_judged, memory)
        is_near_miss = flag((sharp > NOTABLE) & (surprise < _NEAR_MISS_LIMIT))
        matters = reading.seen * flag(tf.abs(reading.value - expected) >= controls.min_change)
        band = model.band(reading, expected, widths)
        return _Weighed(surprise * matters, is_near_miss, matters, band)

    def _judge(
        self,
        model: Model,
        seen: Observation,
        strange: Strange,
        weighed: _Weighed,
        outages: tuple[Weight, Weight],
        memory: Memory,
    ) -> Evidence:
        """Discount what is familiar in a restless channel, and stress what breaks a record."""
        blame = surprise = weighed.surprise
        # Where the norm cannot place a row, every sketch is strange.
        order = strange.lately * model.controls.two_sided * weighed.matters * seen.normal.sighted
        record = self.records.nearness(seen, strange.lately, memory)
        record *= flag((surprise > FLAGGED) | (order > _STRANGE))
        if model.learns:
            share = _tracking.near_miss_share(weighed.is_near_miss, self.near_misses, memory)
            discount = _near_misses.discount_at(share)
            blame /= discount + (1 - discount) * ramp(strange.now, *_NOVEL)
            if blame.shape[1] > 1:
                blame /= _tracking.crowding(blame, seen.learns, memory)
            # The discounts have like causes, so only the deeper one counts.
            blame = tf.minimum(blame, surprise / _tracking.familiarity(blame, memory))
            is_first = _tracking.onsets("record", flag(record > 1), _RECORD_ROWS, memory)
            blame = tf.maximum(blame, is_first * tf.maximum(surprise, CLEAR))

        is_silent, is_stuck = outages
        failure = tf.maximum(OUTAGE * is_silent, _STUCK * is_stuck)
        blame = subdued(tf.maximum(blame, failure))
        signals = [
            tf.maximum(surprise, failure),
            record * flag(blame > FLAGGED),
            is_silent + tf.zeros_like(blame),
        ]
        return Evidence(
            score=ordered(tf.reduce_max(blame, axis=1), order),
            blame=blame,
            band=weighed.band,
            signals=tf.reduce_max(tf.stack(signals, axis=2), axis=1),
        )

    def _band(
        self,
        model: Model,
        seen: Observation,
        surprises: tf.Tensor,
        jump: tf.Tensor,
        widening: tf.Tensor,
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Return the expected value, and the band's width above and below it."""
        usual, normal, miss, value = self.usual, seen.normal, seen.miss, seen.reading.value
        expected = normal.expected + usual.centre[:, 0] * normal.sigma
        widths = normal.sigma[..., None] * usual.peak[:, 0] * widening[:, :, 0]
        # A jump within the norm's wide band is shown against the forecast's narrow one.
        is_jump = tf.reduce_max(jump, axis=2) > NOTABLE
        is_jump = flag(is_jump & (tf.reduce_max(surprises[:, :, 0], axis=2) < NOTABLE))
        expected += is_jump * (value - miss.error - expected)
        widths += is_jump[..., None] * (miss.scale[..., None] * usual.peak[:, JUMP] - widths)
        if model.readings.has_angles:
            expected = value - model.readings.wrap(value - expected)
        return expected, widths
