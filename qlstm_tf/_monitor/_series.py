"""One series: its stream, how far it has been read, and what a restart needs of it."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Self

from qlstm_tf._monitor._labels import Labels, spelled
from qlstm_tf._monitor._store import SeriesFolder

if TYPE_CHECKING:
    from qlstm_tf.runtime import Stream

STATES = ("waiting", "fitting", "scoring", "absent", "failed")


class Scored(NamedTuple):
    """A sample, and what the detector said of it."""

    value: float
    score: float
    anomaly: float
    lower: float
    expected: float
    upper: float


@dataclass(eq=False)
class Series:
    labels: Labels
    folder: SeriesFolder
    first_seen: int
    last_seen: int
    stream: "Stream | None" = None
    # The last step that its model has been through, with a sample or without.
    position: int | None = None
    saved_position: int = 0
    # A refitted model reads some steps again; the one before it has judged them.
    judged_until: int = 0
    latest: Scored | None = None
    # The time of the last sample that its stream has read.
    scored_at: int = 0
    # A digest of the options that its model was fitted with.
    options: str | None = None
    refit_at: int | None = None
    # How many samples it has, while they are too few.
    samples: int | None = None
    retry_at: float = 0
    is_with_fitter: bool = False
    is_history_unread: bool = False
    has_failed: bool = False

    @classmethod
    def restored(cls, folder: SeriesFolder) -> Self:
        """The series as it was saved, still without its stream."""
        record, position = folder.read_record(), max(folder.saved_stamps())
        return cls(
            labels=tuple((str(name), str(value)) for name, value in record["labels"]),
            folder=folder,
            first_seen=int(record["first_seen"]),
            last_seen=int(record["last_seen"]),
            position=position,
            saved_position=position,
            judged_until=int(record["judged_until"]),
            latest=record["latest"] and Scored(*map(float, record["latest"])),
            scored_at=int(record["scored_at"]),
            options=record["options"],
            refit_at=record["refit_at"] and int(record["refit_at"]),
        )

    @property
    def key(self) -> str:
        return self.folder.path.name

    @property
    def name(self) -> str:
        return spelled(self.labels)

    def state(self, newest_step: int) -> str:
        if self.last_seen < newest_step:
            return "absent"
        if self.stream is not None:
            return "scoring"
        if self.has_failed:
            return "failed"
        return "waiting" if self.samples is not None and not self.is_with_fitter else "fitting"

    def has_caught_up(self, newest_step: int) -> bool:
        """Whether it has a sample in that step, and a model has judged it."""
        return min(self.last_seen, max(self.position or 0, self.judged_until)) >= newest_step

    def score(self, stamp: int, value: float, step: int) -> bool:
        """Score the next sample, and return whether it raises an alert."""
        assert self.stream is not None
        before_gap = self.stream.copy() if stamp - self.scored_at > step else None
        reading = self.stream.update(value, time=stamp)
        alerts, self.scored_at = reading.alert, stamp
        if before_gap is not None and reading.anomaly:
            # The detector learns of a silence when it is over. That is no news here, and after an
            # outage of Prometheus every series would alert. So an empty row takes that verdict.
            self.stream = before_gap
            self.stream.update(math.nan, time=stamp - step)
            reading = self.stream.update(value, time=stamp)
            alerts = alerts and reading.anomaly
        band = reading.lower[0], reading.expected[0], reading.upper[0]
        self.latest = Scored(value, reading.score, reading.anomaly, *band)
        return alerts and stamp > self.judged_until

    def save(self) -> None:
        assert self.stream is not None and self.position is not None
        kept = (
            "labels",
            "first_seen",
            "last_seen",
            "judged_until",
            "latest",
            "scored_at",
            "options",
            "refit_at",
        )
        self.folder.save(self.stream, self.position, {name: getattr(self, name) for name in kept})
        self.saved_position = self.position
