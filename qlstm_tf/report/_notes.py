"""A result's notes, with those that say the same of many channels folded into one line."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from qlstm_tf.io._wording import count
from qlstm_tf.report._wording import plain

# So many notes fit a screen as they are.
_FEW = 8
_FEWEST_FOLDED = 3
# A longer line, such as a list of all channels, shows only its start until it is unfolded.
_LONGEST_OPEN, _START = 300, 80
_MOST_GROUPS, _MOST_LINES, _LONGEST_LINE = 50, 300, 1_000
_QUOTED_OR_NUMBER = r"(?<!\w)'[^']*'|\"[^\"]*\"|(?<!\w)-?\d+(?:[.,]\d+)*(?:e[+-]?\d+)?"


class Group(NamedTuple):
    """A line, and the details that unfold from it, if any."""

    summary: str
    details: list[str]


def grouped_notes(notes: Sequence[str], channels: Sequence[str]) -> tuple[list[Group], list[Group]]:
    """Return the notes on how the file was read, and those on what was learned of each channel."""
    longest_first = sorted(channels, key=len, reverse=True)
    any_name = "|".join(map(re.escape, longest_first))
    particular = rf"(?:{_QUOTED_OR_NUMBER}|(?<!\w)(?:{any_name})(?!\w))"
    particulars = re.compile(rf"{particular}(?:(?:, | and ){particular})*")
    about_channel = re.compile(rf"({any_name}): (.*)", re.DOTALL)
    general = [note for note in notes if not about_channel.match(note)]
    learned = [(found[1], found[2]) for found in map(about_channel.match, notes) if found]
    return _cut(_general(general, particulars)), _cut(_learned(learned, particulars))


def _general(notes: list[str], particulars: re.Pattern[str]) -> list[Group]:
    if len(notes) <= _FEW:
        return [Group(note, []) for note in notes]
    by_form: dict[str, list[str]] = {}
    for note in notes:
        by_form.setdefault(particulars.sub("…", note), []).append(note)
    return [
        group
        for alike in by_form.values()
        for group in _folded(f"{alike[0]} And {len(alike) - 1:,} like it.", alike, len(alike))
    ]


def _learned(notes: list[tuple[str, str]], particulars: re.Pattern[str]) -> list[Group]:
    if len(notes) <= _FEW:
        return [Group(f"{channel}: {text}", []) for channel, text in notes]
    by_form: dict[str, dict[str, list[str]]] = {}
    for channel, text in notes:
        for fact in text.split("; "):
            by_form.setdefault(particulars.sub("…", fact), {}).setdefault(fact, []).append(channel)
    groups = []
    for facts in by_form.values():
        size = len({name for names in facts.values() for name in names})
        lines = [f"{', '.join(names)}: {fact}" for fact, names in facts.items()]
        fact, (example, *_) = next(iter(facts.items()))
        who = count(size, "channel") + f", such as {example}" * (len(facts) > 1)
        groups += _folded(f"{who}: {fact}", lines, size)
    return groups


def _folded(summary: str, lines: list[str], size: int) -> list[Group]:
    return [Group(summary, lines)] if size >= _FEWEST_FOLDED else [Group(x, []) for x in lines]


def _cut(groups: list[Group]) -> list[Group]:
    """Keep to a size that leaves the page its room for the charts."""
    shown = [
        Group(
            plain(summary, _LONGEST_LINE),
            [plain(line, _LONGEST_LINE) for line in details[:_MOST_LINES]]
            + _rest(len(details) - _MOST_LINES),
        )
        for summary, details in map(_shortened, groups[:_MOST_GROUPS])
    ]
    return shown + [Group(line, []) for line in _rest(len(groups) - _MOST_GROUPS)]


def _shortened(group: Group) -> Group:
    if len(group.summary) <= _LONGEST_OPEN:
        return group
    start = group.summary[:_START].rsplit(" ", 1)[0]
    return Group(f"{start} …", group.details or [group.summary])


def _rest(left_out: int) -> list[str]:
    return [f"And {count(left_out, 'more note')}."] * (left_out > 0)
