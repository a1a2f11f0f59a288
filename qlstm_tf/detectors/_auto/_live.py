"""Judging each row as it arrives: readings, norm, evidence, precedent, and a score."""

from dataclasses import dataclass
from typing import NamedTuple

import tensorflow as tf

from qlstm_tf.detectors._auto._grades import GROSS, LASTING, NOTABLE, OUTAGE
from qlstm_tf.detectors._auto._maths import flag
from qlstm_tf.detectors._auto._model import Model
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto._series import Series, columns
from qlstm_tf.detectors._auto.events._alerts import Signals
from qlstm_tf.detectors._auto.events._order import ordered
from qlstm_tf.detectors._auto.evidence import _echoes
from qlstm_tf.detectors._auto.evidence._observation import JUMP, NOISE, Observation, observe
from qlstm_tf.detectors._auto.evidence._outages import NEVER, Outage
from qlstm_tf.detectors._auto.evidence._usual import Usual
from qlstm_tf.detectors._auto.evidence._wear import STEP, Wear, level_distance, worsens
from qlstm_tf.detectors._auto.evidence._widening import widening
from qlstm_tf.detectors._auto.precedent._episodes import few_outages
from qlstm_tf.detectors._auto.precedent._precedent import (
    FEW,
    OUTAGE_MARGIN,
    Precedent,
    share_of_range,
    sizes_of,
)
from qlstm_tf.detectors._auto.precedent._sketch import sketches_of
from qlstm_tf.detectors._auto.precedent._strangeness import Strangeness, untold_strange
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._method import Evidence
from qlstm_tf.scoring._scaling import Rows


class Weighed(NamedTuple):
    """`[rows, views]`."""

    surprise: tf.Tensor
    matters: tf.Tensor  # 0 without a value, and within `min_change`
    sizes: tf.Tensor  # and those that precedent compares
    is_away: tf.Tensor  # 1 where the distance from the norm is itself surprising
    expected: tf.Tensor
    widths: tf.Tensor  # and the band's two sides


@dataclass(frozen=True, eq=False)
class Live(Part):
    gross_peaks: Weight  # [views, deviation spans]: the usual peaks as hindsight found them
    strangeness: Strangeness
    usual: Usual
    wear: Wear
    precedent: Precedent

    def evidence(self, model: Model, rows: Rows, memory: Memory) -> Evidence:
        # Readings, and the norm of each view.
        own = Series.read(rows, model.clock, model.readings, memory)
        lengths = model.outages.lengths(own, memory)
        seen = observed(model, self.gross_peaks, model.explain(own, lengths, memory), memory)

        # Evidence.
        strange = self.strangeness.of(*sketched(model, seen, memory), seen.learns, memory)
        weighed = weigh(model, self.usual, with_strangeness(seen, strange), memory)
        drift, worn = self._drift(model, seen, memory)
        outage = _outage(model, lengths, own.observed, memory)

        # Precedent, and from here on by channel.
        surprise, news = self._precedented(model, seen, weighed, memory)
        away, two_sided = _highest(model, worn), model.controls.two_sided
        stuck, still = outage.is_stuck * two_sided, outage.is_still * two_sided
        signals = Signals(
            surprise=surprise,
            news=tf.maximum(news * (1 - still), LASTING * stuck),
            silence=outage.is_news * model.controls.judged,
            wear=worsens(away, memory) * (1 - still),
            is_away=flag(STEP * away > 1),
            distance=_highest(model, tf.abs(drift) * flag(STEP * worn > 1)),
            departure=_highest(model, tf.abs(seen.residual) * flag(weighed.surprise > NOTABLE)),
        )

        # The score, and the band that explains it.
        lasting = tf.maximum(OUTAGE * signals.silence, LASTING * tf.maximum(stuck, signals.wear))
        score, blame = scored(model, tf.maximum(surprise, lasting), strange, weighed, seen)
        strength = weighed.surprise + 2 * NOTABLE * flag(worn > 1)
        expected, widths, drift = model.of_foremost_views(
            [weighed.expected, weighed.widths, drift], strength, weighed.widths
        )
        return Evidence(
            score=score,
            blame=blame,
            band=model.band(seen.reading, expected, widths),
            signals=signals,
            silent=outage.is_silent * model.controls.judged,
            drift=drift,
            away=tf.maximum(away, still),
        )

    def _drift(self, model: Model, seen: Observation, memory: Memory) -> list[tf.Tensor]:
        """How far each view's level is from its range in training, and its size as wear."""
        levels, controls = model.levels, model.by_view(model.controls)
        distance = level_distance(seen.normal.level, levels.lowest, levels.highest, memory)
        counts = tf.where(distance > 0, controls.sides[:, 0], controls.sides[:, 1])
        counts *= flag(tf.abs(distance) >= controls.min_change) * (1 - model.is_input)
        return [distance, self.wear.size(distance * counts)]

    def _precedented(
        self, model: Model, seen: Observation, weighed: Weighed, memory: Memory
    ) -> list[tf.Tensor]:
        """The surprise that precedent leaves each channel, and all of it where it is news."""
        learns, block = seen.learns * float(model.learns), model.episode_block
        own = memory.within("precedent")
        novelty = self.precedent.novelty(
            weighed.sizes, weighed.is_away, learns, block, model.is_input, own
        )
        surprise = tf.minimum(weighed.surprise, novelty.most_surprise)
        share = share_of_range(seen.reading, weighed.expected, block, memory)
        is_news = flag(novelty.is_news(share))
        # A strange window is news even where the norm is too loose to show it.
        counts = seen.reading.seen * seen.normal.sighted * model.by_view(model.controls).two_sided
        told = is_news * weighed.matters, flag(surprise > GROSS)
        strange = LASTING * untold_strange(weighed.sizes[..., -1], counts, *told, memory)
        parts = surprise, weighed.surprise * is_news
        return [_highest(model, tf.maximum(part, strange)) for part in parts]


