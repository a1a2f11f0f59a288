"""Where jobs run: on this machine, or on a Dask cluster."""

import os
import pickle
import time
import uuid
import warnings
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from typing import Any

from qlstm_tf._common._arguments import check_count, check_positive
from qlstm_tf.errors import InputError
from qlstm_tf.fleet._job import Job, Outcome
from qlstm_tf.fleet._processes import Processes, WorkerDiedError
from qlstm_tf.fleet._work import work

# Each worker holds a copy of TensorFlow, so more are started only on request.
_MOST_DEFAULT_WORKERS = 8
_CONNECT_SECONDS = 10
_SECONDS_WITHOUT_WORKERS = 120
_POLL_SECONDS = 5


def check_backend(workers: int | None, scheduler: Any, worker_timeout: float | None) -> None:
    if worker_timeout is not None:
        check_positive("worker_timeout", worker_timeout)
        if scheduler is None:
            raise InputError(
                "--worker-timeout is the wait for Dask's workers; it needs --scheduler"
            )
    if workers is not None:
        check_count("workers", workers)
        if scheduler is not None:
            raise InputError("--workers counts local processes; a Dask cluster brings its own")


def run_jobs(
    jobs: Iterable[Job], workers: int | None, scheduler: Any, worker_timeout: float | None
) -> Generator[tuple[str, Outcome], None, None]:
    """Yield names and outcomes as they finish. Only a few jobs are in memory at a time."""
    patience = worker_timeout or _SECONDS_WITHOUT_WORKERS
    with closing(
        _Local(workers) if scheduler is None else _Cluster(scheduler, patience)
    ) as backend:
        pending: dict[Future[bytes], str] = {}

        def drain(down_to: int) -> Iterator[tuple[str, Outcome]]:
            while len(pending) > down_to:
                done, _ = wait(pending, min(_POLL_SECONDS, patience), FIRST_COMPLETED)
                for future in done:
                    yield pending.pop(future), _outcome(backend, future)
                backend.count_slots()

        for job in jobs:
            pending[backend.submit(pickle.dumps((work, job)))] = job.name
            yield from drain(2 * backend.slots - 1)
        yield from drain(0)


def _outcome(backend: "_Local | _Cluster", future: Future[bytes]) -> Outcome:
    try:
        return pickle.loads(backend.result(future))
    except WorkerDiedError as error:
        return Outcome(error=str(error))


class _Local:
    def __init__(self, workers: int | None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.slots = workers or min(cores or 1, _MOST_DEFAULT_WORKERS)
        self._threads, self._processes = ThreadPoolExecutor(self.slots), Processes()

    def submit(self, request: bytes) -> Future[bytes]:
        return self._threads.submit(self._processes.call, request)

    def result(self, future: Future[bytes]) -> bytes:
        return future.result()

    def count_slots(self) -> None:
        """The count is fixed."""

    def close(self) -> None:
        self._processes.close()
        self._threads.shutdown(cancel_futures=True)


class _Cluster:
    """Each Dask thread hands its jobs to a worker process, so results equal the local ones."""

    def __init__(self, scheduler: Any, patience: float) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
        self._owns_client = not isinstance(scheduler, Client)
        try:
            self._client = (
                Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
                if self._owns_client
                else scheduler
            )
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from error
        self._executor = self._client.get_executor(pure=False)
        self._run = uuid.uuid4().hex
        self._patience, self._staffed = patience, time.monotonic()
        self.slots = 1
        self.count_slots()

    def submit(self, request: bytes) -> Future[bytes]:
        self._require_scheduler()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._executor.submit(_call_on_worker, self._run, request)

    def result(self, future: Future[bytes]) -> bytes:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            raise WorkerDiedError("several Dask workers died while they held it") from None
        except WorkerDiedError:
            raise
        except CancelledError:
            raise _stopped("the Dask scheduler went away or cancelled the work") from None
        except Exception as error:
            raise _stopped(f"the cluster cannot run qlstm-tf: {error}") from error

    def count_slots(self) -> None:
        self._require_scheduler()
        try:
            threads = sum(self._client.nthreads().values())
        except OSError:
            raise _stopped("the Dask scheduler went away") from None
        if threads:
            self.slots, self._staffed = threads, time.monotonic()
        elif time.monotonic() - self._staffed > self._patience:
            raise _stopped(
                f"the Dask cluster has had no worker for {self._patience:g} s (--worker-timeout)"
            )

    def close(self) -> None:
        # The cluster may be gone by now, and that must not hide the error that says so.
        with suppress(Exception):
            self._require_scheduler()
            self._executor.shutdown(wait=False)
            self._client.run(_release_on_worker, self._run, on_error="ignore")
        if self._owns_client:
            self._client.close()

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise _stopped("the Dask scheduler went away")


def _stopped(cause: str) -> InputError:
    return InputError(f"{cause}; finished series are kept, so run again to go on")


_processes_by_run: dict[str, Processes] = {}


def _call_on_worker(run: str, request: bytes) -> bytes:
    return _processes_by_run.setdefault(run, Processes()).call(request)


def _release_on_worker(run: str) -> None:
    # The closed entry stays, so that a task that starts late cannot leave a process behind.
    _processes_by_run.setdefault(run, Processes()).close()
