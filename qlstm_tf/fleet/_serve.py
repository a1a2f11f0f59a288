"""The main program of a worker process: it answers its parent's calls, one at a time."""

import os
import pickle
import queue
import threading
import traceback
from typing import IO

# On a Dask worker, nobody is left to end this process if the client that started the run is killed.
_IDLE_SECONDS = 600


def _listen(parent: IO[bytes], requests: "queue.SimpleQueue[bytes]") -> None:
    try:
        while True:
            requests.put(pickle.load(parent))
    finally:
        os._exit(0)  # the parent is gone, so even work in progress is of no use


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a stray print must not corrupt an answer
    # On Windows, importing NumPy or SciPy looks at stdin, and hangs while a thread reads it.
    parent = os.fdopen(os.dup(0), "rb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(parent, requests), daemon=True).start()
    while True:
        function, argument = pickle.loads(requests.get(timeout=_IDLE_SECONDS))
        pickle.dump(pickle.dumps(function(argument)), answers)
        answers.flush()


if __name__ == "__main__":
    try:
        _serve()
    except BaseException:
        traceback.print_exc()
        os._exit(1)  # an orderly exit would abort on the lock that the listener holds on its pipe
