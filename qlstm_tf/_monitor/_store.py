"""The state folder. Its names are digests and numbers, so no label can steer a path.

alerts.json
QUERY/SERIES/series.json    the labels, and facts about the model and the latest sample
QUERY/SERIES/model.qlstm
QUERY/SERIES/STAMP.state    the stream after the step at STAMP
"""

import json
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qlstm_tf._common._atomic import atomic_write
from qlstm_tf._monitor._labels import Labels
from qlstm_tf._monitor._settings import Query, Settings, digest
from qlstm_tf.errors import InputError

if TYPE_CHECKING:
    from qlstm_tf.runtime import Stream

_RECORD = "series.json"


@contextmanager
def claimed(state_dir: Path) -> Iterator[None]:
    """Make the folder, and keep a second monitor out of it."""
    if state_dir.exists() and not state_dir.is_dir():
        raise InputError(f"--state-dir {state_dir} is a file, not a folder")
    state_dir.mkdir(parents=True, exist_ok=True)
    with open(state_dir / "monitor.lock", "a") as lock:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"--state-dir {state_dir} is in use by another monitor") from None
        yield


def write_json(path: Path, content: Any) -> None:
    with atomic_write(path, text=True) as file:
        json.dump(content, file)


class SeriesFolder:
    """The files of one series."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.model = path / "model.qlstm"

    def state(self, stamp: int) -> Path:
        return self.path / f"{stamp}.state"

    def saved_stamps(self) -> list[int]:
        return [int(path.stem) for path in self.path.glob("*.state") if path.stem.isdecimal()]

    def read_record(self) -> Any:
        return json.loads((self.path / _RECORD).read_bytes())

    def save(self, stream: "Stream", stamp: int, record: dict[str, Any]) -> None:
        """The stamp is the state's file name, so that no crash can part the two."""
        stream.save_state(self.state(stamp))
        for other in set(self.saved_stamps()) - {stamp}:
            self.state(other).unlink()
        write_json(self.path / _RECORD, record)

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)


class QueryFolder:
    """The series of one query at one step."""

    def __init__(self, query: Query, settings: Settings) -> None:
        identity = query.name, query.expression, settings.step, *query.ignored_labels
        self._path = settings.state_dir / digest(*identity)

    def of(self, labels: Labels) -> SeriesFolder:
        return SeriesFolder(self._path / digest(labels))

    def saved(self) -> list[SeriesFolder]:
        return [SeriesFolder(path.parent) for path in sorted(self._path.glob(f"*/{_RECORD}"))]
