"""Worker processes that can die without harming anything else.

The process pools of the standard library and of loky fail every call when one worker dies, and
cannot be started from inside a Dask worker, which is a daemon. So each call here borrows a plain
subprocess of its own.
"""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

# The order of a floating-point sum depends on the threads that share it, so every worker has one.
_ONE_THREAD = dict.fromkeys(
    (
        "TF_NUM_INTRAOP_THREADS",
        "TF_NUM_INTEROP_THREADS",
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
    ),
    "1",
)
_ATTEMPTS = 2
# TensorFlow never gives back all that it takes.
_CALLS_A_PROCESS = 200


class WorkerDiedError(RuntimeError):
    """The process ended before it answered."""


class _Process:
    def __init__(self) -> None:
        self.calls = 0
        # Temporary files go where the parent can remove them, however the worker ends.
        self._scratch = tempfile.TemporaryDirectory(prefix="qlstm-", ignore_cleanup_errors=True)
        self._log = Path(self._scratch.name, "log")
        environment = {
            **os.environ,
            **_ONE_THREAD,
            "CUDA_VISIBLE_DEVICES": "-1",
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
            "TMPDIR": self._scratch.name,
        }
        with open(self._log, "wb") as log:
            self.popen = subprocess.Popen(
                [sys.executable, "-P", "-m", "qlstm_tf.fleet._serve"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=environment,
                start_new_session=True,  # Ctrl-C is for the parent to handle
            )

    def call(self, request: bytes) -> bytes:
        assert self.popen.stdin is not None and self.popen.stdout is not None
        self.calls += 1
        try:
            pickle.dump(request, self.popen.stdin)
            self.popen.stdin.flush()
            return pickle.load(self.popen.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise WorkerDiedError(self._cause_of_death()) from None

    def _cause_of_death(self) -> str:
        code = self.popen.wait()
        if code < 0:
            hint = ", as when memory runs out" if -code == signal.SIGKILL else ""
            return f"{signal.strsignal(-code)}{hint}"
        last_line = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
        return f"exit code {code}: {last_line[:300]}".removesuffix(": ")

    def close(self) -> None:
        self.popen.kill()
        with suppress(OSError), self.popen:
            pass  # leaving the block closes the pipes and waits
        self._scratch.cleanup()


class Processes:
    """Starts as many processes as there are threads calling at once, and keeps them for reuse."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[_Process] = []
        self._busy: set[_Process] = set()
        self._closed = False

    def call(self, request: bytes) -> bytes:
        """Run a pickled `(function, argument)`, and return the pickled result."""
        for _ in range(_ATTEMPTS):
            process = self._borrow()
            try:
                return process.call(request)
            except WorkerDiedError as error:
                cause = error
            finally:
                self._give_back(process)
        raise WorkerDiedError(f"its worker process died {_ATTEMPTS} times ({cause})")

    def close(self) -> None:
        """End every process. Calls in progress raise WorkerDiedError."""
        with self._lock:
            self._closed = True
            for process in self._busy:
                process.popen.kill()
            while self._idle:
                self._idle.pop().close()

    def _borrow(self) -> _Process:
        with self._lock:
            if self._closed:
                raise WorkerDiedError("the run was stopped")
            while self._idle and self._idle[-1].popen.poll() is not None:
                self._idle.pop().close()
            process = self._idle.pop() if self._idle else _Process()
            self._busy.add(process)
            return process

    def _give_back(self, process: _Process) -> None:
        with self._lock:
            self._busy.remove(process)
            if self._closed or process.calls >= _CALLS_A_PROCESS:
                process.close()
            else:
                self._idle.append(process)
