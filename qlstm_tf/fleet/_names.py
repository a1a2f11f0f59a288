"""From a series' name, which can be any text, to the name of its files."""

import hashlib
import os
import re
from pathlib import Path

MODEL_SUFFIX = ".qlstm"
_SAFE = re.compile(r"[a-z0-9][a-z0-9_-]{0,63}")
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d")


def file_stem(name: str) -> str:
    """Return a stem that holds no path, and is this name's alone even where case is ignored."""
    if _SAFE.fullmatch(name) and not _WINDOWS_DEVICE.fullmatch(name):
        return name
    readable = re.sub(r"[^a-z0-9_]+", "-", name.lower())[:40].strip("-") or "series"
    digest = hashlib.sha256(name.encode("utf-8", "surrogatepass")).hexdigest()
    # No safe name has a plus sign, so none can imitate this form.
    return f"{readable}+{digest[:16]}"


def model_path(folder: str | os.PathLike[str], name: str) -> Path:
    """Return where the model of the series `name` lies in a folder of models."""
    return Path(folder) / (file_stem(str(name)) + MODEL_SUFFIX)
