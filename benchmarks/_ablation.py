"""AutoDetector with one part taken out."""

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto import AutoDetector
from qlstm_tf.detectors._fitted import score_both_ways
from qlstm_tf.detectors._training_data import hold_out, scale
from qlstm_tf.scoring._auto._measures import KINDS, measure
from qlstm_tf.scoring._auto._method import SIGNAL_KINDS, AutoMethod, combine, common_units, mixed
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._runner import collect
from qlstm_tf.scoring._scaling import Rows

PARTS = {
    "forecast errors": ("point", "errors"),
    "level": ("level", "long_level"),
    "stillness": ("stillness",),
    "nearest shape": ("short_shape", "long_shape"),
    "rebuild": ("rebuild",),
    "season": ("season",),
    "relation": ("relation",),
    "novelty": (),
}


class LinearDetector(AutoDetector):
    """The same evidence, with the autoregression alone in place of the PEF-LSTM."""

    _trains_network = False


def without(detector: AutoDetector, part: str, training: np.ndarray) -> AutoDetector:
    """Return a copy that lacks `part`, calibrated again on the same held-out rows."""
    weights = dict(detector._method.weights)
    weights["causal_mix"] = weights["causal_mix"] * _kept(part)
    weights["novelty_mix"] = weights["novelty_mix"] * np.float32(part != "novelty")
    weights["signal_gain"] = gain = weights["signal_gain"].copy()
    gain[:, -len(SIGNAL_KINDS) :] *= _kept(part)[SIGNAL_KINDS]

    reduced = copy.copy(detector)
    reduced._method, reduced._runners = replace(detector._method, weights=weights), {}
    held_out = hold_out(np.ones(len(training), bool), reduced.warmup_, reduced._learning_rows)
    normal = reduced._screen(training)[1]
    scores = score_both_ways(reduced._scaling, reduced._method, normal)
    reduced._keep_normal(scores, scores[held_out])
    return reduced.calibrate()


def hindsight_scores(
    detector: AutoDetector, values: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the scores without each part, all from one pass over the series."""
    method = detector._method
    assert isinstance(method, AutoMethod)

    def compute(rows: Rows, memory: Memory) -> dict[str, tf.Tensor]:
        measures = measure(method.weights, method.scales, rows, memory)
        units = method.units_by_cause(
            common_units(method.weights, measures), measures.trust, memory
        )
        value = memory.delay("late_value", measures.value, method.lookahead)
        mixes = {
            part: method.weights["hindsight_mix"] * _kept(part) for part in PARTS if PARTS[part]
        }
        return {p: combine(method.weights, mixed(units, mix), value)[0] for p, mix in mixes.items()}

    padded = np.pad(values, [(0, method.lookahead), (0, 0)], constant_values=np.nan)
    found = collect(compute, *scale(padded, detector._scaling), method.rows_per_call)
    for part, scores in found.items():
        scores = scores[method.lookahead :]
        scores[: method.warmup] = np.nan
        yield part, scores


def _kept(part: str) -> np.ndarray:
    return np.array([kind not in PARTS[part] for kind in KINDS], np.float32)
