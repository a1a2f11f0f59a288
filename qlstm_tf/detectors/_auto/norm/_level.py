"""The slow level of each channel: a median over so many rows that a fault cannot move it."""

from dataclasses import dataclass

import numpy as np
import tensorflow as tf
from scipy import ndimage

from qlstm_tf._common._runs import runs
from qlstm_tf.detectors._auto._maths import (
    FINEST,
    MEDIAN_TO_SIGMA,
    block_medians,
    bounded,
    bridged,
    flag,
    median,
    median_or,
    robust_sigma,
)
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.scoring._memory import Memory

# Blocks in the recent level, which follows a change that fills half of them, and in the old one.
RECENT_BLOCKS, _OLD_BLOCKS = 16, 64
# A return to the old level is no fault if the recent one lies this many deviations from it.
_DISTINCT = 3
# With hindsight, the level's window is cut into this many blocks.
_WINDOW_BLOCKS = 33
# A level that moves this many times as fast as it usually does has changed, and is held back.
_ABRUPT, _HELD_BLOCKS = 6, 3
# A change that goes on for more than this share of a series is its nature.
_MOST_HELD = 0.45
# Scores whose deviation is above this for long have a new usual size.
_UNREST = 1.2
_UNBOUNDED = 1e30


@dataclass(frozen=True, eq=False)
class Level(Part):
    block: Weight  # rows in a block of the causal level
    window: Weight  # rows in the median that hindsight takes
    slope: Weight  # [channels]: steady growth a row
    lowest: Weight  # [channels]: the range in which a series is expected to start
    highest: Weight
    follows: Weight  # [channels]: 0 where the level stays as it was fitted

    @classmethod
    def fit(
        cls, values: np.ndarray, block: int, window: int, follows: np.ndarray, slope: np.ndarray
    ) -> "Level":
        # A series may go on from any level that its training held for a while.
        levels = np.array([slow_level(channel, window) for channel in values.T])
        reach = np.where(slope == 0, 0, _UNBOUNDED)
        lowest, highest = levels.min(axis=1) - reach, levels.max(axis=1) + reach
        fixed = [median_or(channel, 0) for channel in values.T]
        lowest, highest = np.where(follows, [lowest, highest], fixed)
        return cls(block, window, slope, lowest, highest, follows)

    @property
    def patience(self) -> Weight:
        """The rows after which a change is the norm."""
        return RECENT_BLOCKS / 2 * self.block

    def follow(
        self, value: tf.Tensor, learns: tf.Tensor, spread: tf.Tensor, memory: Memory
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Return the level before each row, and the part of it that is steady growth.

        Only rows whose `learns` is 1 move them.
        """
        place = memory.count("level_place", learns, self.block)
        ends = (place == 0) & (learns > 0)
        goes_on = 1 - memory.delay("level_ended", flag(ends), 1)[:, None]
        # The middle of three rows, so that no lone spike enters a mean.
        calm = middle_of_three(memory.windows("level_trio", value, 3))
        age = memory.total("level_age", learns)[:, None]
        calm = tf.where(age < 3, value, calm) * learns[:, None]
        mean = memory.recur("level_sum", goes_on, calm) / self.block

        # Until there are blocks enough, the mean so far stands in, within the range of training.
        is_early = flag(age <= RECENT_BLOCKS * self.block)
        early = tf.maximum(tf.minimum(age, RECENT_BLOCKS * self.block), 1)
        start = memory.total("level_start", is_early * calm) / early
        trend = self.slope * age
        start = bounded(start, self.lowest, self.highest) + (trend - self.slope * early / 2)

        def medians(moves: tf.Tensor) -> tf.Tensor:
            return tf.stack([median(moves[..., -RECENT_BLOCKS:]), median(moves)], axis=2)

        move = (mean + self.slope * (self.block + 1) / 2 - start) * self.follows
        both = memory.summarise("levels", ends, move, _OLD_BLOCKS, medians)
        recent, old = tf.unstack(both + start[..., None], 2, axis=2)
        is_back = tf.abs(value - old) < tf.abs(value - recent)
        return tf.where(is_back & (tf.abs(old - recent) > _DISTINCT * spread), old, recent), trend

    def wander(self, errors: np.ndarray) -> np.ndarray:
        """About how far such `[rows, channels]` of errors move the causal level."""
        block = int(self.block)
        means = ndimage.uniform_filter1d(np.nan_to_num(errors), block, axis=0)[::block]
        levels = ndimage.median_filter(means, (RECENT_BLOCKS, 1))
        return np.asarray(np.sqrt(np.square(levels).mean(axis=0)) * self.follows)

    def in_hindsight(self, channel: np.ndarray, c: int, holds: bool = True) -> np.ndarray:
        """Return the level of channel `c` at each row, from the rows on both sides.

        If it `holds`, an abrupt change is followed only later.
        """
        if not self.follows[c]:
            return np.full(len(channel), self.lowest[c], float)
        trend = float(self.slope[c]) * np.arange(len(channel))
        limits = float(self.lowest[c]), float(self.highest[c])
        return trend + slow_level(channel - trend, int(self.window), limits if holds else None)


def middle_of_three(trio: tf.Tensor) -> tf.Tensor:
    """The median of `[rows, 3, channels]`."""
    return tf.reduce_sum(trio, 1) - tf.reduce_max(trio, 1) - tf.reduce_min(trio, 1)


def without_level(values: np.ndarray, window: int) -> np.ndarray:
    rows = np.arange(len(values))
    straight = [channel - steady_slope(channel) * rows for channel in values.T]
    return np.column_stack([channel - slow_level(channel, window) for channel in straight])


def slow_level(
    channel: np.ndarray, window: int, limits: tuple[float, float] | None = None
) -> np.ndarray:
    """A running median. Given the `limits` of a usual level, a change is followed only later."""
    size = max(round(window / _WINDOW_BLOCKS), 1)
    half = max(window // size // 2, 1)
    blocks = block_medians(channel, size)
    known = np.isfinite(blocks)
    if not known.any():
        return np.zeros(len(channel))
    before, after = np.median(blocks[known][: 2 * half]), np.median(blocks[known][-2 * half :])
    if limits is not None and len(channel) < window:
        before = after = np.clip(before, *limits)
    padded = np.r_[np.full(half, before), blocks[known], np.full(half, after)]
    levels = np.full(len(blocks), np.nan)
    levels[known] = ndimage.median_filter(padded, 2 * half + 1)[half:-half]
    levels = bridged(levels)
    if limits is not None:
        rough = np.repeat(levels, size)[: len(channel)]
        noise = robust_sigma(channel - rough)
        levels = _held_back(levels, blocks, noise)
        # A series that starts far from any level of its training has changed before its first row.
        if abs(before - (start := np.clip(before, *limits))) > _DISTINCT * noise:
            levels[: 2 * half] = start
    return np.interp(np.arange(len(channel)), (np.arange(len(blocks)) + 0.5) * size - 0.5, levels)


def lasting_unrest(scores: np.ndarray, window: int) -> np.ndarray:
    """By how much to widen the band where standard scores have been large for long."""
    # A level that is held back leaves an offset, which is no unrest.
    unrest = np.abs(scores - slow_level(scores, int(window)))
    sigmas = MEDIAN_TO_SIGMA * slow_level(unrest, int(window))
    reach = 2 * (_HELD_BLOCKS * int(window) // _WINDOW_BLOCKS // 2) + 1
    return np.maximum(ndimage.minimum_filter1d(sigmas, reach, origin=reach // 2) / _UNREST, 1)


def _held_back(levels: np.ndarray, blocks: np.ndarray, noise: float) -> np.ndarray:
    """Keep the level where it was while it changes abruptly, so that the change shows."""
    moves = levels - np.r_[np.full(_HELD_BLOCKS, levels[0]), levels][: len(levels)]
    # Half of a series may be at rest, so the upper blocks have a say too.
    strays = np.abs(np.nan_to_num(blocks - levels))
    usual = max(robust_sigma(blocks - levels), np.quantile(strays, 0.8) / 1.5)
    is_abrupt = np.abs(moves) > max(_ABRUPT * usual / 2, noise / 2, FINEST)
    held = levels.copy()
    for start, stop in runs(is_abrupt):
        if stop - start < _MOST_HELD * len(levels):
            first = max(start - _HELD_BLOCKS, 0)
            held[first:stop] = levels[first]
    return held


def steady_slope(channel: np.ndarray) -> float:
    """The growth a row, if three quarters of the series show about the same; else 0."""
    size = max(len(channel) // 32, 1)
    blocks = bridged(block_medians(channel, size))
    reach = len(blocks) // 8
    if reach < 2:
        return 0
    half = len(blocks) // 2
    exact = float(np.median(blocks[half:] - blocks[:-half]) / (half * size))
    # Growth that the noise would hide over the whole series is none.
    least = robust_sigma(np.diff(channel)) / len(channel)
    # Short spans of a few rows are too rough to agree, though a line leaves nothing but noise.
    rest = blocks - exact * size * np.arange(len(blocks))
    is_plain = abs(exact) > max(least, _ABRUPT * rest.std() / len(channel))
    if is_plain and rest.std() < np.diff(rest).std():
        return exact

    slopes = (blocks[reach:] - blocks[:-reach]) / (reach * size)
    slope = float(np.median(slopes))
    quarters = np.array([np.median(part) for part in np.array_split(slopes, 4)])
    if (
        abs(slope) <= least
        or np.sort(np.abs(quarters / slope - 1))[-2] > 0.5
        or (quarters / slope).min() < 0.25
    ):
        return 0
    # Long spans are more exact, unless a fault in the other quarter has lifted them.
    slope = exact if (quarters / slope).max() < 2 else slope
    return slope if abs(slope) > least else 0
