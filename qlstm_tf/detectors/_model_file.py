"""The model file: a zip of one JSON manifest and NumPy arrays. Nothing in it is ever unpickled."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from qlstm_tf import __version__
from qlstm_tf._common._atomic import atomic_write
from qlstm_tf.errors import ModelFileError

FORMAT_VERSION = 3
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
_WEIGHTS = "weights/"
_ARRAYS = ("centre", "spread", "normal_scores")
_Path = str | os.PathLike[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class Contents:
    """All that a fitted detector is. The fields' names are the keys in the file."""

    method: str
    parameters: dict[str, Any]  # of the detector
    settings: dict[str, Any]  # of its `Method`
    channels: list[str]
    matched_by_name: bool
    read_options: dict[str, Any]
    conclusions: dict[str, str]
    warmup: int
    threshold: float
    hindsight_threshold: float
    usual_peaks: list[float]  # causal, and with hindsight
    false_alarm_rate: float | None  # None if the threshold was not calibrated
    training_history: dict[str, Any]
    centre: np.ndarray
    spread: np.ndarray
    normal_scores: np.ndarray
    weights: dict[str, np.ndarray]

    @classmethod
    def unpacked(cls, manifest: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        if not arrays["centre"].shape == arrays["spread"].shape == (len(manifest["channels"]),):
            raise ValueError("the scaling is for another number of channels")
        lacking_in_format_1: dict[str, Any] = {"read_options": {}, "conclusions": {}}
        found = {**lacking_in_format_1, **manifest, **{name: arrays[name] for name in _ARRAYS}}
        found |= {name: _with_tuples(found[name]) for name in ("parameters", "settings")}
        found["weights"] = {
            name.removeprefix(_WEIGHTS): array
            for name, array in arrays.items()
            if name.startswith(_WEIGHTS)
        }
        return cls(**{field.name: found[field.name] for field in fields(cls)})

    def packed(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The manifest and the arrays."""
        manifest: dict[str, Any] = vars(self) | {"calibration_rows": len(self.normal_scores)}
        arrays = {name: manifest.pop(name) for name in _ARRAYS}
        arrays |= {_WEIGHTS + name: array for name, array in manifest.pop("weights").items()}
        return manifest, arrays


def write_model(path: _Path, contents: Contents) -> None:
    manifest, arrays = contents.packed()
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


def _with_tuples(values: Mapping[str, Any]) -> dict[str, Any]:
    """JSON turns tuples into lists; turn them back."""
    return {name: tuple(v) if isinstance(v, list) else v for name, v in values.items()}


def _check_version(path: _Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise ModelFileError(
            f"{path} has format version {version}, from a newer qlstm-tf; this one reads up to "
            f"version {FORMAT_VERSION}. Upgrade qlstm-tf."
        )
    if version < 1:
        raise ValueError(f"there is no format version {version}")
