"""The output folder, and the records by which a rerun knows what is finished."""

import hashlib
import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from qlstm_tf._common._atomic import atomic_write
from qlstm_tf.errors import InputError
from qlstm_tf.fleet._job import Outcome
from qlstm_tf.fleet._names import MODEL_SUFFIX, file_stem

RECORDS = ".qlstm-fleet"
SERIES_TABLE, EVENTS_TABLE = "series.csv", "events.csv"
_FIT_LAYOUT = {"model": ("", MODEL_SUFFIX)}
_DETECT_LAYOUT = {
    "model": ("models", MODEL_SUFFIX),
    "scores": ("scores", ".csv"),
    "report": ("reports", ".html"),
}
Record = dict[str, Any]


class Store:
    def __init__(self, folder: Path, detect: bool) -> None:
        self.folder = folder
        self._layout = _DETECT_LAYOUT if detect else _FIT_LAYOUT
        self._records = folder / RECORDS / ("detect" if detect else "fit")

    def prepare(self, inputs: Iterable[Path]) -> None:
        """Make the folder, unless one of the `inputs` lies where a run could overwrite it."""
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"the output {self.folder} is a file; name a folder")
        tables = {(self.folder / name).resolve() for name in (SERIES_TABLE, EVENTS_TABLE)}
        scores = (self.folder / _DETECT_LAYOUT["scores"][0]).resolve()
        for path in inputs:
            if (real := path.resolve()) in tables or real.parent == scores:
                raise InputError(f"the output in {self.folder} could overwrite the input {path}")
        self._records.mkdir(parents=True, exist_ok=True)

    def finished(self, name: str, fingerprint: str) -> Record | None:
        """Return the record of this very job, if its files are still as they were written."""
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            record = json.loads(self._record_path(name).read_bytes())
            if record["fingerprint"] == fingerprint and all(
                _digest((self.folder / self.place(kind, name)).read_bytes()) == digest
                for kind, digest in record["files"].items()
            ):
                return record
        return None

    def keep(self, name: str, fingerprint: str, outcome: Outcome) -> Record:
        """Write the files and then the record, so that a record proves them whole."""
        for kind, content in outcome.files.items():
            _write(self.folder / self.place(kind, name), content)
        files = {kind: _digest(content) for kind, content in outcome.files.items()}
        record = {"name": name, "fingerprint": fingerprint, "files": files, **outcome.facts}
        _write(self._record_path(name), json.dumps(record).encode())
        return record

    def place(self, kind: str, name: str) -> Path:
        """Where a series' model, scores or report lies within the folder."""
        subfolder, suffix = self._layout[kind]
        return Path(subfolder, file_stem(name) + suffix)

    def _record_path(self, name: str) -> Path:
        return self._records / f"{file_stem(name)}.json"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(exist_ok=True)
    with atomic_write(path) as stream:
        stream.write(content)
