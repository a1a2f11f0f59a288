"""Scores one reading at a time with an exported detector, using only NumPy and LiteRT.

This file is copied into every TFLite bundle as `qlstm_runtime.py`, so it must stand alone, and
run on the Python 3.9 of older gateways:

    stream = Stream("path/to/bundle")
    reading = stream.update([20.4, 1.01])
"""

from __future__ import annotations

import base64
import copy
import hashlib
import json
import math
import os
import threading
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime, timezone
from itertools import repeat
from numbers import Real
from operator import add
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Union

import numpy as np

try:
    from ai_edge_litert.interpreter import Interpreter
except ImportError as _litert_error:
    try:  # LiteRT has no wheel for 32-bit ARM, and its forerunner has.
        from tflite_runtime.interpreter import Interpreter
    except ModuleNotFoundError:
        raise ImportError(
            f"a bundle needs ai-edge-litert, or else tflite-runtime: {_litert_error}"
        ) from _litert_error

if TYPE_CHECKING or __name__ == "qlstm_tf.runtime":
    from qlstm_tf.errors import InputError, ModelFileError
else:

    class InputError(ValueError):
        """A row or a parameter cannot be used; the message names the cause."""

    class ModelFileError(InputError):
        """A bundle or a saved state is damaged, foreign, or written by a newer release."""


__all__ = ["InputError", "ModelFileError", "Reading", "Stream"]

_MODEL_FILE, _MANIFEST_FILE = "model.tflite", "manifest.json"
_BUNDLE, _STATE = "qlstm-tf bundle", "qlstm-tf stream state"
_FORMAT_VERSIONS = {_BUNDLE: 2, _STATE: 1}
_STEP, _TIMED_STEP = "step", "timed_step"
_DAY = 86_400
# A time further from 1970 than this many seconds would overflow on its way into the model.
_TIME_LIMIT = 1e18
# Larger values are cut down to this, which float32 can hold.
_RAW_LIMIT = 1e37
# How devices report a switch. `read_table` takes the same words.
_SWITCH_WORDS = {"true": 1.0, "yes": 1.0, "on": 1.0, "false": 0.0, "no": 0.0, "off": 0.0}
# So many first rows may lack a stamp without a warning, as a device's clock may not be set yet.
_UNSTAMPED_ROWS = 2
_ABSENT = object()  # stands for a channel that a row does not name
_Path = Union[str, os.PathLike[str]]
_Weights = dict[int, np.ndarray]


class Reading(NamedTuple):
    """What the detector says of one row. The band has a value for each channel, in raw units."""

    row: int  # how many rows came before this one
    score: float  # NaN in the warm-up and for a row without values
    anomaly: bool
    alert: bool
    channel: str | None  # the one most to blame; None without a score
    lower: list[float]
    expected: list[float]
    upper: list[float]


