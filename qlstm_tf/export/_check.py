"""Comparing an export with Python, on the same rows."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from qlstm_tf.export._report import TOLERANCE, ExportError
from qlstm_tf.runtime import Stream, _times
from qlstm_tf.scoring._graph import Graph
from qlstm_tf.scoring._runner import Runner

_EPOCH = np.datetime64(0, "s")
# score, anomaly and alert are [rows]; band is [rows, channels, 3] in raw units.
Verdicts = Mapping[str, np.ndarray]


class Sample(NamedTuple):
    """The rows that an export is checked on."""

    values: np.ndarray  # [rows, channels]
    seconds: np.ndarray  # [rows], since 1970; NaN for a row without a stamp

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Sample":
        stamps = _times(table)
        if not isinstance(stamps, pd.DatetimeIndex):
            return cls(table.to_numpy(), np.full(len(table), np.nan))
        in_utc = stamps.to_numpy(f"datetime64[{stamps.unit}]")
        return cls(table.to_numpy(), (in_utc - _EPOCH) / np.timedelta64(1, "s"))


class Agreement(NamedTuple):
    largest_error: float
    flags_changed: float


def python_verdicts(graph: Graph, sample: Sample) -> Verdicts:
    fields = ["score", "anomaly", "alert", "band"]
    readings = Runner(graph).run(sample.values, fields, None, sample.seconds)
    return {**readings, "band": readings["band"] + graph.scaling.centre[:, None]}


def stream_verdicts(stream: Stream, sample: Sample) -> Verdicts:
    readings = map(stream._without_warnings().update, *sample)
    _, score, anomaly, alert, _, *edges = zip(*readings, strict=True)
    return {
        "score": np.array(score),
        "anomaly": np.array(anomaly),
        "alert": np.array(alert),
        "band": np.stack(edges, axis=-1),
    }


def errors(found: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Relative errors, absolute below 1. NaN on one side only is an infinite error."""
    with np.errstate(invalid="ignore"):
        error = np.abs(found - wanted) / np.maximum(np.abs(wanted), 1)
    same = (found == wanted) | (np.isnan(found) & np.isnan(wanted))
    return np.where(same, 0, np.nan_to_num(error, nan=np.inf, posinf=np.inf))


def compare(found: Verdicts, wanted: Verdicts) -> Agreement:
    scored = np.isfinite(wanted["score"])
    changed = found["anomaly"][scored] != wanted["anomaly"][scored]
    return Agreement(float(errors(found["score"], wanted["score"]).max()), float(changed.mean()))


def require_agreement(found: Verdicts, wanted: Verdicts, graph: Graph) -> None:
    """Refuse any difference that float32 rounding cannot explain."""
    _refuse("score", errors(found["score"], wanted["score"]) > TOLERANCE, found, wanted)

    centre, spread = graph.scaling.centre[:, None], graph.scaling.spread[:, None]
    bands = [(verdicts["band"] - centre) / spread for verdicts in (found, wanted)]
    # Rounding follows the largest number in a row, and a band's other edges may be near zero.
    size = np.nan_to_num(np.abs(bands[1])).max(axis=(1, 2), keepdims=True, initial=1)
    apart = errors(bands[0] / size, bands[1] / size) > TOLERANCE
    _refuse("band", np.count_nonzero(apart, axis=(1, 2)) > 0, found, wanted)

    flipped = found["anomaly"] != wanted["anomaly"]
    borderline = errors(wanted["score"], np.array(graph.threshold)) <= TOLERANCE
    _refuse("anomaly", flipped & ~borderline, found, wanted)

    # A tie with the threshold or with the record can move an alert, which changes two rows.
    moved = found["alert"] != wanted["alert"]
    if moved.sum() > 2 * flipped.sum() + wanted["alert"].sum() // 5 * 2:
        _refuse("alert", moved, found, wanted)


def _refuse(field: str, wrong: np.ndarray, found: Verdicts, wanted: Verdicts) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        theirs, ours = (f"{side[field][row].tolist()!s:.80}" for side in (found, wanted))
        raise ExportError(
            f"the export disagrees with Python, so it was not written: {field} differs on "
            f"{wrong.sum()} of {len(wrong)} rows; row {row} has {theirs} in place of {ours}"
        )
