"""Turning bytes into blocks of whole lines."""

import codecs
import re
from collections.abc import Callable, Iterator
from itertools import chain

from qlstm_tf.errors import InputError
from qlstm_tf.io import _limits

_BLOCK_BYTES = 1 << 22
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_SCRIPTS = ["cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1253", "cp1255", "cp1256"]
# Python's "surrogateescape" stands in these code points for bytes that are not UTF-8.
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_AS_CP1252 = {
    chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")
JSON_REMARK = r"(?://|#|```).*"
_JSON_START = re.compile(rf'(?:\s|{JSON_REMARK})*+(?:(\[\s*){{0,2}}\{{\s*["}}]|\[\s*\[\s*["\d])')


def starts_like_json(head: str) -> bool:
    return bool(_JSON_START.match(head))


def text_blocks(
    read: Callable[[int], bytes], encoding: str | None, notes: list[str]
) -> tuple[str, Iterator[str]]:
    """Return the first block, and all blocks. Every line of a block ends in a line feed.

    A note on the encoding is added once the last block has been read.
    """
    blocks = _whole_lines(_decode(read, encoding, notes))
    head = next(blocks, "")
    if not head.strip():
        raise InputError("the file is empty")
    sample = head[:4096]
    if len(_CONTROL.findall(sample)) > 0.02 * len(sample):
        raise InputError("this is not CSV, xlsx, Parquet or JSON lines: the content is binary")
    if re.match(r"\s*<(!doctype|html|\?xml|table)", sample, re.IGNORECASE):
        raise InputError("this is an HTML or XML page, not a table; export it as CSV or xlsx")
    return head, chain([head], blocks)


def _decode(read: Callable[[int], bytes], encoding: str | None, notes: list[str]) -> Iterator[str]:
    data = read(_BLOCK_BYTES)
    name = encoding or _marked_encoding(data)
    guess = None if name else _other_script(data)
    name = name or guess or "utf-8"
    mend = name == "utf-8" and not encoding
    errors = "surrogateescape" if mend else "replace" if guess else "strict"
    decoder = codecs.getincrementaldecoder(name)(errors)
    while True:
        try:
            text = decoder.decode(data, final=not data)
        except UnicodeError as error:
            raise InputError(f"the text is not {name} ({error}); set --encoding") from None
        if mend and not text.isascii():
            text, mended = _STRAY_BYTE.subn(lambda match: _AS_CP1252[match.group()], text)
            guess = "cp1252" if mended else guess
        yield text.replace("\ufeff", "").replace("\0", "").replace("\x1a", "")
        if not data:
            break
        data = read(_BLOCK_BYTES)
    if guess:
        notes.append(
            f"Encoding: not UTF-8, so {guess} is a guess; if names look wrong, set --encoding."
        )
    else:
        notes.append(f"Encoding: {name.upper()}.")


def _marked_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    # Digits in UTF-16 have a zero in every other byte.
    even, odd = data[:2000:2], data[1:2000:2]
    for name, zeros, others in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return name
    return None


def _other_script(data: bytes) -> str | None:
    """Guess a code page if whole words are foreign to UTF-8, as opposed to single accents."""
    sample = data[:200_000].rpartition(b"\n")[0] or data[:200_000]
    text = sample.decode("utf-8", "surrogateescape")
    strays = len(_STRAY_BYTE.findall(text))
    runs = re.findall(rb"[\x80-\xff]+", sample)
    high_bytes = sum(map(len, runs))
    if strays < 0.3 * high_bytes or sum(len(run) for run in runs if len(run) > 2) <= high_bytes / 3:
        return None
    from charset_normalizer import from_bytes

    words = re.findall(rb"[\x40-\x7e]*[\x80-\xff][\x40-\xff]*", sample)
    best = from_bytes(b" ".join(dict.fromkeys(words)), cp_isolation=_OTHER_SCRIPTS).best()
    return best.encoding if best else None


def _whole_lines(pieces: Iterator[str]) -> Iterator[str]:
    pending, is_json = "", None
    for piece in pieces:
        text = pending + piece
        is_json = starts_like_json(text) if is_json is None else is_json
        # A carriage return at the very end may be half of a line end.
        held = "\r" if text.endswith("\r") else ""
        if "\r" in text:
            text = re.sub(r"\r+\n", "\n", text) if "\r\r\n" in text else text.replace("\r\n", "\n")
            text = text.removesuffix(held).replace("\r", "\n")
        if is_json:
            _limits.check_document(len(text))  # an API writes its whole answer on one line
        else:
            _check_line_length(text)
        cut = _end_of_last_record(text) if len(piece) > _BLOCK_BYTES // 8 else 0
        pending = text[cut:] + held
        if cut:
            yield text[:cut]
    if pending:
        yield pending.rstrip("\r").removesuffix("\n") + "\n"


def _end_of_last_record(text: str) -> int:
    """Find the last line end that is outside quotes; with a stray quote, the last of all."""
    last = cut = text.rfind("\n") + 1
    quotes = text.count('"', 0, cut) if '"' in text else 0
    for _ in range(100):
        if quotes % 2 == 0:
            return cut
        earlier = text.rfind("\n", 0, max(cut - 1, 0)) + 1
        quotes -= text.count('"', earlier, cut)
        cut = earlier
    return last


def _check_line_length(text: str) -> None:
    start = 0
    while len(text) - start > _limits.LINE_LENGTH:
        start = text.rfind("\n", start, start + _limits.LINE_LENGTH + 1) + 1
        if not start:
            raise InputError(f"a line is over the limit of {_limits.LINE_LENGTH:,} characters")
