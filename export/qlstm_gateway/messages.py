"""From a message's payload to a row and its time."""

from __future__ import annotations

import json
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, tzinfo
from typing import Any

from qlstm_gateway.log import warn_once

_LARGEST_PAYLOAD = 2**20
_LONGEST_NAME = 1000  # every value below a key repeats it, which could fill the memory
_TIME_KEYS = ("time", "timestamp", "datetime", "date_time", "ts")
# A number is a stamp if it gives 1989 to 2103 in some unit; any other is more likely an uptime.
_PLAUSIBLE_SECONDS = (6e8, 4.2e9)
_ISO_STAMP = re.compile(
    r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d)(:\d\d)?(?:[.,](\d+))? ?(?:(Z)|([+-]\d\d):?(\d\d)?)?"
)


class Messages:
    """Turns payloads into rows and times, in a form that the runtime of any release takes."""

    def __init__(self, channels: list[str], time_key: str | None) -> None:
        self._channels = {_tidy(channel): channel for channel in channels}
        keys = _TIME_KEYS if time_key is None else [_tidy(time_key)]
        self._time_keys = [key for key in keys if key not in self._channels]

    def read(self, sensor: str, payload: bytes) -> tuple[Any, Any]:
        """Return a message's row, and its stamp as it was written or None."""
        if len(payload) > _LARGEST_PAYLOAD:
            raise ValueError(f"it is larger than {_LARGEST_PAYLOAD:,} bytes")
        try:
            content = json.loads(payload, parse_constant=lambda _: None)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"it is not valid JSON ({error})") from None
        if not isinstance(content, dict):
            return content, None
        row = dict(_flatten(content))
        names = {_tidy(name): name for name in row}
        stamps = [row.pop(names[key]) for key in self._time_keys if key in names]
        absent = [channel for key, channel in self._channels.items() if key not in names]
        if len(absent) < len(self._channels):
            for channel in absent:
                warn_once(f"a message from {sensor!r:.100} lacks {channel!r}, which is a gap")
                row[channel] = None
        return row, stamps[0] if stamps else None


def _flatten(content: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    if len(prefix) > _LONGEST_NAME:
        raise ValueError(f"its nested keys are longer than {_LONGEST_NAME:,} characters")
    for key, value in content.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _tidy(name: str) -> str:
    return " ".join(name.split()).casefold()


def read_stamp(stamp: Any) -> datetime | float | None:
    """Read ISO 8601, or a count of seconds, ms, us or ns since 1970. Anything else gives None."""
    with suppress(ValueError, TypeError, OverflowError):
        if isinstance(stamp, str) and (match := _ISO_STAMP.fullmatch(stamp.strip().upper())):
            # Python 3.9 reads only the one spelling that it writes.
            start, seconds, fraction, utc, hours, minutes = match.groups("")
            offset = f"{hours or '+00'}:{minutes or '00'}" if utc or hours else ""
            return datetime.fromisoformat(f"{start}{seconds or ':00'}.{fraction:0<6.6}{offset}")
        for per_second in (1, 1e3, 1e6, 1e9):
            if _PLAUSIBLE_SECONDS[0] < float(stamp) / per_second < _PLAUSIBLE_SECONDS[1]:
                return float(stamp) / per_second
    return None


def time_of(sensor: str, stamp: Any, zone: tzinfo | None) -> datetime | float:
    moment = read_stamp(stamp)
    if isinstance(moment, datetime) and moment.tzinfo is None:
        return moment.replace(tzinfo=zone)
    if moment is None and stamp is not None:
        warn_once(f"cannot read a stamp from {sensor!r:.100}; the time of arrival stands in")
    return time.time() if moment is None else moment
