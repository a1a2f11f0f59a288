"""The rule of precedent for the stretches that hindsight has found in one view."""

import numpy as np

from qlstm_tf._common._runs import runs
from qlstm_tf.detectors._auto._grades import CLEAR, OUTAGE
from qlstm_tf.detectors._auto.events._edges import Stretch, by_row
from qlstm_tf.detectors._auto.precedent._precedent import FEW, HABIT, OUTAGE_MARGIN, Precedent

# A view that often departs has precedents in its windows too. A departure counts for this much if
# they are ordinary, at the first of these ranks, and in full from the second.
_FAMILIAR_WEIGHT, _RANKS = 1 / 4, (1.0, 3.0)


def precedented(
    stretches: list[Stretch],
    sizes: np.ndarray,
    shares: np.ndarray,
    precedent: Precedent,
    is_input: np.ndarray,
    rank: np.ndarray | None,
) -> list[Stretch]:
    """Weaken what is habit, and mark what is no news.

    `sizes` are `[rows, SIZES]`, and `shares` are each row's departure against the view's range.
    `rank` is how unlike the training rows and each other the windows are, if that is to count.
    """
    if not stretches:
        return []
    peaks = np.array([sizes[start:stop].max(axis=0) for start, stop, *_ in stretches])
    before = sizes[[max(found.start - 1, 0) for found in stretches]]
    # A mean that is fading from an earlier fault says nothing of this one.
    peaks *= peaks >= before
    is_away = np.array([found.cause == "deviation" for found in stretches], np.float32)
    novelty = precedent.held_to(peaks, is_away, is_input)
    news = novelty.is_news(np.array([shares[start:stop].max() for start, stop, *_ in stretches]))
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
        elif found.cause != "pattern":
            found = found._replace(strength=min(found.strength, float(most)), is_news=bool(is_news))
        judged.append(found)
    return judged


def _like_outages(outage: Stretch, stretches: list[Stretch]) -> int:
    least = (outage.strength - OUTAGE) - np.log(OUTAGE_MARGIN)
    return sum(o.cause == outage.cause and o.strength - OUTAGE >= least for o in stretches)
