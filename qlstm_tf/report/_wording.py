"""Numbers and names as people read them."""

import math
import re
from collections.abc import Sequence

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_UNITS = (("d", 86_400), ("h", 3_600), ("min", 60), ("s", 1))


def plain(text: object, limit: int = 120) -> str:
    """Return user text on one line, without control characters, shortened in the middle."""
    line = _CONTROL.sub(" ", str(text))
    return line if len(line) <= limit else f"{line[: limit // 2]}…{line[1 - limit // 2 :]}"


def kind_and_direction(kind: str, direction: str) -> str:
    return f"{kind} {direction}" if direction in ("up", "down") else kind


def names_in_words(names: Sequence[str], most: int = 3) -> str:
    """Such as "a, b and c", or "a, b, c and 4 more"."""
    shown = [plain(name, 60) for name in names[:most]]
    shown += [f"{len(names) - most:,} more"] * (len(names) > most)
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def number(value: float, *others: float) -> str:
    """Write `value` with three digits, or as many as tell it from the `others`."""
    if not math.isfinite(value):
        return "no value" if math.isnan(value) else f"{value:g}"
    if value == 0:
        return "0"
    gaps = [abs(value - other) for other in others if math.isfinite(other) and other != value]
    size = math.floor(math.log10(abs(value)))
    finest = min([size - 2, *(math.floor(math.log10(gap)) - 1 for gap in gaps)])
    digits = min(size - finest + 1, 15)
    if not -5 <= size < 15:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(digits - size - 1, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def duration(seconds: float) -> str:
    """Write a length of time in its two largest units."""
    if seconds < 60:
        return f"{seconds:.3g} s"
    parts: list[str] = []
    left = round(seconds)
    for unit, size in _UNITS:
        amount, left = divmod(left, size)
        if amount or parts:
            parts.append(f"{amount:,} {unit}" if amount else "")
    return " ".join(parts[:2]).strip()
