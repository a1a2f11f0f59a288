"""The flags for what an operator knows and the data does not show: AutoDetector's parameters."""

import argparse
import csv
import math
import re
import shlex
from collections.abc import Callable, Mapping
from datetime import timedelta
from typing import Any

from qlstm_tf.cli._console import warn
from qlstm_tf.errors import InputError

_UNIT_SECONDS = {"w": 604_800, "d": 86_400, "h": 3_600, "min": 60, "ms": 0.001, "m": 60, "s": 1}
_DURATION_PART = rf"(\d{{1,6}}(?:\.\d+)?) ?({'|'.join(_UNIT_SECONDS)})"
_CHOICES = {
    "direction": ("both", "up", "down"),
    "kind": ("auto", "plain", "counter", "angle", "states", "multiplicative"),
    "calendar": ("auto", "none", "day", "weekend", "week", "date", "year", "run"),
}
_Setting = tuple[str | None, Any]  # a channel, or None for all, and its value


def names(text: str) -> list[str]:
    found = [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]
    if not any(found):
        raise argparse.ArgumentTypeError("expected names with commas between them")
    return [name for name in found if name]


def _period(text: str) -> int | timedelta:
    if text.strip().isdecimal() and int(text) != 1:
        return int(text)
    # A capital M is a month to many, and months have no one length.
    spelled = text.strip().lower() if "M" not in text else ""
    if re.fullmatch(f"(?:{_DURATION_PART}){{1,4}}", spelled):
        parts = re.findall(_DURATION_PART, spelled)
        return timedelta(seconds=sum(float(size) * _UNIT_SECONDS[unit] for size, unit in parts))
    raise argparse.ArgumentTypeError(
        f"expected 2 or more rows, a length such as 90min, 1d or 1w, or 0 for none; got {text!r}"
    )


def _distance(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"expected a number of at least 0, in the channel's units; got {text!r}"
    )


def _choice(parameter: str) -> Callable[[str], str]:
    def check(text: str) -> str:
        if text.lower() not in _CHOICES[parameter]:
            raise argparse.ArgumentTypeError(
                f"expected one of {', '.join(_CHOICES[parameter])}; got {text!r}"
            )
        return text.lower()

    return check


def _by_channel(metavar: str, check: Callable[[str], Any], meaning: str) -> dict[str, Any]:
    def settings(text: str) -> list[_Setting]:
        parts = (entry.rpartition("=") for entry in names(text))
        return [(key.strip() if sign else None, check(value.strip())) for key, sign, value in parts]

    return {"type": settings, "action": "extend", "metavar": f"[NAME=]{metavar}", "help": meaning}


# Each key is a parameter of AutoDetector.
_CONTROLS: dict[str, dict[str, Any]] = {
    "direction": _by_channel("WAY", _choice("direction"), "what counts: both (default), up, down"),
    "min_change": _by_channel("SIZE", _distance, "the least distance from normal that counts"),
    "given": {
        "type": names,
        "action": "extend",
        "metavar": "A,B",
        "help": "channels that explain the others, and are not judged",
    },
    "known_periods": {"metavar": "FILE", "help": "dates or ranges not to learn from or alert on"},
    "kind": _by_channel(
        "KIND", _choice("kind"), "plain, counter, angle, states or multiplicative (default: auto)"
    ),
    "calendar": _by_channel(
        "CYCLE", _choice("calendar"), "none, day, weekend, week, date, year or run (default: auto)"
    ),
    "period": {
        "type": _period,
        "metavar": "LENGTH",
        "help": "one cycle, in rows or as 90min; 0 for no cycle and no calendar (default: found)",
    },
    "learn": {
        "action": "store_const",
        "const": False,
        "help": "never take a lasting change for the new normal",
    },
    "peers": {
        "action": "store_const",
        "const": False,
        "help": "judge each channel alone, and not by what the others say it should be",
    },
}
_DEFAULTS = {"direction": "both", "min_change": 0, "kind": "auto", "calendar": "auto"}
_SWITCHES = ("learn", "peers")


def _flag(parameter: str) -> str:
    return f"--no-{parameter}" if parameter in _SWITCHES else f"--{parameter.replace('_', '-')}"


def add_controls(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    group = parser.add_argument_group(
        "what you know (for --method auto)",
        "A value holds for all channels. NAME=VALUE,NAME=VALUE sets those that it names.",
    )
    for parameter, settings in _CONTROLS.items():
        group.add_argument(_flag(parameter), dest=parameter, **settings)
    return group


def given_flags(args: argparse.Namespace) -> list[str]:
    return [_flag(name) for name in _CONTROLS if getattr(args, name, None) is not None]


def refuse_with_saved_model(args: argparse.Namespace, model_flag: str) -> None:
    for flag in given_flags(args):
        raise InputError(
            f"{flag} is set in training and saved with the model, so it cannot go with "
            f"{model_flag}; fit again with it"
        )


def control_parameters(args: argparse.Namespace) -> dict[str, Any]:
    """The controls that were given. Known periods are read now, so that their content counts."""
    given = {name: v for name in _CONTROLS if (v := getattr(args, name, None)) is not None}
    for name in given.keys() & _DEFAULTS.keys():
        given[name] = _for_all_or_by_name(_flag(name), given[name])
    if "known_periods" in given:
        from qlstm_tf.io.periods._file import read_periods

        if given["known_periods"] in ("", "-"):
            raise InputError("--known-periods needs the name of a file")
        date_order = getattr(args, "date_order", None)
        given["known_periods"] = read_periods(args.known_periods, date_order)
        if not given["known_periods"]:
            warn(f"{args.known_periods} lists no known periods")
    return given


def _for_all_or_by_name(flag: str, settings: list[_Setting]) -> Any:
    by_name = dict(settings)
    if None in by_name and len(settings) > 1:
        raise InputError(f"{flag} takes one value for all channels, or NAME=VALUE for each")
    if len(by_name) < len(settings):
        raise InputError(f"{flag} names a channel twice")
    return by_name.get(None, by_name)


def controls_as_flags(parameters: Mapping[str, Any]) -> str:
    """Spell a model's controls as on the command line, leaving out defaults and known periods."""
    words = []
    for name in _CONTROLS:
        value = parameters.get(name)
        if name in _SWITCHES:
            words += [_flag(name)] * (value is False)
        elif name != "known_periods" and value not in (None, _DEFAULTS.get(name), [], (), {}):
            if isinstance(value, Mapping):
                value = [f"{channel}={each}" for channel, each in value.items()]
            entries = [
                str(each) for each in (value if isinstance(value, list | tuple) else [value])
            ]
            text = ",".join(f'"{each}"' if "," in each else each for each in entries)
            words += [_flag(name), shlex.quote(text)]
    return " ".join(words)
