"""Fitting and scoring one series, inside a worker process."""

import tempfile
import warnings
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qlstm_tf import __version__, detectors
from qlstm_tf._result import Result
from qlstm_tf.detectors._input import as_table
from qlstm_tf.detectors._model_file import describe_model
from qlstm_tf.errors import InputError
from qlstm_tf.fleet._job import Job, Outcome
from qlstm_tf.io._read import read_table
from qlstm_tf.io._table_terms import for_table, warn_of_another_clock
from qlstm_tf.io._write import write_csv

if TYPE_CHECKING:
    from qlstm_tf.detectors._base import Detector


def work(job: Job) -> Outcome:
    """Do the job. Whatever goes wrong is returned, never raised."""
    settings = job.settings
    if settings.version != __version__:
        mismatch = f"a worker has qlstm-tf {__version__}, and this is {settings.version}"
        return Outcome(error=mismatch, stops_all=True)
    try:
        detector = None
        if job.model is None and settings.method is not None:
            from qlstm_tf.detectors._base import check_parameters

            detector = detectors.make_detector(settings.method, **_known_early(settings.params))
            check_parameters(detector)
    except (InputError, TypeError) as error:
        return Outcome(error=str(error), stops_all=True)

    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        scratch = Path(name)
        try:
            facts = _process(job, detector, scratch)
        except InputError as error:
            message = str(error).removeprefix(f"{scratch / 'data'}: ")
            return Outcome(error=message.replace(str(scratch / "given"), "its model"))
        except Exception as error:
            return Outcome(error=f"{type(error).__name__}: {error}")
        made = [scratch / kind for kind in ("model", "scores", "report")]
        return Outcome(
            facts=facts | {"warnings": list(dict.fromkeys(str(each.message) for each in caught))},
            files={path.name: path.read_bytes() for path in made if path.exists()},
        )


def _known_early(params: dict[str, Any]) -> dict[str, Any]:
    """A length of time becomes rows only once the series is read."""
    return params | {"period": None} if isinstance(params.get("period"), timedelta) else params


def _process(job: Job, detector: "Detector | None", scratch: Path) -> dict[str, Any]:
    settings, data, reading = job.settings, job.data, job.settings.reading
    if detector is None:
        (scratch / "given").write_bytes(job.model or b"")
        detector = detectors.load(scratch / "given")
        held = describe_model(scratch / "given")["method"]
        if settings.method not in (None, held):
            raise InputError(f"its model holds the method {held}, not {settings.method}")
        if settings.params:
            detector.calibrate(**settings.params)
        named = hasattr(detector, "feature_names_in_")
        # Named channels are read even if they look like labels or ids, and leave none to exclude.
        channels = {"columns": detector.channels_, "exclude": []} if named else {}
        reading = detector.read_options_ | channels | reading
    if isinstance(data, bytes):
        (scratch / "data").write_bytes(data)
        data = read_table(scratch / "data", **reading)
    if job.model is None:
        detector.set_params(**for_table(settings.params, as_table(data)))
        detector.fit(data).save(scratch / "model")
    elif isinstance(data, pd.DataFrame):
        warn_of_another_clock(detector.read_options_, detector.conclusions_, data)

    notes = list(getattr(data, "attrs", {}).get("notes", []))
    notes += [f"{channel}: {text}." for channel, text in detector.conclusions_.items()]
    facts = {"rows": len(data), "channels": detector.channels_, "notes": notes}
    if not settings.detect:
        return facts
    result = replace(detector.detect(data, hindsight=settings.hindsight), source=job.name)
    if result.table["score"].isna().all():
        raise InputError(
            f"no row could be scored; the model needs {detector.warmup_ + 1} rows with values"
        )
    if settings.scores:
        write_csv(result.table, scratch / "scores")
    if settings.reports:
        result.to_html(scratch / "report")
    return facts | _describe_events(
        result, detector.calibration_scores_[:, int(settings.hindsight)]
    )


def severity(scores: np.ndarray, threshold: float, normal_scores: np.ndarray) -> np.ndarray:
    """Put scores on a scale that all models share: 0 is the median normal row, 1 the threshold."""
    # The floor is for series so regular that every normal row scores about the same.
    unit = max(threshold - float(np.median(normal_scores)), abs(threshold) / 20, 1e-6)
    return 1 + (scores - threshold) / unit


def _describe_events(result: Result, normal_scores: np.ndarray) -> dict[str, Any]:
    events, index = result.events, result.table.index
    events = events.assign(
        severity=severity(events["score"].to_numpy(), result.threshold, normal_scores),
        threshold=result.threshold,
    )
    is_time = isinstance(index, pd.DatetimeIndex)
    if not pd.api.types.is_numeric_dtype(index):
        events = events.assign(**{edge: events[edge].map(str) for edge in ("start", "end", "peak")})
    zone = getattr(index, "tz", None)
    return {
        "events": events.to_dict("records"),
        "is_time": is_time,
        "zone": None if zone is None else str(zone),
    }
