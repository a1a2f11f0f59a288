"""The reading options, checked and brought to one spelling."""

import codecs
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field, fields
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd
from pandas.tseries.frequencies import to_offset

from qlstm_tf.errors import InputError
from qlstm_tf.io._conclusions import Conclusions
from qlstm_tf.io._spelling import DECIMAL_MARKS, read_number

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}


@dataclass(kw_only=True)
class Options:
    """See `read_table` for the meaning of each field."""

    time_column: str | None = None
    columns: list[str] | None = None
    exclude: list[str] = field(default_factory=list)
    resample: str | pd.Timedelta | None = None
    date_order: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | str | None = None
    sheet: str | None = None
    missing: list[str] = field(default_factory=list)
    keep: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    tag_columns: list[str] = field(default_factory=list)
    quality_column: str | None = None
    bad_quality: list[str] = field(default_factory=list)
    records: str | None = None
    table: int | None = None
    layout: str | None = None
    states: list[str] = field(default_factory=list)
    hold: str | pd.Timedelta | None = None
    conclusions: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        self.columns = None if self.columns is None else _texts(self.columns)
        self.exclude, self.missing = _texts(self.exclude), _texts(self.missing)
        self.keep, self.tag_columns = _texts(self.keep), _texts(self.tag_columns)
        self.units = [unicodedata.normalize("NFKC", unit) for unit in _texts(self.units)]
        self.bad_quality, self.states = _texts(self.bad_quality), _texts(self.states)
        self.earlier = Conclusions.from_mapping(self.conclusions)
        if self.time_column is not None:
            self.time_column = ",".join(_texts(self.time_column))
        if self.columns == []:
            raise _invalid("columns", "at least one name", self.columns)
        if self.resample not in (None, "auto"):
            self.resample = _step(self.resample, "resample", "auto")
        if self.hold not in (None, "next", "none"):
            self.hold = _step(self.hold, "hold", "next or none")
        if self.layout not in (None, "days", "plain"):
            raise _invalid("layout", "days or plain", self.layout)
        if self.table is not None and not (type(self.table) is int and self.table > 0):
            raise _invalid("table", "a number from 1", self.table)
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise _invalid("date-order", "dmy, mdy or ymd", self.date_order)
        if self.separator is not None:
            self.separator = _SEPARATORS.get(self.separator.lower(), self.separator)
            if len(self.separator) != 1 or self.separator in '"\r\n\0':
                raise _invalid("separator", "one character, tab or space", self.separator)
        if self.decimal is not None:
            if self.decimal.lower() not in DECIMAL_MARKS:
                raise _invalid("decimal", "point or comma", self.decimal)
            self.decimal = DECIMAL_MARKS[self.decimal.lower()]
        is_line = type(self.header) is int and self.header > 0
        if not is_line and self.header not in (None, "none"):
            raise _invalid("header", "a line number from 1, or none", self.header)
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise _invalid("encoding", "a name such as cp1252", self.encoding) from None
            self.encoding = codecs.lookup(self.encoding).name
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                raise _invalid("timezone", "a name such as Europe/Berlin", self.timezone) from None

    def is_off(self, name: str) -> bool:
        """Whether an option was given as "none"."""
        return [text.casefold() for text in _texts(getattr(self, name))] == ["none"]

    def keeps(self, channel: str, cell: str | float) -> bool:
        """Whether the user says that this number or word is no code, at least in this channel."""
        kept = {text.strip().casefold() for text in self.keep}
        if "all" in kept or channel.casefold() in kept:
            return True
        if isinstance(cell, str):
            return cell.casefold() in kept
        spellings = filter(None, map(read_number, kept))
        return any(math.isclose(spelling.value, cell, rel_tol=1e-7) for spelling in spellings)

    def as_arguments(self, found: Conclusions) -> dict[str, Any]:
        """The arguments of `read_table` that read another file alike, such as JSON can hold."""
        given = {each.name: copy(getattr(self, each.name)) for each in fields(self)}
        arguments = {name: value for name, value in given.items() if value not in (None, [])}
        arguments["conclusions"] = found.as_mapping()
        for name in ("resample", "hold"):
            if isinstance(given[name], pd.Timedelta):
                arguments[name] = to_offset(given[name]).freqstr
        return arguments


def _texts(given: Any) -> list[str]:
    if given is None:
        return []
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return [str(item) for item in given] if several else [str(given)]


def _step(given: Any, flag: str, words: str) -> pd.Timedelta:
    text = re.sub(r"(?<![a-z])d$", "D", str(given).strip().replace("H", "h"))
    try:
        step = pd.Timedelta(text if text[:1].isdigit() else f"1{text}")
    except (ValueError, OverflowError):
        step = pd.Timedelta(0)
    if not step >= pd.Timedelta(microseconds=1) or text.replace(".", "").isdigit():
        raise _invalid(flag, f"a step such as 30s, 5min or 1h, or {words}", given)
    return step


def _invalid(flag: str, expected: str, given: object) -> InputError:
    return InputError(f"--{flag} expects {expected}, got {given!r}")
