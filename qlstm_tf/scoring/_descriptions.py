"""An event's kind and direction, and one plain sentence, read from its values and its band."""

from typing import NamedTuple

import numpy as np
import pandas as pd

LONGEST_SPIKE, _SHORTEST_STUCK, _SHORTEST_DRIFT = 3, 8, 8
# An event has a direction if this share of its distance from normal lies on one side.
_ONE_SIDED = 0.85
# A drift ends this many times as far out as it began.
_GROWTH = 2.0
# Noise is this many times as rough as the rows before, whose roughness is known to about an eighth.
_ROUGHER = 1.4
# Noise moves from row to row by this share of its distance from normal; a pattern is smoother.
_JAGGED = 0.8
# A spike within a wider event is the rows that have this share of its height.
_TALL = 0.25
_MOST_NAMED, _LAST_PART = 3, 20
_UNITS = (("days", 86_400), ("h", 3_600), ("min", 60), ("s", 1))


class Episode(NamedTuple):
    """The leading channel's rows up to an event's end, from a little before its `start`."""

    names: list[str]  # of the channels that take part, the leading one first
    stamps: pd.Index
    values: np.ndarray
    band: np.ndarray  # [rows, 3]
    start: int
    peak: int
    is_silent: bool
    is_counter: bool
    is_angle: bool
    is_for_good: bool = False  # its level has moved, and is still away at the last row
    remark: str = ""


def describe(episode: Episode) -> tuple[str, str, str]:
    """Return the kind, the direction and the sentence."""
    name, *others = episode.names
    values, band = episode.values, episode.band
    if episode.is_counter:
        before = pd.Series(values).ffill().shift().to_numpy()
        values, band = values - before, band - before[:, None]
    if episode.is_silent or not np.isfinite(values[episode.peak] - band[episode.peak, 1]):
        kind, direction = ("silence" if episode.is_silent else "pattern"), "none"
        words = f"{episode.names[0]} {_without_value(episode)}"
    else:
        kind, direction = _classify(values, band, episode.start)
        words = f"{name} {_phrase(kind, direction, values, band, episode)}"
    if others:
        rest = len(others) - _MOST_NAMED
        words += f"; also {', '.join(others[:_MOST_NAMED])}" + f" and {rest} more" * (rest > 0)
    return kind, direction, words + f"; no alert: {episode.remark}" * bool(episode.remark)


def _classify(values: np.ndarray, band: np.ndarray, start: int) -> tuple[str, str]:
    offsets = values - band[:, 1]
    before, inside = (part[np.isfinite(part)] for part in np.split(offsets, [start]))
    balance = inside.sum() / (np.abs(inside).sum() or 1)
    is_one_sided = abs(balance) >= 2 * _ONE_SIDED - 1
    direction = ("up" if balance > 0 else "down") if is_one_sided else "none"
    sizes = np.abs(inside)
    tall = np.flatnonzero(sizes >= _TALL * sizes.max())
    is_lone = np.ptp(tall) < LONGEST_SPIKE and sizes[tall].sum() > sizes.sum() / 3
    if len(inside) <= LONGEST_SPIKE or is_lone:
        return "spike", "up" if inside[sizes.argmax()] > 0 else "down"
    was_moving = len(np.unique(values[: start + 1][-_SHORTEST_STUCK * 3 :])) > 1
    repeats = np.diff(np.flatnonzero(np.r_[True, np.diff(values[start:]) != 0, True]))
    if was_moving and repeats.max() >= max(_SHORTEST_STUCK, 0.8 * len(inside)):
        return "stuck", direction
    if is_one_sided:
        first, middle, last = (np.median(np.abs(part)) for part in np.array_split(inside, 3))
        grows = len(inside) >= _SHORTEST_DRIFT and _GROWTH * first < last and first < middle < last
        return "drift" if grows else "level", direction
    usual = np.abs(np.diff(before)).mean() if len(before) > 2 else np.inf
    roughness = np.abs(np.diff(inside)).mean()
    return "noise" if roughness > max(
        _ROUGHER * usual, sizes.mean() * _JAGGED
    ) else "pattern", "none"


