"""What a backtest found."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import pandas as pd

from qlstm_tf._backtest._search import Finding
from qlstm_tf._backtest._wording import Wording
from qlstm_tf._result import Result


class Verdict(NamedTuple):
    """`findings` is by fault, and empty for a channel in which none could be planted."""

    channel: str
    findings: dict[str, Finding]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The outcome of `backtest`. Printing it gives its findings in words.

    Attributes:
        result: The causal `Result` of the rows as they are.
        verdicts: What was found of each channel.
        fault_rows: By fault, the rows within which it had to alert.
    """

    result: Result
    verdicts: list[Verdict]
    fault_rows: dict[str, int]

    @cached_property
    def events(self) -> pd.DataFrame:
        """The events of `result` that raised an alert."""
        events = self.result.events
        return events[events["alert"] > 0].reset_index(drop=True)

    @cached_property
    def sensitivity(self) -> pd.DataFrame:
        """`channel`, `fault`, the `smallest` that mostly alerts, and `delay_rows`; else NaN."""
        rows = []
        for channel, findings in self.verdicts:
            for fault in self.fault_rows:
                size, delay, _ = findings.get(fault, (None, None, None))
                rows.append((channel, fault, None if delay is None else size, delay))
        table = pd.DataFrame(rows, columns=["channel", "fault", "smallest", "delay_rows"])
        return table.astype({"smallest": float, "delay_rows": float})

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write the report of `result`, with the backtest's findings at its top."""
        from qlstm_tf.report._html import BacktestPart, write_page

        wording = Wording(self)
        part = BacktestPart(wording.paging(), wording.sentences(), wording.method())
        write_page(self.result, path, part)

    def __str__(self) -> str:
        wording = Wording(self)
        return "\n".join([wording.paging(), *wording.sentences(), wording.method()])

    def __repr__(self) -> str:
        return f"Backtest(alerts={len(self.events)}, channels={len(self.verdicts)})"
