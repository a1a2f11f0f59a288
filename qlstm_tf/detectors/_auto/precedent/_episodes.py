"""The largest episodes that a channel has had, in each of several sizes.

An episode lasts for as long as a size stays near its peak, so a long fault counts once. Time
goes by in blocks of rows, which are shorter where a change is learned sooner.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._grades import OVER
from qlstm_tf.detectors._auto._maths import ROUND_UP, flag
from qlstm_tf.detectors._auto._part import Weight
from qlstm_tf.scoring._memory import Memory

# As rows arrive so many are kept, and their sizes halve in so many blocks.
KEPT, _HALF_LIFE = 16, 2000
FADE = 0.5 ** (1 / _HALF_LIFE)
# One fault may come and go many times. A habit shows in so many of so many parts of a series.
_FEWEST_PARTS, _PARTS = 3, 8


def largest_before(
    sizes: tf.Tensor,
    learns: tf.Tensor,
    block: Weight,
    summary: Callable[[tf.Tensor], list[tf.Tensor]],
    memory: Memory,
) -> list[tf.Tensor]:
    """For each row, the `summary` of the episodes before its block. `sizes` are not negative.

    It gets `[n, 1 + KEPT, ...]`: the episode that is going on, and the largest past ones, falling.
    """
    ends = (memory.count("place", learns, block) == 0) & (learns > 0)
    goes_on = 1 - memory.delay("ended", flag(ends), 1)
    peaks = memory.fading_max(
        "peak", tf.reshape(goes_on, [-1] + [1] * (len(sizes.shape) - 1)), sizes
    )
    line, places = memory.digest("episodes", ends, peaks, 1 + KEPT, _after_block)
    found = summary(line)
    return found if places is None else [tf.gather(each, places) for each in found]


def _after_block(kept: tf.Tensor, peak: tf.Tensor) -> tf.Tensor:
    going_on, past = kept[:1], kept[1:] * FADE
    over = going_on * flag(peak < OVER * going_on)
    return tf.concat([tf.maximum(going_on - over, peak), _with(past, over)], axis=0)


def few_outages(lengths: tf.Tensor, count: int, memory: Memory) -> tf.Tensor:
    """For each row, the shortest of the `count` longest outages before, which are 1 or longer."""
    before = memory.delay("outage", lengths, 1)
    over = before * flag((before * ROUND_UP >= 1) & (lengths < before))
    ends = tf.reduce_max(over, axis=[1, 2]) > 0
    line, places = memory.digest("outages_kept", ends, over, count, _with)
    return line[:, -1] if places is None else tf.gather(line[:, -1], places)


def _with(largest: tf.Tensor, size: tf.Tensor) -> tf.Tensor:
    """Each place takes the newcomer, or what that pushes down from the place above."""
    return tf.maximum(largest, tf.minimum(tf.concat([size, largest[:-1]], axis=0), size))


def block_peaks(sizes: np.ndarray, block: Weight) -> np.ndarray:
    return np.maximum.reduceat(sizes, np.arange(0, len(sizes), int(block)))


def ranked(peaks: np.ndarray, ranks: Sequence[int]) -> np.ndarray:
    """The episodes of these ranks among a whole series' `block_peaks`, none of them faded."""
    episodes = np.zeros((len(peaks) + 1, *peaks.shape[1:]), np.float32)
    going_on = episodes[0].copy()
    for over, peak in zip(episodes, peaks, strict=False):
        over[:] = going_on * (peak < OVER * going_on)
        going_on = np.maximum(going_on - over, peak)
    episodes[-1] = going_on
    parts = [np.sort(part, axis=0) for part in np.array_split(episodes, _PARTS)]
    found = []
    for rank in ranks:
        counted = [part[-math.ceil(rank / _FEWEST_PARTS) :] for part in parts]
        counted.append(np.zeros((rank, *peaks.shape[1:]), np.float32))
        found.append(np.sort(np.concatenate(counted), axis=0)[-rank])
    return np.array(found)
