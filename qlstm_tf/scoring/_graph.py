"""The whole path from raw readings to alerts, defined once in tensor ops."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf.scoring._alerts import alerts
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._method import Evidence, Method
from qlstm_tf.scoring._scaling import Scaling

# As good as NaN, which a converter would not fold into a constant.
_NO_TIME = 1e9


class Readings(NamedTuple):
    """What the graph says of each row. `score` and `band` are NaN where it cannot say."""

    score: tf.Tensor  # [rows] float32
    anomaly: tf.Tensor  # [rows] int32
    alert: tf.Tensor  # [rows] int32
    channel: tf.Tensor  # [rows] int32, the one most to blame
    band: tf.Tensor  # [rows, channels, 3] float32; add `scaling.centre` in float64 for raw units


class Details(NamedTuple):
    """What else events are made from. Each is `[rows, channels]`, and is not exported."""

    channel_score: tf.Tensor
    involved: tf.Tensor
    silent: tf.Tensor
    drift: tf.Tensor  # how far learning has moved the band, in raw units
    away: tf.Tensor  # the same, where 1 is wear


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

    def advance(
        self, coarse: tf.Tensor, fine: tf.Tensor, memory: Memory, time: tf.Tensor = None
    ) -> Readings:
        """Score one or more rows, given as the two `[rows, channels]` of `split_precision`.

        `time` is what `split_time` gives, or None for rows without stamps.
        """
        return self.advance_in_detail(coarse, fine, memory, time)[0]

    def advance_in_detail(
        self, coarse: tf.Tensor, fine: tf.Tensor, memory: Memory, time: tf.Tensor = None
    ) -> tuple[Readings, Details]:
        if time is None and self.method.reads_time:
            time = tf.zeros_like(coarse[:, :1]) + np.full(2, _NO_TIME, np.float32)
        rows = self.scaling.apply(coarse, fine, memory, time, self.method.skips_absurd)
        judge = self.method.hindsight if self.hindsight else self.method.evidence
        evidence = judge(rows, memory)

        present = memory.delay("present", tf.reduce_max(rows.observed, axis=1), self.lookahead)
        started = tf.minimum(memory.total("started", present), 1)
        warm = memory.total("age", started) > self.method.warmup
        silent = tf.zeros_like(evidence.blame)
        # A method that knows of silence scores each channel; others only share out the blame.
        bar = tf.reduce_max(evidence.blame, axis=1, keepdims=True) / 2
        own = evidence.score[:, None] * evidence.blame / tf.maximum(2 * bar, 1e-30)
        if evidence.silent is not None:
            silent, bar, own = evidence.silent, self.threshold, evidence.blame
            present += tf.reduce_max(silent, axis=1)
        scorable = warm & (present > 0)

        anomaly = tf.cast(scorable & (evidence.score > self.threshold), tf.float32)
        alert, foremost = self._alerts(anomaly, evidence, scorable, memory)
        readings = Readings(
            score=tf.where(scorable, evidence.score, np.nan),
            anomaly=tf.cast(anomaly, tf.int32),
            alert=tf.cast(alert, tf.int32),
            channel=tf.argmax(foremost, axis=1, output_type=tf.int32),
            band=tf.where(warm[:, None, None], self.scaling.offsets(evidence.band), np.nan),
        )
        own = tf.where(scorable[:, None], own, np.nan)
        drift = away = tf.zeros_like(own)
        if evidence.drift is not None:
            drift, away = self.scaling.offsets(evidence.drift[..., None])[..., 0], evidence.away
        involved = (evidence.blame > bar) & (anomaly[:, None] > 0)
        return readings, Details(own, involved, silent > 0, drift, away)

    def _alerts(
        self, anomaly: tf.Tensor, evidence: Evidence, scorable: tf.Tensor, memory: Memory
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Also return the blame, which in an alert's row is that of the newly faulty channel."""
        if not self.alerting:
            return tf.zeros_like(anomaly), evidence.blame
        own = self.method.alerts(anomaly, evidence, self.threshold, memory)
        if own is None:
            signals = self._signals(evidence, scorable)
            return alerts(anomaly, signals, self.lookahead, memory), evidence.blame
        is_alert = tf.reduce_max(own, axis=1) > 0
        return is_alert, tf.where(is_alert[:, None], own, evidence.blame)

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
