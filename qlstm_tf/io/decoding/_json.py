"""JSON: an object a line, an array of objects, or one document with the rows inside."""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa

from qlstm_tf.errors import InputError
from qlstm_tf.io import _limits
from qlstm_tf.io._cells import Cells, name_columns, tidy_name
from qlstm_tf.io._options import Options
from qlstm_tf.io._wording import quote
from qlstm_tf.io.decoding._envelopes import Opener, Record
from qlstm_tf.io.decoding._text import JSON_REMARK

_BATCH_ROWS = 20_000
# The brackets of an outer array are passed over, so that its items are read one by one.
_NEXT_VALUE = re.compile(rf"(?:[\s,\]]|\[(?=\s*(?:[\[\]{{/]|\Z))|{JSON_REMARK})*+(.)")


def read_json(blocks: Iterator[str], options: Options) -> Cells:
    chunks: dict[str, list[pa.Array]] = {}
    lines: list[np.ndarray] = []
    size = 0
    opener = Opener(options)
    records = _records(_values(blocks), opener)
    while batch := list(islice(records, _BATCH_ROWS)):
        names = dict.fromkeys(chain(chunks, *(record for _, record in batch)))
        _limits.check_shape(size + len(batch), len(names))
        for name in names:
            if name not in chunks:
                chunks[name] = [pa.repeat("", size)] if size else []
            chunks[name].append(
                pa.array([record.get(name, "") for _, record in batch], pa.string())
            )
        lines.append(np.array([line for line, _ in batch], np.int32))
        size += len(batch)
    if not chunks:
        raise InputError("the table has no rows of data")
    cells = Cells({}, np.concatenate(lines), notes=opener.notes())
    if opener.paths:
        cells.lines, cells.line_word = np.arange(1, size + 1, dtype=np.int32), "record"
    cells.labels = set(map(tidy_name, opener.labels))
    cells.labels_are_tags, cells.series_names = opener.has_pairs, opener.series_names()
    return name_columns(chunks, map(pa.chunked_array, chunks.values()), cells)


def _records(values: Iterator[tuple[int, Any]], opener: Opener) -> Iterator[tuple[int, Record]]:
    first = list(islice(values, 2))
    for line, value in chain(first, values):
        try:
            for record in opener.rows(value, is_whole_file=len(first) == 1):
                yield line, record
        except RecursionError:
            raise InputError(f"the JSON on line {line} is nested too deeply") from None


def _values(blocks: Iterator[str]) -> Iterator[tuple[int, Any]]:
    """Each object or list of the file, with the line on which it starts."""
    # Numbers stay text, to be read as exactly as those of any other file.
    decode = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).raw_decode
    line, text, awaited = 1, "", 0
    for block in chain(blocks, [""]):
        text, end = text + block, 0
        if block and len(text) < awaited:
            continue
        while found := _NEXT_VALUE.match(text, end):
            start = found.start(1)
            line += text.count("\n", end, start)
            end = start
            try:
                value, stop = decode(text, start)
            except (ValueError, RecursionError) as error:
                if block and getattr(error, "pos", 0) >= len(text.rstrip()):
                    _limits.check_document(len(text) - start)
                    break  # the value goes on in the next block
                cause = ""
                if isinstance(error, json.JSONDecodeError):
                    place = line + text.count("\n", start, error.pos)
                    cause = f" ({error.msg.lower()}, on line {place}, column {error.colno})"
                raise _not_an_object(line, text[start : start + 100], cause) from None
            if not isinstance(value, dict | list):
                raise _not_an_object(line, text[start : start + 100])
            yield line, value
            line, end = line + text.count("\n", start, stop), stop
        # Trying again only at twice the length keeps a long document from taking quadratic time.
        text = text[end:]
        awaited = 2 * len(text)


def _not_an_object(line: int, text: str, cause: str = "") -> InputError:
    return InputError(
        f"line {line} is not a whole JSON object{cause}: {quote(text.splitlines()[0])}"
    )
