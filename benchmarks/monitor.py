"""Time to first score, CPU a sample and memory of `qlstm monitor`, beside a real Prometheus.

Run as `python -m benchmarks.monitor --series 1000`, on Linux, with prometheus and promtool.
"""

import argparse
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from tqdm import tqdm

from benchmarks._generated import NORMAL_SERIES
from benchmarks._prometheus import (
    backfill,
    free_address,
    monitor_command,
    prometheus,
    running,
    scrape,
    seconds_to_scrape,
    wait_for,
)
from benchmarks._tables import print_table

_STEP = 60
# The backfill runs on into the future, so each minute brings samples and nothing need be scraped.
_SECONDS_AHEAD = 12 * 3600
# As in export/prometheus/prometheus.yml.
_SCRAPE_SECONDS = 30
# A scrape costs the monitor time in proportion to its series, so many are polled less often.
_POLL_SECONDS_A_SERIES = 0.005


def generated(count: int, days: float) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """The kinds of normal series take turns."""
    now = int(time.time()) // _STEP * _STEP
    stamps = np.arange(now - round(days * 1440) * _STEP, now + _SECONDS_AHEAD, _STEP)
    kinds = list(NORMAL_SERIES.values())
    for number in range(count):
        values = kinds[number % len(kinds)](np.random.default_rng(number), len(stamps))
        yield f'load{{job="node",instance="host-{number}"}}', stamps, values


def seconds_until_scoring(
    address: str, process: subprocess.Popen[bytes], count: int
) -> tuple[float, float]:
    """From the start of the process to the first series that scores, and to the last."""
    started = time.perf_counter()
    scored: set[str] = set()

    def count_scored() -> int:
        served = scrape(address)
        if any(state.labels["qlstm_state"] == "failed" for state in served.get("qlstm_status", [])):
            raise RuntimeError("a series failed; monitor.log says why")
        # A series may have no result at the moment of a scrape, so all scrapes count.
        scored.update(sample.labels["instance"] for sample in served.get("qlstm_score", []))
        progress.update(len(scored) - progress.n)
        return len(scored)

    pause = max(0.5, _POLL_SECONDS_A_SERIES * count)
    with tqdm(total=count, desc="Scoring", unit=" series", disable=None) as progress:
        wait_for(count_scored, process, _SECONDS_AHEAD, pause)
        first = time.perf_counter() - started
        wait_for(lambda: count_scored() == count, process, _SECONDS_AHEAD, pause)
    return first, time.perf_counter() - started


def steady_figures(address: str, minutes: int) -> dict[str, str]:
    """All the CPU time of the process counts: queries, scoring, saving and answering scrapes."""
    scrapes = [scrape(address)]
    for _ in range(minutes * 60 // _SCRAPE_SECONDS):
        time.sleep(_SCRAPE_SECONDS)
        scrapes.append(scrape(address))
    seconds, samples = (
        scrapes[-1][name][0].value - scrapes[0][name][0].value
        for name in ("process_cpu_seconds_total", "qlstm_monitor_samples_total")
    )
    lag = max(served["qlstm_monitor_lag_seconds"][0].value for served in scrapes)
    return {
        "Longest lag at a scrape": f"{lag:.0f} s",
        "Time to answer a scrape": f"{seconds_to_scrape(address):.2f} s",
        "CPU a sample": f"{1000 * seconds / samples:.2f} ms",
        "Share of one core": f"{seconds / (60 * minutes):.1%}",
    }


def memory(process: subprocess.Popen[bytes], field: str) -> str:
    kibibytes = re.findall(rf"{field}:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    return f"{int(kibibytes[0]) * 1024 / 1e6:,.0f} MB"


def measure(folder: Path, count: int, days: float, minutes: int) -> dict[str, str]:
    backfill(folder, generated(count, days))
    server, listen = free_address(), free_address()
    flags = ["--query", "load", "--step", str(_STEP), "--max-series", str(count)]
    command = monitor_command(folder, server, listen, *flags)
    with prometheus(folder, server):
        with running(command, folder / "monitor.log") as process:
            first, last = seconds_until_scoring(listen, process, count)
            figures = {
                "Time to first score": f"{first:,.0f} s",
                "Time until all series score": f"{last:,.0f} s",
                **steady_figures(listen, minutes),
                "Memory": memory(process, "VmRSS"),
                "Memory at its peak": memory(process, "VmHWM"),
            }
        with running(command, folder / "monitor.log") as process:
            _, last = seconds_until_scoring(listen, process, count)
    size = sum(path.stat().st_size for path in (folder / "state").rglob("*") if path.is_file())
    return figures | {
        "Time until all score after a restart": f"{last:,.0f} s",
        "State folder": f"{size / 1e6:,.1f} MB",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=200)
    parser.add_argument("--days", type=float, default=14, help="the history of each series")
    parser.add_argument("--minutes", type=int, default=5, help="how long to measure CPU time")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        try:
            figures = measure(Path(name), args.series, args.days, args.minutes)
        except RuntimeError as error:
            logs = [path.read_text()[-2000:] for path in Path(name).glob("*.log")]
            raise SystemExit("\n".join([*logs, str(error)])) from None
    print_table(
        f"{args.series:,} series at one-minute steps, with {args.days:g} days of history",
        ({"Measure": measure, "Result": result} for measure, result in figures.items()),
    )


if __name__ == "__main__":
    main()
