"""Telling numbers that stand for no value, such as -9999, from true readings.

A code is spelled like one, is the highest or lowest value of its channel, and lies far from the
readings. Where a fault could give the same number, more evidence is needed. Doubt keeps the value.
"""

import re
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from qlstm_tf.io._cells import name_words
from qlstm_tf.io._conclusions import Conclusions
from qlstm_tf.io._options import Options
from qlstm_tf.io._wording import count, listing, quote

_NINES = re.compile(r"9+(\.9+)?")
# The ends of integer types, also scaled, and the marks of well logs and of common loggers.
_SURE = {-999.25, -32768, -32767, -3276.8, -3276.7, -(2**31), 1 - 2**31, -6999, -7777, -7999, -8888}
_LIKELY = {-127, -200, -327.68, 327.67, 655.35, 3276.7, 6553.5, 6999, 7999, 32767, 65535}
_LIKELY |= {2**31 - 1, 2**32 - 1}
# The fill values of instruments, of NetCDF and of climate models, and the largest float32.
_SURE |= {9.9e37, -9.9e37, 9.91e37, 9.96921e36, -9.96921e36, -3.402823e38}
_LIKELY |= {1e20, 1e30, 1e35, 1e36, 1e37, 1e38, 3.402823e38}
_SHARE_WORDS = {"percent", "percentage", "pct", "cpu", "util", "utilization", "utilisation", "load"}
_SHARE_WORDS |= {"usage", "used", "humidity", "hum", "rh", "battery", "soc", "valve", "duty"}
_SHARE_WORDS |= {"availability", "uptime", "efficiency", "saturation", "memory", "mem", "disk"}
# A wind direction of 999 is 1.8 times the compass away from 360.
_FAR_IN_RANGES = 1.5
_MOST_CODES_AT_AN_END = 3
# With fewer readings than this, a later file is judged by what the earlier one showed.
_ENOUGH_READINGS = 30
# No fault takes a quantity to a million times its highest reading and to 19 digits as well.
_HUGE, _APART, _ABSURD = 1e18, 1e6, 1e30


class _Spelling(Enum):
    SURE = auto()  # -9999: no fault is likely to give it
    LIKELY = auto()  # 999: a spike might
    PERCENT = auto()  # 99: so might anything at full load
    ROUND = auto()  # -500: so might a set point


@dataclass
class _Suspect:
    """A value at one end of a channel that is spelled like a code."""

    channel: str
    value: float
    spelling: _Spelling
    cells: int
    stretches: int
    readings: int  # how many other values the channel has
    is_far: bool = True
    readings_vary: bool = False
    readings_have_fractions: bool = False

    @property
    def is_nines(self) -> bool:
        return _is_nines(self.value)

    @property
    def is_plainly_a_code(self) -> bool:
        """Whether its own channel is evidence enough."""
        if self.spelling is _Spelling.SURE:
            return True
        if self.spelling is _Spelling.LIKELY:
            return self.readings_vary and self.cells > 1
        return self.readings_have_fractions and self.readings_vary and self.stretches > 1


def blank_codes(
    channels: dict[str, np.ndarray], options: Options, found: Conclusions, notes: list[str]
) -> dict[str, np.ndarray]:
    """Return the channels with NaN in place of their codes."""
    earlier = options.earlier
    channels = {name: _blank_absurd(name, each, options, notes) for name, each in channels.items()}
    codes = {
        name: [code for code in earlier.codes.get(name, []) if not options.keeps(name, code)]
        for name in channels
    }
    suspects = [
        suspect
        for name, values in channels.items()
        for suspect in _suspects(name, values, codes[name])
        if not options.keeps(name, suspect.value)
    ]
    doubts = []
    plain = {each.value for each in suspects if _stands_alone(each, options)}.union(*codes.values())
    nines = [each for each in suspects if each.is_far and each.is_nines and each.value > 0]
    if len(nines) > 1 and options.conclusions is None:
        # A column of nothing but nines is an unused field, once another column has nines too.
        plain |= {each.value for each in nines if not each.readings}
    for suspect in suspects:
        if not suspect.is_far or suspect.value in earlier.readings.get(suspect.channel, []):
            found.readings.setdefault(suspect.channel, []).append(suspect.value)
        elif _stands_alone(suspect, options) or _is_borne_out(suspect, plain, options):
            codes[suspect.channel].append(suspect.value)
        elif suspect.spelling is _Spelling.LIKELY:
            doubts.append(suspect)

    found.codes = {name: values for name, values in codes.items() if values}
    blanked, cells, places = dict(channels), dict[float, int](), dict[float, list[str]]()
    for name, values in found.codes.items():
        for code in values:
            if (is_code := channels[name] == code).any():
                blanked[name] = np.where(is_code, np.nan, blanked[name])
                cells[code] = cells.get(code, 0) + int(is_code.sum())
                places.setdefault(code, []).append(name)
    notes += [
        f"Read {code:.12g} as a code for no value in {count(cells[code], 'cell')} of "
        f"{listing(names)}; if it is a reading, --keep={code:.12g}."
        for code, names in places.items()
    ]
    notes += [
        f"{quote(each.channel)} holds {each.value:.12g}; if that means no value, "
        f"--missing={each.value:.12g}."
        for each in doubts[:3]
    ]
    return blanked


