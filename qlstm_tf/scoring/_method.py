"""What a detection method contributes to the scoring graph."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf.scoring._alerts import INCIDENT_GAP
from qlstm_tf.scoring._calibration import threshold_for
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._scaling import Rows, Scaling
from qlstm_tf.scoring._state_identity import Predecessor


class Evidence(NamedTuple):
    """A method's verdict on each row. Every value is finite, also in gaps and the warm-up."""

    score: tf.Tensor  # [rows], not negative, higher is stranger
    blame: tf.Tensor  # [rows, channels], highest for the channel most to blame
    band: tf.Tensor  # [rows, channels, 3]: lower, expected and upper, scaled
    # [rows, n], not negative, 1 at their highest in training: alerts keep records of these, as
    # they do of the score. A method with its own `alerts` may put anything here.
    signals: Any = None
    # [rows, channels], 1 where a sensor has gone silent. Such a row has a score even if empty.
    silent: tf.Tensor | None = None
    # [rows, channels]: how far learning has moved the band, scaled; and the same, where 1 is wear.
    drift: tf.Tensor | None = None
    away: tf.Tensor | None = None


class Incident(NamedTuple):
    """One event's rows, which are those of its leading channel."""

    channel: int
    start: int
    stop: int
    alerts: bool
    others: list[int]  # the further channels that take part
    is_lasting: bool = False  # it goes on in rows that learning has made normal


@dataclass(frozen=True, eq=False)
class Method(ABC):
    """A fitted method. Subclasses add fields that JSON can hold; all go into the model file."""

    weights: dict[str, np.ndarray]

    # Whether `rows.time` is read.
    reads_time: ClassVar[bool] = False
    # Whether a value beyond `RAW_LIMIT` is a gap. Else it is scored as that limit.
    skips_absurd: ClassVar[bool] = False
    # Whether hindsight is `review`, in place of the graph's `hindsight`.
    reviews: ClassVar[bool] = False

    @property
    def settings(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name != "weights"}

    @property
    @abstractmethod
    def warmup(self) -> int:
        """How many rows come before the first that can be scored."""

    @property
    def lookahead(self) -> int:
        """How many later rows `hindsight` reads; 0 if the method has no use for them."""
        return 0

    @property
    def rows_per_call(self) -> int:
        """How many rows to score at once, such that memory stays small."""
        return 8192

    @property
    def incident_gap(self) -> Any:
        """Anomalous rows this close together belong to one incident."""
        return INCIDENT_GAP

    @property
    def usual_step(self) -> float:
        """Seconds between rows, for the stamps of a series that an export is checked on."""
        return 60.0

    @property
    def dated_slot(self) -> str | None:
        """If it has a calendar: the memory slot whose last number is 0 until a stamp has come."""
        return None

    @property
    def counters(self) -> list[int]:
        """The channels that are judged by their rise from row to row."""
        return []

    @property
    def angles(self) -> list[int]:
        """The channels that go round."""
        return []

    @property
    def given(self) -> list[int]:
        """The channels that explain the others, and are not judged."""
        return []

    @property
    def peers(self) -> dict[int, list[int]]:
        """For each channel that others explain, those that count most."""
        return {}

    @property
    def pattern_rows(self) -> int:
        """How many rows hindsight judges as one pattern."""
        return self.lookahead

    @property
    def predecessor(self) -> Predecessor | None:
        """The model that this one was migrated from, whose saved states it takes."""
        return None

    def least_threshold(self, rate: float) -> float:
        """What the threshold for this false alarm rate is, however low the normal scores."""
        return 0

    def threshold_for(self, normal_scores: np.ndarray, rate: float) -> float:
        """The score that this share of fresh normal rows exceeds."""
        return max(threshold_for(normal_scores, rate), self.least_threshold(rate))

    def for_graph(self) -> "Method | None":
        """The same without what the graph does not read, if tensors may replace its weights."""
        return None

    @abstractmethod
    def evidence(self, rows: Rows, memory: Memory) -> Evidence:
        """Judge each row from itself and earlier ones, in ops that TFLite has built in."""

    def hindsight(self, rows: Rows, memory: Memory) -> Evidence:
        """Judge the row `lookahead` steps before each row. Never exported, so any op will do."""
        return self.evidence(rows, memory)

    def alerts(
        self, anomaly: tf.Tensor, evidence: Evidence, threshold: Any, memory: Memory
    ) -> tf.Tensor | None:
        """Return `[rows, channels]`, highest for the channel that alerts and else 0.

        None stands for the shared rule.
        """
        return None

    def incidents(
        self, readings: Mapping[str, np.ndarray], hindsight: bool
    ) -> list[Incident] | None:
        """Group the flagged rows by channel, or return None if all channels share one line."""
        return None

    def review(
        self,
        scaling: Scaling,
        rows: tuple[np.ndarray, np.ndarray],
        threshold: float,
        fields: Sequence[str],
        progress: Callable[[float], None],
    ) -> dict[str, np.ndarray]:
        """Return the named readings for a whole series of raw values and their seconds."""
        raise NotImplementedError
