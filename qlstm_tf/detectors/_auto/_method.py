"""A fitted AutoDetector, as the shared scoring code and the model file see it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._alerts import alerts
from qlstm_tf.detectors._auto._hindsight import Hindsight
from qlstm_tf.detectors._auto._live import Live
from qlstm_tf.detectors._auto._model import Model
from qlstm_tf.detectors._auto._part import Part
from qlstm_tf.detectors._auto._review import review
from qlstm_tf.detectors._auto._threshold import gaussian_threshold, least_threshold
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._method import Evidence, Method
from qlstm_tf.scoring._scaling import Rows, Scaling

# An incident is over after this share of the rows that make a change the norm.
_GAP_SHARE = 1 / 8


@dataclass(frozen=True, eq=False)
class Stages(Part):
    model: Model
    live: Live
    hindsight: Hindsight | None  # left out of the graph


@dataclass(frozen=True, eq=False)
class AutoMethod(Method):
    stages: dict[str, Any]

    reads_time = True
    reviews = True

    @classmethod
    def of(cls, stages: Stages) -> "AutoMethod":
        build, weights = stages.flatten()
        return cls(weights, build)

    @cached_property
    def parts(self) -> Stages:
        return Stages.restore(self.stages, self.weights)

    @property
    def warmup(self) -> int:
        return 0

    @property
    def rows_per_call(self) -> int:
        return self.parts.model.rows_per_call

    @property
    def incident_gap(self) -> Any:
        return _GAP_SHARE * self.parts.model.norm.level.patience

    @property
    def usual_step(self) -> float:
        clock = self.parts.model.clock
        return super().usual_step if clock is None else float(clock.step)

    @property
    def counters(self) -> list[int]:
        return [int(c) for c in np.flatnonzero(self.parts.model.readings.is_counter)]

    @property
    def angles(self) -> list[int]:
        return [int(c) for c in np.flatnonzero(self.parts.model.readings.turn)]

    @property
    def given(self) -> list[int]:
        return [int(c) for c in np.flatnonzero(self.parts.model.controls.judged == 0)]

    @property
    def pattern_rows(self) -> int:
        assert self.parts.hindsight is not None
        return self.parts.hindsight.window

    def least_threshold(self, rate: float) -> float:
        return least_threshold(rate)

    def threshold_for(self, normal_scores: np.ndarray, rate: float) -> float:
        return gaussian_threshold(normal_scores, rate)

    def for_graph(self) -> "AutoMethod":
        return AutoMethod.of(Stages(self.parts.model, self.parts.live, None))

    def evidence(self, rows: Rows, memory: Memory) -> Evidence:
        return self.parts.live.evidence(self.parts.model, rows, memory)

    def alerts(
        self, anomaly: tf.Tensor, evidence: Evidence, threshold: Any, memory: Memory
    ) -> tf.Tensor:
        return alerts(anomaly, evidence.signals, threshold, self.incident_gap, memory)

    def review(
        self,
        scaling: Scaling,
        rows: tuple[np.ndarray, np.ndarray],
        threshold: float,
        fields: Sequence[str],
    ) -> dict[str, np.ndarray]:
        assert self.parts.hindsight is not None
        return review(self.parts.model, self.parts.hindsight, scaling, rows, threshold, fields)
