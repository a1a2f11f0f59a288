"""Reading calendar dates, and working out whether the day or the month comes first."""

import re
import unicodedata
from datetime import date
from typing import NamedTuple

import numpy as np

CLOCK = (
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?"
    "(?:[ \u00a0\u202f]?(?P<half>[AaPp])\\.? ?[Mm]\\b\\.?)?"
)
CLOCK_PLACE = "\x01"  # stands where the clock was cut out of a stamp
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro januari janner",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|t|at|of|de|st|nd|rd|th|[年月日]"
)
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
_ZONE_HOURS |= {"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "msk": 3, "jst": 9, "kst": 9}
_ZONE_HOURS |= {"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "est": -5, "edt": -4, "cdt": -5}
_ZONE_HOURS |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
# After the clock: a zone's name, an offset, a remark in brackets, and the year as `date` puts it.
_TAIL = re.compile(
    r" ?(?P<zone>[a-z]{1,5})? ?(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?"
    r"(?: ?[(\[].*[)\]]| [a-z]{3,4})?(?P<year> \d{4})?"
)
_LONGEST_STAMP = 100

# Patterns that Python and Arrow read alike, each with the plain stamp that it stands for.
_DATE = (
    r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?\.?[- ][a-z]{3,9}\.?[- ]\d{2,4}"
    r"|[a-z]{3,9}\.? \d\d?,? \d{4}|(?:19|20)\d{6})"
)
_SPACE = "[ \u00a0\u202f]"
_TO = f"(?:{_SPACE}+(?:-+|to|bis|until|à|a|tot){_SPACE}+|{_SPACE}*[\u2013\u2014~→]{_SPACE}*)"
_HOUR, _HALF = r"(?:[01]?\d|2[0-4])", rf"{_SPACE}?[ap]\.?m\.?"
_TIME = r"\d:\d\d(?::\d\d(?:[.,]\d+)?)?"
_ZONE = r"(?:z| ?[+-]\d\d:?\d\d| [a-z]{3,4}| ?\([^)]*\))*"
BARE_HOUR = rf"(?i)^({_DATE}),?[T_: -]({_HOUR})(?: ?h| uhr)?({_HALF})?(z| utc)?$"
HOUR_RANGE = rf"({_HOUR})(?:{_TO}|-){_HOUR}"
RANGES = [
    # In "1:00 - 2:00 PM" the start is in doubt, so both ends have AM or PM, or neither has.
    (rf"(?i)^(.*{_TIME}{_HALF}{_ZONE})(?:{_TO}|-).*{_TIME}{_HALF}{_ZONE}$", r"\1"),
    (
        rf"(?i)^(.*{_TIME}{_ZONE})(?:(?:{_TO}|/|-{_DATE}).*{_TIME}{_ZONE}|/P\w+|-\d\d:\d\d:\d\d)$",
        r"\1",
    ),
    (rf"(?i)^({_DATE})(?:{_TO}|/){_DATE}$", r"\1"),
    (rf"(?i)^({_DATE})[T ]({_HOUR})(?:{_TO}|-)(?:{_DATE}[T ])?{_HOUR}$", r"\1 \2:00"),
]
REWRITES = [
    (r"^(\d{8}|\d{4}-\d\d-\d\d)[T_ -](\d\d)[-_.]?(\d\d)[-_.]?(\d\d)", r"\1 \2:\3:\4"),
    (BARE_HOUR, r"\1 \2:00\3\4"),
    *RANGES,
]
_MAY_BE_REWRITTEN = re.compile(rf"(?i)^{_DATE}(?![ T]\d\d?:)|{_TIME}.*?(\d:\d\d|/P)")
_EPOCH = date(1970, 1, 1).toordinal()


class DateText(NamedTuple):
    """A stamp without its clock."""

    days: dict[str, int]  # days since 1970 under each order that gives a real date
    offset: int | None = None  # minutes east of UTC
    depends_on_order: bool = False
    is_blank: bool = False


def read_date(text: str, central_us: bool = False) -> DateText:
    """Read a stamp whose clock, if it had one, has been replaced by CLOCK_PLACE.

    CST is the name of several zones, so it gives an offset only with `central_us`.
    """
    if len(text) > _LONGEST_STAMP:
        return DateText({})
    text = unicodedata.normalize("NFKD", text.casefold())
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    before, _, after = text.partition(CLOCK_PLACE)
    offset = None
    if tail := _TAIL.fullmatch(after):
        before += tail["year"] or ""
        if tail["sign"]:
            offset = int(tail["sign"] + "1") * (int(tail["hours"]) * 60 + int(tail["minutes"] or 0))
            if abs(offset) > 18 * 60:
                return DateText({})
        elif tail["zone"] in _ZONE_HOURS or (central_us and tail["zone"] == "cst"):
            offset = 60 * _ZONE_HOURS.get(tail["zone"], -6)
    elif before.strip():
        return DateText({})
    else:
        before = after
    if not before.strip():
        return DateText(dict.fromkeys(ORDERS, 0), offset, is_blank=True)
    if re.search(r"[^\w\s.,/:'-]", before):
        return DateText({})
    readings = _readings(before)
    days = {order: day for order, parts in readings.items() if (day := _day(*parts)) is not None}
    return DateText(
        days, offset, depends_on_order=len(readings) < 3 or len(set(readings.values())) > 1
    )


def _readings(text: str) -> dict[str, tuple[str, str, str]]:
    """The year, month and day of a date under each order."""
    numbers = re.findall(r"[0-9]+", text)
    words = [word for word in re.findall(r"[^\W\d_]+", text) if not _FILLER.fullmatch(word)]
    if len(words) > 1 or (words and words[0] not in _MONTHS):
        return {}
    lengths = [len(number) for number in numbers]
    if words:
        month = str(_MONTHS[words[0]])
        if lengths == [4]:
            return dict.fromkeys(ORDERS, (numbers[0], month, "1"))
        if len(numbers) != 2:
            return {}
        day, year = numbers[::-1] if lengths[0] == 4 else numbers
        return dict.fromkeys(ORDERS, (year, month, day))
    if lengths == [8]:
        return dict.fromkeys(ORDERS, (numbers[0][:4], numbers[0][4:6], numbers[0][6:]))
    if re.fullmatch(r"(1[89]|20)\d\d[-/]\d\d", text):
        return dict.fromkeys(ORDERS, (numbers[0], numbers[1], "1"))
    if len(numbers) != 3:
        return {}
    first, second, third = numbers
    if lengths[0] == 4:
        return dict.fromkeys(ORDERS, (first, second, third))
    readings = {"dmy": (third, second, first), "mdy": (third, first, second)}
    return readings if lengths[2] == 4 else {**readings, "ymd": (first, second, third)}


def _day(year: str, month: str, day: str) -> int | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return date(century + int(year), int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return None


def looks_like_time(text: str) -> bool:
    """Whether a cell is a date, a clock or both. Bare numbers are neither."""
    text = expand_compact(text)
    if re.fullmatch(r"[\d\s]*|\D*|\d{1,3}([ ,]\d+)+", text):
        return False
    return bool(read_date(re.sub(CLOCK, CLOCK_PLACE, text, count=1)).days)


def expand_compact(text: str) -> str:
    """Give a stamp the colons of a clock, and cut a range down to its start."""
    if len(text) <= _LONGEST_STAMP and _MAY_BE_REWRITTEN.search(text):
        for pattern, plain in REWRITES:
            text = re.sub(pattern, plain, text)
    return text


def plausible_orders(texts: list[str], dates: list[DateText], fills_days: bool) -> list[str]:
    """The orders that the dates leave open, with only one of any that read them alike.

    `fills_days` says that there are readings all through the day.
    """
    fits = {order: sum(order in each.days for each in dates) for order in ORDERS}
    orders = [order for order in ORDERS if fits[order] == max(fits.values())]
    days = {order: [each.days[order] for each in dates if order in each.days] for order in orders}
    orders = list({tuple(days[order]): order for order in reversed(orders)}.values())[::-1]
    if len(orders) == 1:
        return orders
    spans = {order: int(np.ptp(days[order])) for order in orders}
    # A two-digit year in front is rare, so it needs the dates to speak for it.
    if "ymd" in orders and spans["ymd"] >= min(spans[order] for order in orders if order != "ymd"):
        orders.remove("ymd")
    if all("." in text for text, each in zip(texts, dates, strict=True) if each.depends_on_order):
        orders = [order for order in orders if order != "mdy"] or orders
    # Readings all through days that follow one another, or on one day of each month or year?
    unbroken = [order for order in orders if 0 < spans[order] < len(set(days[order]))]
    is_long_run = len(unbroken) == 1 and spans[unbroken[0]] >= 12
    return unbroken if len(unbroken) == 1 and (fills_days or is_long_run) else orders
