"""Where each row sits on a chart's horizontal axis, and what to call it."""

from dataclasses import dataclass
from datetime import timezone

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from qlstm_tf.io._wording import count
from qlstm_tf.report._wording import duration

_TIME_FORMATS = (
    (86_400_000, "%Y-%m-%d"),
    (60_000, "%Y-%m-%d %H:%M"),
    (1_000, "%Y-%m-%d %H:%M:%S"),
)


@dataclass(frozen=True)
class Timeline:
    """Positions that never decrease; milliseconds since 1970 if `time_format` is set."""

    index: pd.Index
    x: np.ndarray
    caption: str
    time_format: str | None = None

    @classmethod
    def of(cls, index: pd.Index) -> "Timeline":
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        is_ordered = not isinstance(index, pd.MultiIndex) and index.is_monotonic_increasing
        # Stamps that many rows share would pile those rows onto one spot.
        if is_ordered and index.nunique() > max(len(index) / 10, 1):
            if isinstance(index, pd.DatetimeIndex):
                return cls._of_times(index)
            if isinstance(index, pd.TimedeltaIndex):
                return cls(index, index.total_seconds().to_numpy(), "seconds")
            if is_numeric_dtype(index) and np.isfinite(x := index.to_numpy(float)).all():
                return cls(index, x, "row" if index.name is None else str(index.name))
        return cls(index, np.arange(len(index), dtype=float), "row")

    @classmethod
    def _of_times(cls, index: pd.DatetimeIndex) -> "Timeline":
        seconds = (index - index[0]).total_seconds().to_numpy()
        steps = np.diff(np.unique(seconds))
        if steps.size and np.median(steps) < 0.99e-3:  # finer than date axes can resolve
            return cls(index, seconds, f"seconds after {index[0]}")

        shown, suffix = index, ""
        stalls = np.diff(index.tz_localize(None)) <= np.timedelta64(0)
        if (stalls & (np.diff(seconds) > 0)).any():
            # When the clocks go back, local time would draw one hour over another.
            shown, suffix = index.tz_convert(timezone(index[0].utcoffset())), " %Z"  # type: ignore[arg-type]
        x = shown.tz_localize(None).as_unit("us").to_numpy().astype(np.int64) / 1000
        coarsest = (form for unit, form in _TIME_FORMATS if not (x % unit).any())
        caption = "" if shown.tz is None else f"times in {shown.tz}"
        return cls(index, x, caption, next(coarsest, "%Y-%m-%d %H:%M:%S.%f") + suffix)

    def label(self, row: int) -> str:
        """Name a row as the user's index does."""
        value = self.index[row]
        if self.time_format is not None:
            return value.strftime(self.time_format)
        return f"{self.caption} {value}" if is_numeric_dtype(self.index) else str(value)

    def length(self, first: int, last: int) -> str:
        """Say how long the rows `first` to `last` take."""
        rows = count(last - first + 1, "row")
        if self.time_format is None or self.x[last] == self.x[first]:
            return rows
        return f"{duration((self.index[last] - self.index[first]).total_seconds())}, {rows}"

    def main_rows(self) -> tuple[int, int]:
        """The first and last row, leaving out a few stray stamps that would squash the rest."""
        spare = len(self.x) // 100
        early, late = self.x[spare], self.x[-1 - spare]
        if early == late:
            return 0, len(self.x) - 1
        reach = 3 * (late - early)
        first = np.searchsorted(self.x, early - reach)
        return int(first), int(np.searchsorted(self.x, late + reach, side="right")) - 1
