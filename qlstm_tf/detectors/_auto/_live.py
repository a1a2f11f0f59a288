"""Judging each row as it arrives: the graph from readings to a score and a band."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto import _deviation, _tracking
from qlstm_tf.detectors._auto._clock import Moment
from qlstm_tf.detectors._auto._forecast import MOST_NOISE, NOISE_SPAN, Miss
from qlstm_tf.detectors._auto._grades import CLEAR, GROSS, NOTABLE, OUTAGE
from qlstm_tf.detectors._auto._hindsight import forecast_floors
from qlstm_tf.detectors._auto._maths import bounded, flag
from qlstm_tf.detectors._auto._model import Model, Series, moments
from qlstm_tf.detectors._auto._norm import Normal
from qlstm_tf.detectors._auto._novelty import Novelty
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto._readings import Reading
from qlstm_tf.detectors._auto._relations import RELATION_SPAN
from qlstm_tf.detectors._auto._strangeness import STRANGENESS_FLOOR, STRANGENESS_SPAN, Strangeness
from qlstm_tf.detectors._auto._usual import PEAK, Sample, Usual, usual_despite_faults
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._method import Evidence
from qlstm_tf.scoring._scaling import Rows

# The kinds of evidence: the deviations, then these.
_JUMP, _NOISE, _RELATION, _STRANGENESS = range(len(_deviation.SPANS), len(_deviation.SPANS) + 4)
SPANS = (*_deviation.SPANS, 1, NOISE_SPAN, RELATION_SPAN, STRANGENESS_SPAN)
# The means from this one on are long, and their echo fades at about this rate.
_LONG, _SHOWN_FADE = 3, 0.98
# Rows for which the kinds from the noise on would report again a fault that has ended.
_ECHO_ROWS = np.array([2 * NOISE_SPAN, 0, 2 * STRANGENESS_SPAN], np.float32)
# A long mean flags many rows for each false alarm, and so does the noise: they count for less.
_SPAN_WEIGHTS = np.array([[1], [0.95], [0.85], [0.75], [0.65]], np.float32)
_OTHER_WEIGHTS = np.array([0.8, 1, 0.75], np.float32)
# A jump's return is no second fault for about a hundred rows.
_RETURN_MARGIN, _RETURN_FADE = 1.5, 0.997
# A step back of so many usual errors is that return.
_RETURN_STEP = 4.5
# Recent peaks divide a surprise by this at most, so that faults which go on coming stay flagged.
_MOST_HABIT = 1.6
# The surprise of a stuck sensor. It alerts, but not in a channel that has often rested of late.
_STUCK = 7.0
# Rows under any usual threshold are ordered by their strangeness. This much gets half the way up.
_HALF_STRANGE = 0.25
# Under this surprise, which no usual threshold is, a row quickly gives way to stranger ones.
_KNEE = 3.6
# Between these surprises the strangeness is added in, to order the flagged rows as well.
_RAMP, _BROAD_WEIGHT = (3.7, 4.5), 1.5
# Of many channels, the strangest counts for this share, and their mean for the rest.
_STRANGEST_SHARE = 0.3


class _Seen(NamedTuple):
    evidence: tf.Tensor  # [rows, channels, kinds]
    normal: Normal
    miss: Miss
    swing: tf.Tensor  # the reading less its level and the norm's fixed part
    strays: tf.Tensor  # [rows, channels, 2]: the standard scores of the norm and the forecast


@dataclass(frozen=True, eq=False)
class Live(Part):
    usual: Usual
    strangeness: Strangeness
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
        is_seen, typical = clean.reading.seen > 0, model.norm.spread.typical
        units = np.maximum(model.readings.step, typical / 4)
        novelty = Novelty.fit(_straight(model, seen.swing).numpy(), ~faulty, units, model.learns)
        strangeness, strange = Strangeness.fit(*novelty, seen.strays, is_seen)

        evidence = np.concatenate([seen.evidence, strange[..., None]], axis=2)
        evidence[~is_seen] = np.nan
        floors = [
            _deviation.floors(model.readings, typical, model.learns),
            forecast_floors(len(peaks)),
            np.full((len(peaks), 1), STRANGENESS_FLOOR),
        ]
        sample = Sample(evidence, np.hstack(floors), SPANS)
        usual, faulty = usual_despite_faults(sample, faulty, rhythms)

        live = cls(usual, strangeness, peaks)
        seen = seen._replace(evidence=np.where(np.isnan(evidence), usual.centre, evidence))
        scores = live._verdict(model, seen, clean.reading, (0.0, 0.0), Memory()).score.numpy()
        has_value = is_seen.any(axis=1)
        is_normal = has_value & ~faulty.any(axis=1)
        return live, np.where(is_normal if is_normal.mean() > 0.2 else has_value, scores, np.nan)

    def evidence(self, model: Model, rows: Rows, memory: Memory) -> Evidence:
        moment = moments(model.clock, rows, memory)
        reading = model.readings.read(rows, moment, memory)
        seen = _observe(model, self.gross_peaks, reading, moment, memory)
        learns = tf.reduce_max(reading.seen, axis=1)
        strange = self.strangeness.of(_straight(model, seen.swing), seen.strays, learns, memory)
        seen = seen._replace(evidence=tf.concat([seen.evidence, strange[..., None]], axis=2))

        outages, controls = model.outages, model.controls
        silent, same = outages.durations(reading, rows.observed, moment, memory)
        is_silent = flag(silent >= outages.longest_silence) * controls.judged
        is_stuck = flag(same >= outages.longest_repeat) * controls.two_sided
        if model.learns:
            # Like any lasting change, a channel's rest becomes normal.
            is_stuck *= flag(same < outages.longest_repeat + model.norm.level.patience)
        verdict = self._verdict(model, seen, reading, (is_silent, is_stuck), memory)
        return verdict._replace(silent=is_silent)

    def _verdict(
        self,
        model: Model,
        seen: _Seen,
        reading: Reading,
        outages: tuple[Weight, Weight],
        memory: Memory,
    ) -> Evidence:
        controls, learns = model.controls, tf.reduce_max(reading.seen, axis=1)
        sides = self.usual.sides(seen.evidence) * reading.seen[..., None, None]
        widening = tf.ones_like(sides[..., :1])
        if model.learns:
            widening = _tracking.widening(sides, learns, memory)
        surprises = self.usual.surprise(sides / widening)
        jump = _jumps(surprises, seen, controls.two_sided, memory)
        expected, widths = self._band(model, seen, reading, surprises, jump, widening)

        matters = reading.seen * flag(tf.abs(reading.value - expected) >= controls.min_change)
        surprise = (
            _strongest(model, surprises, jump, reading.seen * seen.normal.sighted, memory) * matters
        )
        outage, surprise = OUTAGE * outages[0], tf.maximum(surprise, _STUCK * outages[1])
        recent = _tracking.recent_peak(surprise, learns, memory) if model.learns else 1.0
        blame = surprise / tf.minimum(recent, _MOST_HABIT)
        if model.learns and blame.shape[1] > 1:
            blame /= _tracking.crowding(blame, learns, memory)
        blame = tf.maximum(blame, outage)
        # The first windows are not yet full.
        is_full = flag(memory.total("judged_rows", learns) > STRANGENESS_SPAN)[:, None]
        strange = seen.evidence[..., _STRANGENESS] * controls.two_sided * matters * is_full
        signals = [tf.maximum(each, outage) for each in (surprise, surprise / recent)]
        return Evidence(
            score=_ordered(tf.reduce_max(blame, axis=1), strange),
            blame=blame,
            band=model.band(reading, expected, widths),
            signals=tf.reduce_max(tf.stack([*signals, strange], axis=2), axis=1),
        )

    def _band(
        self,
        model: Model,
        seen: _Seen,
        reading: Reading,
        surprises: tf.Tensor,
        jump: tf.Tensor,
        widening: tf.Tensor,
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Return the expected value, and the band's width above and below it."""
        usual, normal, miss = self.usual, seen.normal, seen.miss
        expected = normal.expected + usual.centre[:, 0] * normal.sigma
        widths = normal.sigma[..., None] * usual.peak[:, 0] * widening[:, :, 0]
        # A jump within the norm's wide band is shown against the forecast's narrow one.
        is_jump = tf.reduce_max(jump, axis=2) > NOTABLE
        is_jump = flag(is_jump & (tf.reduce_max(surprises[:, :, 0], axis=2) < NOTABLE))
        expected += is_jump * (reading.value - miss.error - expected)
        widths += is_jump[..., None] * (miss.scale[..., None] * usual.peak[:, _JUMP] - widths)
        offset = reading.value - expected
        return expected + (offset - model.readings.wrap(offset)), widths


