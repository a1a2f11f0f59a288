"""Finding a departure that never comes back, even if it fills most of the file."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from qlstm_tf.detectors._auto._maths import FINEST, block_medians, bridged, robust_sigma
from qlstm_tf.detectors._auto._model import Model
from qlstm_tf.detectors._auto._series import Series
from qlstm_tf.detectors._auto.evidence._outages import NEVER
from qlstm_tf.detectors._auto.evidence._wear import MOVED, STEP
from qlstm_tf.detectors._auto.norm._norm import Normal

# A series is cut into so many blocks of at least so many rows. The first few show its health.
_BLOCKS, _LEAST_BLOCK, _HEALTHY_BLOCKS = 100, 8, 10
# A departure is so many times as large as the wander before it could have grown in that time.
_BEYOND_WANDER = 10.0
# It has lasted so many blocks, in which it stayed so many times that wander from the old level.
_FEWEST_BLOCKS, _APART = 5, 2.0
# Growth is flagged from one deviation on, kept between these shares of the fastest growth.
_GROWTH_SHARES = 0.1, 0.5


class Damage(NamedTuple):
    """`[rows, views]`, and 0 in a view that has none."""

    course: np.ndarray  # how far the level has left that of the start
    learned: np.ndarray  # as much of it as has lasted long enough to be expected
    is_growing: np.ndarray  # where the two differ
    has_begun: np.ndarray


def norm_and_damage(
    model: Model, series: Series, normal: Normal, training: np.ndarray | None, is_end: np.ndarray
) -> tuple[Normal, Damage]:
    """Return the norm with all lasting damage in it, so that other faults show on top of that.

    `training` holds the channels' swings in the training rows, unless these are those rows.
    `is_end` marks the views whose last row here shows how they ended.
    """
    levels, controls, is_training = model.levels, model.by_view(model.controls), training is None
    own, rest = slice(model.channels), series.values.astype(np.float32) - normal.fixed
    rest[:, own] -= (
        normal.expected[:, own] - normal.fixed[:, own] - normal.level[:, own]
    )  # the cycles
    # Steady growth is a channel's nature, and has no range.
    is_level = (levels.highest - levels.lowest < NEVER) & (model.by_view(model.readings).turn == 0)
    course, origins = np.zeros(rest.shape, np.float32), np.zeros(rest.shape[1], np.float32)
    for v in np.flatnonzero(controls.judged * is_level * is_end * (len(series.runs) == 1)):
        trained = None if is_training else (levels.lowest[v], levels.highest[v])
        origin, found = lasting_course(rest[:, v], levels.typical[v], trained)
        if not (controls.sides[v, int(found[-1] < 0)] and abs(found[-1]) > controls.min_change[v]):
            continue
        if training is None or v >= model.channels or not _goes_on(training[:, v], found):
            course[:, v], origins[v] = found, origin
    is_found = course.any(axis=0)
    if not is_found.any():
        return normal, Damage(course, course, course > 0, course > 0)
    # Fitted on these very rows, the norm may have taken the damaged level for its own.
    offsets = is_training * is_found * (origins - np.clip(origins, levels.lowest, levels.highest))
    for v, other in product(np.flatnonzero(is_found), np.flatnonzero(~is_found)):
        if model.views[v] == model.views[other]:
            course[:, other] = course[:, v]

    # Damage often shows only under load, so by its peers a row may have any part of it.
    shown = np.clip(np.nan_to_num(rest - origins), np.minimum(course, 0), np.maximum(course, 0))
    shown[:, own] = course[:, own]
    moved = np.float32(shown + offsets)
    reading = series.reading._replace(value=series.reading.value - moved)
    normal = model.in_hindsight(series._replace(reading=reading))
    normal = normal._replace(expected=normal.expected + moved, level=normal.level + moved)

    learned, lag = 0 * course, round(float(model.norm.level.patience))
    learned[lag:] = course[:-lag] * model.learns
    # A new level may swing too, so only a new height is growth.
    sign = np.sign(course[-1]) * is_found
    growth = course * sign - np.maximum.accumulate(learned * sign)
    is_growing = growth > np.clip(levels.typical, *np.outer(_GROWTH_SHARES, growth.max(axis=0)))
    learned = np.where(np.abs(shown) < np.abs(learned), shown, learned)
    return normal, Damage(shown, learned, is_growing, np.maximum.accumulate(course != 0) & is_found)


def lasting_course(
    rest: np.ndarray, sigma: float, trained: tuple[float, float] | None
) -> tuple[float, np.ndarray]:
    """Return the level at the start, and how far it has been left; 0 if it comes back.

    `rest` is one view less its rhythms. `trained` is the range of its level in other, earlier rows.
    """
    size, none = max(len(rest) // _BLOCKS, _LEAST_BLOCK), np.zeros(len(rest))
    if np.isfinite(rest).sum() < size * (_HEALTHY_BLOCKS + _FEWEST_BLOCKS):
        return 0, none
    blocks = bridged(block_medians(rest, size))
    healthy = blocks[:_HEALTHY_BLOCKS]
    start, end = np.median(healthy), np.median(blocks[-3:])
    origin = start if trained is None else np.clip(start, *trained)
    if abs(start - origin) <= MOVED * sigma:
        origin = start
    sign = np.sign(end - origin)
    # A run to failure ends in a few rows at rest, which are no recovery.
    heights = sign * (ndimage.median_filter(blocks, 3, mode="mirror") - origin)
    near = np.flatnonzero(heights <= _APART * max(healthy.std(), FINEST))
    first = near[-1] + 1 if len(near) else 0
    if len(blocks) - first < _FEWEST_BLOCKS or (origin == start and first < _HEALTHY_BLOCKS):
        return 0, none

    before = blocks[: max(first - 1, _HEALTHY_BLOCKS)]
    if origin == start:
        # A series that keeps as close to one line as its first rows do to their level is a trend.
        if signal.detrend(blocks).std() < _APART * before.std():
            return 0, none
        origin = np.median(before)
    height = sign * (end - origin)
    # A random walk that wandered as the rows before would go on by the root of the time. The
    # quickest part of the rise counts, as damage may grow slowly at first.
    reach = before.std() * np.sqrt(
        np.maximum(2 * np.arange(1, len(blocks) - first + 1) / len(before), 1)
    )
    is_beyond = 2 * np.minimum(heights[first:], height / 2) > _BEYOND_WANDER * reach
    noise = max(robust_sigma(rest[: len(before) * size] - np.median(before)), sigma)
    if height <= MOVED * noise or not is_beyond.any():
        return 0, none

    onset = _onset(sign * (rest - origin), first, size, heights[first : first + 3].mean() / 2)
    after = bridged(rest[onset:]) - origin
    return origin, np.r_[none[:onset], ndimage.median_filter(after, 2 * size + 1, mode="reflect")]


def _goes_on(training: np.ndarray, course: np.ndarray) -> bool:
    """Whether the training rows were already moving that way, at half the pace or more."""
    earlier, later = (np.median(half) for half in np.array_split(bridged(training), 2))
    pace = (later - earlier) / (len(training) / 2) * np.sign(course[-1])
    return bool(STEP * pace * np.count_nonzero(course) > abs(course[-1]))


def _onset(heights: np.ndarray, block: int, size: int, bar: float) -> int:
    """The row near this block from which the heights most outweigh `bar`."""
    first = max(block - 1, 0) * size
    excess = np.clip(np.nan_to_num(heights[first : (block + 3) * size] - bar), -bar, bar)
    return first + int(np.argmin(np.r_[0, np.cumsum(excess)]))
