"""What reading a file settled, which a later and shorter file may be too short to show."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self, get_origin

from qlstm_tf.errors import InputError


@dataclass
class Conclusions:
    """Plain data that a model file can hold. The dicts go by channel, and `quality` by column."""

    date_order: str = ""
    clock: str = ""  # "wall" if the stamps lack a zone, "absolute" if they have one
    decimal: str = ""
    missing_words: list[str] = field(default_factory=list)
    codes: dict[str, list[float]] = field(default_factory=dict)
    readings: dict[str, list[float]] = field(default_factory=dict)  # that only look like codes
    units: dict[str, str] = field(default_factory=dict)
    quality: dict[str, str] = field(default_factory=dict)  # the convention of its marks
    tag_columns: list[str] = field(default_factory=list)
    value_columns: list[str] = field(default_factory=list)
    step: float = 0  # of the rows on which tags were aligned; microseconds, if there are stamps
    holds: dict[str, float] = field(default_factory=dict)  # for how long a reading stands
    on_change: list[str] = field(default_factory=list)  # whose reading stands until the next
    states: dict[str, list[str]] = field(default_factory=dict)  # the words for 0, 1 and so on
    nearly_empty: list[str] = field(default_factory=list)
    layout: str = ""
    table: str = ""

    @classmethod
    def from_mapping(cls, given: Mapping[str, Any] | None) -> Self:
        """Entries that this version does not know are passed over."""
        if given is None:
            return cls()
        if not isinstance(given, Mapping):
            raise InputError(f"conclusions must be a dict from an earlier table, got {given!r}")
        known = {each.name: each.type for each in fields(cls) if each.name in given}
        for name, kind in known.items():
            expected: Any = int | float if kind is float else get_origin(kind) or kind
            if not isinstance(given[name], expected):
                raise InputError(f"conclusions: {name} cannot be {given[name]!r}")
        return cls(**{name: given[name] for name in known})

    def as_mapping(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value}
