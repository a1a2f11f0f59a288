"""What is sent to a worker for one series, and what comes back.

Both hold contents and no paths, so workers need not share a disk with the caller.
"""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qlstm_tf import __version__
from qlstm_tf.detectors._input import as_table
from qlstm_tf.detectors._model_file import FORMAT_VERSION
from qlstm_tf.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All that decides a series' result, apart from its data and its model."""

    detect: bool
    method: str | None
    params: dict[str, Any]
    reading: dict[str, Any]
    hindsight: bool = False
    scores: bool = False
    reports: bool = False
    version: str = __version__
    model_format: int = FORMAT_VERSION


@dataclass(frozen=True)
class Job:
    """`data` is the content of a file, or anything that a detector takes."""

    name: str
    data: Any
    settings: Settings
    model: bytes | None = None

    @classmethod
    def load(cls, name: str, data: Any, settings: Settings, model: Path | None) -> "Job":
        if isinstance(data, InputError):
            raise data
        if model is not None and not model.is_file():
            raise InputError(f"there is no model for it in {model.parent}")
        try:
            if isinstance(data, Path):
                if data.exists() and not data.is_file():
                    raise InputError(f"{data} is not a regular file")
                data = data.read_bytes()
            return cls(name, data, settings, None if model is None else model.read_bytes())
        except OSError as error:
            raise InputError(f"{error.filename}: {error.strerror}") from error

    def fingerprint(self) -> str:
        """Equal fingerprints mean equal results."""
        settings = json.dumps([self.name, asdict(self.settings)], sort_keys=True, default=_plain)
        parts = [settings.encode(), self.model or b""]
        if isinstance(self.data, bytes):
            parts.append(self.data)
        else:
            table = as_table(self.data, name="the series")
            layout = ascii([list(table.columns), table.index.names, str(table.index.dtype)])
            parts += [layout.encode(), pd.util.hash_pandas_object(table).to_numpy().tobytes()]
        return hashlib.sha256(b"".join(hashlib.sha256(p).digest() for p in parts)).hexdigest()


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """`facts` is plain JSON data; `files` maps "model", "scores" or "report" to a content."""

    facts: dict[str, Any] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    error: str | None = None
    stops_all: bool = False


def _plain(value: Any) -> Any:
    is_array = isinstance(value, np.ndarray | np.generic | pd.Index | pd.Series)
    return value.tolist() if is_array else str(value)