def _phrase(kind: str, direction: str, values: np.ndarray, band: np.ndarray, of: Episode) -> str:
    offsets = np.nan_to_num(values - band[:, 1])
    row = of.peak
    if kind == "spike" or (direction != "none" and (offsets[row] > 0) != (direction == "up")):
        row = of.start + int((offsets[of.start :] * (1 if direction == "up" else -1)).argmax())
    if of.is_for_good and kind in ("level", "drift"):
        # A usual one of its last rows tells where it has got to.
        last = of.start + np.flatnonzero(offsets[of.start :])
        last = last[-(len(last) // _LAST_PART + 1) :]
        row = int(last[np.argsort(offsets[last])[len(last) // 2]])
    value, distance, width = values[row], offsets[row], band[row, 2] - band[row, 0]
    places = _places(max(abs(distance), width / 2))
    # Three digits, unless the reading is a whole number.
    shown = _number(
        value, places if value == round(value) else max(places, _places(abs(value) / 10))
    )
    lasting = _duration(of.stamps, of.start, len(values))
    side = "from" if of.is_angle else "above" if distance > 0 else "below"
    away = f"{_number(abs(distance), places)} {side} normal"
    if kind == "noise":
        return f"was unusually noisy for {lasting}" + f", reaching {shown}" * (not of.is_counter)
    if of.is_counter:
        if not np.nan_to_num(values[of.start :]).any():
            return f"stood still for {lasting}"
        verb = "fell by" if value < 0 else "rose by only" if distance < 0 else "rose by"
        return f"{verb} {shown.lstrip('-')} a row, {away}, for {lasting}"
    if kind == "stuck":
        return f"stayed at {shown} for {lasting}" + f", {away}" * (direction != "none")
    if kind == "pattern":
        return f"left its usual pattern for {lasting}, reaching {shown}, {away}"
    if of.is_angle:
        return f"turned to {shown}, {away}, for {lasting}"
    verbs = ("drifted up", "drifted down") if kind == "drift" else ("rose", "fell")
    if of.is_for_good and kind != "spike":
        return f"{verbs[int(distance < 0)]} to {shown}, {away}, and has not come back in {lasting}"
    # A job that fails to run is below normal without ever having fallen.
    before = values[: of.start][np.isfinite(values[: of.start])]
    if len(before) and not (value - before[-1]) * distance > distance**2 / 4:
        return f"was at {shown}, {away}, for {lasting}"
    if kind == "spike":
        return f"{'spiked' if distance > 0 else 'dropped'} to {shown}, {away}"
    return f"{verbs[int(distance < 0)]} to {shown}, {away}, for {lasting}"


def _without_value(episode: Episode) -> str:
    index, values = episode.stamps, episode.values
    if not episode.is_silent:
        return f"was unusual for {_duration(index, episode.start, len(values))}"
    heard = np.flatnonzero(np.isfinite(values[: episode.peak]))
    first = heard[-1] + 1 if len(heard) else episode.start
    if np.isfinite(values[episode.peak]) and first and isinstance(index, pd.DatetimeIndex):
        gap = index[episode.peak] - index[first - 1]
        return f"gave no readings for {_span(gap.total_seconds())} before this one"
    return f"gave no readings for {_duration(index, first, len(values))}"


def _duration(index: pd.Index, start: int, stop: int) -> str:
    if isinstance(index, pd.DatetimeIndex) and len(index) > 1 and not index.hasnans:
        step = np.median((index[1:] - index[:-1]).total_seconds())
        seconds = (index[stop - 1] - index[start]).total_seconds() + step
        if seconds > 0:
            return _span(seconds)
    return f"{stop - start:,} row" + "s" * bool(stop - start != 1)


def _span(seconds: float) -> str:
    unit, size = next((pair for pair in _UNITS if seconds >= 1.5 * pair[1]), _UNITS[-1])
    amount = seconds / size
    return f"{amount:.0f} {unit}" if amount >= 10 else f"{amount:.2g} {unit}"


def _places(distance: float) -> int:
    """Decimal places that show two digits of a distance."""
    return int(max(1 - np.floor(np.log10(distance)), 0)) if distance > 0 else 0


def _number(value: float, places: int) -> str:
    return f"{value:,.{places}f}" if abs(value) < 1e15 and places < 12 else f"{value:.3g}"
