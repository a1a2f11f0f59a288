"""The little of PromQL's syntax that the monitor reads for itself."""

import re
from typing import NamedTuple

UNIT_SECONDS = {"y": 365 * 86400, "w": 7 * 86400, "d": 86400, "h": 3600, "m": 60, "s": 1}
_DURATION = r"(?:\d{1,10}[ywdhms])+"
_TEXT_OR_COMMENT = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`|#.*""")
# These read too little from a window that lacks samples. A mean or a maximum is only noisier.
_TOTALLING_CALL = re.compile(r"(?<![\w:])(?:rate|increase|delta|sum_over_time)\s*\(")


class RangeVector(NamedTuple):
    text: str
    seconds: int  # 0 if it is not spelled as a duration


def duration_seconds(text: str) -> int | None:
    """Read a duration such as `1h30m`; anything else gives None."""
    if not re.fullmatch(_DURATION, text):
        return None
    return sum(int(count) * UNIT_SECONDS[unit] for count, unit in re.findall(r"(\d+)(\w)", text))


def totalled_ranges(expression: str) -> set[RangeVector]:
    """The arguments of `rate()` and its like."""
    code = _TEXT_OR_COMMENT.sub(lambda found: " " * len(found[0]), expression)
    ranges = set()
    for call in _TOTALLING_CALL.finditer(code):
        argument = slice(call.end(), _closing_parenthesis(code, call.end()))
        durations = re.findall(rf"\[\s*({_DURATION})\s*[]:]", code[argument])
        seconds = duration_seconds(durations[-1]) if durations else None
        ranges.add(RangeVector(expression[argument], seconds or 0))
    return ranges


def is_plain_name(label: str) -> bool:
    """Whether every server takes this label name without quotes."""
    return re.fullmatch(r"[a-zA-Z_]\w*", label, re.ASCII) is not None


def _closing_parenthesis(code: str, start: int) -> int:
    depth = 1
    for place in range(start, len(code)):
        depth += {"(": 1, ")": -1}.get(code[place], 0)
        if not depth:
            return place
    return len(code)