def _outage(model: Model, lengths: tf.Tensor, observed: tf.Tensor, memory: Memory) -> Outage:
    if not model.learns:
        return model.outages.going_on(lengths, 1.0, observed, NEVER)
    bars = tf.maximum(OUTAGE_MARGIN * few_outages(lengths, FEW, memory), 1)
    return model.outages.going_on(lengths, bars, observed, model.norm.level.patience)


def observed(model: Model, peaks: Weight, series: Series, memory: Memory) -> Observation:
    normal = model.follow(series, memory)
    return observe(
        series.reading,
        normal,
        lambda sound: model.miss(series._replace(reading=sound), normal, memory),
        model.by_view(model.readings),
        peaks,
        memory,
    )


def sketched(model: Model, seen: Observation, memory: Memory) -> tuple[tf.Tensor, tf.Tensor]:
    """The own views' sketches, and `[rows, 2, channels]` of their norm's and forecast's errors."""
    own = columns(seen, slice(model.channels)) if model.peers else seen
    errors = tf.stack([own.evidence[..., 0], own.evidence[..., JUMP]], axis=1)
    return sketches_of(own.reading, own.normal, own.residual, model.readings, memory), errors


def with_strangeness(seen: Observation, strange: tf.Tensor) -> Observation:
    further = seen.residual.shape[1] - strange.shape[1]
    strange = tf.pad(strange, [[0, 0], [0, further]]) if further else strange
    return seen._replace(evidence=tf.concat([seen.evidence, strange[..., None]], axis=2))


def weigh(model: Model, usual: Usual, seen: Observation, memory: Memory) -> Weighed:
    """Hold all evidence against what is usual for it."""
    controls, reading, normal = model.by_view(model.controls), seen.reading, seen.normal
    sides = usual.sides(seen.evidence) * reading.seen[..., None, None]
    if model.learns:
        wider = widening(sides, seen.learns, model.norm.level.patience, memory)
    else:
        wider = tf.ones_like(sides[..., :1])
    surprises = usual.surprise(sides / wider)
    jump = _echoes.fresh_jumps(surprises, seen, controls.two_sided, memory)
    is_judged = reading.seen * normal.sighted
    offsets = (seen.evidence - usual.centre) * reading.seen[..., None]
    surprise = _echoes.strongest(
        surprises, jump, offsets[..., :JUMP], is_judged, controls, model.learns, memory
    )

    expected = normal.expected + usual.centre[:, 0] * normal.sigma
    widths = normal.sigma[..., None] * usual.peak[:, 0] * wider[:, :, 0]
    # A jump within the norm's wide band is shown against the forecast's narrow one.
    is_jump = tf.reduce_max(jump, axis=2) > NOTABLE
    is_jump = flag(is_jump & (tf.reduce_max(surprises[:, :, 0], axis=2) < NOTABLE))
    expected += is_jump * (reading.value - seen.miss.error - expected)
    widths += is_jump[..., None] * (seen.miss.scale[..., None] * usual.peak[:, JUMP] - widths)
    if model.readings.has_angles:
        expected = reading.value - model.by_view(model.readings).wrap(reading.value - expected)

    matters = reading.seen * flag(tf.abs(reading.value - expected) >= controls.min_change)
    sizes = sizes_of(
        offsets[..., 0], offsets[..., JUMP], offsets[..., NOISE:], model.is_input, memory
    )
    is_away = flag(tf.reduce_max(surprises[:, :, :JUMP], axis=[2, 3]) > GROSS)
    return Weighed(surprise * matters, matters, sizes, is_away, expected, widths)


def scored(
    model: Model, surprise: tf.Tensor, strange: tf.Tensor, weighed: Weighed, seen: Observation
) -> tuple[tf.Tensor, tf.Tensor]:
    """From each channel's surprise to the row's score and the channels'."""
    # Where the norm cannot place a row, every sketch is strange.
    counts = (weighed.matters * seen.normal.sighted)[:, : model.channels] * model.controls.two_sided
    return ordered(surprise, strange * counts)


def _highest(model: Model, by_view: tf.Tensor) -> tf.Tensor:
    return tf.reduce_max(model.by_channel(by_view), axis=2) if model.peers else by_view