def _observe(
    model: Model, peaks: Weight, reading: Reading, moment: Moment, memory: Memory
) -> _Seen:
    """All evidence but the strangeness."""
    normal = model.norm.follow(reading, moment, memory)
    scores = model.readings.wrap(reading.value - normal.expected) / normal.sigma * reading.seen
    away = _deviation.trailing(scores, normal.sighted, peaks, memory)
    # The forecast does not read a gross fault, or it would miss the rows after it too.
    is_sound = reading.seen * flag(tf.abs(scores) < GROSS / PEAK * peaks[:, 0])
    sound = reading._replace(seen=is_sound)
    miss = model.forecast.miss(sound, normal, moment, model.readings, memory)
    jump, swing = miss.error / miss.scale, reading.value - normal.level - normal.fixed
    strain = tf.zeros_like(jump)
    if model.relations is not None:
        strain = model.relations.strain(swing, is_sound)
    sizes = tf.minimum(tf.abs(tf.stack([jump, strain], axis=2)), MOST_NOISE)
    shares = 2 / (np.array([NOISE_SPAN, RELATION_SPAN], np.float32) + 1)
    unrest = memory.recur("unrest", 1 - shares, shares * sizes)
    evidence = tf.concat([away, jump[..., None], unrest], axis=2)
    return _Seen(evidence, normal, miss, swing, tf.stack([scores, jump], axis=2))


