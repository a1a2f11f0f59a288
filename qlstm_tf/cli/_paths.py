"""Checking where a command will write, before it starts the slow work."""

import os
import stat
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from qlstm_tf.errors import InputError

_Path = str | os.PathLike[str]


def check_outputs(outputs: Mapping[str, _Path | None], inputs: Iterable[_Path | None]) -> None:
    """Refuse an output file that cannot be written, or that is an input or another output.

    `outputs` maps each flag to its path. None stands for a flag that was not given, and "-" for
    stdin or stdout.
    """
    taken = {
        _identity(path): "the input" if path == "-" else f"the input {os.fspath(path)}"
        for path in inputs
        if path is not None
    }
    for flag, path in outputs.items():
        if path is None:
            continue
        identity = "stdout" if path == "-" else _identity(path)
        if identity is not None and identity in taken:
            raise InputError(
                f"{flag} {os.fspath(path)} would overwrite {taken[identity]}; choose another name"
            )
        taken[identity] = f"the output of {flag}"
        if path != "-":
            _check_writable(flag, os.fspath(path))


def _identity(path: _Path) -> object:
    """What two names of one file share, through links too. None for a pipe or a device."""
    with suppress(OSError, ValueError, AttributeError):
        status = os.fstat(sys.stdin.fileno()) if path == "-" else os.stat(path)
        return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
    return None if path == "-" else os.path.normcase(os.path.realpath(path))


def _check_writable(flag: str, name: str) -> None:
    path = Path(os.path.realpath(name))
    if not name or path.is_dir() or name.endswith(("/", os.sep)):
        raise InputError(f"{flag} needs the name of a file, and {name!r} is a folder")
    if os.path.exists(name):
        if not os.access(name, os.W_OK):
            raise InputError(f"{flag} {name}: the file is read-only")
        if not os.path.isfile(name):
            return
    if not path.parent.is_dir():
        raise InputError(f"{flag} {name}: the folder {Path(name).parent} does not exist")
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise InputError(f"{flag} {name}: no permission to write in {path.parent}")
