"""Opening a file or stdin, unpacking it, and telling its format from its first bytes."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from contextlib import ExitStack
from typing import IO, Any

from qlstm_tf.errors import InputError
from qlstm_tf.io import _limits
from qlstm_tf.io._cells import Cells
from qlstm_tf.io._options import Options
from qlstm_tf.io._wording import listing
from qlstm_tf.io.decoding._delimited import read_delimited
from qlstm_tf.io.decoding._formats import read_parquet, read_xlsx
from qlstm_tf.io.decoding._json import read_json
from qlstm_tf.io.decoding._text import starts_like_json, text_blocks

_UNPACKERS: dict[bytes, tuple[str, Any]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ": ("xz", lzma.open),
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as xlsx or CSV",
    b"%PDF": "a PDF, not a table",
    b"\x93NUMPY": "a NumPy file; pass the array to the detector, or save it as CSV",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard; unpack it first",
}
_ZIP, _PARQUET = b"PK\x03\x04", b"PAR1"
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)


class _Metered(io.RawIOBase):
    """A stream that ends in an error at the size limit, and whose first bytes are known."""

    def __init__(self, stream: IO[bytes], packed: "_Metered | None" = None) -> None:
        self._stream, self._packed = stream, packed
        self.start = self._unread = stream.read(8)
        self.size = 0

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        if size < 0:
            return b"".join(iter(lambda: self.read(1 << 22), b""))
        data, self._unread = self._unread[:size], self._unread[size:]
        data += self._stream.read(size - len(data))
        self.size += len(data)
        _limits.check_size(self.size, self._packed.size if self._packed else None)
        return data


def load_cells(path: str | os.PathLike[str], options: Options) -> Cells:
    try:
        with ExitStack() as stack:
            if path != "-":
                file: IO[bytes] = stack.enter_context(open(os.path.expanduser(path), "rb"))
                _limits.check_size(os.fstat(file.fileno()).st_size)
            elif sys.stdin is None or sys.stdin.isatty():
                raise InputError("nothing is piped in")
            else:
                file = sys.stdin.buffer
            return _unpack(file, options)
    except IsADirectoryError:
        raise InputError("this is a folder; name a file in it, or use 'qlstm fleet'") from None
    except (OSError, *_DAMAGE) as error:
        cause = getattr(error, "strerror", None) or f"the file is damaged or cut short ({error})"
        raise InputError(cause) from error


def _unpack(file: IO[bytes], options: Options) -> Cells:
    stream = _Metered(file)
    for magic, (name, unpacker) in _UNPACKERS.items():
        if stream.start.startswith(magic):
            cells = _parse(_Metered(unpacker(stream), packed=stream), None, options)
            cells.notes.insert(0, f"Unpacked from {name}.")
            return cells
    return _parse(stream, file if file.seekable() else None, options)


def _parse(stream: _Metered, seekable: IO[bytes] | None, options: Options) -> Cells:
    if stream.start.startswith((_ZIP, _PARQUET)):
        whole = seekable or io.BytesIO(stream.read())
        whole.seek(0)
        return _read_zip(whole, options) if stream.start.startswith(_ZIP) else read_parquet(whole)
    return _parse_text(stream, options)


def _parse_text(stream: _Metered, options: Options) -> Cells:
    for magic, what in _FOREIGN.items():
        if stream.start.startswith(magic):
            raise InputError(f"this is {what}")
    notes: list[str] = []
    head, blocks = text_blocks(stream.read, options.encoding, notes)
    if starts_like_json(head):
        cells = read_json(blocks, options)
    else:
        cells = read_delimited(head, blocks, options)
    cells.notes[:0] = notes
    return cells


def _read_zip(file: IO[bytes], options: Options) -> Cells:
    with zipfile.ZipFile(file) as archive:
        members = [
            member
            for member in archive.infolist()
            if not member.is_dir() and not member.filename.startswith("__MACOSX/")
        ]
        _limits.check_size(
            sum(member.file_size for member in members),
            sum(member.compress_size for member in members),
        )
        if any(member.flag_bits & 1 for member in members):
            raise InputError("the archive has a password; unpack it first")
        names = [member.filename for member in members]
        if "xl/workbook.xml" in names:
            return read_xlsx(file, options)
        if len(members) != 1:
            raise InputError(f"expected one table in this zip archive, found {listing(names, 4)}")
        with archive.open(members[0]) as member:
            cells = _parse_text(_Metered(member), options)
    cells.notes.insert(0, f"Unpacked {listing(names)} from a zip archive.")
    return cells
