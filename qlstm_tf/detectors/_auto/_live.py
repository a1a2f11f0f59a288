"""Judging each row as it arrives: the graph from readings to a score and a band."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto import _deviation, _novelty
from qlstm_tf.detectors._auto._clock import Moment
from qlstm_tf.detectors._auto._edges import NOTABLE
from qlstm_tf.detectors._auto._forecast import MOST_NOISE, NOISE_SPAN, Miss
from qlstm_tf.detectors._auto._hindsight import forecast_floors
from qlstm_tf.detectors._auto._maths import flag, largest
from qlstm_tf.detectors._auto._model import Model, Series, moments
from qlstm_tf.detectors._auto._norm import Normal
from qlstm_tf.detectors._auto._novelty import Novelty
from qlstm_tf.detectors._auto._outages import OUTAGE
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto._readings import Reading
from qlstm_tf.detectors._auto._relations import RELATION_SPAN
from qlstm_tf.detectors._auto._usual import (
    GROSS,
    PEAK,
    STRETCH,
    Sample,
    Usual,
    usual_despite_faults,
)
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._method import Evidence
from qlstm_tf.scoring._scaling import Rows

# The kinds of evidence: the deviations, then these, then the novelties.
_JUMP, _NOISE, _RELATION, _NOVELTY = range(len(_deviation.SPANS), len(_deviation.SPANS) + 4)
SPANS = (*_deviation.SPANS, 1, NOISE_SPAN, RELATION_SPAN, *_novelty.SPANS)
# The usual peak follows the peaks of the last stretches: the one that a few faults cannot be.
_STRETCHES, _TRACKED_RANK = 16, 6
# A jump's return is no second fault for about a hundred rows.
_RETURN_MARGIN, _RETURN_FADE = 1.5, 0.997
_NOVELTY_FLOOR = 0.12


class _Seen(NamedTuple):
    evidence: tf.Tensor  # [rows, channels, kinds]
    normal: Normal
    miss: Miss


@dataclass(frozen=True, eq=False)
class Live(Part):
    usual: Usual
    novelty: Novelty
    gross_peaks: Weight  # [channels, deviation spans]: the usual peaks as hindsight found them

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
        seen = _observe(model, peaks, clean.reading, clean.moment, Memory())
        is_seen = clean.reading.seen > 0
        swings = np.asarray(clean.reading.value - seen.normal.level)
        floors = np.maximum(model.readings.step, model.norm.spread.typical / 4)
        novelty, distances = Novelty.fit(swings, ~faulty, floors, model.learns)
        evidence = np.concatenate([seen.evidence, distances], axis=2)
        evidence[~is_seen] = np.nan
        floors = [
            _deviation.floors(model.readings, model.norm.spread.typical),
            forecast_floors(len(peaks)),
            np.full((len(peaks), len(_novelty.SPANS)), _NOVELTY_FLOOR),
        ]
        usual, faulty = usual_despite_faults(
            Sample(evidence, np.hstack(floors), SPANS), faulty, rhythms
        )

        live = cls(usual, novelty, peaks)
        seen = seen._replace(
            evidence=np.where(np.isnan(evidence), usual.centre, evidence).astype(np.float32)
        )
        scores = live._judge(model, seen, clean.reading, Memory())[0].numpy().max(axis=1)
        is_normal = is_seen.any(axis=1) & ~faulty.any(axis=1)
        return live, np.where(
            is_normal if is_normal.mean() > 0.2 else is_seen.any(axis=1), scores, np.nan
        )

    def evidence(self, model: Model, rows: Rows, memory: Memory) -> Evidence:
        moment = moments(model.clock, rows, memory)
        reading = model.readings.read(rows, moment, memory)
        seen = _observe(model, self.gross_peaks, reading, moment, memory)
        learns = tf.reduce_max(reading.seen, axis=1)
        distances = self.novelty.distances(reading.value - seen.normal.level, learns, memory)
        seen = seen._replace(evidence=tf.concat([seen.evidence, distances], axis=2))
        surprise, edges = self._judge(model, seen, reading, memory)

        outages, controls = model.outages, model.controls
        silent, same = outages.durations(reading, rows.observed, moment, memory)
        is_silent = flag(silent >= outages.longest_silence) * controls.judged
        is_stuck = flag(same >= outages.longest_repeat) * controls.two_sided
        surprise = tf.maximum(surprise, OUTAGE * tf.maximum(is_silent, is_stuck))
        edges = [reading.value + controls.judged * (edge - reading.value) for edge in edges]
        return Evidence(
            score=tf.reduce_max(surprise, axis=1),
            blame=surprise,
            band=model.readings.band(reading, edges),
            silent=is_silent,
        )

    def _judge(
        self, model: Model, seen: _Seen, reading: Reading, memory: Memory
    ) -> tuple[tf.Tensor, list[tf.Tensor]]:
        """Return each channel's surprise, and the lower, expected and upper values."""
        usual, controls = self.usual, model.controls
        sides = usual.sides(seen.evidence) * reading.seen[..., None, None]
        widening = _tracked(sides, reading.seen, memory) if model.learns else tf.ones_like(sides)
        surprises = usual.surprise(sides / widening)

        away = tf.reduce_max(surprises[:, :, :_JUMP], axis=2)
        jump = surprises[:, :, _JUMP]
        earlier = memory.delay(
            "jumped", memory.fading_max("jumps", _RETURN_FADE, jump * flag(jump > GROSS)), 1
        )
        jump *= flag(jump > _RETURN_MARGIN * tf.reverse(earlier, [2]))
        # One way only, a jump must also end on that side of the norm.
        jump *= tf.maximum(controls.two_sided[:, None], flag(surprises[:, :, 0] > 1))
        directed = tf.reduce_max(tf.maximum(away, jump) * controls.sides, axis=2)

        # A window that holds a fault already found, or a gap, would report it again.
        spoils = tf.maximum(flag(directed > GROSS - 1), 1 - reading.seen)
        age = memory.recur("unspoilt", 1 - spoils, 1 - spoils)
        reach = np.array([NOISE_SPAN, 0, *np.multiply(_novelty.SPANS, 1.5)], np.float32)
        others = tf.reduce_max(surprises[:, :, _NOISE:, 0] * flag(age[..., None] >= reach), axis=2)
        surprise = tf.maximum(directed, others * controls.two_sided)

        normal, miss = seen.normal, seen.miss
        expected = normal.expected + usual.centre[:, 0] * normal.sigma
        widths = normal.sigma[..., None] * usual.peak[:, 0] * widening[:, :, 0]
        # A jump within the norm's wide band is shown against the forecast's narrow one.
        is_jump = tf.reduce_max(jump, axis=2) > NOTABLE
        is_jump = flag(is_jump & (tf.reduce_max(surprises[:, :, 0], axis=2) < NOTABLE))
        expected += is_jump * (reading.value - miss.error - expected)
        widths += is_jump[..., None] * (miss.scale[..., None] * usual.peak[:, _JUMP] - widths)
        distance = model.readings.wrap(reading.value - expected)
        expected += (reading.value - expected) - distance
        surprise *= flag(tf.abs(distance) >= controls.min_change)
        return surprise, [expected - widths[..., 1], expected, expected + widths[..., 0]]


