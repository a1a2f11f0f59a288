"""From one stamp to a time, without the column of them that `read_table` has to go by."""

import re
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from functools import lru_cache
from zoneinfo import ZoneInfo

from qlstm_tf.errors import InputError
from qlstm_tf.io.values._dates import (
    CLOCK,
    CLOCK_PLACE,
    expand_compact,
    plausible_orders,
    read_date,
)

_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
# A number is a stamp if it gives 1989 to 2103 in some unit; any other is more likely an uptime.
_PLAUSIBLE_SECONDS = (6e8, 4.2e9)
_DIGIT_FORMATS = {8: "%Y%m%d", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_DAY_0, _SPREADSHEET_DAY_0 = datetime(1970, 1, 1), datetime(1899, 12, 30)

_read_date = lru_cache(maxsize=16)(read_date)


class StampReader:
    """Once a date such as 13/01 has shown which comes first, it reads 01/02 likewise."""

    def __init__(
        self, date_order: str | None, time_format: str | None, zone: str | None = None
    ) -> None:
        if time_format and "%" not in time_format and time_format not in (*_PER_SECOND, "excel"):
            raise InputError(
                "--time-format expects a format such as '%d/%m/%Y %H:%M', or s, ms, us, ns or "
                f"excel, got {time_format!r}"
            )
        self._order, self._format = date_order, time_format
        self._local = None if zone is None else _LocalClock(zone)

    def read(self, stamp: str | float) -> datetime | float | None:
        """Return a datetime, with a zone if it is known, or seconds since 1970, or None."""
        moment = self._as_written(str(stamp).strip())
        if self._local and isinstance(moment, datetime) and moment.tzinfo is None:
            return self._local.place(moment)
        return moment

    def _as_written(self, text: str) -> datetime | float | None:
        if self._format:
            # A model remembers the format of its file, and a live feed may have a plainer one.
            with suppress(ValueError, OverflowError, re.error):
                return _formatted(text, self._format)
        with suppress(ValueError, OverflowError):
            if re.fullmatch(r"\d+(\.\d*)?([eE]\+?\d+)?", text):
                return _counted(text)
            with suppress(ValueError):
                return datetime.fromisoformat(text)
            return self._spelled(text)
        return None

    def _spelled(self, text: str) -> datetime | None:
        text = expand_compact(text)
        clock = re.search(CLOCK, text)
        without_clock = re.sub(CLOCK, CLOCK_PLACE, text, count=1)
        date = _read_date(without_clock)
        if date.is_blank or not date.days:
            return None
        orders = [self._order] if self._order else plausible_orders([without_clock], [date], False)
        if len(orders) > 1 or orders[0] not in date.days:
            return None
        if date.depends_on_order and list(date.days) == orders:
            self._order = orders[0]
        moment = _DAY_0 + timedelta(date.days[orders[0]]) + _time_of_day(clock)
        zone = None if date.offset is None else timezone(timedelta(minutes=date.offset))
        return moment.replace(tzinfo=zone)


class _LocalClock:
    """Gives stamps their zone. In the hour that comes twice, it takes the one that was due."""

    def __init__(self, zone: str) -> None:
        try:
            self._zone = ZoneInfo(zone)
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"--timezone expects a name such as Europe/Berlin, got {zone!r}"
            ) from None
        self._last = self._due = 0.0

    def place(self, moment: datetime) -> datetime:
        both = (moment.replace(tzinfo=self._zone, fold=fold) for fold in (0, 1))
        placed = min(both, key=lambda each: abs(each.timestamp() - self._due))
        seconds = placed.timestamp()
        step = seconds - self._last if self._last else 0
        self._last, self._due = seconds, seconds + step
        return placed


def _formatted(text: str, time_format: str) -> datetime | float:
    if time_format == "excel":
        return _SPREADSHEET_DAY_0 + timedelta(seconds=round(float(text) * 86_400, 3))
    if time_format in _PER_SECOND:
        return float(text) / _PER_SECOND[time_format]
    return datetime.strptime(text, time_format)


def _counted(text: str) -> datetime | float | None:
    for seconds in (float(text) / per_second for per_second in _PER_SECOND.values()):
        if _PLAUSIBLE_SECONDS[0] < seconds < _PLAUSIBLE_SECONDS[1]:
            return seconds
    if len(text) in _DIGIT_FORMATS and text.startswith(("19", "20")):
        return datetime.strptime(text, _DIGIT_FORMATS[len(text)])
    return None


def _time_of_day(clock: re.Match[str] | None) -> timedelta:
    if clock is None:
        return timedelta()
    hours = int(clock["hour"])
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"] in "Pp")
    seconds = float(f"{clock['second'] or 0}.{clock['fraction'] or 0}")
    if hours > 24 or int(clock["minute"]) > 59 or seconds >= 61:
        raise ValueError("no clock shows this")
    return timedelta(hours=hours, minutes=int(clock["minute"]), seconds=seconds)