def _blank_absurd(name: str, values: np.ndarray, options: Options, notes: list[str]) -> np.ndarray:
    """Blank numbers such as -1e42, which are the stray bits of a broken sensor."""
    is_huge = ((values >= _HUGE) | (values <= -_HUGE)) & np.isfinite(values)
    if not is_huge.any():
        return values
    rest = np.abs(values[~is_huge & np.isfinite(values)])
    # Beside nothing but zeros, 1e19 may be a density while its plant runs.
    if not len(rest) or np.abs(values[is_huge]).min() < (rest.max() * _APART or _ABSURD):
        return values
    absurd = [
        value
        for value in np.unique(values[is_huge]).tolist()
        if _spelling(name, value) is not _Spelling.SURE and not options.keeps(name, value)
    ]
    is_absurd = np.isin(values, absurd)
    if absurd:
        notes.append(
            f"Read {count(int(is_absurd.sum()), 'cell')} of {quote(name)} such as {absurd[0]:.12g} "
            f"as no value, from a broken sensor; if they are readings, --keep {quote(name)}."
        )
    return np.where(is_absurd, np.nan, values)


def _stands_alone(suspect: _Suspect, options: Options) -> bool:
    is_short = options.conclusions is not None and suspect.readings < _ENOUGH_READINGS
    is_judged = not is_short or suspect.spelling is _Spelling.SURE
    return suspect.is_far and is_judged and suspect.is_plainly_a_code


def _is_borne_out(suspect: _Suspect, plain: set[float], options: Options) -> bool:
    """Whether other channels have the same code, or like this one fill their field with nines."""
    if options.conclusions is not None and not suspect.readings:
        return False  # a few rows of 999 hPa, for all that a short file can show
    has_nines = any(code > 0 and _is_nines(code) for code in plain)
    return suspect.value in plain or (has_nines and suspect.value > 0 and suspect.is_nines)


def _suspects(name: str, values: np.ndarray, known: list[float]) -> list[_Suspect]:
    """Peel the values that are spelled like codes off both ends, and see what is left."""
    rest = values[np.isfinite(values) & ~np.isin(values, known)]
    peeled = []
    for sign, end in ((-1, np.min), (1, np.max)):
        for _ in range(_MOST_CODES_AT_AN_END):
            value = float(end(rest)) if len(rest) else 0.0
            spelling = _spelling(name, value) if sign * value > 0 else None
            if spelling is None:
                break
            rest = rest[rest != value]
            peeled.append((value, spelling))
    return [_weigh(name, values, rest, value, spelling) for value, spelling in peeled]


def _weigh(
    name: str, values: np.ndarray, readings: np.ndarray, value: float, spelling: _Spelling
) -> _Suspect:
    holds_it = values == value
    stretches = int(holds_it[0]) + int((holds_it[1:] & ~holds_it[:-1]).sum())
    suspect = _Suspect(name, value, spelling, int(holds_it.sum()), stretches, len(readings))
    if not len(readings):
        return suspect
    lowest, highest = readings.min(), readings.max()
    distance = lowest - value if value < 0 else value - highest
    # A channel that swings both ways, such as an acceleration, can reach as far as its extremes.
    is_signed = lowest < 0 < highest
    low, high = np.quantile(readings, [0, 1] if is_signed else [0.01, 0.99], method="nearest")
    is_apart = distance >= abs(value) / 2 and distance > _FAR_IN_RANGES * (high - low)
    breaks_sign = value < 0 <= lowest
    is_round = spelling is _Spelling.ROUND
    suspect.is_far = bool((is_apart and breaks_sign) if is_round else (is_apart or breaks_sign))
    suspect.readings_vary = bool(((readings > lowest) & (readings < highest)).any())
    suspect.readings_have_fractions = bool((readings % 1).any())
    return suspect


def _is_nines(value: float) -> bool:
    spellings = (f"{abs(value):.{digits}g}" for digits in (7, 15))
    return abs(value) >= 99 and any(map(_NINES.fullmatch, spellings))


def _spelling(name: str, value: float) -> _Spelling | None:
    short = float(f"{value:.7g}")  # as it was before a float32 held it
    if _SURE & {value, short}:
        return _Spelling.SURE
    if _is_nines(value):
        if 0 < value < 100:
            is_share = "%" in name or _SHARE_WORDS & set(name_words(name))
            return None if is_share else _Spelling.PERCENT
        return _Spelling.SURE if value <= -999 else _Spelling.LIKELY
    if _LIKELY & {value, short}:
        return _Spelling.LIKELY
    return _Spelling.ROUND if value <= -100 and value == float(f"{value:.0e}") else None