class Stream:
    """One series, scored row by row in constant time and memory.

    Args:
        bundle: The folder that `export(..., format="tflite")` wrote.
        history: Rows that came before the first `update`; they shorten or fill the warm-up.
            The DatetimeIndex of a DataFrame or Series gives their times.
        state: A file from `save_state`, to carry on from. `history` then follows it.
    """

    def __init__(
        self, bundle: _Path | _Model, *, history: Any = None, state: _Path | None = None
    ) -> None:
        self._model = bundle if isinstance(bundle, _Model) else _read_bundle(Path(bundle))
        self._progress: tuple[int, np.ndarray]
        # Each is given once.
        self._warns_of_idle_calendar = "dated_at" in self._model.manifest
        self._warns_of_absurd = bool(self._model.manifest.get("skips_absurd"))
        self.reset()
        if state is not None:
            self.load_state(state)
        for row, time in _timed_rows(history):
            # A whole table without a channel is a mistake, where one message may lack it.
            if hasattr(history, "columns") and (absent := self.missing_channels(row)):
                raise InputError(f"the channel {absent[0]!r} is missing from the history")
            self.update(row, time)

    @property
    def channels(self) -> list[str]:
        """The channels' names, in the order of an unnamed row and of the band."""
        return list(self._model.channels)

    @property
    def threshold(self) -> float:
        """A row whose score is above this is anomalous."""
        return float(self._model.manifest["threshold"])

    @property
    def warmup(self) -> int:
        """How many rows come before the first that can be scored."""
        return int(self._model.manifest["warmup"])

    @property
    def rows(self) -> int:
        """How many rows the stream has taken, those of its history and saved state included."""
        return self._progress[0]

    def update(self, row: Any, time: datetime | np.datetime64 | float | None = None) -> Reading:
        """Score the next row: a number, a list, an array, or a dict or Series by channel name.

        Nested keys are joined with dots. None, NaN, infinities and a channel that the row does not
        name are gaps. `time` is when the row was measured: a datetime, which counts as UTC if it
        has no zone, or seconds since 1970. A row that is refused leaves the stream as it was.
        """
        count, state = self._progress
        numbers, seconds = self._model.numbers(row), _seconds(time)
        self._warn(numbers, seconds)
        reading, state = self._model.step(count, numbers, seconds, state)
        # One assignment, so that a signal cannot part the count from the state.
        self._progress = (count + 1, state)
        return reading

    def missing_channels(self, row: Any) -> list[str]:
        """Return the channels that a dict or Series does not name, which `update` takes as gaps."""
        if not hasattr(row, "keys"):
            return []
        cells = self._model.in_channel_order(row)
        return [name for name, cell in zip(self._model.channels, cells) if cell is _ABSENT]

    def as_dict(self, reading: Reading) -> dict[str, Any]:
        """Return a reading in a form for JSON: None for NaN, and the band by channel name."""
        record = reading._asdict()
        record["score"] = _finite_or_none(reading.score)
        for edge in ("lower", "expected", "upper"):
            values = map(_finite_or_none, record[edge])
            record[edge] = dict(zip(self._model.channels, values))
        return record

    def reset(self) -> None:
        """Forget all rows."""
        self._progress = (0, np.zeros(self._model.manifest["state_size"], np.float32))

    def copy(self) -> Stream:
        """Return a stream that goes its own way from here. It shares the model, so it is cheap."""
        return copy.copy(self)

    def save_state(self, path: _Path) -> None:
        """Write all that the stream remembers. The file is replaced whole or not at all."""
        count, state = self._progress
        content = {
            "model_id": self._model.manifest["model_id"],
            "rows": count,
            "state": base64.b64encode(state.astype("<f4").tobytes()).decode(),
        }
        _replace_file(path, _seal(_STATE, content))

    def load_state(self, path: _Path) -> None:
        """Carry on from a file that `save_state` wrote for this model, at any threshold."""
        saved = _unseal(_STATE, Path(path))
        manifest = self._model.manifest
        state = np.frombuffer(base64.b64decode(saved["state"]), "<f4").astype(np.float32)
        if saved["model_id"] == manifest.get("predecessor", {}).get("model_id"):
            earlier, state = state, np.zeros(manifest["state_size"], np.float32)
            for place, source, count in manifest["predecessor"]["copies"]:
                state[place : place + count] = earlier[source : source + count]
        elif saved["model_id"] != manifest["model_id"]:
            raise ModelFileError(
                f"{path} holds the state of another model; remove it to start afresh"
            )
        self._progress = (saved["rows"], state)

    def _warn(self, numbers: list[float], seconds: float) -> None:
        count, state = self._progress
        is_unstamped = self._warns_of_idle_calendar and math.isnan(seconds)
        if (
            is_unstamped
            and count >= _UNSTAMPED_ROWS
            and not state[self._model.manifest["dated_at"]]
        ):
            self._warns_of_idle_calendar = False
            warnings.warn(
                "The rows have no stamps, so the model's calendar is idle, and less is found. "
                "Give each row's time to use it.",
                stacklevel=3,
            )
        if self._warns_of_absurd and _RAW_LIMIT in map(abs, numbers):
            self._warns_of_absurd = False
            channel = self._model.channels[[*map(abs, numbers)].index(_RAW_LIMIT)]
            warnings.warn(
                f"Read a number of {channel!r} beyond {_RAW_LIMIT:g} as no value, from a broken "
                "sensor; further ones will not be reported.",
                stacklevel=3,
            )

    def _without_warnings(self) -> Stream:
        self._warns_of_idle_calendar = self._warns_of_absurd = False
        return self


