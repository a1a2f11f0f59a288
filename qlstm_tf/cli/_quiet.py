"""Keeping TensorFlow's start-up notices off stderr.

Some notices are written by C++ before any log level applies, in this process and in workers. So
file descriptor 2 is led through a filter, which is this file run as a script. The filter is a
process rather than a thread so that the last words of a native crash still arrive.
"""

import logging
import os
import re
import subprocess
import sys

_NOTICE = re.compile(
    rb"WARNING: All log messages before absl::InitializeLog"
    rb"|[IW]\d{4} \d\d:\d\d:\d+\.\d+ +\d+ "
    rb"|INFO: Created TensorFlow Lite "
)
_filters: list[subprocess.Popen[bytes]] = []


def silence_tensorflow() -> None:
    """Hide the notices for the rest of the process, unless the user has chosen a log level."""
    if "TF_CPP_MIN_LOG_LEVEL" in os.environ and os.environ["TF_CPP_MIN_LOG_LEVEL"] < "2":
        return
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    logging.disable(logging.WARNING)
    if sys.stderr is None or os.name != "posix":
        return
    try:
        process = subprocess.Popen(
            [sys.executable, "-I", "-S", __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,  # out of reach of Ctrl-C; it ends when its input does
        )
    except OSError:
        return
    assert process.stdin is not None
    _filters.append(process)
    # Python keeps the real stream, which progress bars need to be a terminal.
    sys.stderr = os.fdopen(
        os.dup(2), "w", buffering=1, encoding=sys.stderr.encoding, errors="backslashreplace"
    )
    os.dup2(process.stdin.fileno(), 2)
    process.stdin.close()


def _pass_on_all_but_notices() -> None:
    for line in sys.stdin.buffer:
        if not _NOTICE.match(line):
            try:
                os.write(2, line)
            except OSError:
                continue  # keep draining, or the writer would block


if __name__ == "__main__":
    _pass_on_all_but_notices()
