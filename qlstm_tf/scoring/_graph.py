"""The whole path from raw readings to alerts, defined once in tensor ops."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf.scoring._alerts import alerts
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._method import Evidence, Method
from qlstm_tf.scoring._scaling import Scaling


class Readings(NamedTuple):
    """What the graph says of each row. `score` and `band` are NaN where it cannot say."""

    score: tf.Tensor  # [rows] float32
    anomaly: tf.Tensor  # [rows] int32
    alert: tf.Tensor  # [rows] int32
    channel: tf.Tensor  # [rows] int32, the one most to blame
    band: tf.Tensor  # [rows, channels, 3] float32; add `scaling.centre` in float64 for raw units


@dataclass(frozen=True, eq=False)
class Graph:
    """A fitted detector as a function of rows and memory.

    With `hindsight`, each reading is about the row `lookahead` steps earlier.
    """

    scaling: Scaling
    method: Method
    threshold: float = np.inf
    usual_peak: float = 1  # the highest score of normal rows
    hindsight: bool = False
    alerting: bool = True  # without it `alert` is always 0, which saves its many recurrences

    @property
    def limits(self) -> tuple[float, float]:
        """All that `calibrate` can change."""
        return self.threshold, self.usual_peak

    @property
    def lookahead(self) -> int:
        return self.method.lookahead if self.hindsight else 0

    def advance(self, coarse: tf.Tensor, fine: tf.Tensor, memory: Memory) -> Readings:
        """Score one or more rows, given as the two `[rows, channels]` of `split_precision`."""
        rows = self.scaling.apply(coarse, fine, memory)
        judge = self.method.hindsight if self.hindsight else self.method.evidence
        evidence = judge(rows, memory)

        present = memory.delay("present", tf.reduce_max(rows.observed, axis=1), self.lookahead)
        started = tf.minimum(memory.total("started", present), 1)
        warm = memory.total("age", started) > self.method.warmup
        scorable = warm & (present > 0)

        anomaly = tf.cast(scorable & (evidence.score > self.threshold), tf.float32)
        alert = tf.zeros_like(anomaly)
        if self.alerting:
            alert = alerts(anomaly, self._signals(evidence, scorable), self.lookahead, memory)
        return Readings(
            score=tf.where(scorable, evidence.score, np.nan),
            anomaly=tf.cast(anomaly, tf.int32),
            alert=tf.cast(alert, tf.int32),
            channel=tf.argmax(evidence.blame, axis=1, output_type=tf.int32),
            band=tf.where(warm[:, None, None], self.scaling.offsets(evidence.band), np.nan),
        )

    def _signals(self, evidence: Evidence, scorable: tf.Tensor) -> tf.Tensor:
        signals = evidence.score[:, None] / max(self.usual_peak, 1e-6)
        if evidence.signals is not None:
            signals = tf.concat([signals, evidence.signals], axis=1)
        return signals * tf.cast(scorable, tf.float32)[:, None]

    def state_shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each memory slot, in a fixed order."""
        memory, row = Memory(), tf.zeros([1, len(self.scaling.centre)])
        self.advance(row, row, memory)
        return {name: tuple(memory.state[name].shape) for name in sorted(memory.state)}
