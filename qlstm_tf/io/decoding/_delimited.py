"""CSV and its relatives."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice

import pyarrow as pa
import pyarrow.csv

from qlstm_tf.errors import InputError
from qlstm_tf.io import _limits
from qlstm_tf.io._cells import Cells
from qlstm_tf.io._options import Options
from qlstm_tf.io._wording import quote
from qlstm_tf.io.layout._body import Body
from qlstm_tf.io.layout._header import HEAD_ROWS, Layout, Row, filled_width, find_layout, is_value
from qlstm_tf.io.layout._meter_records import meter_separator, read_meter_records
from qlstm_tf.io.layout._preambles import blank_preambles, blank_repeated_preambles
from qlstm_tf.io.layout._stacked import choose_table
from qlstm_tf.io.values._dates import BARE_HOUR

_BLOCKS_OF_A_REPORT = 4  # a longer file is a log, and is not searched for further tables
_ONE_COLUMN = "\x1f"  # a separator that text does not contain
# In order of preference, where two explain the lines equally well.
_NAMES = {
    "\t": "tab",
    ";": "semicolon",
    "|": "bar",
    ",": "comma",
    " ": "spaces",
    _ONE_COLUMN: "none",
}


def read_delimited(head: str, blocks: Iterator[str], options: Options) -> Cells:
    if options.layout == "plain":
        return _read_one_table(head, blocks, options)
    lines = head.split("\n", HEAD_ROWS)[:-1]
    if mark := meter_separator(lines):
        rows = (row for block in blocks for row in _split(block.split("\n")[:-1], mark, 1))
        cells = read_meter_records(rows)
        cells.separator = mark
        return cells
    first = list(islice(blocks, _BLOCKS_OF_A_REPORT + 1))
    if len(first) <= _BLOCKS_OF_A_REPORT:
        text = blank_repeated_preambles("".join(first))
        separator = options.separator or _commonest_separator(lines)
        split = partial(_split, separator=separator, first_line=1, strict=False)
        if choice := choose_table(text, split, options):
            table, note = choice
            cells = _read_one_table(table.text, iter([table.text]), options, table.line)
            cells.notes.insert(1, note)
            cells.table = table.label
            return cells
    return _read_one_table(head, chain(first, blocks), options)


def _commonest_separator(lines: list[str]) -> str:
    """Tables of different widths share only this. A comma may be a decimal mark, so it is last."""
    filled = [line for line in lines if line.strip() and not line.startswith("#")]
    return max(_NAMES, key=lambda mark: 2 * sum(mark in line for line in filled) > len(filled))


def _read_one_table(head: str, blocks: Iterator[str], options: Options, above: int = 0) -> Cells:
    wanted = HEAD_ROWS + (options.header if isinstance(options.header, int) else above)
    lines = _spell_out_blanks(head).split("\n", wanted)[:-1]
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    notes = blank_preambles(lines, options.header)
    separator = options.separator or (declared[1] if declared else _find_separator(lines, options))
    rows = _split(lines, separator, 1, strict=False)
    layout = find_layout(rows, options.header)
    _check_header_width(layout, rows, separator)
    layout.notes[:0] = notes

    body = Body(layout)
    to_skip = layout.start
    for block in blocks:
        if to_skip:
            block, to_skip = block.split("\n", to_skip)[-1], 0
        block = blank_repeated_preambles(block)
        if layout.width == 1:
            block = _spell_out_blanks(block)
        columns = _split_fast(block, separator, layout.width)
        if columns:
            body.add_columns(columns)
        else:
            body.add_rows(_split(block.split("\n")[:-1], separator, body.next_line))
    cells = body.finish(separator)
    cells.notes.insert(0, f"Separator: {_NAMES.get(separator, quote(separator))}.")
    return cells


def _spell_out_blanks(block: str) -> str:
    """In a single column, a line of two quotes is a missing value rather than an empty line."""
    return re.sub(r'(?m)^""$', "NaN", block) if '\n""\n' in f"\n{block}" else block


def _split_fast(block: str, separator: str, width: int) -> list[pa.Array] | None:
    """Split a block in which each line is one row of the right width; else return None."""
    if separator == " " or not separator.isascii() or ('"' in block and f'{separator} "' in block):
        return None
    if '"' in block and block.count('"') % 2:
        return None
    names = [str(position) for position in range(width)]
    data = block.encode()
    with suppress(pa.ArrowInvalid):
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(
                column_names=names, use_threads=False, block_size=len(data) + 1
            ),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
        if table.num_rows == data.count(b"\n"):
            return [column.combine_chunks() for column in table.columns]
    return None


def _split(lines: list[str], separator: str, first_line: int, strict: bool = True) -> list[Row]:
    """Split lines into trimmed fields. A row of several lines is followed by empty rows."""
    if separator == " ":
        lines = [line.replace("\t", " ").replace("\u00a0", " ").strip(" ") for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    try:
        for row in reader:
            if strict and any(_swallows_rows(cell, separator) for cell in row if "\n" in cell):
                raise csv.Error
            rows.append([cell.strip() for cell in row])
            rows += [[]] * (reader.line_num - len(rows))
    except csv.Error:
        if strict:
            raise InputError(
                f"line {first_line + len(rows)} opens a quote that it does not close, or has a "
                f"field of over {csv.field_size_limit():,} characters"
            ) from None
    return rows


def _swallows_rows(cell: str, separator: str) -> bool:
    """Tell a stray quote, which takes in the rows below it, from text with a line break."""
    return any(
        separator in line and any(is_value(field.strip()) for field in line.split(separator))
        for line in cell.split("\n")[1:]
    ) or all(is_value(line.strip()) for line in cell.strip().split("\n"))


def _find_separator(lines: list[str], options: Options) -> str:
    """Choose the separator that turns most of the text into values, and that fits the header."""
    sample = [line for line in lines if line.strip()]
    sample = sample[-max(3, min(40, 20_000 // max(map(len, sample), default=1))) :]
    last = sample[-1] if sample else ""
    _limits.check_shape(
        0, 1 + (max(map(last.count, ";\t|")) or last.count(",") * ('"' not in last))
    )
    trials = {separator: _try_separator(sample, separator) for separator in _NAMES}
    scores = {
        separator: score
        for separator, (score, width) in trials.items()
        if width > 1 or separator == _ONE_COLUMN
    }
    if options.decimal == "," and scores.get(_ONE_COLUMN):
        scores.pop(",", None)
    best = max(scores, key=scores.__getitem__)

    def fits_header(separator: str) -> bool:
        with suppress(InputError):
            names = find_layout(_split(lines, separator, 1, strict=False), options.header).names
            return names is not None and len(names) == trials[separator][1]
        return False

    # Spaces also cut numbers out of remarks, so any true separator that fits comes before them.
    true = [each for each in scores if scores[each] and each not in (" ", _ONE_COLUMN)]
    if sum(map(bool, scores.values())) > 1:
        ranked = sorted(true, key=lambda each: -scores[each])
        ranked += [each for each in (_ONE_COLUMN, " ") if scores.get(each, 0) >= 0.8 * scores[best]]
        if fitting := next(filter(fits_header, ranked), None):
            return fitting
    if best == "," and not options.decimal and 0 < scores[best] == scores[_ONE_COLUMN]:
        raise InputError(
            f"lines such as {quote(last)} could be two columns, or one with a decimal "
            "comma; pass --separator comma or --decimal comma"
        )
    return best


def _try_separator(sample: list[str], separator: str) -> tuple[int, int]:
    """Return how many characters end up in numbers and stamps, and the usual number of fields."""
    rows = [row for line in sample for row in _split([line], separator, 1, strict=False)]
    rows = [row[: _limits.COLUMNS + 1] for row in rows]
    widths = Counter(len(row) for row in rows if any(map(is_value, row))) or Counter(map(len, rows))
    width = max(widths, key=lambda width: (widths[width], width), default=1)
    values = (cell for row in rows if len(row) > 1 or width == 1 for cell in row if is_value(cell))
    # A line such as "2031-02-03 10" is a date and a reading, not a stamp alone.
    values = (cell for cell in values if width > 1 or not re.match(BARE_HOUR, cell))
    return sum(letter.isalnum() for cell in values for letter in cell), width


def _check_header_width(layout: Layout, rows: list[Row], separator: str) -> None:
    """Line the names up with the columns, or refuse if there is no telling how."""
    if layout.names is None:
        return
    if layout.names[0] == "#" and separator == " ":
        layout.names, layout.width = layout.names[1:], layout.width - 1
    # Elsewhere a # that touches the first name may be part of it, as in #items.
    is_remark = separator == " " or rows[layout.start - 1] is not layout.names
    layout.names[0] = re.sub(r"^# *(?=\S)" if is_remark else r"^# +", "", layout.names[0])
    body = [row for row in rows[layout.start :] if any(row)]
    widths = Counter(filled_width(row) for row in body)
    usual = max(widths, key=widths.__getitem__, default=0)
    # Spaces cannot mark an empty field, so with them the counts must agree.
    if usual in (0, len(layout.names)) or (usual < len(layout.names) and separator != " "):
        return
    first = [row[0] for row in body]
    is_numbered = first == [str(number + 1) for number in range(len(first))]
    has_clock = separator == " " and all(len(row) > 1 and ":" in row[1] for row in body)
    if usual == len(layout.names) + 1 and (is_numbered or has_clock):
        # R gives its row numbers no name, and a space cuts a stamp in two.
        layout.names.insert(0 if is_numbered else 1, "")
        return
    raise InputError(
        f"the header has {len(layout.names)} names and the lines below it have {usual} fields; "
        "a separator may be inside a name or a number; set --separator or --header"
    )
