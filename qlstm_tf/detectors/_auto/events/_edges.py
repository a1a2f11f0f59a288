"""From broad evidence to the exact rows of a fault, in one channel and with hindsight."""

from typing import NamedTuple

import numpy as np

from qlstm_tf._common._runs import runs
from qlstm_tf.detectors._auto._grades import CLEAR, GROSS, NOTABLE
from qlstm_tf.detectors._auto._maths import quantile
from qlstm_tf.detectors._auto.evidence import _deviation
from qlstm_tf.detectors._auto.evidence._forecast import LAGS
from qlstm_tf.detectors._auto.evidence._usual import Usual

# A row belongs to a fault if it lies half as far out as the fault, or else this many deviations.
_FAR_ENOUGH = 3.0
# The search for an edge gives up after about this many ordinary rows.
_PATIENCE = 4
# A jump back is sudden from this surprise on: less than others need, as it is awaited.
_SUDDEN = 2.3
# A jump and its return make one fault if they lie no further apart than this.
_LONGEST_PLATEAU = 128
# Broad evidence has no edges, so a fault is where it is above this share of its peak.
_PEAK_SHARE = 0.6
# Turns the fourth root of an oddness into a surprise: 3 passes a usual threshold, and 12 alerts.
_PATTERN_GAIN = 3.0


class Stretch(NamedTuple):
    start: int
    stop: int
    strength: float
    cause: str  # "deviation", "jump", "noise", "pattern", "damage", "stuck" or "silence"
    is_news: bool = True


def by_row(stretches: list[Stretch], rows: int) -> np.ndarray:
    """The strength of the strongest stretch that holds each row, or 0."""
    strength = np.zeros(rows)
    for start, stop, level, *_ in stretches:
        strength[start:stop] = np.maximum(strength[start:stop], level)
    return strength


def deviations(scores: np.ndarray, surprise: np.ndarray, usual: Usual) -> list[Stretch]:
    """Find the stretches that leave the norm, shortest evidence first.

    `scores` are standard scores, `surprise` is `[rows, spans]`, and `usual` is this channel's.
    """
    found: list[Stretch] = []
    rest, is_taken = scores.copy(), np.zeros(len(scores), bool)
    offsets = np.nan_to_num(scores - usual.centre[0])
    for kind, span in enumerate(_deviation.SPANS):
        signed = surprise[:, kind]
        if is_taken.any():
            signed = usual.of(kind).signed_surprise(_deviation.centred(rest, span))
        for sign in 1, -1:
            heights, reached = sign * offsets * ~is_taken, 0
            for first, last in runs(sign * signed > NOTABLE):
                for start, stop in _claim(heights, sign * signed, max(first, reached), last, span):
                    strength = _within(sign * surprise[start:stop])
                    strength = max(strength, min((sign * signed[start:stop]).max(), GROSS))
                    found.append(Stretch(start, stop, strength, "deviation"))
                    reached = stop
        for start, stop, strength, *_ in found:
            if (strength > CLEAR and stop - start < 2 * span) or strength > GROSS:
                rest[start:stop], is_taken[start:stop] = usual.centre[0], True
    return found


