"""Lines around a header that could pass for data: blocks of settings, and column formats."""

import re

from qlstm_tf.io._wording import count

# As in LabVIEW's ***End_of_Header***, NASA's -END HEADER-, Sea-Bird's *END*, and [Data].
_END_OF_SETTINGS = re.compile(
    r"\W*(end[ _]?(of[ _])?header|(begin|start)[ _](of[ _])?data)\W*|\W*(\*end\*|\[data\])\W*",
    re.IGNORECASE,
)
_LABVIEW_SEGMENT = re.compile(
    r"^(?:Notes[\t,].*\n)?Channels[\t,].*\n(?:.*\n){0,20}?\*{3}End_of_Header\*{3}.*", re.MULTILINE
)
# The widths and types under the header of an RDB file: 5s, 20d, 14n.
_FORMATS = r'(?=.*\d[dn]\b)[\t,; ]*"?\d*[sdn]"?(?:[\t,; ]+"?\d*[sdn]"?)+[\t,; ]*'
_COLUMN_FORMATS = re.compile(_FORMATS, re.IGNORECASE)
# What InfluxDB puts before each table of its answer, and an RDB file before each site's.
_TABLE_START = re.compile(
    rf"^(?:#(?:group|datatype|default)[\t,;].*|#|(?<=[a-z]\n){_FORMATS})$", re.MULTILINE
)


def blank_preambles(lines: list[str], header: int | str | None) -> list[str]:
    """Empty such lines in place, which keeps the numbers of the others. Return notes on that."""
    notes = []
    ends = [number for number, line in enumerate(lines) if _END_OF_SETTINGS.fullmatch(line[:200])]
    if ends and not isinstance(header, int):
        # LabVIEW closes the file's settings, then the first segment's; later segments hold data.
        end = ends[min(1, len(ends) - 1)]
        if _has_header_after(lines, end) or header == "none":
            lines[: end + 1] = [""] * (end + 1)
            notes.append(f"Skipped {count(end + 1, 'line')} of settings (see --header).")
    lines[:] = _blank_segment_settings("\n".join(lines)).split("\n")
    formats = [
        number for number, line in enumerate(lines) if _COLUMN_FORMATS.fullmatch(line[:2000])
    ]
    if formats and formats[0] + 1 not in formats and formats[0] > 0:
        lines[formats[0]] = ""
        notes.append(f"Skipped the column formats on line {formats[0] + 1}.")
    return notes


def blank_repeated_preambles(block: str) -> str:
    """Empty what stands between the parts of a file that has several tables of one kind."""
    if "\n#" in block:
        block = _TABLE_START.sub("", block)
    return _blank_segment_settings(block)


def _blank_segment_settings(block: str) -> str:
    if "***End_of_Header***" not in block:
        return block
    return _LABVIEW_SEGMENT.sub(lambda found: "\n" * found[0].count("\n"), block)


def _has_header_after(lines: list[str], end: int) -> bool:
    """Some formats have their column names among the settings, and numbers right after them."""
    following = next((line for line in lines[end + 1 :] if re.search(r"\w", line)), "")
    return bool(re.search(r"[^\W\d_]{2}", following))
