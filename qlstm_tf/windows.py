"""Turning a series into the inputs and targets that the models train on."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from qlstm_tf._common._arguments import check_count, check_quantiles, check_share
from qlstm_tf._common._sample_quantiles import sample_quantiles
from qlstm_tf._common._separate_runs import as_runs, run_name, with_like_channels
from qlstm_tf.errors import InputError

__all__ = ["make_windows", "masked_dataset", "quantile_windows", "window_dataset"]

Runs = ArrayLike | Sequence[ArrayLike]  # one run, or a list of them


def make_windows(
    series: Runs, window: int, *, horizon: int = 1, stride: int = 1, steps: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return inputs `[n, window, channels]` and targets `[n, channels]`, as float32.

    The target lies `horizon` rows after a window's last row, and windows start `stride` rows
    apart. With `steps`, the targets are that many rows from there on: `[n, steps, channels]`.

    A list of DataFrames, Series or 2-D arrays holds separate runs. No pair spans two of them, and
    a run too short for one is left out. The pairs of a single series are read-only views of one
    copy of it.

    >>> inputs, targets = make_windows([1, 2, 3, 4], window=2)
    >>> inputs[..., 0].tolist(), targets[:, 0].tolist()
    ([[1.0, 2.0], [2.0, 3.0]], [3.0, 4.0])
    """
    span, stride = _span(window, horizon, steps), check_count("stride", stride)
    pairs = []
    for rows in _runs_of(series, span):
        spans = sliding_window_view(rows, span, axis=0).swapaxes(1, 2)[::stride]
        pairs.append((spans[:, :window], spans[:, -1] if steps is None else spans[:, -steps:]))
    return _joined(pairs)


def window_dataset(
    series: Runs,
    window: int,
    *,
    horizon: int = 1,
    stride: int = 1,
    steps: int | None = None,
    batch_size: int = 32,
    shuffle: bool = False,
    seed: int | None = None,
) -> Any:
    """Return the pairs of `make_windows` as a `tf.data.Dataset` that cuts each batch on demand."""
    import tensorflow as tf

    span, stride = _span(window, horizon, steps), check_count("stride", stride)
    runs = _runs_of(series, span)
    rows, edges = tf.constant(np.concatenate(runs)), np.cumsum([0, *map(len, runs)])
    firsts = [np.arange(start, stop - span + 1, stride) for start, stop in pairwise(edges)]
    starts = tf.data.Dataset.from_tensor_slices(np.concatenate(firsts))
    if shuffle:
        starts = starts.shuffle(starts.cardinality(), seed=seed)

    def cut(first: Any) -> tuple[Any, Any]:
        ahead = (
            first + span - 1 if steps is None else first[:, None] + np.arange(span - steps, span)
        )
        return tf.gather(rows, first[:, None] + np.arange(window)), tf.gather(rows, ahead)

    batches = starts.batch(check_count("batch_size", batch_size))
    return batches.map(tf.autograph.experimental.do_not_convert(cut)).prefetch(tf.data.AUTOTUNE)


def masked_dataset(
    rows: ArrayLike,
    *,
    share: float = 0.3,
    together: Sequence[Sequence[int]] = (),
    batch_size: int = 128,
    shuffle: bool = True,
    seed: int | None = None,
) -> Any:
    """Return a `tf.data.Dataset` of `((rows, hidden), targets)`, for `build_masked_qae`.

    Each row hides one channel. Every second row, by chance, hides more. The targets are the hidden
    channels' values, and NaN elsewhere, so the loss and the metrics count nothing else.

    Args:
        rows: `[n, channels]`, or `[n, channels, features]` with each channel's value first.
        share: A row that hides more hides up to this share of the other channels.
        together: Groups of channels, by position, that such a row hides all or none of. Twins that
            are only ever hidden alone would vouch for each other.
        shuffle: Whether each pass has a new order and new masks. Turn it off for validation.
    """
    import tensorflow as tf

    table = _as_numbers(rows, "rows")
    if table.ndim not in (2, 3) or not table.size:
        raise InputError(
            f"rows must be [n, channels] or [n, channels, features], got shape {table.shape}"
        )
    channels, share = table.shape[1], check_share("share", share)
    groups, source = _group_of_each_channel(together, channels), tf.constant(table)

    def hide(positions: Any, key: Any) -> tuple[tuple[Any, Any], Any]:
        batch = tf.gather(source, positions)
        draws = tf.random.stateless_uniform([tf.size(positions), channels + 3], key)
        first = tf.cast(draws[:, :1] * channels, tf.int32)
        hides_more, rate = draws[:, 1:2] < 0.5, share * draws[:, 2:3]
        more = (tf.gather(draws[:, 3:], groups, axis=1) < rate) | (
            tf.gather(groups, first) == groups
        )
        hidden = (first == tf.range(channels)) | (hides_more & more)
        values = batch if table.ndim == 2 else batch[..., 0]
        return (batch, hidden), tf.where(hidden, values, np.nan)

    positions = tf.data.Dataset.range(len(table))
    if shuffle:
        positions = positions.shuffle(len(table), seed=seed)
    elif seed is None:
        seed = 0
    keys = tf.data.Dataset.random(seed, rerandomize_each_iteration=shuffle).batch(2, True)
    batches = tf.data.Dataset.zip(positions.batch(check_count("batch_size", batch_size)), keys)
    return batches.map(tf.autograph.experimental.do_not_convert(hide)).prefetch(tf.data.AUTOTUNE)


