"""A fitted AutoDetector, as the shared scoring code and the model file see it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._live import Live
from qlstm_tf.detectors._auto._maths import flag
from qlstm_tf.detectors._auto._model import Model
from qlstm_tf.detectors._auto._part import Part
from qlstm_tf.detectors._auto._threshold import gaussian_threshold, least_threshold
from qlstm_tf.detectors._auto.events._alerts import alerts
from qlstm_tf.detectors._auto.events._incidents import as_incident, incidents
from qlstm_tf.detectors._auto.hindsight._review import review
from qlstm_tf.detectors._auto.hindsight._training import Hindsight
from qlstm_tf.detectors._auto.migration._relations import with_peers
from qlstm_tf.detectors._auto.migration._stages import migrated_stages
from qlstm_tf.detectors._auto.migration._states import format_2_slots, inherited_slots
from qlstm_tf.detectors._auto.readings._clock import DATED_SLOT
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._method import Evidence, Incident, Method
from qlstm_tf.scoring._scaling import Rows, Scaling
from qlstm_tf.scoring._state_identity import Predecessor, model_id


@dataclass(frozen=True, eq=False)
class Stages(Part):
    model: Model
    live: Live
    hindsight: Hindsight | None  # left out of the graph


@dataclass(frozen=True, eq=False)
class AutoMethod(Method):
    stages: dict[str, Any]
    sources: dict[str, list[int]] = field(default_factory=dict)  # by channel, as JSON has it
    format_2: dict[str, Any] | None = None  # if migrated: the id and the shapes of its old states

    reads_time = True
    skips_absurd = True
    reviews = True

    @classmethod
    def of(cls, stages: Stages, sources: Mapping[int, list[int]] | None = None) -> "AutoMethod":
        build, weights = stages.flatten()
        return cls(weights, build, {str(c): peers for c, peers in (sources or {}).items()})

    @classmethod
    def migrated(
        cls, build: dict[str, Any], weights: dict[str, np.ndarray], scaling: Scaling
    ) -> "AutoMethod":
        """From a file of format 2."""
        stages, sources = migrated_stages(build, weights), None
        if build["model"]["relations"] is not None:
            related = np.count_nonzero(weights["model/relations/contrasts"], axis=0) > 0
            stages, sources = with_peers(*stages, related, weights["hindsight/reference/residuals"])
        shapes = format_2_slots(build, weights)
        old_id = model_id("auto", {"stages": build}, shapes, scaling, weights)
        method = cls.of(Stages(*stages), sources)
        return replace(method, format_2={"model_id": old_id, "shapes": shapes})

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
        return self.parts.model.incident_gap

    @property
    def usual_step(self) -> float:
        clock = self.parts.model.clock
        return super().usual_step if clock is None else float(clock.step)

    @property
    def dated_slot(self) -> str | None:
        return DATED_SLOT if self.parts.model.norm.has_calendar.any() else None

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
    def peers(self) -> dict[int, list[int]]:
        return {int(c): peers for c, peers in self.sources.items()}

    @property
    def pattern_rows(self) -> int:
        assert self.parts.hindsight is not None
        return self.parts.hindsight.window

    @property
    def predecessor(self) -> Predecessor | None:
        return Predecessor(**self.format_2, inherit=inherited_slots) if self.format_2 else None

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
        flagged = anomaly[:, None] * flag(evidence.blame > threshold)
        return alerts(
            flagged, evidence.signals, threshold, self.incident_gap, self.parts.model.pause, memory
        )

    def incidents(self, readings: Mapping[str, np.ndarray], hindsight: bool) -> list[Incident]:
        is_foremost = readings["channel"][:, None] == np.arange(readings["involved"].shape[1])
        # A threshold may be so low that a row passes it though no channel does.
        is_unowned = (readings["anomaly"] > 0) & ~readings["involved"].any(axis=1)
        own = {"involved": readings["involved"] | (is_foremost & is_unowned[:, None])}
        if hindsight:
            own["channel_score"] = readings["excess"] + 1
        else:
            own["news"] = is_foremost & (readings["alert"][:, None] > 0)
        spans = incidents(
            {**readings, **own}, float(self.incident_gap), hindsight, self.parts.model.pause
        )
        return list(map(as_incident, spans))

    def review(
        self,
        scaling: Scaling,
        rows: tuple[np.ndarray, np.ndarray],
        threshold: float,
        fields: Sequence[str],
        progress: Callable[[float], None],
    ) -> dict[str, np.ndarray]:
        assert self.parts.hindsight is not None
        return review(
            self.parts.model, self.parts.hindsight, scaling, rows, threshold, fields, progress
        )
