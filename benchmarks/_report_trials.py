"""The time and memory of `qlstm detect FILE --report` on a turbine's files, as a whole process."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks._speed_trials import Figures
from benchmarks._turbine import turbine, wind_farm

FILES: dict[str, Callable[[], pd.DataFrame]] = {
    "a year of 11 channels": lambda: turbine(365),
    "a year of 44 channels": lambda: wind_farm(365, 4),
    "ten years of 11 channels": lambda: turbine(3650),
}


def time_report(table: pd.DataFrame, checkout: Path) -> Figures:
    """Run the package of that checkout, with this Python."""
    with TemporaryDirectory() as folder:
        file, log = Path(folder) / "turbine.csv", Path(folder) / "log"
        table.to_csv(file)
        command = ["-m", "qlstm_tf", "detect", str(file), "--report", f"{folder}/report.html"]
        started = time.perf_counter()
        with (
            log.open("w") as output,
            subprocess.Popen(
                [sys.executable, *command], cwd=checkout, stdout=output, stderr=output
            ) as process,
        ):
            # Unlike `wait`, this gives that one process's usage. Its peak starts from our own,
            # so this module must not load TensorFlow.
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            raise SystemExit(f"qlstm detect failed in {checkout}:\n{log.read_text()[-2000:]}")
    cpu = usage.ru_utime + usage.ru_stime
    return {"seconds": seconds, "cpu": cpu, "megabytes": usage.ru_maxrss / 1024}