def quantile_windows(
    series: Runs,
    window: int,
    windows: int,
    quantiles: float | Sequence[float],
    *,
    steps: int | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the qLSTM paper's pairs, for `build_qlstm(windows, form="window")`.

    A period is `windows` parts of `window` rows. The inputs, `[n, windows, channels, quantiles]`,
    are each part's sample quantiles. The targets, `[n, channels, quantiles]`, are the sample
    quantiles of the period moved on by one row. `steps` adds a second axis, for the period moved
    on by each of that many rows.
    """
    levels = check_quantiles(quantiles)
    period = check_count("window", window) * check_count("windows", windows)
    span, pairs = _span(period, 1, steps), []
    for rows in _runs_of(series, span):
        firsts = np.arange(len(rows) - span + 1)[:, None]
        inputs = _running_quantiles(rows, window, levels)[firsts + np.arange(0, period, window)]
        targets = _running_quantiles(rows[1:], period, levels)
        pairs.append((inputs, targets if steps is None else targets[firsts + np.arange(steps)]))
    return _joined(pairs)


def _span(window: int, horizon: int, steps: int | None) -> int:
    """The rows from a window's first to its last target."""
    further = 0 if steps is None else check_count("steps", steps) - 1
    return check_count("window", window) + check_count("horizon", horizon) + further


def _joined(pairs: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    if len(pairs) == 1:
        return pairs[0]
    inputs, targets = zip(*pairs, strict=True)
    return np.concatenate(inputs), np.concatenate(targets)


def _running_quantiles(rows: np.ndarray, length: int, levels: Sequence[float]) -> np.ndarray:
    spans = sliding_window_view(rows, length, axis=0)
    step = max(1, 2**22 // spans[0].size)  # Sorting copies what it is given.
    parts = [sample_quantiles(spans[k : k + step], levels) for k in range(0, len(spans), step)]
    return np.concatenate(parts)


def _group_of_each_channel(together: Sequence[Sequence[int]], channels: int) -> np.ndarray:
    """Give each channel the position of one in its group. Groups that overlap become one."""
    groups = np.arange(channels, dtype=np.int32)
    for group in together:
        members = np.asarray(group)
        are_positions = members.ndim == 1 and members.dtype.kind in "iu"
        if not are_positions or not np.isin(members, np.arange(channels)).all():
            raise InputError(
                f"together must hold lists of positions from 0 to {channels - 1}, got {group!r}"
            )
        groups[np.isin(groups, groups[members])] = groups[members[0]]
    return groups


def _as_numbers(series: Any, name: str) -> np.ndarray:
    try:
        return np.array(series, dtype=np.float32)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only: {error}") from error


def _runs_of(series: Runs, needed: int) -> list[np.ndarray]:
    """Return each run that has the rows needed, as `[time, channels]`."""
    given, runs = as_runs(series), []
    for position, run in enumerate(with_like_channels(given)):
        name = run_name(given, position) if len(given) > 1 else "the series"
        rows = _as_numbers(run, name)
        if rows.ndim not in (1, 2) or 0 in rows.shape[1:]:
            raise InputError(f"{name} must be [time] or [time, channels], got shape {rows.shape}")
        runs.append(rows if rows.ndim == 2 else rows[:, None])
    if (longest := max(map(len, runs))) < needed:
        name = "the longest run" if len(runs) > 1 else "the series"
        raise InputError(f"{name} has {longest} rows; one window needs {needed}")
    return [rows for rows in runs if len(rows) >= needed]