class _Model:
    """The step of one TFLite model. It keeps no state, so streams can share it.

    `weights` are further inputs by tensor index. A bundle's model has them as constants.
    """

    def __init__(
        self, content: bytes, manifest: dict[str, Any], weights: _Weights | None = None
    ) -> None:
        self.content = content
        self._describe(manifest, weights or {})
        self._lock = threading.Lock()
        # The weights that the interpreter holds now; a list, so that siblings share it.
        self._loaded: list[_Weights | None] = [None]
        self._interpreter = Interpreter(model_content=content, num_threads=1)
        # The signature runner allocates on every call, so it is used only to find the tensors.
        runner = self._interpreter.get_signature_runner(
            _TIMED_STEP if manifest.get("reads_time") else _STEP
        )
        inputs, outputs = runner.get_input_details(), runner.get_output_details()
        del runner
        self._interpreter.allocate_tensors()
        widths = {"values": len(self.channels), "remainder": len(self.channels), "time": 2}
        arrays = {name: np.zeros((1, width), np.float32) for name, width in widths.items()}
        self._inputs = [(inputs[name]["index"], arrays[name]) for name in arrays if name in inputs]
        self._state_input = inputs["state"]["index"]
        # On a few numbers, views that take Python's own floats are faster than NumPy's arithmetic.
        self._staged: list[Any] = [array[0].data for array in arrays.values()]
        self._outputs = [
            outputs[name]["index"]
            for name in ("score", "anomaly", "alert", "channel", "band_offset", "state")
        ]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Model, (self.content, self.manifest, self.weights)

    def _describe(self, manifest: dict[str, Any], weights: _Weights) -> None:
        self.manifest, self.weights = manifest, weights
        self.channels: list[str] = manifest["channels"]
        self._centre: list[float] = manifest["centre"]

    def sibling(self, manifest: dict[str, Any], weights: _Weights) -> _Model:
        """Return a model with other weights, which takes turns on the same interpreter."""
        other = object.__new__(_Model)
        vars(other).update(vars(self))
        other._describe(manifest, weights)
        return other

    def step(
        self, row: int, numbers: list[float], seconds: float, state: np.ndarray
    ) -> tuple[Reading, np.ndarray]:
        """Score a row taken at `seconds` since 1970, or NaN."""
        interpreter, (values, remainder, time) = self._interpreter, self._staged
        with self._lock:
            if self._loaded[0] is not self.weights:
                self._loaded[0] = None
                for index, array in self.weights.items():
                    interpreter.set_tensor(index, array)
                self._loaded[0] = self.weights
            for channel, number in enumerate(numbers):
                values[channel] = number
                remainder[channel] = number - values[channel]
            time[0], time[1] = divmod(seconds, _DAY)
            for index, array in self._inputs:
                interpreter.set_tensor(index, array)
            interpreter.set_tensor(self._state_input, state)
            interpreter.invoke()
            score, anomaly, alert, blamed, band, state = map(interpreter.get_tensor, self._outputs)
        level = score.item()
        name = None if math.isnan(level) else self.channels[blamed.item()]
        edges = [[*map(add, edge, self._centre)] for edge in zip(*band.tolist()[0])]
        return Reading(row, level, anomaly.item() > 0, alert.item() > 0, name, *edges), state

    def numbers(self, row: Any) -> list[float]:
        """Return a row as one float for each channel, with NaN for a gap."""
        if hasattr(row, "keys"):
            row = self.in_channel_order(row)
        elif isinstance(row, np.ndarray):
            row = row.tolist()
        cells = row if isinstance(row, (list, tuple)) else [row]
        if len(cells) != len(self.channels):
            raise InputError(
                f"the row has {len(cells)} value(s), but the detector has "
                f"{len(self.channels)} channel(s): {', '.join(self.channels)}"
            )
        return [*map(_number, cells, self.channels)]

    def in_channel_order(self, row: Any) -> list[Any]:
        with suppress(KeyError):
            return [row[channel] for channel in self.channels]
        try:
            pairs = list(flatten(row))
        except RecursionError:
            raise InputError("the row is nested too deeply") from None
        keys, cells = [key for key, _ in pairs], [cell for _, cell in pairs]
        unnamed = not self.manifest["matched_by_name"] or keys == list(range(len(keys)))
        if unnamed and not any(key in self.channels for key in keys):
            return cells
        positions = [_position(keys, channel) for channel in self.channels]
        if all(position is None for position in positions):
            raise InputError(
                f"the channel {self.channels[0]!r} is missing from the row, which has "
                f"{keys!r:.200}; a row must name at least one channel"
            )
        return [_ABSENT if position is None else cells[position] for position in positions]


def flatten(record: Any, prefix: str = "") -> Iterator[tuple[Any, Any]]:
    """Yield the names and values of nested dicts, with keys joined as `read_table` joins them."""
    for key, value in record.items():
        if isinstance(value, dict):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}" if prefix else key, value


def _position(keys: list[Any], channel: str) -> int | None:
    for tidy in (str, _tidy_name):
        wanted = tidy(channel)
        found = [i for i, key in enumerate(keys) if tidy(key) == wanted]
        if len(found) > 1:
            raise InputError(f"the row has more than one name that matches {channel!r}")
        if found:
            return found[0]
    return None


def _tidy_name(name: Any) -> str:
    return " ".join(unicodedata.normalize("NFC", str(name)).split()).casefold()