def _straight(model: Model, swing: tf.Tensor) -> tf.Tensor:
    """Without the angles: a vane may point anywhere, and its seam is no step."""
    return swing * flag(model.readings.turn == 0) if model.readings.has_angles else swing


def _jumps(surprises: tf.Tensor, seen: _Seen, two_sided: Weight, memory: Memory) -> tf.Tensor:
    """The surprise of each rise and fall that is not the return from an earlier one."""
    jump = surprises[:, :, _JUMP]
    step = (seen.swing - memory.delay("last_swing", seen.swing, 1)) / seen.miss.scale
    keep = _RETURN_FADE * flag(tf.stack([-step, step], axis=2) < _RETURN_STEP)

    def without_returns(name: str, earlier: tf.Tensor) -> tf.Tensor:
        pending = memory.fading_max(name, keep, earlier * flag(earlier > CLEAR))
        undone = tf.reverse(memory.delay(f"last_{name}", pending, 1), [2])
        return jump * flag(jump > _RETURN_MARGIN * undone)

    # A return must not itself wait for one, or it would hide the next fault.
    jump = without_returns("departures", without_returns("jumps", jump))
    # One way only, a jump must also end on that side of the norm.
    return jump * tf.maximum(two_sided[:, None], flag(surprises[:, :, 0] > 1))


def _strongest(
    model: Model, surprises: tf.Tensor, jump: tf.Tensor, is_judged: tf.Tensor, memory: Memory
) -> tf.Tensor:
    """Each channel's highest surprise, among the kinds and directions that count."""
    means = surprises[:, :, :_JUMP] * (_SPAN_WEIGHTS if model.learns else 1)
    short, long = (
        tf.reduce_max(part, axis=2) for part in (means[:, :, :_LONG], means[:, :, _LONG:])
    )
    # A long mean goes on showing a fault that a short one has shown beyond doubt.
    shown = memory.fading_max("shown", _SHOWN_FADE, short * flag(short > GROSS))
    away = tf.maximum(short, long * flag(long > shown))
    directed = tf.reduce_max(tf.maximum(away, jump) * model.controls.sides, axis=2)
    # A window that holds a fault already found, or a gap, would report it again.
    is_clear = is_judged * flag(directed < _RAMP[0])
    age = memory.recur("clear", is_clear, is_clear)
    others = tf.reduce_max(
        _OTHER_WEIGHTS * surprises[:, :, _NOISE:, 0] * flag(age[..., None] >= _ECHO_ROWS), axis=2
    )
    return tf.maximum(directed, others * model.controls.two_sided)


def subdued(surprise: Weight) -> Weight:
    return surprise * tf.minimum(surprise / _KNEE, 1) ** 3


def _ordered(surprise: tf.Tensor, strange: tf.Tensor) -> tf.Tensor:
    """Broad evidence ranks well and sharp evidence has edges: the one orders, the other flags."""
    broad = _STRANGEST_SHARE * tf.reduce_max(strange, axis=1)
    broad += (1 - _STRANGEST_SHARE) * tf.reduce_mean(strange, axis=1)
    ramp = bounded((surprise - _RAMP[0]) / (_RAMP[1] - _RAMP[0]), 0.0, 1.0)
    filler = _tracking.ORDINARY_PEAK * broad / (broad + _HALF_STRANGE)
    return tf.maximum(subdued(surprise), filler) + ramp * _BROAD_WEIGHT * broad
