"""A backtest's findings in words."""

from typing import TYPE_CHECKING

import numpy as np

from qlstm_tf._backtest._search import MOSTLY, Finding
from qlstm_tf.detectors._input import seconds_of
from qlstm_tf.io._wording import count
from qlstm_tf.report._wording import duration, number, plain

if TYPE_CHECKING:
    from qlstm_tf._backtest._outcome import Backtest, Verdict


class Wording:
    def __init__(self, backtest: "Backtest") -> None:
        self._result, self._verdicts = backtest.result, backtest.verdicts
        self._fault_rows = backtest.fault_rows
        steps = np.diff(seconds_of(self._result.table.index))
        self._step = float(np.median(steps[steps > 0])) if (steps > 0).any() else None

    def paging(self) -> str:
        """How often the rows as they are would have paged someone."""
        table = self._result.table
        alerts, rows = int(table["alert"].sum()), int(table["score"].notna().sum())
        span = count(rows, "row") + (f" ({self._length(rows)})" if self._step else "")
        if alerts < 2:
            return f"Replayed {span}: it would have paged {'once' if alerts else 'nobody'}."
        times = "twice" if alerts == 2 else f"{alerts:,} times"
        pace = self._length(max(round(rows / alerts), 1))
        return f"Replayed {span}: it would have paged {times}, about once in {pace}."

    def sentences(self) -> list[str]:
        """One for each channel."""
        return [self._sentence(verdict, list(verdict.findings)) for verdict in self._verdicts]

    def highlights(self) -> list[str]:
        """To go under `table`: how to read it, and each of its cells that has no size."""
        shifts = [v for v in self._verdicts if "shift" in v.findings and "shift" not in _blind(v)]
        lines = [f"For example, {self._sentence(verdict, ['shift'])}" for verdict in shifts[:1]]
        lacking = [v for v in self._verdicts if _blind(v) or not v.findings]
        return lines + [self._sentence(verdict, _blind(verdict)) for verdict in lacking]

    def table(self) -> list[list[str]]:
        rows = [["channel", *self._fault_rows]]
        for channel, findings in self._verdicts:
            cells = [self._cell(channel, findings.get(fault)) for fault in self._fault_rows]
            rows.append([plain(channel, 60), *cells])
        return rows

    def method(self) -> str:
        shift, drift = (self._length(self._fault_rows[fault]) for fault in ("shift", "drift"))
        return (
            f"Sizes are in each channel's units, and alerted in at least {MOSTLY:.0%} of the "
            f"places tried. A spike lasts one row, a shift {shift}, and a drift takes {drift} to "
            "reach its size. They go up and down in turn, unless a way is named."
        )

    def _sentence(self, verdict: "Verdict", faults: list[str]) -> str:
        channel, findings = verdict
        if channel in self._result.given:
            words = "given, so it is not judged"
        elif not findings:
            words = "not tested, as too few of its stretches have readings and are free of events"
        else:
            words = "; ".join(self._clause(channel, fault, findings[fault]) for fault in faults)
        return f"{plain(channel)}: {words}."

    def _clause(self, channel: str, fault: str, finding: Finding) -> str:
        size = self._size(channel, finding)
        if finding.delay is None:
            return f"no {fault} alerts, not even one of {size}"
        return f"a {fault} of {size} alerts {self._how_soon(finding.delay)}"

    def _cell(self, channel: str, finding: Finding | None) -> str:
        if finding is None:
            return "not tested"
        if finding.delay is None:
            return "no size alerts"
        return f"{self._size(channel, finding)} {self._how_soon(finding.delay)}"

    def _size(self, channel: str, finding: Finding) -> str:
        way = f" {finding.direction}wards" * (finding.direction != "both")
        return number(finding.size) + " a row" * (channel in self._result.counters) + way

    def _how_soon(self, delay: int) -> str:
        return f"within {self._length(delay)}" if delay else "at once"

    def _length(self, rows: int) -> str:
        return count(rows, "row") if self._step is None else duration(rows * self._step)


def _blind(verdict: "Verdict") -> list[str]:
    return [fault for fault, finding in verdict.findings.items() if finding.delay is None]
