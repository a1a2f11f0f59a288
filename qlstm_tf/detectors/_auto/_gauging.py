"""Putting each kind of evidence on a common scale, from how it varies in training."""

import numpy as np
from scipy import ndimage, signal

from qlstm_tf.detectors._auto._learning import Arrays, Learned, is_switch
from qlstm_tf.detectors._training_data import TrainingData
from qlstm_tf.scoring._auto._measures import KINDS, Measures, Scales, measure
from qlstm_tf.scoring._auto._method import combine, common_units, mixed, raw_signals, rows_per_call
from qlstm_tf.scoring._auto._windows import POINTS
from qlstm_tf.scoring._runner import collect

# Each kind's weight in the causal score and in the one with hindsight. A window goes on showing a
# fault that has ended, so it counts for less until hindsight can move its evidence back.
_MIX = {
    "point": (1, 0.3),
    "errors": (0.1, 0.4),
    "level": (1.2, 0.02),
    "long_level": (1.8, 0.06),
    "stillness": (0.3, 1.5),
    "short_shape": (0.05, 0.4),
    "long_shape": (0.3, 2),
    "rebuild": (0.1, 1.5),
    "season": (0.2, 0.15),
    "relation": (0.2, 0.05),
}
_LEVELS = [KINDS.index("level"), KINDS.index("long_level")]
_RELATION = KINDS.index("relation")
# A level is half trusted once training holds this many independent looks at it.
_LOOKS = 100
_BAND_COVERAGE = 0.99


def gauge(data: TrainingData, scales: Scales, learned: Learned) -> Arrays:
    """Return the learned weights together with all that turns measures into a score."""
    channels = data.scaled.shape[1]
    weights = learned.weights | {"band_stretch": np.ones(channels, np.float32)}
    found = collect(
        lambda rows, memory: measure(weights, scales, rows, memory)._asdict(),
        data.scaled,
        data.observed,
        rows_per_call(channels),
    )
    measures = Measures(**{name: rows[POINTS:] for name, rows in found.items()})
    # A constant has no steps to measure by.
    step = weights["step"] + 0.2 * (np.ptp(data.scaled, axis=0) == 0)

    weights["band_stretch"] = _band_stretch(measures, data.observed[POINTS:])
    weights["usual"], weights["gain"] = _usual_and_gain(
        measures, learned, data.scaled, step, scales
    )
    mix = np.array([_MIX[kind] for kind in KINDS], np.float32)
    weights["causal_mix"], weights["hindsight_mix"] = np.ascontiguousarray(mix.T)

    units = common_units(weights, measures)
    # Without a floor, a signal that happened to stay at 0 would make news of anything.
    floors = np.column_stack(
        [0.03 * step] * measures.extremes.shape[2] + [np.full(channels, 0.3)] * 2
    )
    weights["signal_gain"] = 1 / (raw_signals(measures, units).numpy().max(axis=0) + floors)
    switches = is_switch(data.scaled) & (channels > 1)
    strength = mixed(units, np.maximum(*mix.T)) * ~switches
    peak = combine(weights, strength, measures.value)[0].numpy().max()
    # A heavy tail lifts the threshold, so novelty must weigh more to reach it.
    weights["novelty_mix"] = np.array([np.clip(peak / 3, 1, 10)])
    if switches.any():
        weights["switch_states"] = np.stack([data.scaled.min(axis=0), data.scaled.max(axis=0)])
        ceilings = np.array([[1.5], [max(4, 1.5 * peak)]])
        weights["switch_damping"] = switches / ceilings**2
    return {name: np.asarray(array, np.float32) for name, array in weights.items()}


def _usual_and_gain(
    measures: Measures, learned: Learned, scaled: np.ndarray, step: np.ndarray, scales: Scales
) -> tuple[np.ndarray, np.ndarray]:
    usual, spread = np.zeros((2, len(step), len(KINDS)), np.float32)
    for channel, kind in np.ndindex(usual.shape):
        trust = measures.trust[:, channel, kind]
        sample = measures.raw[trust >= trust.max() / 2, channel, kind]
        fresh = learned.fresh_distances.get(KINDS[kind])
        if fresh is not None and np.isfinite(fresh[:, channel]).any():
            sample = fresh[np.isfinite(fresh[:, channel]), channel]
        if kind in _LEVELS:
            # A level has too few independent values for a high quantile, so take it as Gaussian.
            # It counts from far out only, or long clusters would decide the false alarm rate.
            deviation = np.sqrt(np.square(sample).mean())
            usual[channel, kind], spread[channel, kind] = 2.9 * deviation, 0.55 * deviation
        else:
            median, high = np.quantile(sample, [0.5, 0.99])
            usual[channel, kind], spread[channel, kind] = median, high - 0.9 * median
        if KINDS[kind] == "point":
            # Otherwise a channel that is still but for rare jumps would drown out all the others.
            spread[channel, kind] = max(spread[channel, kind], sample.max() / 4)

    floors = {"stillness": 0.3, "short_shape": 0.03, "long_shape": 0.03, "rebuild": 0.03}
    spread += np.column_stack([floors.get(kind, 0.03 * step) + 0 * step for kind in KINDS])
    gain = 1 / spread
    span = max(scales.spans[_LEVELS[-1]], scales.cycle)
    gain[:, _LEVELS] *= _steadiness(scaled, span)[:, None]
    if "relations" in learned.weights:
        gain[:, _RELATION] *= _steadiness(scaled @ learned.weights["relations"], span)
    return usual, gain


def _steadiness(series: np.ndarray, span: int) -> np.ndarray:
    """Near 1 for a channel that often returns to its level, near 0 for one that drifts."""
    memory = _memory(series)
    # Drift can hide under a smooth cycle. Averaging shows it, but adds a memory of its own.
    hidden = _memory(ndimage.uniform_filter1d(series, span, axis=0)) - 0.35 * span
    memory = np.where(memory > 1, np.maximum(memory, hidden), memory)
    return 1 / (1 + np.square(_LOOKS * memory / len(series)))


def _memory(series: np.ndarray) -> np.ndarray:
    """The rows after which each channel's autocorrelation has fallen to 0.7."""
    centred = series - series.mean(axis=0)
    likeness = signal.fftconvolve(centred, centred[::-1], axes=0)[len(series) - 1 :]
    return np.argmax(likeness < 0.7 * likeness[0], axis=0)


def _band_stretch(measures: Measures, observed: np.ndarray) -> np.ndarray:
    """How much wider than the network's 80% band the one must be that holds 99% of rows."""
    lower, expected, upper = np.moveaxis(measures.band, 2, 0)
    error = (measures.value - expected) * observed
    room = np.where(error > 0, upper - expected, expected - lower)
    return np.maximum(np.quantile(np.abs(error) / (room + 1e-9), _BAND_COVERAGE, axis=0), 1)
