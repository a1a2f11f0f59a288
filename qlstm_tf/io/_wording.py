"""Small pieces of the reader's notes and errors."""

from collections.abc import Sequence


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quote(text: object) -> str:
    text = str(text)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def listing(names: Sequence[str], most: int = 12) -> str:
    shown = ", ".join(quote(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def duration(microseconds: float) -> str:
    """Write a length of time in the largest unit that keeps it readable."""
    units = {"d": 86_400e6, "h": 3_600e6, "min": 60e6, "s": 1e6, "ms": 1e3}
    for unit, size in units.items():
        if microseconds >= 3 * size or (microseconds and microseconds % size == 0):
            return f"{round(microseconds / size, 1):,g} {unit}"
    return f"{microseconds:g} microseconds"
