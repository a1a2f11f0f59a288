"""Putting series that report at their own moments onto common rows."""

import numpy as np
import pandas as pd

from qlstm_tf.errors import InputError
from qlstm_tf.io import _limits
from qlstm_tf.io._conclusions import Conclusions
from qlstm_tf.io._options import Options
from qlstm_tf.io._wording import count, duration
from qlstm_tf.io.time._holding import JITTER, LONG_WAIT, Series, describe_holds, hold, holds_of
from qlstm_tf.io.time._stamps import DAY, HOUR, MINUTE, SECOND, as_index
from qlstm_tf.io.time._timeline import resample, strays

_ROUND_STEPS = [size * unit for unit in (SECOND, MINUTE) for size in (1, 2, 5, 10, 15, 20, 30)]
_ROUND_STEPS += [size * HOUR for size in (1, 2, 3, 4, 6, 8, 12)] + [DAY, 7 * DAY]
# The share of cells that the tags' own stamps must fill. Two tags that never meet fill half.
_DENSE = 0.7
_MOST_ROWS_A_REPORT = 100  # as with --resample


def align(
    tags: list[Series], like: pd.Index, options: Options, found: Conclusions, notes: list[str]
) -> pd.DataFrame:
    """Return a column for each channel, under an index of the same kind as `like`."""
    union = np.unique(np.concatenate([tag.moments for tag in tags]))
    step = _fastest(tags, [tag.pace()[0] for tag in tags])
    is_resampled = isinstance(options.resample, pd.Timedelta)
    if isinstance(options.resample, pd.Timedelta):
        step = options.resample / pd.Timedelta(microseconds=1)
    elif options.earlier.step or not _share_a_clock(tags, union, step):
        step = found.step = options.earlier.step or _rounded(step, like)
    busiest, holds = max(len(tag.moments) for tag in tags), dict[str, float]()
    for tag in tags:
        holds |= holds_of(tag, step, busiest, like, options, found)
    if is_resampled:
        rows, places = _resampled_rows(tags, union, like, options, notes)
    elif found.step:
        rows, places = _even_rows(tags, step, is_never_silent=min(holds.values()) == np.inf)
        notes.append(
            f"The tags report at different moments, so each row holds their means over "
            f"{_length(step, like)} (see --resample)."
        )
    else:
        rows, places = _own_rows(tags)
    _check_size(len(rows), tags)

    columns, held = {}, {}
    for tag, place in zip(tags, places, strict=True):
        for name, values in tag.channels.items():
            reports = pd.Series(values, place).drop(-1, errors="ignore")
            last = reports[~reports.index.duplicated(keep="last")]
            # The mean of a setting's changes is a value that it never had.
            is_setting = holds[name] == np.inf and not is_resampled
            own = last if is_setting else reports.groupby(level=0).mean()
            columns[name] = own.reindex(range(len(rows))).to_numpy(copy=True)
            if hold(columns[name], last, rows, holds[name]):
                held[name] = holds[name]
    notes += describe_holds(held, options, found)
    frame = pd.DataFrame(columns, _index(rows, like), copy=False)
    return resample(frame, "auto", notes) if options.resample == "auto" else frame


def _fastest(tags: list[Series], steps: list[float]) -> float:
    """The shortest usual step, but not that of a tag whose few reports came in one burst."""
    sizes = [len(tag.moments) for tag in tags]
    busy = [step for step, size in zip(steps, sizes, strict=True) if 2 * size >= max(sizes)]
    return min(filter(None, busy), default=0)


def _share_a_clock(tags: list[Series], union: np.ndarray, step: float) -> bool:
    sizes = [len(np.unique(tag.moments)) for tag in tags]
    return bool(
        not step
        or len(union) == max(sizes)
        or sum(sizes) >= _DENSE * len(union) * len(tags)
        or np.diff(union).min() >= (1 - JITTER) * step
    )


def _own_rows(tags: list[Series]) -> tuple[np.ndarray, list[np.ndarray]]:
    """A row for each stamp, and as in a wide table one more each time a tag repeats it."""
    moments = np.concatenate([tag.moments for tag in tags])
    repeats = [np.arange(len(t.moments)) - np.searchsorted(t.moments, t.moments) for t in tags]
    reports = pd.DataFrame({"moment": moments, "repeat": np.concatenate(repeats)})
    places = reports.groupby(["moment", "repeat"]).ngroup().to_numpy()
    rows = np.empty(places.max() + 1, moments.dtype)
    rows[places] = moments
    return rows, np.split(places, np.cumsum([len(tag.moments) for tag in tags])[:-1])


def _even_rows(
    tags: list[Series], step: float, is_never_silent: bool
) -> tuple[np.ndarray, list[np.ndarray]]:
    """A row for each step, but none for those of a long silence of all tags."""
    slots = []
    for tag in tags:
        position = tag.moments / step
        # A timer that fires near the edge of a step would fall now on one side, now on the other.
        mean = np.exp(2j * np.pi * (position % 1)).mean()
        phase = (np.angle(mean) / (2 * np.pi) + JITTER) % 1 - JITTER if abs(mean) > 0.5 else 0.5
        slots.append(np.floor(position - phase + 0.5).astype(np.int64))
    used = np.unique(np.concatenate(slots))
    lengths = np.diff(used, append=used[-1] + 1)
    if not is_never_silent or lengths.sum() > _MOST_ROWS_A_REPORT * len(used):
        lengths[lengths > LONG_WAIT] = 1
    used = np.repeat(used - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
    rows = used * (int(step) if float(step).is_integer() else step)
    return rows, [np.searchsorted(used, each) for each in slots]


def _resampled_rows(
    tags: list[Series], union: np.ndarray, like: pd.Index, options: Options, notes: list[str]
) -> tuple[np.ndarray, list[np.ndarray]]:
    assert options.resample is not None
    reports = pd.DataFrame({"report": 1.0}, _index(union, like))
    rows = pd.DatetimeIndex(resample(reports, options.resample, notes).index).as_unit("us").asi8
    left_out = union[strays(union)]
    return rows, [
        np.where(
            np.isin(tag.moments, left_out), -1, np.searchsorted(rows, tag.moments, "right") - 1
        )
        for tag in tags
    ]


def _check_size(rows: int, tags: list[Series]) -> None:
    channels = sum(len(tag.channels) for tag in tags)
    if rows * channels > _limits.VALUES:
        raise InputError(
            f"{count(channels, 'channel')} on {count(rows, 'row')} are over the limit of "
            f"{_limits.VALUES:,} values; use --resample, --columns or 'qlstm fleet'"
        )


def _rounded(step: float, like: pd.Index) -> float:
    """The step that a jittering clock was set to."""
    if not isinstance(like, pd.DatetimeIndex):
        return float(f"{step:.2g}")
    nearest = min(_ROUND_STEPS, key=lambda size: abs(size - step))
    if abs(nearest - step) <= JITTER * nearest:
        return nearest
    return int(step) if step % SECOND == 0 else int(float(f"{step:.2g}"))


def _length(step: float, like: pd.Index) -> str:
    return duration(step) if isinstance(like, pd.DatetimeIndex) else f"steps of {step:g}"


def _index(moments: np.ndarray, like: pd.Index) -> pd.Index:
    if isinstance(like, pd.DatetimeIndex):
        return as_index(np.asarray(moments, np.int64), like.tz).rename(like.name)
    return pd.Index(moments, name=like.name)
