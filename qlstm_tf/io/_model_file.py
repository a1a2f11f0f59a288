"""The model file: a zip of one JSON manifest and NumPy arrays. Nothing in it is ever unpickled."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from qlstm_tf import __version__
from qlstm_tf._atomic import atomic_write
from qlstm_tf.errors import ModelFileError

FORMAT_VERSION = 2
_MANIFEST = "qlstm-tf.json"
_MOST_BYTES = 2**31
_DESCRIBED = (
    "method",
    "channels",
    "threshold",
    "false_alarm_rate",
    "warmup",
    "calibration_rows",
    "parameters",
    "format_version",
    "written_by",
)
_Path = str | os.PathLike[str]


def write_model(path: _Path, manifest: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    header = {"format_version": FORMAT_VERSION, "written_by": __version__, "arrays": list(arrays)}
    text = json.dumps({**header, **manifest}, default=lambda value: value.tolist())
    with atomic_write(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        # A bare ZipInfo has a fixed date, so the same model always gives the same bytes.
        archive.writestr(zipfile.ZipInfo(_MANIFEST), text, zipfile.ZIP_DEFLATED)
        for name, array in arrays.items():
            content = io.BytesIO()
            np.save(content, array, allow_pickle=False)
            entry = zipfile.ZipInfo(f"{name}.npy")
            archive.writestr(entry, content.getvalue(), zipfile.ZIP_DEFLATED)


def read_model(path: _Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with _opened(path) as (archive, manifest):
        return manifest, {
            name: np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
            for name in manifest["arrays"]
        }


def describe_model(path: _Path) -> dict[str, Any]:
    """Return the facts about a model that a person would ask for, once its checksums hold."""
    with _opened(path) as (archive, manifest):
        if broken := archive.testzip():
            raise zipfile.BadZipFile(f"bad checksum for {broken}")
        facts = {name: manifest[name] for name in _DESCRIBED}
        return facts | {"conclusions": manifest.get("conclusions", {})}


def is_model_file(path: _Path) -> bool:
    """Whether the file starts as a model file does, even if the rest is damaged."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as stream:
        start = stream.read(30 + len(_MANIFEST))
    return start.startswith(b"PK") and start.endswith(_MANIFEST.encode())


@contextmanager
def _opened(path: _Path) -> Iterator[tuple[zipfile.ZipFile, dict[str, Any]]]:
    foreign = ModelFileError(f"{path} is not a qlstm-tf model file")
    if os.path.isdir(path):
        raise foreign
    with open(path, "rb") as stream:
        try:
            archive = zipfile.ZipFile(stream)
            if sum(entry.file_size for entry in archive.infolist()) > _MOST_BYTES:
                raise ValueError("it unpacks to more than 2 GB")
            manifest = json.loads(archive.read(_MANIFEST))
            _check_version(path, manifest["format_version"])
            yield archive, manifest
        except ModelFileError:
            raise
        except (
            zipfile.BadZipFile,
            zlib.error,
            LookupError,
            TypeError,
            ValueError,
            EOFError,
            OSError,
            RuntimeError,
            MemoryError,
        ) as error:
            if not is_model_file(path):
                raise foreign from error
            raise ModelFileError(f"{path} is damaged or cut short: {error}") from error


def _check_version(path: _Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise ModelFileError(
            f"{path} has format version {version}, from a newer qlstm-tf; this one reads up to "
            f"version {FORMAT_VERSION}. Upgrade qlstm-tf."
        )
    if version < 1:
        raise ValueError(f"there is no format version {version}")
