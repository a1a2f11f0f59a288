"""Finding one date, or the two ends of a range, in a line that may hold a remark too.

Whatever looks like a part of the period and cannot be read is refused: passed over, it would leave
a shorter period than was meant.
"""

import re
from datetime import datetime, timedelta, timezone
from typing import NamedTuple

from qlstm_tf.errors import InputError
from qlstm_tf.io._wording import quote
from qlstm_tf.io.values._dates import CLOCK, CLOCK_PLACE, DateText, read_date

_WORD, _GAP, _YEAR = r"[^\W\d_]{3,10}\.?", r"[ ./-]{0,2}", r"(?:\d{4}|\d\d(?!:))"
_DATE_FORMS = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?",  # 2030-12-25
    rf"\d\d?\. ?\d\d?\. ?{_YEAR}",  # 25.12.2030
    rf"\d\d?(?P<mark>[-/])\d\d?(?P=mark){_YEAR}",  # 12/25/30
    r"(?:19|20)\d{6}",  # 20301225
    rf"\d\d?(?:st|nd|rd|th)?{_GAP}(?:de |of )?{_WORD},?{_GAP}(?:de )?{_YEAR}",  # 25-Dec-30
    rf"\b{_WORD} \d\d?(?:st|nd|rd|th)?,? \d{{4}}",  # Dec 25, 2030
)
_DATE = re.compile(rf"(?<!\d)(?:{'|'.join(_DATE_FORMS)})(?!\d)")
_YEAR_FOLLOWS = re.compile(r"(?<=[^\W\d] \d\d),? \d{4}\b(?![-/.]\d)")
_CELL_BREAKS = " ,;|\t\"'"
_TIME = re.compile(rf"(?:T|[{_CELL_BREAKS}]+(?:(?:at|um|from|von) )?){CLOCK}(?![\d:])")
_ZONE = re.compile(r" ?(?:(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?(?![\d:./-])|[A-Z]{1,4}\b)")
_UNTIL = r"(?:[-\u2010-\u2015/~>]|\.\.|\b(?:to|till?|until|through|thru|bis|au|al?|à|tot)\b)"
_WEEKDAY = r"(?:\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|\b(?:mo|di|mi|do|fr|sa|so)\b)\.?"
_BETWEEN = re.compile(rf"(?:[{_CELL_BREAKS}]|{_UNTIL}|{_WEEKDAY}|Uhr)*", re.IGNORECASE)
_END_TIME = re.compile(rf"(?:[{_CELL_BREAKS}]|{_UNTIL})+{CLOCK}(?![\d:])")
# The rest of a range that was cut short, as in "24-26 Dec 2030" or "2030-12-24, 3 days".
_RANGE_BEFORE = re.compile(rf"\d[.a-z]{{0,2}}(?: {_WORD})? *(?:{_UNTIL}|[&+]|\b[au]nd\b) *$")
_NUMBER_AFTER = re.compile(rf"(?: |T|[:.+&]|{_UNTIL})*\d")
_NUMBER_IN_NEXT_CELL = re.compile(rf"[{_CELL_BREAKS}]+(?:\d|##)")
_OPEN_RANGE = re.compile(r" *(?:to|till?|until|through|thru|bis|onwards?|\.\.+|[-\u2013] *$)(?!\w)")
_PART_OF_A_DATE = re.compile(r"\d[/:-]W?\d|\d\.\d\d?\.|\d{5}")
_ANY_CLOCK = re.compile(r"\d\d?(?::\d\d| ?[ap]m\b)", re.IGNORECASE)
_REPETITION = re.compile(rf"[{_CELL_BREAKS}]*(?:every|each)\b", re.IGNORECASE)


class Moment(NamedTuple):
    """A date whose order of day and month is still open, with its time of day if it has one."""

    text: str
    date: DateText
    clock: timedelta | None = None
    offset: int | None = None  # minutes east of UTC

    def iso(self, order: str) -> str:
        if order not in self.date.days:
            raise InputError(f"{quote(self.text)} has another order of day and month than the rest")
        day = datetime(1970, 1, 1) + timedelta(days=self.date.days[order])
        if self.clock is None:
            return day.date().isoformat()
        zone = None if self.offset is None else timezone(timedelta(minutes=self.offset))
        return (day + self.clock).replace(tzinfo=zone).isoformat(" ")


def has_date(text: str) -> bool:
    return _next_date(text, 0) is not None


