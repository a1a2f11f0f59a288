"""Writing a file so that it is either whole or untouched."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any


@contextmanager
def atomic_write(path: str | os.PathLike[str], *, text: bool = False) -> Iterator[IO[Any]]:
    """Open a scratch file that replaces `path` when the block ends without an error."""
    options: dict[str, Any] = {"encoding": "utf-8", "newline": ""} if text else {}
    mode = "t" if text else "b"
    target = Path(path)
    if target.exists() and not target.is_file():
        # A pipe or a device must be written to, never replaced.
        with open(target, f"w{mode}", **options) as stream:
            yield stream
        return

    target = target.resolve()
    scratch = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        with open(scratch, f"x{mode}", **options) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        if error.errno is not None and error.filename in (None, str(scratch)):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from error
        raise
    finally:
        with suppress(OSError):
            scratch.unlink()
