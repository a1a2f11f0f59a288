"""Work for real worker processes that needs no TensorFlow, and dies on request."""

import os
import signal
from pathlib import Path

from qlstm_tf.fleet._job import Outcome


def work(job):
    print("a stray line on stdout", flush=True)
    # A pipe that a thread is reading would hang NumPy's import on Windows.
    assert os.path.samestat(os.fstat(0), os.stat(os.devnull))
    marker = Path(job.settings.params["marker"])
    if job.name == "always" or (job.name == "once" and not marker.exists()):
        if job.name == "once":
            marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return Outcome(facts={"rows": os.getpid(), "channels": [], "warnings": [], "notes": []})