def starts_with_date(text: str) -> bool:
    found = _next_date(text.lstrip(_CELL_BREAKS), 0)
    return found is not None and found.start() == 0


def starts_with_clock(text: str) -> bool:
    return bool(_ANY_CLOCK.match(text)) and not has_date(text)


def has_part_of_a_date(text: str) -> bool:
    """Whether there is something like "24.12.", "Dec 24" or "Dec 2030", unlike a title."""
    days = re.findall(rf"\b\d\d?\.? {_WORD}|{_WORD} \d\d?(?!\d)", text)
    is_month = bool(read_date(text).days) and not read_date(text).is_blank
    is_day = any(read_date(f"{day} 2000").days for day in days)
    return is_month or is_day or bool(_PART_OF_A_DATE.search(text))


def find_moments(line: str) -> list[Moment]:
    """Return the line's one or two moments, or none if it has no date."""
    moments: list[Moment] = []
    around, position = [], 0
    while found := _next_date(line, position):
        around.append(line[position : found.start()])
        moment, position = _with_time(found, line)
        moments.append(moment)
    if not moments:
        return []
    if len(moments) > 2:
        raise InputError("there are more than two dates; give each period a line of its own")
    if len(moments) == 2 and not _BETWEEN.fullmatch(around[1]):
        raise InputError(
            f"{quote(around[1].strip(_CELL_BREAKS))} stands between two dates, so they may be no "
            "range; name the columns start and end, or put remarks after a #"
        )
    first = moments[0]
    if len(moments) == 1 and first.clock is not None and (end := _END_TIME.match(line, position)):
        clock, position = _clock(end), end.end()
        moments.append(first._replace(clock=clock + timedelta(days=clock < first.clock)))
    _check_remarks(around[0], line[position:], is_range=len(moments) == 2)
    return moments


def _next_date(line: str, position: int) -> re.Match[str] | None:
    # In "pump 2 Dec 25, 2030", "2 Dec 25" only looks like a date.
    while (found := _DATE.search(line, position)) and (
        not read_date(found[0]).days or _YEAR_FOLLOWS.match(line, found.end())
    ):
        position = found.start() + 1
    return found


def _with_time(date: re.Match[str], line: str) -> tuple[Moment, int]:
    """Also return where in the line the moment ends."""
    moment = Moment(date[0], read_date(date[0]))
    if not (time := _TIME.match(line, date.end())):
        return moment, date.end()
    moment = moment._replace(clock=_clock(time))
    zone = _ZONE.match(line, time.end())
    offset = read_date(CLOCK_PLACE + zone[0]).offset if zone else None
    if not zone or offset is None:
        return moment, time.end()
    # "08:00-12:00" is a morning, unless it is written as programs write an offset.
    is_technical = time[0].startswith("T") or (time["second"] and zone[0].startswith("-"))
    if zone[0].lstrip().startswith("-") and not is_technical and len(_DATE.findall(line)) == 1:
        return moment, time.end()
    return moment._replace(offset=offset), zone.end()


def _clock(time: re.Match[str]) -> timedelta:
    hour, minute, second = (int(time[part] or 0) for part in ("hour", "minute", "second"))
    half = (time["half"] or "").lower()
    clock = timedelta(
        hours=hour % 12 + 12 * (half == "p") if half else hour,
        minutes=minute,
        seconds=second + float(f"0.{time['fraction'] or 0}"),
    )
    if max(minute, second) > 59 or clock > timedelta(days=1) or (half and hour > 12):
        raise InputError(f"{quote(time[0].lstrip(_CELL_BREAKS + 'T'))} is no time of day")
    return clock


def _check_remarks(before: str, after: str, is_range: bool) -> None:
    doubts: list[tuple[str, object]] = [
        (before, _RANGE_BEFORE.search(before)),
        (after, _NUMBER_AFTER.match(after)),
    ]
    doubts += [
        (text, _ANY_CLOCK.search(text) or _REPETITION.match(text)) for text in (before, after)
    ]
    if not is_range:
        doubts += [(text, has_part_of_a_date(text)) for text in (before, after)]
        doubts += [(after, _NUMBER_IN_NEXT_CELL.match(after)), (after, _OPEN_RANGE.match(after))]
    for text, is_doubtful in doubts:
        if is_doubtful:
            raise InputError(
                f"cannot tell how {quote(text.strip(_CELL_BREAKS))} changes the period; write both "
                "ends in full, and put remarks after a #"
            )
