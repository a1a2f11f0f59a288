"""Turning a series into the inputs and targets that the models train on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from qlstm_tf._common._arguments import check_count, check_quantiles
from qlstm_tf._common._sample_quantiles import sample_quantiles
from qlstm_tf.errors import InputError

__all__ = ["make_windows", "quantile_windows", "window_dataset"]


def make_windows(
    series: ArrayLike, window: int, *, horizon: int = 1, stride: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Return inputs `[n, window, channels]` and targets `[n, channels]`, as float32.

    The target lies `horizon` rows after a window's last row, and windows start `stride` rows
    apart. Both arrays are read-only views of one copy of the series.

    >>> inputs, targets = make_windows([1, 2, 3, 4], window=2)
    >>> inputs[..., 0].tolist(), targets[:, 0].tolist()
    ([[1.0, 2.0], [2.0, 3.0]], [3.0, 4.0])
    """
    span = check_count("window", window) + check_count("horizon", horizon)
    spans = sliding_window_view(_as_rows(series, span), span, axis=0).swapaxes(1, 2)
    spans = spans[:: check_count("stride", stride)]
    return spans[:, :window], spans[:, -1]


def window_dataset(
    series: ArrayLike,
    window: int,
    *,
    horizon: int = 1,
    stride: int = 1,
    batch_size: int = 32,
    shuffle: bool = False,
    seed: int | None = None,
) -> Any:
    """Return the pairs of `make_windows` as a `tf.data.Dataset` that cuts each batch on demand."""
    import tensorflow as tf

    span = check_count("window", window) + check_count("horizon", horizon)
    rows = tf.constant(_as_rows(series, span))
    starts = tf.data.Dataset.range(0, len(rows) - span + 1, check_count("stride", stride))
    if shuffle:
        starts = starts.shuffle(starts.cardinality(), seed=seed)

    def cut(first: Any) -> tuple[Any, Any]:
        positions = first[:, None] + tf.range(window, dtype=tf.int64)
        return tf.gather(rows, positions), tf.gather(rows, first + span - 1)

    batches = starts.batch(check_count("batch_size", batch_size))
    return batches.map(tf.autograph.experimental.do_not_convert(cut)).prefetch(tf.data.AUTOTUNE)


def quantile_windows(
    series: ArrayLike, window: int, windows: int, quantiles: float | Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the qLSTM paper's pairs, for `build_qlstm(windows, form="window")`.

    A period is `windows` runs of `window` rows. The inputs, `[n, windows, channels, quantiles]`,
    are each run's sample quantiles. The targets, `[n, channels, quantiles]`, are the sample
    quantiles of the period moved on by one row.
    """
    levels = check_quantiles(quantiles)
    period = check_count("window", window) * check_count("windows", windows)
    rows = _as_rows(series, period + 1)
    targets = _running_quantiles(rows[1:], period, levels)
    starts = np.arange(len(targets))[:, None] + np.arange(0, period, window)
    return _running_quantiles(rows, window, levels)[starts], targets


def _running_quantiles(rows: np.ndarray, length: int, levels: Sequence[float]) -> np.ndarray:
    runs = sliding_window_view(rows, length, axis=0)
    step = max(1, 2**22 // runs[0].size)  # Sorting copies what it is given.
    parts = [sample_quantiles(runs[k : k + step], levels) for k in range(0, len(runs), step)]
    return np.concatenate(parts)


def _as_rows(series: ArrayLike, needed: int) -> np.ndarray:
    try:
        rows = np.array(series, dtype=np.float32)
    except (TypeError, ValueError) as error:
        raise InputError(f"the series must hold numbers only: {error}") from error
    if rows.ndim not in (1, 2) or 0 in rows.shape[1:]:
        raise InputError(f"the series must be [time] or [time, channels], got shape {rows.shape}")
    if len(rows) < needed:
        raise InputError(f"the series has {len(rows)} rows; one window needs {needed}")
    return rows.reshape(len(rows), -1)
