"""What a detector found in one series."""

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The outcome of `detector.detect(X)`.

    Attributes:
        table: A row for each input row: `score`, `anomaly`, `alert`, and for each channel
            `<channel>_lower`, `<channel>_expected` and `<channel>_upper`.
        events: A row for each incident, in time order: `start`, `end`, `peak`, `score`, the
            `channel` most to blame with its `observed`, `expected`, `lower` and `upper` at the
            peak, whether it raised an `alert`, `start_row`, `end_row` and `peak_row`, its `kind`
            and `direction`, a `description`, all `channels` that take part, and whether it is
            `ongoing` at the last row. Events of different channels may overlap in time.
        values: The channels that were scored.
        threshold: Rows that score above it are anomalous.
        method: The detector's name on the command line.
        false_alarm_rate: What the threshold was calibrated for; None if it was not.
        hindsight: Whether scores were allowed to look ahead.
        source: The name of the file that was read, if any.
        notes: How that file was read, and what the detector took its channels for.
        counters: The channels that were judged by their rise from row to row.
        angles: The channels that wrap at 360.
        given: The channels that explain the others, and were not judged.
        channel_scores: A score for each row and channel, to be read against `threshold`.
        peers: For each channel that others explain, those that its norm mostly comes from.
        drift: For each channel that has moved for good, its distance from the norm of the
            training rows, in its own units.
    """

    table: pd.DataFrame
    events: pd.DataFrame
    values: pd.DataFrame
    threshold: float
    method: str
    false_alarm_rate: float | None = None
    hindsight: bool = False
    source: str | None = None
    notes: list[str] = field(default_factory=list)
    counters: list[str] = field(default_factory=list)
    angles: list[str] = field(default_factory=list)
    given: list[str] = field(default_factory=list)
    channel_scores: pd.DataFrame = field(default_factory=pd.DataFrame)
    peers: dict[str, list[str]] = field(default_factory=dict)
    drift: pd.DataFrame = field(default_factory=pd.DataFrame)

    def plot(self, *args: Any, **options: Any) -> "Figure":
        """Draw the series, its band, the events and the score; see `report.plot_result`."""
        from qlstm_tf.report import plot_result

        return plot_result(self, *args, **options)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write a report that opens in any browser, offline."""
        from qlstm_tf.report import write_report

        write_report(self, path)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Results that earlier releases pickled lack these.
        lists: dict[str, Any] = {"counters": [], "angles": [], "given": [], "peers": {}}
        tables = {"channel_scores": pd.DataFrame(), "drift": pd.DataFrame()}
        vars(self).update(lists | tables | state)

    def __repr__(self) -> str:
        return (
            f"Result(method={self.method!r}, rows={len(self.table)}, events={len(self.events)}, "
            f"alerts={int(self.table['alert'].sum())})"
        )
