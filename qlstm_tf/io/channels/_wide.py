"""Reading a table that has a column for each channel."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from qlstm_tf.errors import InputError
from qlstm_tf.io._wording import listing
from qlstm_tf.io.channels._choice import choose_channels, describe_choice, drop_nearly_empty
from qlstm_tf.io.channels._codes import blank_codes
from qlstm_tf.io.channels._readings import settle_readings
from qlstm_tf.io.channels._series import Table
from qlstm_tf.io.time._timeline import Rows


class WideTable:
    """Reads the channels once, so that any number of series can be cut from their rows."""

    def __init__(self, table: Table, taken: Collection[str]) -> None:
        self._table, self._found = table, table.first_conclusions()
        self._notes = list(table.cells.notes)
        self._channels, self._aside = choose_channels(table, taken, self._found, self._notes)
        self._notes += settle_readings(
            self._channels, lambda _: table.cells, table.options, self._found
        )

    def series(self, rows: Rows = slice(None)) -> pd.DataFrame:
        table, options = self._table, self._table.options
        notes, aside = list(self._notes), dict(self._aside)
        found = replace(self._found, readings={}, on_change=[])
        rows = table.stamped(rows, notes)
        for name, numbers in self._channels.items():
            numbers.check(name, table.cells, rows)
        columns = {name: numbers.values[rows] for name, numbers in self._channels.items()}
        columns = blank_codes(columns, options, found, notes)
        if not options.columns:
            aside |= {name: "empty" for name, values in columns.items() if np.isnan(values).all()}
            columns = {name: values for name, values in columns.items() if name not in aside}
        if not columns:
            raise InputError(f"there is no value in {listing(list(self._channels))}")
        frame = table.frame(columns, rows, notes, found)
        if not options.columns:
            frame = drop_nearly_empty(frame, options, found, aside)
        frame.attrs["notes"] = notes + describe_choice(frame, aside, not options.columns)
        frame.attrs["read_options"] = options.as_arguments(found)
        return frame
