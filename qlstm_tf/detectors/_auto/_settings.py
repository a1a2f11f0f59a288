"""AutoDetector's parameters, checked and laid out by channel."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime, tzinfo
from numbers import Real
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from qlstm_tf._common._arguments import check_choice, check_count
from qlstm_tf.detectors._auto._known_periods import period_seconds
from qlstm_tf.errors import InputError

KINDS = ("plain", "counter", "angle", "states", "multiplicative")
WEEKS = ("none", "day", "weekend", "week")
CALENDARS = (*WEEKS, "date", "year", "run")
_SIDES = {"both": (1, 1), "up": (1, 0), "down": (0, 1)}
_SHORTEST_WINDOW = 8


class Settings(NamedTuple):
    channels: list[str]
    kinds: list[str]
    calendars: list[str]
    given: np.ndarray  # [channels] bool
    sides: np.ndarray  # [channels, 2]: whether rises count, and whether drops do
    min_change: np.ndarray
    zone: tzinfo | None
    known: np.ndarray  # [periods, 2]: seconds since 1970
    period: int | None
    window: int | None
    screen: bool
    learn: bool
    peers: bool
    trains_network: bool = True


def settings_of(
    parameters: Mapping[str, Any], channels: Sequence[str] | None, zone: tzinfo | None = None
) -> Settings:
    """`zone` is that of the index. Without `channels`, any names in the parameters will do."""
    for name, least in ("period", 0), ("window", _SHORTEST_WINDOW):
        if parameters[name] is not None:
            check_count(name, parameters[name], least)
    for name in "screen", "learn", "peers":
        if not isinstance(parameters[name], bool | np.bool_):
            raise InputError(f"{name} must be True or False, got {parameters[name]!r}")

    for name in "given", "known_periods":
        if isinstance(parameters[name], Iterator):
            raise InputError(f"{name} is an iterator, which can be read only once; give a list")

    def by_channel(name: str, default: Any, check: Callable[[str, Any], Any]) -> list[Any]:
        value = parameters[name]
        if not isinstance(value, Mapping):
            return [check(name, default if value is None else value)] * len(channels or ())
        _check_names(name, value, channels)
        chosen = {str(key): check(f"{name}[{key!r}]", each) for key, each in value.items()}
        return [chosen.get(channel, default) for channel in channels or ()]

    def one_of(choices: Iterable[str]) -> Callable[[str, Any], str]:
        return lambda name, value: check_choice(name, value, list(choices))

    given = np.isin(channels or [], _given(parameters["given"], channels))
    if channels and given.all():
        raise InputError("given names every channel, so none is left to judge")
    sides = [_SIDES[side] for side in by_channel("direction", "both", one_of(_SIDES))]
    zone = _zone(parameters["timezone"]) or zone
    return Settings(
        channels=list(channels or ()),
        kinds=by_channel("kind", "auto", one_of(("auto", *KINDS))),
        calendars=by_channel("calendar", "auto", one_of(("auto", *CALENDARS))),
        given=given,
        sides=np.reshape(sides, (-1, 2)) * ~given[:, None],
        min_change=np.array(by_channel("min_change", 0, _check_distance), float),
        zone=zone,
        known=period_seconds(parameters["known_periods"], zone),
        period=parameters["period"],
        window=parameters["window"],
        screen=bool(parameters["screen"]),
        learn=bool(parameters["learn"]),
        peers=bool(parameters["peers"]),
    )


def _given(given: Any, channels: Sequence[str] | None) -> list[str]:
    names = [] if given is None else [given] if isinstance(given, str) else given
    if not isinstance(names, Iterable) or isinstance(names, Mapping):
        raise InputError(f"given must be a channel's name or a list of names, got {given!r}")
    _check_names("given", names, channels)
    return [str(name) for name in names]


def _check_names(parameter: str, names: Iterable[Any], channels: Sequence[str] | None) -> None:
    for name in names:
        if channels is not None and str(name) not in channels:
            raise InputError(
                f"{parameter} names {name!r}, which is no channel; they are {', '.join(channels)}"
            )


def _check_distance(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a number of at least 0, got {value!r}")
    return float(value)


def _zone(timezone: Any) -> tzinfo | None:
    if timezone is None or isinstance(timezone, tzinfo):
        return timezone
    try:
        if str(timezone).startswith(("UTC+", "UTC-")):  # how a fixed offset is stored
            return datetime.strptime(timezone, "UTC%z").tzinfo
        return ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, TypeError, OSError):
        raise InputError(
            f"timezone must be a name such as 'Europe/Berlin', got {timezone!r}"
        ) from None
