"""NEM12, in which a record names a meter's channel and each record after it holds a day."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa

from qlstm_tf.errors import InputError
from qlstm_tf.io import _limits
from qlstm_tf.io._cells import Cells
from qlstm_tf.io.layout._header import Row, is_value

_FIRST_DAY = re.compile(r'^"?200"?([,;\t]).*\n(?:\D.*\n)*?\W*300\W+\d{8}\b', re.MULTILINE)
_CHANNEL, _DAY, _QUALITY = "200", "300", "400"
_NO_DATA = "N"  # the quality of readings that were never taken, and are written as 0
_MINUTES_A_DAY = 1_440


def meter_separator(lines: list[str]) -> str | None:
    """The separator of the records, if these are the first lines of such a file."""
    if any(re.match(r"\W*100\W+NEM13\b", line) for line in lines[:5]):
        raise InputError("this is NEM13, a meter's occasional totals; ask for interval data, NEM12")
    found = _FIRST_DAY.search("\n".join(filter(None, lines)))
    is_first = found and not re.search(r"(?m)^\W*(?!100\W)\d+[,;\t]", found.string[: found.start()])
    return found[1] if found and is_first else None


def read_meter_records(rows: Iterable[Row]) -> Cells:
    """Return a long table, in which each reading has the start of its interval."""
    days, values = [], list[str]()
    meter, channel, size = "", "", 0
    for line, row in enumerate(rows, start=1):
        try:
            if row[:1] == [_CHANNEL]:
                meter, channel, size = row[1], row[4], _MINUTES_A_DAY // int(row[8])
            elif row[:1] == [_DAY]:
                readings, quality = row[2 : 2 + size], row[2 + size]
                if is_value(quality):
                    raise ValueError
                days.append((line, meter, channel, size, pd.to_datetime(row[1], format="%Y%m%d")))
                values += [""] * size if quality == _NO_DATA else readings
                _limits.check_shape(len(values), 4)
            elif row[:1] == [_QUALITY] and row[3] == _NO_DATA:
                for interval in range(size)[int(row[1]) - 1 : int(row[2])]:
                    values[interval - size] = ""
        except InputError:
            raise
        except (ValueError, IndexError, ZeroDivisionError):
            raise InputError(f"line {line} is not a whole NEM12 record of type {row[0]}") from None
    table = pd.DataFrame(days, columns=["line", "meter", "channel", "size", "day"])
    table = table.loc[table.index.repeat(table["size"])]
    minutes = table.groupby(level=0).cumcount() * _MINUTES_A_DAY // table["size"]
    columns = {
        "time": pa.chunked_array([(table["day"] + pd.to_timedelta(minutes, "min")).to_numpy()]),
        "meter": pa.chunked_array([table["meter"].tolist()], pa.string()),
        "channel": pa.chunked_array([table["channel"].tolist()], pa.string()),
        "value": pa.chunked_array([values], pa.string()),
    }
    return Cells(
        columns,
        table["line"].to_numpy(np.int32),
        notes=["Format: NEM12 meter records. Each reading has the start of its interval."],
        labels={"meter", "channel"},
        labels_are_tags=True,
        series_names=["meter", "channel"][table["meter"].nunique() == 1 :],
    )
