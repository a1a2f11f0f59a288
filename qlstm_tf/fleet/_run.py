"""Fitting and scoring a whole fleet."""

import os
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tqdm.auto import tqdm

from qlstm_tf._common._arguments import check_choice, check_count, check_share
from qlstm_tf.detectors import METHODS
from qlstm_tf.errors import InputError
from qlstm_tf.fleet._backends import check_backend, run_jobs
from qlstm_tf.fleet._job import Job, Settings
from qlstm_tf.fleet._names import model_path
from qlstm_tf.fleet._sources import Source, find_series
from qlstm_tf.fleet._store import EVENTS_TABLE, SERIES_TABLE, Record, Store
from qlstm_tf.fleet._summary import FleetResult, summarise
from qlstm_tf.io._periods import listed_periods
from qlstm_tf.io._write import write_csv

_Folder = str | os.PathLike[str]


def fit(
    source: Source,
    output: _Folder,
    *,
    group_by: str | None = None,
    method: str = "auto",
    reading: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    worker_timeout: float | None = None,
    verbose: bool = False,
    **params: Any,
) -> FleetResult:
    """Train a model for each series, and save them all in the folder `output`.

    A series that fails stops no other; see `failures` in the result. A series whose data and
    settings are those of an earlier run into `output` is skipped.

    Args:
        source: A folder with a file for each series; a long table, as a file or a DataFrame; or a
            dict from names to data or paths.
        output: The folder for the models. `model_path` finds one in it.
        group_by: The column of a long table that names the series.
        method: The detector's name on the command line.
        reading: Options of `read_table`, for files.
        workers: Local processes; by default one for each core, up to 8.
        scheduler: The address of a Dask scheduler, or a Dask `Client`, to run there instead.
        worker_timeout: Seconds to wait while the Dask cluster has no worker; by default 120.
        verbose: Whether to draw a progress bar on stderr.
        **params: Parameters of the detector. `random_state` is 0 unless given, and `period`
            may be a timedelta, for series with different steps.
    """
    periods = params.get("known_periods")
    settings = Settings(
        detect=False, method=method, params=_training(method, params), reading=dict(reading or {})
    )
    run = _Run(settings, Path(output), None, workers, scheduler, worker_timeout, verbose, periods)
    return run.over(source, group_by)


def detect(
    source: Source,
    output: _Folder | None = None,
    *,
    models: _Folder | None = None,
    group_by: str | None = None,
    method: str | None = None,
    hindsight: bool = False,
    scores: bool = False,
    reports: bool = False,
    reading: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    worker_timeout: float | None = None,
    verbose: bool = False,
    **params: Any,
) -> FleetResult:
    """Score each series, and rank the events of all in one list.

    Args:
        output: The folder for the results. Without one nothing is kept, and nothing skipped.
        models: A folder that `fit` wrote. Without one, each series learns from itself.
        hindsight: Whether scores may look ahead.
        scores: Whether to write each series' table of scores.
        reports: Whether to write each series' HTML report.
        **params: As for `fit`. With `models`, only `false_alarm_rate` can still change.

    The other arguments are those of `fit`.
    """
    if output is None and (scores or reports):
        raise InputError("scores and reports need an output folder (-o)")
    periods = params.get("known_periods")
    if models is None:
        method = method or "auto"
        params = _training(method, params)
    else:
        params.pop("random_state", None)  # scoring draws no random numbers
        _check_trained(models, params)
    settings = Settings(
        detect=True,
        method=method,
        params=params,
        reading=dict(reading or {}),
        hindsight=bool(hindsight),
        scores=bool(scores),
        reports=bool(reports),
    )
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory()) if output is None else output
        run = _Run(
            settings, Path(folder), models, workers, scheduler, worker_timeout, verbose, periods
        )
        return run.over(source, group_by)


def _training(method: str, params: dict[str, Any]) -> dict[str, Any]:
    check_choice("method", method, METHODS)
    if params.get("known_periods") is not None:
        # Workers may not see the file, and a change in it must not be skipped.
        params = params | {"known_periods": listed_periods(params["known_periods"])}
    # Only a fixed seed lets reruns, and runs on other workers, agree.
    return params | {"random_state": check_count("random_state", params.get("random_state", 0), 0)}


def _check_trained(models: _Folder, params: dict[str, Any]) -> None:
    if not os.path.isdir(models):
        raise InputError(f"{models} is not a folder of models; 'qlstm fleet fit' writes one")
    fixed = sorted(params.keys() - {"false_alarm_rate"})
    if fixed:
        raise InputError(f"{fixed[0]} was settled when the models were fitted; leave it out")
    check_share("false_alarm_rate", params.get("false_alarm_rate", 0))


@dataclass(frozen=True)
class _Run:
    settings: Settings
    output: Path
    models: _Folder | None
    workers: int | None
    scheduler: Any
    worker_timeout: float | None
    verbose: bool
    periods_file: Any

    def over(self, source: Source, group_by: str | None) -> FleetResult:
        check_backend(self.workers, self.scheduler, self.worker_timeout)
        series = find_series(source, group_by, self.settings.reading, self.output)
        store = Store(self.output, self.settings.detect)
        inputs = [source, self.periods_file, *series.values()]
        store.prepare(Path(each) for each in inputs if isinstance(each, str | os.PathLike))

        with tqdm(total=len(series), unit=" series", disable=not self.verbose) as progress:
            result = summarise(self._records(series, store, progress), store)
        write_csv(result.series, self.output / SERIES_TABLE)
        if self.settings.detect:
            write_csv(result.events, self.output / EVENTS_TABLE, index=False)
        _warn_of_messages(result)
        return result

    def _records(self, series: dict[str, Any], store: Store, progress: Any) -> dict[str, Record]:
        records: dict[str, Record] = {}
        fingerprints: dict[str, str] = {}

        def settle(name: str, status: str, record: Record) -> None:
            records[name] = record | {"status": status}
            progress.update()

        def unfinished() -> Iterator[Job]:
            for name, data in series.items():
                model = None if self.models is None else model_path(self.models, name)
                try:
                    job = Job.load(name, data, self.settings, model)
                    fingerprints[name] = job.fingerprint()
                except (ValueError, TypeError) as error:
                    settle(name, "failed", {"error": str(error)})
                    continue
                if record := store.finished(name, fingerprints[name]):
                    settle(name, "skipped", record)
                else:
                    yield job

        outcomes = run_jobs(unfinished(), self.workers, self.scheduler, self.worker_timeout)
        with closing(outcomes):
            for name, outcome in outcomes:
                if outcome.stops_all:
                    raise InputError(outcome.error)
                if outcome.error is None:
                    settle(name, "done", store.keep(name, fingerprints[name], outcome))
                else:
                    settle(name, "failed", {"error": outcome.error})
        return records


def _warn_of_messages(result: FleetResult) -> None:
    """Give one warning for all failures, and one for all series that had warnings."""
    noted = result.series[result.series["message"] != ""]
    failed = noted["status"] == "failed"
    for rows, verb in ((noted[failed], "failed"), (noted[~failed], "had a warning")):
        if len(rows):
            warnings.warn(
                f"{len(rows):,} of {len(result.series):,} series {verb}, first "
                f"{rows.index[0]!r}: {rows['message'].iloc[0]}",
                stacklevel=4,
            )
