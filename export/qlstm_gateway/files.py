"""Writing to the state folder."""

from __future__ import annotations

import os
from pathlib import Path

from qlstm_gateway.log import log


def replace_file(path: Path, text: str) -> bool:
    """Replace a file whole or not at all, and say whether that worked."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with open(scratch, "w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        log.error("cannot save %s: %s", path, error)
        return False
    return True
