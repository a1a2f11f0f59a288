"""The rule of precedent: a departure counts as far as it goes beyond the channel's earlier ones.

A departure has many sizes: its mean over one row and over hundreds, and its jump, each upwards and
downwards; its noise; and its strangeness. It is like earlier ones if it is larger in none of them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._grades import NOTABLE
from qlstm_tf.detectors._auto._maths import FINEST, bounded, flag, positive
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto.precedent._episodes import FADE, KEPT, largest_before, ranked
from qlstm_tf.detectors._auto.readings._readings import Reading
from qlstm_tf.scoring._memory import Memory

_SPANS = np.array([1, 4, 16, 64, 256], np.float32)
# The sizes are the means and the jump upwards, the same downwards, the noise and the strangeness.
_SIDE = len(_SPANS) + 1
SIZES = 2 * _SIDE + 2
_OPPOSITE = [*range(_SIDE, 2 * _SIDE), *range(_SIDE), SIZES - 2, SIZES - 1]
_IS_MEAN = np.float32(np.r_[[*[1] * len(_SPANS), 0] * 2, 0, 0])
_IS_HEIGHT = np.float32(np.r_[[*(_SPANS <= 16), 1] * 2, 0, 0])

# Three like faults are still faults, so an alert is held against the fourth largest episode. What
# has come eight times is a habit, and is not even flagged.
FEW, HABIT = 4, 8
# An alert is this many times as large as its precedent. A departure under this share of the
# channel's range, which its plot would hardly show, counts for so much less.
_MARGIN, _FAINT_SHARE, _FAINT_WEIGHT = 1.1, 0.1, 1 / 3
# Outages are told from this many times the length of their precedent.
OUTAGE_MARGIN = 1.5
# In a long series a habit also comes once in so many rows.
_HABIT_ROWS = 1000
# A tail, or the opposite side, raises a bar by this factor at most. So does being an input.
_MOST_RAISED = 2.0


class Novelty(NamedTuple):
    """`[rows, views]`: how many times the size of its precedents a departure has."""

    over_habit: tf.Tensor
    over_few: tf.Tensor

    @property
    def most_surprise(self) -> tf.Tensor:
        return NOTABLE * self.over_habit

    def is_news(self, share: Weight) -> tf.Tensor:
        """`share` is the departure's, of the channel's range."""
        return self.over_few * tf.where(share < _FAINT_SHARE, _FAINT_WEIGHT, 1) > _MARGIN


def share_of_range(
    reading: Reading, expected: tf.Tensor, block: Weight, memory: Memory
) -> tf.Tensor:
    """Each departure, against the range so far of what other channels do not explain."""
    rest = (reading.value - reading.explained) * reading.seen
    fade = tf.exp(float(np.log(FADE)) / block)
    ends = memory.fading_max("range", fade, positive(tf.stack([rest, -rest], axis=2)))
    span = memory.delay("was_range", tf.reduce_sum(ends, axis=2), 1)
    return tf.abs(reading.value - expected) / (span + FINEST)


def allowance_for(views: int) -> float:
    """Among many views, one or another is always at its rarest. It is 1 for a single view."""
    return float(1 + np.log2(views) / 4)


def sizes_of(
    scores: tf.Tensor, jump: tf.Tensor, unsigned: tf.Tensor, is_input: Weight, memory: Memory
) -> tf.Tensor:
    """From standard scores, `[rows, views]`, and the other evidence to `[rows, views, SIZES]`."""
    shares = 2 / (_SPANS + 1)
    # As a product of matrices it is several times faster than broadcast.
    added = tf.matmul(tf.reshape(scores, [-1, 1]), shares[None])
    means = memory.recur("means", 1 - shares, tf.reshape(added, [-1, scores.shape[1], len(_SPANS)]))
    signed = tf.concat([means, jump[..., None]], axis=2)
    # A storm may last longer than any before, so of an input only the height counts.
    counts = tf.maximum(1 - is_input[:, None], _IS_HEIGHT)
    return positive(tf.concat([signed, -signed, unsigned], axis=2)) * counts


@dataclass(frozen=True, eq=False)
class Precedent(Part):
    """The sizes, `[views, SIZES]`, that a departure must pass to be flagged and to alert."""

    habit: Weight
    few: Weight

    @classmethod
    def fit(cls, peaks: np.ndarray, rows: int, few: int = FEW) -> "Precedent":
        """From the `block_peaks` of a whole series of so many rows."""
        habit = max(HABIT, rows // _HABIT_ROWS)
        ranks = [habit, habit * KEPT // HABIT, few, few * KEPT // FEW]
        found = ranked(peaks, ranks)
        bars = _bar(found[0], found[1], HABIT), _bar(found[2], found[3], FEW)
        return cls(*map(np.asarray, bars))

    def novelty(
        self,
        sizes: tf.Tensor,
        is_away: tf.Tensor,
        learns: tf.Tensor,
        block: Weight,
        is_input: Weight,
        memory: Memory,
    ) -> Novelty:
        """As rows arrive. Only those whose `learns` is 1 become precedents."""

        def bars(episodes: tf.Tensor) -> list[tf.Tensor]:
            habit, few = (_bar(episodes[:, rank], episodes[:, KEPT], rank) for rank in (HABIT, FEW))
            return [episodes[:, 0], tf.maximum(habit, self.habit), tf.maximum(few, self.few)]

        going_on, *lately = largest_before(sizes, learns, block, bars, memory)
        # A mean that is fading from a fault is no news.
        return Precedent(*lately).held_to(sizes, is_away, is_input, flag(sizes >= going_on))

    def held_to(
        self, sizes: tf.Tensor, is_away: tf.Tensor, is_input: Weight, is_fresh: Weight = 1.0
    ) -> Novelty:
        """Where `is_away` is 1, the distance from the norm shows a fault, and it alone counts."""
        sizes *= tf.maximum(1 - is_away[..., None], _IS_MEAN)
        # The weather and the load have no fault but to go far from where they have been.
        habit = self.habit + is_input[..., None] * (_MOST_RAISED * self.few - self.habit)
        return Novelty(
            tf.reduce_max(sizes / (habit + FINEST), axis=-1),
            tf.reduce_max(sizes * is_fresh / (self.few + FINEST), axis=-1),
        )

    def of(self, view: int) -> "Precedent":
        return Precedent(self.habit[view], self.few[view])

    def joined(self, other: "Precedent") -> "Precedent":
        return Precedent(np.maximum(self.habit, other.habit), np.maximum(self.few, other.few))


def _bar(size: Weight, common: Weight, rank: int) -> tf.Tensor:
    """From the `[..., views, SIZES]` of an episode, and of one `KEPT / rank` times as common."""
    # The heavier a tail, the further beyond its past the next ordinary episode may lie.
    log_tail = tf.math.log(bounded(size / (common + FINEST), 1.0, _MOST_RAISED ** (FEW / rank)))
    bar = size * tf.exp(log_tail * (rank / FEW * allowance_for(size.shape[-2])))
    return bounded(tf.gather(bar, _OPPOSITE, axis=-1), bar, _MOST_RAISED * bar)
