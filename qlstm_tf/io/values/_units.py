"""Units that differ only in size, such as MiB and GiB, or ms and min."""

from collections.abc import Collection

_METRIC = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15, "h": 1e2}
# NFKC turns the micro sign into the Greek letter.
_METRIC |= {"d": 0.1, "c": 1e-2, "m": 1e-3, "\u03bc": 1e-6, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_BINARY = {f"{letter}i": 1024.0**power for power, letter in enumerate("KMGTP", start=1)}
# There are no thousandths of a bit, so "mb" is a sloppy "Mb".
_DATA = {"b", "B", "bit", "bits", "byte", "bytes", "bps", "Bps"}
_SLOPPY = {"m": 1e6, "g": 1e9, "t": 1e12}
# How dashboards shorten plain counts, as in 1.2 K or 3 Mil req/s.
COUNTS = {"k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "G": 1e9, "Bil": 1e9, "Tri": 1e12}
_SECONDS = {
    **dict.fromkeys(("sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3_600.0),
    **dict.fromkeys(("d", "day", "days"), 86_400.0),
    **dict.fromkeys(("week", "weeks"), 604_800.0),
    **dict.fromkeys(("year", "years"), 365 * 86_400.0),
}


def common_base(units: Collection[str]) -> tuple[str, dict[str, float]] | None:
    """Return the unit of which all `units` are multiples, and the size of each in that unit.

    The unit of a plain count is "". Units that measure different things give None.
    """
    meanings = {unit: _meanings(unit) for unit in units}
    shared = set.intersection(*(set(each) for each in meanings.values()))
    if not shared:
        return None
    base = min(shared, key=lambda base: (-len(base), base))
    return base, {unit: each[base] for unit, each in meanings.items()}


def _meanings(unit: str) -> dict[str, float]:
    """Each base that `unit` could be a multiple of, with its size: "mm" is itself, or 0.001 m."""
    first, _, rest = unit.partition(" ")
    meanings = {unit: 1.0}
    if first in COUNTS:
        meanings[rest] = COUNTS[first]
    if unit in _SECONDS:
        meanings["s"] = _SECONDS[unit]
    cut = 2 if unit[:2] in _BINARY else 1
    prefix, base = unit[:cut], unit[cut:]
    sizes = _METRIC | _BINARY | (_SLOPPY if base.partition("/")[0] in _DATA else {})
    if base and prefix in sizes and not rest:
        meanings[base] = sizes[prefix]
    return meanings
