"""The ways in which one cell can spell a number, or the lack of one."""

import re
import unicodedata
from typing import NamedTuple

MISSING_WORDS = frozenset(
    {"", "-", "--", "---", "----", "\u2013", "\u2014", ".", "?", "??", "???", "*", "\\n"}
    | {"na", "n/a", "n.a.", "n.a", "n/d", "n.d.", "k.a.", "nan", "-nan", "+nan", "nat", "<na>"}
    | {"null", "(null)", "<null>", "none", "nil", "undefined", "missing", "unknown", "empty"}
    | {"no data", "nodata", "no value", "no result", "no sample", "not available", "unavailable"}
    | {"-nan(ind)", "1.#qnan", "-1.#qnan", "1.#ind", "-1.#ind", "#n/a n/a", "#na"}
    # The states that historians and loggers write in place of a reading.
    | {"bad", "bad input", "bad data", "bad value", "bad quality", "invalid", "error", "err"}
    | {"i/o timeout", "timeout", "comm fail", "calc failed", "failed", "configure", "pt created"}
    | {"shutdown", "intf shut", "scan off", "offline", "not connect", "out of serv"}
    | {"over range", "under range", "overrange", "underrange", "arc off-line", "unit down"}
)
DECIMAL_MARKS = {"point": ".", "dot": ".", ".": ".", "comma": ",", ",": ","}
TRUTH_WORDS = {"true": 1.0, "yes": 1.0, "on": 1.0, "false": 0.0, "no": 0.0, "off": 0.0}

# #N/A, #DIV/0!, #WERT! and their kin, and the hashes of a cell that was too narrow.
_SPREADSHEET_ERROR = re.compile(r"#(n/?[avdb]|[^\W\d][\w/]*[!?]|#+)")
# What weather services and gauges write for no value. In a column of text these are just words.
_GAP_MARK = re.compile(r"M+|X+|x{2,}|([*/#_.?-])\1*|N[DMRV]|n\.?[vm]\.?|(?i:miss|msg|eqp|ice|ssn)")
_CURRENCY = "$€£¥₹"
_NUMBER = re.compile(
    rf"(?P<sign>[+-]?)(?P<currency>[{_CURRENCY}]?) ?(?P<late_sign>-?)"
    r"(?P<digits>[0-9](?:[0-9.,' ]*[0-9])?[.,]?|[.,][0-9]+)(?P<exponent>[eE][+-]?[0-9]+)?"
    rf"(?P<minus>-?) ?(?P<unit>(?:(?:[kKMG]|Mil|Bil) )?(?:[^\W\d_]|[%°{_CURRENCY}])"
    r"(?:[^\W\d_]|[/°%]|[23](?![0-9])){0,7})?"
)
# Groups of two are Indian usage, as in 12,34,567.
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:([.,' ])\d{3}(?:\1\d{3})*|(?:,\d\d)+,\d{3})")
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


class Spelling(NamedTuple):
    value: float
    decimal: str = ""  # the decimal mark that this spelling proves, if any
    doubtful: str = ""  # the mark of a number like 1,234, which `value` takes to be decimal
    unit: str = ""


def is_missing(text: str) -> bool:
    word = text.casefold()
    return word in MISSING_WORDS or bool(_SPREADSHEET_ERROR.fullmatch(word))


def is_gap_mark(text: str) -> bool:
    return bool(_GAP_MARK.fullmatch(text))


def read_number(text: str) -> Spelling | None:
    if len(text) > 400:
        return None
    if not text.isascii():
        # NFKC would also turn a power such as 10² into 102.
        if re.search(r"\d[²³¹\u2070-\u2079¼-¾]", text):
            return None
        text = unicodedata.normalize("NFKC", text).replace("∞", "inf")
        text = text.replace("\u2212", "-").replace("\u2013", "-").replace("\u2019", "'")
    text = text.removeprefix("'")
    if text.casefold().lstrip("+-") in ("inf", "infinity") and text[1] not in "+-":
        return Spelling(float(text))
    bracketed = text.startswith("(") and text.endswith(")")
    match = _NUMBER.fullmatch(text[1:-1] if bracketed else text)
    if not match:
        return None
    signs = "-" * bracketed + match["sign"] + match["late_sign"] + match["minus"]
    parts = _split_digits(match["digits"])
    if len(signs) > 1 or parts is None:
        return None
    plain, mark = parts
    value = float(signs + plain + (match["exponent"] or ""))
    unit = match["currency"] + (match["unit"] or "")
    if _EITHER_WAY.fullmatch(match["digits"]) and not match["exponent"]:
        return Spelling(value, doubtful=mark, unit=unit)
    return Spelling(value, decimal=mark, unit=unit)


def _split_digits(digits: str) -> tuple[str, str] | None:
    """Return the digits as Python writes them, and the decimal mark that they use or imply."""
    position = max(digits.rfind("."), digits.rfind(","))
    mark = digits[position] if position >= 0 else ""
    if not mark:
        whole, fraction = digits, ""
    elif digits.count(mark) > 1:
        whole, fraction, mark = digits, "", "," if mark == "." else "."
    else:
        whole, fraction = digits[:position], digits[position + 1 :]
    if not (whole.isdigit() or not whole or _GROUPED.fullmatch(whole)):
        return None
    if fraction and not fraction.isdigit():
        return None
    return re.sub(r"\D", "", whole) + "." + fraction, mark
