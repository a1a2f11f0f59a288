"""The rule of precedent for the stretches that hindsight has found in one view."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf._common._runs import runs
from qlstm_tf.detectors._auto._grades import CLEAR, OUTAGE
from qlstm_tf.detectors._auto._maths import FINEST
from qlstm_tf.detectors._auto._model import Model
from qlstm_tf.detectors._auto._series import Series
from qlstm_tf.detectors._auto.events._edges import Stretch, by_row
from qlstm_tf.detectors._auto.precedent._episodes import block_peaks
from qlstm_tf.detectors._auto.precedent._precedent import (
    FEW,
    HABIT,
    OUTAGE_MARGIN,
    Precedent,
    sizes_of,
)
from qlstm_tf.scoring._memory import Memory

# A view that often departs has precedents in its windows too. A departure counts for this much if
# they are ordinary, at the first of these ranks, and in full from the second.
_FAMILIAR_WEIGHT, _RANKS = 1 / 4, (1.0, 3.0)


class Sizes(NamedTuple):
    of_blocks: np.ndarray  # [blocks, 1, SIZES]
    of_stretches: np.ndarray  # [stretches, SIZES]
    shares: np.ndarray  # [stretches]: the departure against the view's range


def measured(
    model: Model,
    series: Series,
    sigma: np.ndarray,
    is_input: np.ndarray,
    offsets: np.ndarray,
    stretches: list[Stretch],
) -> Sizes:
    """`offsets` are `[rows, 3]`: the standard score, the jump and the noise, from their centres."""

    def step(rows: slice, memory: Memory) -> tf.Tensor:
        scores, jump, noise = offsets[rows].T[..., None]
        return sizes_of(scores, jump, np.stack([noise, 0 * noise], axis=2), is_input, memory)

    sizes, reading = model.in_chunks(series, step), series.reading
    span = np.ptp((reading.value - reading.explained) * reading.seen)
    shares = np.abs(offsets[:, 0]) * sigma / (span + FINEST)
    peaks = sizes[[max(found.start - 1, 0) for found in stretches], 0]
    for before, (start, stop, *_) in zip(peaks, stretches, strict=True):
        # A mean that is fading from an earlier fault says nothing of this one.
        peak = sizes[start:stop, 0].max(axis=0)
        before[:] = peak * (peak >= before)
    shares = np.array([shares[start:stop].max() for start, stop, *_ in stretches])
    return Sizes(block_peaks(sizes, model.episode_block), peaks, shares)


def precedent_of(views: list[Sizes], rows: int) -> Precedent:
    """Here a fault has neighbours on both sides, so it takes twice as many to make it usual."""
    return Precedent.fit(np.hstack([view.of_blocks for view in views]), rows, HABIT)


def precedented(
    stretches: list[Stretch],
    sizes: Sizes,
    precedent: Precedent,
    is_input: np.ndarray,
    rank: np.ndarray | None,
) -> list[Stretch]:
    """Weaken what is habit, and mark what is no news.

    `rank` is how unlike the training rows and each other the windows are, if that is to count.
    """
    if not stretches:
        return []
    is_away = np.array([found.cause == "deviation" for found in stretches], np.float32)
    novelty = precedent.held_to(sizes.of_stretches, is_away, is_input)
    news = novelty.is_news(sizes.shares)
    limits = np.asarray(novelty.most_surprise)
    if rank is not None and len(runs(by_row(stretches, len(rank)) > CLEAR)) >= FEW:
        ranks = np.array([rank[start:stop].mean() for start, stop, *_ in stretches])
        limits = limits * np.interp(ranks, _RANKS, (_FAMILIAR_WEIGHT, 1))
    judged = []
    for found, most, is_news in zip(stretches, limits, np.asarray(news), strict=True):
        if found.cause in ("silence", "stuck"):
            found = found._replace(is_news=_like_outages(found, stretches) < HABIT)
            if found.cause == "stuck" and not found.is_news:
                continue
        else:
            found = found._replace(strength=min(found.strength, float(most)), is_news=bool(is_news))
        judged.append(found)
    return judged


def _like_outages(outage: Stretch, stretches: list[Stretch]) -> int:
    least = (outage.strength - OUTAGE) - np.log(OUTAGE_MARGIN)
    return sum(o.cause == outage.cause and o.strength - OUTAGE >= least for o in stretches)