def _observe(
    model: Model, peaks: Weight, reading: Reading, moment: Moment, memory: Memory
) -> _Seen:
    """All evidence but the novelties."""
    normal = model.norm.follow(reading, moment, memory)
    scores = model.readings.wrap(reading.value - normal.expected) / normal.sigma * reading.seen
    away = _deviation.trailing(scores, peaks, memory)
    # The forecast does not read a gross fault, or it would miss the rows after it too.
    is_sound = reading.seen * flag(tf.abs(scores) < GROSS / PEAK * peaks[:, 0])
    miss = model.forecast.miss(
        reading._replace(seen=is_sound), normal, moment, model.readings, memory
    )
    jump = miss.error / miss.scale
    strain = tf.zeros_like(jump)
    if model.relations is not None:
        strain = model.relations.strain(reading.value - normal.level, is_sound)
    sizes = tf.minimum(tf.abs(tf.stack([jump, strain], axis=2)), MOST_NOISE)
    shares = 2 / (np.array([NOISE_SPAN, RELATION_SPAN], np.float32) + 1)
    unrest = memory.recur("unrest", 1 - shares, shares * sizes)
    return _Seen(tf.concat([away, jump[..., None], unrest], axis=2), normal, miss)


def _tracked(sides: tf.Tensor, seen: tf.Tensor, memory: Memory) -> tf.Tensor:
    """How many times higher than in training the usual peaks have been of late; at least 1."""
    learns = tf.reduce_max(seen, axis=1)
    ends = (memory.count("stretch_place", learns, float(STRETCH)) == 0) & (learns > 0)
    goes_on = 1 - memory.delay("stretch_ended", flag(ends), 1)
    peaks = memory.fading_max("stretch_peak", goes_on[:, None, None, None], sides)

    def usual(recent: tf.Tensor) -> tf.Tensor:
        return tf.maximum(largest(recent, _TRACKED_RANK)[..., -1], 1)

    return memory.summarise("stretch_peaks", ends, peaks, _STRETCHES, usual)
