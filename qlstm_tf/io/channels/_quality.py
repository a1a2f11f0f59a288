"""Columns that say how far other columns can be trusted."""

import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from qlstm_tf.errors import InputError
from qlstm_tf.io._cells import Cells, as_text, name_words, spread_sample
from qlstm_tf.io._options import Options
from qlstm_tf.io._spelling import TRUTH_WORDS, read_number
from qlstm_tf.io._wording import count, listing, quote

QUALITY = "a quality code"
_VALIDITY_WORDS = {"valid", "validity", "isvalid", "gültig", "gültigkeit"}
_QUALITY_WORDS = _VALIDITY_WORDS | {"quality", "qual", "qc", "qa", "qn", "qf", "qflag", "qcflag"}
_QUALITY_WORDS |= {"qualität", "qualitaet", "qualitaets", "qualitycode", "statuscode"}
_FILLERS = {"is", "data", "value", "opc", "code", "flag", "level", "niveau", "byte", "status", "id"}
# These mean quality only when joined to the name of another column, as in flow_cd.
_AFFIXES = {"q", "cd", "flag", "code", "status"}
_MOST_MARKS = 20
_BAD_WORD = re.compile(r"bad|invalid|schlecht|ungültig", re.IGNORECASE)
_OPC_WORD = re.compile(r"good|bad|uncertain|$", re.IGNORECASE)
# For each convention, whether a mark's number says that the reading is bad.
_CONVENTIONS: dict[str, Callable[[float], bool]] = {
    "validity": lambda number: number == 0,
    "OPC DA": lambda number: 0 <= number < 64,
    "OPC UA": lambda number: number >= 2**31,
    "": lambda number: False,
}
_OPC_DA_GOOD = 192


@dataclass
class Quality:
    name: str
    subject: str | None  # the column that it speaks of, or None for the whole row
    convention: str
    bad_marks: list[str]
    is_bad: np.ndarray

    def note(self) -> str:
        subject = f" of {quote(self.subject)}" if self.subject else ""
        return (
            f"Where {quote(self.name)} is {listing(self.bad_marks)}, the readings{subject} count "
            f"as no value: {count(int(self.is_bad.sum()), 'row')} (see --bad-quality)."
        )


def find_quality(cells: Cells, options: Options, taken: Collection[str]) -> list[Quality]:
    """Find the quality columns among those that are not `taken`, and the rows they call bad."""
    names = [name for name in cells.columns if name not in taken]
    if options.is_off("quality_column"):
        return []
    by_words = {tuple(name_words(name)): name for name in names}
    if options.quality_column is not None:
        name = cells.find(options.quality_column)
        return [_read(cells, name, _subject(name, by_words), options)]
    subjects = {name: _subject(name, by_words) for name in names}
    found = [
        name
        for name in names
        if (subjects[name] or _is_quality_name(name) or _is_opc_status(cells, name))
        and _holds_marks(cells, name)
    ]
    bare = [name for name in found if not subjects[name]]
    if len(bare) > 1 and all(names.index(name) for name in bare):
        # Value, Quality, Value, Quality: each speaks of the column before it.
        before = {name: names[names.index(name) - 1] for name in bare}
        subjects |= {} if set(before.values()) & set(found) else before
    if options.bad_quality and not found and not options.is_off("bad_quality"):
        raise InputError("--bad-quality needs a quality column; name it with --quality-column")
    if len(found) == len(names):
        return []  # with nothing else to speak of, they are the measurements
    return [_read(cells, name, subjects[name], options) for name in found]


def _is_quality_name(name: str) -> bool:
    words = {word for word in name_words(name) if not word.isdigit()}
    if words == {"status", "code"}:
        return True
    return bool(words & _QUALITY_WORDS) and words <= _QUALITY_WORDS | _FILLERS


def _is_opc_status(cells: Cells, name: str) -> bool:
    """A status of Good or Bad is a historian's only beside its tags; else it may be a label."""
    if name_words(name) != ["status"]:
        return False
    words = {word for other in cells.columns for word in name_words(other)}
    return bool(words & {"tag", "tagname", "node", "nodeid", "item"}) and all(
        map(_OPC_WORD.match, spread_sample(as_text(cells.columns[name])))
    )


def _subject(name: str, by_words: dict[tuple[str, ...], str]) -> str | None:
    """The other column whose name this one extends, as temp_qc does that of temp."""
    words = tuple(name_words(name))
    for size in (1, 2):
        for affix, stem in ((words[-size:], words[:-size]), (words[:size], words[size:])):
            if stem and stem in by_words and set(affix) <= _QUALITY_WORDS | _AFFIXES:
                return by_words[stem]
    return None


def _holds_marks(cells: Cells, name: str) -> bool:
    marks = cells.columns[name].unique()
    if len(marks) > _MOST_MARKS:
        return False
    numbers = (_number(str(mark)) for mark in marks.drop_null().to_pylist())
    return all(number is None or math.isinf(number) or number.is_integer() for number in numbers)


def _number(mark: str) -> float | None:
    if re.fullmatch(r"0x[0-9a-f]{1,8}", mark, re.IGNORECASE):
        return float(int(mark, 16))
    spelling = read_number(mark)
    return spelling.value if spelling else TRUTH_WORDS.get(mark.casefold())


def _read(cells: Cells, name: str, subject: str | None, options: Options) -> Quality:
    column = as_text(cells.columns[name]).combine_chunks().dictionary_encode()
    marks = {mark: _number(mark) for mark in column.dictionary.to_pylist()}
    numbers = {number for number in marks.values() if number is not None}
    convention = _convention(name, numbers) or options.earlier.quality.get(name, "")
    if options.bad_quality:
        given = [] if options.is_off("bad_quality") else options.bad_quality
        words, values = {mark.casefold() for mark in given}, set(map(_number, given)) - {None}
        is_bad = [mark.casefold() in words or number in values for mark, number in marks.items()]
    else:
        says_bad = _CONVENTIONS.get(convention, _CONVENTIONS[""])
        # A flag or a status beside a channel may be its label, and "bad" then a true fault.
        is_label = not _QUALITY_WORDS & set(name_words(name)) and subject is not None
        is_bad = [
            bool(_BAD_WORD.match(mark)) and not is_label if number is None else says_bad(number)
            for mark, number in marks.items()
        ]
    bad_marks = [mark for mark, bad in zip(marks, is_bad, strict=True) if bad]
    rows = np.array(is_bad, bool)[column.indices.to_numpy()]
    return Quality(name, subject, convention, bad_marks, rows)


def _convention(name: str, numbers: set[float]) -> str:
    """Elsewhere 0 may mean good or bad, so only these three are trusted to say what is bad."""
    if _VALIDITY_WORDS & set(name_words(name)):
        return "validity" if 1 in numbers else ""
    if max(numbers, default=0) >= 2**31:
        return "OPC UA"
    return "OPC DA" if _OPC_DA_GOOD in numbers and max(numbers) < 256 else ""
