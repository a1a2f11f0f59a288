"""Making a DataFrame from some or all of the rows of a table."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from qlstm_tf.errors import InputError
from qlstm_tf.io._cells import Cells, as_text
from qlstm_tf.io._conclusions import Conclusions
from qlstm_tf.io._options import Options
from qlstm_tf.io._spelling import is_missing
from qlstm_tf.io._wording import count, listing, quote
from qlstm_tf.io.channels._quality import Quality
from qlstm_tf.io.time._column import TimeColumn
from qlstm_tf.io.time._holding import hold_sparse_columns
from qlstm_tf.io.time._stamps import NO_TIME
from qlstm_tf.io.time._timeline import Rows, arrange, describe_spacing, resample

_MOST_UNSTAMPED = 0.1


@dataclass
class Table:
    """A file whose time column has been found."""

    cells: Cells
    time: TimeColumn | None
    options: Options
    quality: list[Quality] = field(default_factory=list)

    def positions(self, rows: Rows, chosen: np.ndarray) -> np.ndarray:
        """The positions in the table of those `rows` that the mask `chosen` marks."""
        return np.flatnonzero(chosen) if isinstance(rows, slice) else rows[chosen]

    def stamped(self, rows: Rows, notes: list[str]) -> Rows:
        """Leave out the few rows that have no time. A time that cannot be read is an error."""
        if self.time is None:
            return rows
        if self.time.stamps:
            lacking = self.time.stamps.ticks[rows] == NO_TIME
        else:
            assert self.time.elapsed is not None
            lacking = ~np.isfinite(self.time.elapsed[rows])
        if not lacking.any():
            return rows
        positions = self.positions(rows, lacking)
        is_few = len(positions) <= max(1, _MOST_UNSTAMPED * len(lacking)) and not lacking.all()
        missing = {word.strip().casefold() for word in self.options.missing}
        columns = [self.cells.columns[name] for name in self.time.names]
        texts = zip(
            *(as_text(column.take(positions)).to_pylist() for column in columns), strict=True
        )
        for position, parts in zip(positions, texts, strict=True):
            is_blank = any(is_missing(part) or part.casefold() in missing for part in parts)
            # The last line of a log is often cut short.
            is_cut = position == len(self.cells.lines) - 1 and is_few
            if not is_blank and not is_cut:
                raise InputError(
                    f"{self.cells.place(position)}: {quote(' '.join(parts))} in column "
                    f"{listing(self.time.names)} is not a time like the others; correct it, or "
                    "see --date-order, --time-format and --time-column"
                )
        summary = f"{count(len(positions), 'row')} without a time"
        first = self.cells.place(positions[0])
        if not is_few:
            raise InputError(
                f"column {listing(self.time.names)} has {summary}, first on {first}; "
                "--time-column none reads the rows in the file's order"
            )
        notes.append(f"Left out {summary}, first on {first}.")
        return self.positions(rows, ~lacking)

    def bad_rows(self, column: str, rows: Rows = slice(None)) -> np.ndarray | None:
        """Mark the rows whose reading in `column` is of bad quality, if there are any."""
        masks = [
            each.is_bad[rows]
            for each in self.quality
            if each.bad_marks and each.subject in (None, column) and each.name != column
        ]
        return np.logical_or.reduce(masks) if masks else None

    def first_conclusions(self) -> Conclusions:
        """What finding the time and the quality columns has settled."""
        stamps = self.time.stamps if self.time else None
        is_wall = stamps and stamps.is_wall_clock and not (stamps.zone or self.options.timezone)
        return Conclusions(
            clock="wall" if is_wall else "absolute" if stamps else "",
            date_order=stamps.date_order if stamps else "",
            layout=self.cells.layout,
            table=self.cells.table,
            quality={each.name: each.convention for each in self.quality if each.convention},
        )

    def take(self, rows: np.ndarray) -> "Table":
        quality = [replace(each, is_bad=each.is_bad[rows]) for each in self.quality]
        time = self.time.take(rows) if self.time else None
        return Table(self.cells.take(rows), time, self.options, quality)

    def frame(
        self,
        columns: dict[str, np.ndarray],
        rows: Rows,
        notes: list[str],
        found: Conclusions | None = None,
    ) -> pd.DataFrame:
        """Index the values of `rows` by their time, and sort them. Readings come with `found`."""
        index, order = self.index(rows, notes)
        if isinstance(index, pd.DatetimeIndex):
            notes += describe_spacing(index, offer_resampling=self.options.resample is None)
        data = {name: np.ascontiguousarray(values[order]) for name, values in columns.items()}
        frame = pd.DataFrame(data, index=index, copy=False)
        if found is not None and (self.time or self.options.hold):
            hold_sparse_columns(frame, self.options, found, notes)
        if self.options.resample is not None:
            frame = resample(frame, self.options.resample, notes)
        return frame

    def index(self, rows: Rows, notes: list[str]) -> tuple[pd.Index, Rows]:
        """Return the sorted times of `rows`, and the order that sorts them."""
        time = self.time
        if time is None:
            size = len(self.cells.lines[rows])
            notes.append("No time column, so the rows are numbered from 0 (see --time-column).")
            return pd.RangeIndex(size), slice(None)
        name = None if time.names[0] in self.cells.unnamed else time.names[0]
        if time.stamps is None:
            assert time.elapsed is not None
            values = time.elapsed[rows]
            order = np.argsort(values, kind="stable")
            is_whole = not (values % 1).any() and np.abs(values).max() < 2**53
            sorting = " The rows were sorted by it." if (np.diff(values) < 0).any() else ""
            notes.append(
                f"Time: {listing(time.names)}, as plain numbers (see --time-format).{sorting}"
            )
            return pd.Index(values[order].astype(np.int64 if is_whole else float), name=name), order
        remark = f" ({time.stamps.remark})" if time.stamps.remark else ""
        if time.stamps.are_periods and not self.cells.layout:
            remark += ", by the start of each range"
        notes.append(f"Time: {listing(time.names)}{remark}.")
        if "several offsets" in remark and self.options.timezone is None:
            notes.append("For days and weeks to follow local time, name its zone with --timezone.")
        stamps = replace(time.stamps, ticks=time.stamps.ticks[rows])
        index, in_order = arrange(stamps, self.options.timezone, notes)
        return index.rename(name if len(time.names) == 1 else "time"), in_order