def _within(surprise: np.ndarray) -> float:
    """The highest surprise of the means that lie wholly within these rows."""
    rows = len(surprise)
    return max(
        surprise[span // 2 : rows - span // 2, kind].max()
        for kind, span in enumerate(_deviation.SPANS)
        if span <= rows
    )


def _claim(
    heights: np.ndarray, evidence: np.ndarray, first: int, last: int, span: int
) -> list[tuple[int, int]]:
    """Cover the rows from `first` to `last` with stretches, each grown from a peak."""
    found, waiting = [], [(first, last)]
    while waiting:
        first, last = waiting.pop()
        if first >= last:
            continue
        peak = first + int(evidence[first:last].argmax())
        around = slice(max(peak - span // 2, 0), peak + span // 2 + 1)
        height = heights[around].mean()
        if height <= 0:
            continue
        start, stop = grown(heights, around, min(height / 2, _FAR_ENOUGH))
        found.append((start, stop))
        waiting += [(first, min(start, peak) - span // 2), (max(stop, peak + 1) + span // 2, last)]
    return sorted(found)


def grown(heights: np.ndarray, around: slice, bar: float) -> tuple[int, int]:
    """The stretch whose rows most outweigh `bar`, grown from the best one within `around`."""
    most = max(bar, 2)
    sums = np.r_[0, np.cumsum(np.clip(heights[around] - bar, -most, most))]
    stop = int(np.argmax((sums - np.minimum.accumulate(sums))[1:])) + 1
    start, stop = around.start + int(sums[:stop].argmin()), around.start + stop
    return start - _reach(heights[:start][::-1], bar), stop + _reach(heights[stop:], bar)


def _reach(heights: np.ndarray, bar: float) -> int:
    """How many of the rows belong with what came before them."""
    most, length = max(bar, 2), 32
    while True:
        sums = np.cumsum(np.clip(heights[:length] - bar, -most, most))
        is_lost = np.maximum(np.maximum.accumulate(sums), 0) - sums > _PATIENCE * most
        if is_lost.any() or length >= len(heights):
            sums = sums[: is_lost.argmax()] if is_lost.any() else sums
            return int(sums.argmax()) + 1 if len(sums) and sums.max() > 0 else 0
        length *= 8


def jumps(
    residual: np.ndarray, error: np.ndarray, surprise: np.ndarray, known: list[Stretch]
) -> list[Stretch]:
    """Find the forecast's misses that are no echo of a fault, and pair each with its return.

    On a wandering series this finds faults that never leave the wide band of the norm.
    """
    found: list[Stretch] = []
    # An error that is smaller than this is explained by a fault that is going on or just ended.
    explained = np.zeros(len(error) + LAGS)

    def explain(start: int, stop: int, height: float) -> None:
        explained[start:stop] = np.inf
        echo = explained[stop : stop + LAGS]
        echo[:] = np.maximum(echo, height * np.maximum(1.5 * 0.8 ** np.arange(LAGS), 0.6))

    is_known = np.zeros(len(error), bool)
    for first, last, strength, *_ in known:
        if strength > GROSS:
            is_known[first:last] = True
            explain(first + 1, last, 2 * np.abs(residual[first:last][-LAGS:]).max())
    for start in np.flatnonzero(np.abs(surprise) > NOTABLE).tolist():
        if abs(error[start]) < explained[start]:
            continue
        stop = _return(residual, error, surprise, start)
        if stop is None and start and abs(residual[start]) < abs(residual[start - 1]):
            continue  # a recovery
        if stop is None or is_known[stop]:
            stop = start + 1
        found.append(Stretch(start, stop, abs(surprise[start]), "jump"))
        if abs(surprise[start]) > CLEAR:
            explain(start, stop, abs(error[start]))
    return found


def _return(
    residual: np.ndarray, error: np.ndarray, surprise: np.ndarray, start: int
) -> int | None:
    """The row at which the series jumps back, if it does."""
    if start == 0:
        return None
    sign, height = np.sign(error[start]), abs(error[start])
    ahead = sign * residual[start - 1 : start + _LONGEST_PLATEAU]
    falls = -np.diff(ahead)
    for length in np.flatnonzero(falls > height / 2)[:3]:
        if length == 1:
            return start + 1
        if length and abs(surprise[start]) > GROSS and -sign * surprise[start + length] > _SUDDEN:
            inside = ahead[1 : length + 1] - (ahead[0] + ahead[length + 1]) / 2
            if quantile(inside, 0.2) > max(height, inside.max() / 2) / 3:
                return start + int(length)
    return None


def noisy(sizes: np.ndarray, surprise: np.ndarray, span: int) -> list[Stretch]:
    """`sizes` are those of the forecast's errors, in their usual size."""
    found = []
    for first, last in runs(surprise > NOTABLE):
        peak = first + int(surprise[first:last].argmax())
        around = slice(max(peak - span // 2, 0), peak + span // 2 + 1)
        bar = np.sqrt(max(sizes[around].mean(), 1))
        start, stop = grown(sizes, around, bar)
        inside = min(first + span // 2, peak), max(last - span // 2, peak + 1)
        found.append(Stretch(min(start, inside[0]), max(stop, inside[1]), surprise[peak], "noise"))
    return found


def patterns(oddness: np.ndarray, rank: np.ndarray) -> list[Stretch]:
    """The highest peaks of the `rank` at which this channel's windows are odd."""
    found = []
    for start, stop in runs(rank > _PEAK_SHARE * rank.max()):
        strength = _PATTERN_GAIN * max(oddness[start:stop].max(), 0) ** 0.25
        if strength > NOTABLE:
            found.append(Stretch(start, stop, strength, "pattern"))
    return found
