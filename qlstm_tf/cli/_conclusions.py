"""Telling the user what a detector took its channels for, and how to overrule it."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from qlstm_tf.cli._controls import controls_as_flags
from qlstm_tf.io._wording import count

_MOST_PERIODS_SHOWN = 3
# A pattern for how a conclusion starts, and the flag that overrules it.
_OVERRULED_BY = {
    "a counter": "--kind",
    "an angle": "--kind",
    "switches between": "--kind",
    "one of many switches": "--kind",
    "follows the": "--calendar",
    "follows (?!the )": "--no-peers",
    "repeats every": "--period",
}


def conclusion_lines(conclusions: Mapping[str, str], most: int | None = None) -> list[str]:
    """A line for each conclusion, with all the channels of which it holds."""
    channels: dict[str, list[str]] = {}
    for channel, text in conclusions.items():
        channels.setdefault(text, []).append(channel)
    lines = [f"{', '.join(names)}: {_with_flags(text)}." for text, names in channels.items()]
    if most is not None and len(lines) > most:
        lines[most:] = [f"And {len(lines) - most:,} more; 'qlstm inspect MODEL' lists all."]
    return lines


def _with_flags(text: str) -> str:
    flags = [
        flag
        for part in text.split("; ")
        for start, flag in _OVERRULED_BY.items()
        if re.match(start, part)
    ]
    return f"{text} (see {', '.join(dict.fromkeys(flags))})" if flags else text


def period_list(periods: Sequence[Sequence[str]], most: int = _MOST_PERIODS_SHOWN) -> str:
    shown = [first if first == last else f"{first} to {last}" for first, last in periods[:most]]
    rest = [count(len(periods) - most, "more period")] * (len(periods) > most)
    return "; ".join(shown + rest) or "none"


def control_notes(parameters: Mapping[str, Any]) -> list[str]:
    """Why a reading that stands out may have raised no event."""
    flags, periods = controls_as_flags(parameters), parameters.get("known_periods")
    notes = [f"Controls: {flags}."] if flags else []
    return notes + ([f"Known periods: {period_list(periods)}."] if periods else [])