def _number(cell: Any, channel: str) -> float:
    try:
        number = float(cell)
    except (TypeError, ValueError, OverflowError):
        if cell is _ABSENT or _is_null(cell):
            return math.nan
        if isinstance(cell, str) and (word := cell.strip().casefold()) in _SWITCH_WORDS:
            return _SWITCH_WORDS[word]
        raise InputError(f"the channel {channel!r} needs a number; got {cell!r:.60}") from None
    if abs(number) <= _RAW_LIMIT:
        return number
    return math.copysign(_RAW_LIMIT, number) if math.isfinite(number) else math.nan


def _is_null(value: Any) -> bool:
    return value is None or type(value).__name__ in ("NAType", "NaTType")  # those of pandas


def _seconds(time: Any) -> float:
    """Return a time as seconds since 1970, or NaN if there is none."""
    if type(time) in (float, int):  # the usual case, spared the slower tests
        return float(time) if abs(time) < _TIME_LIMIT else math.nan
    if _is_null(time):
        return math.nan
    if isinstance(time, datetime):
        return (time.replace(tzinfo=timezone.utc) if time.tzinfo is None else time).timestamp()
    if isinstance(time, np.datetime64):
        since_1970 = time.astype("datetime64[us]") - np.datetime64(0, "us")
        return float(since_1970 / np.timedelta64(1, "s"))
    if isinstance(time, Real) and not isinstance(time, (bool, np.timedelta64)):
        with suppress(OverflowError):
            return _seconds(float(time))
        return math.nan
    raise InputError(f"time must be a datetime or seconds since 1970; got {time!r:.60}")


def _finite_or_none(number: float) -> float | None:
    return number if math.isfinite(number) else None


def _timed_rows(history: Any) -> Iterable[tuple[Any, Any]]:
    if history is None:
        return ()
    rows = history.to_dict("records") if hasattr(history, "columns") else history
    return zip(rows, _times(history))


def _times(table: Any) -> Iterable[Any]:
    """The stamps in the index of a DataFrame or Series; for anything else, None without end."""
    index: Any = getattr(table, "index", None)
    if hasattr(index, "to_timestamp"):
        index = index.to_timestamp()
    is_stamped = getattr(getattr(index, "dtype", None), "kind", "") == "M"
    return index if is_stamped else repeat(None)


def _read_bundle(folder: Path) -> _Model:
    for name in (_MANIFEST_FILE, _MODEL_FILE):
        if not (folder / name).is_file():
            problem = f"it has no {name}" if folder.is_dir() else "there is no such folder"
            raise ModelFileError(f"{folder} is not a TFLite bundle of a detector: {problem}")
    manifest = _unseal(_BUNDLE, folder / _MANIFEST_FILE)
    content = (folder / _MODEL_FILE).read_bytes()
    if hashlib.sha256(content).hexdigest() != manifest["model_sha256"]:
        raise ModelFileError(
            f"{folder / _MODEL_FILE} is damaged, or from another export than its manifest"
        )
    try:
        return _Model(content, manifest)
    except (ValueError, RuntimeError) as error:
        raise ModelFileError(f"this LiteRT cannot run {folder / _MODEL_FILE}: {error}") from error


def _seal(kind: str, content: dict[str, Any]) -> bytes:
    """Return `content` as JSON that names its format and carries its own checksum."""
    document = {"format": kind, "format_version": _FORMAT_VERSIONS[kind], **content}
    return json.dumps({**document, "checksum": _checksum(document)}, indent=1).encode() + b"\n"


def _unseal(kind: str, path: Path) -> dict[str, Any]:
    try:
        document = json.loads(path.read_bytes())
        found, version = document["format"], int(document["format_version"])
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError) as error:
        raise ModelFileError(f"{path} is damaged, or not from a {kind}") from error
    if found != kind:
        raise ModelFileError(f"{path} is not from a {kind}")
    if version > _FORMAT_VERSIONS[kind]:
        raise ModelFileError(
            f"{path} has format version {version}, from a newer qlstm-tf; this runtime reads up "
            f"to version {_FORMAT_VERSIONS[kind]}"
        )
    if document.pop("checksum", None) != _checksum(document):
        raise ModelFileError(f"{path} is damaged: its checksum does not match")
    return dict(document)


def _checksum(document: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()


def _replace_file(path: _Path, content: bytes) -> None:
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is not a regular file")
    scratch = target.with_name(f".{target.name[:100]}.{os.urandom(4).hex()}.part")
    try:
        with open(scratch, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        with suppress(OSError):
            scratch.unlink()
