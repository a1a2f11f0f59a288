"""Evidence from the next value's quantiles: an autoregression, corrected by a PEF-LSTM."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._maths import FINEST, bounded, flag, positive, robust_regression
from qlstm_tf.detectors._auto._part import Part, Weight
from qlstm_tf.detectors._auto._series import at_rows, joined
from qlstm_tf.detectors._auto.norm._norm import Normal
from qlstm_tf.detectors._auto.norm._spread import STEP_SIGMAS
from qlstm_tf.detectors._auto.readings._clock import Moment
from qlstm_tf.detectors._auto.readings._readings import Reading, Readings
from qlstm_tf.models._corrector import build_corrector
from qlstm_tf.models._training import Schedule, train
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._networks import extract_weights, run_qlstm

LAGS = 32
# Noise is the mean size of so many errors, in which one counts for so many usual ones at most.
NOISE_SPAN, MOST_NOISE = 27, 4.0
MEAN_TO_SIGMA = 1.25
_ROWS_A_LAG, _MOST_EXAMPLES = 16, 12_000
# The LSTM reads the last 64 rows, as heights above the newest, in so many steps of so many rows.
_STEPS, _PATCH, _UNITS = 2, 32, 12
_CONTEXT = _STEPS * _PATCH
_SCHEDULE = Schedule(
    epochs=12,
    batch_size=128,
    learning_rate=2e-2,
    patience=3,
    min_epoch_steps=32,
    max_epoch_steps=32,
    xla=False,
)
_FEWEST_NETWORK_EXAMPLES = 300
# The errors of a busy hour stay among the lags for a while.
_WIDTH_FADE = 0.93
_GROWTHS = np.linspace(0, 1, 5)
# After a gap the forecast is unsure, by so many missing steps at most, and less so with each row.
# After several, a share of that fades slowly, as the gap stays among the lags.
_LONGEST_GAP, _LASTING_SHARE = 8.0, 0.6
_RECOVERY = np.array([0.85, 0.955], np.float32)
# Any factor would do: the powers of it count the rows since a switch.
_SWITCH_FADE = 0.9
View = tuple[Reading, Normal, Moment, Readings]


class Miss(NamedTuple):
    """`[rows, channels]`."""

    error: tf.Tensor  # from the median forecast, in the units of a `Reading`
    scale: tf.Tensor  # what an ordinary error would be here


class _Linear(NamedTuple):
    moves: tf.Tensor  # [rows, channels, _CONTEXT], oldest first
    swing: tf.Tensor  # the row before, from its level
    change: tf.Tensor  # from the row before
    error: tf.Tensor
    scale: tf.Tensor
    uncertainty: tf.Tensor  # what gaps add to the error, in scales


@dataclass(frozen=True, eq=False)
class Network(Part):
    kernel: Weight
    recurrent_kernel: Weight
    bias: Weight
    alpha: Weight
    head_kernel: Weight
    head_bias: Weight

    @classmethod
    def of(cls, model: Any) -> "Network":
        weights = extract_weights(model)
        return cls(*(weights[name] for name in _NETWORK_NAMES))

    def quantiles(self, inputs: tf.Tensor) -> tf.Tensor:
        weights = dict(zip(_NETWORK_NAMES, vars(self).values(), strict=True))
        return run_qlstm(weights, tf.reshape(inputs, [-1, _STEPS, _PATCH]), "pef")


_NETWORK_NAMES = (
    *(f"lstm_0/{name}" for name in ("kernel", "recurrent_kernel", "bias", "alpha")),
    *("head/kernel", "head/bias"),
)


@dataclass(frozen=True, eq=False)
class Forecast(Part):
    """Each weight has two sets: for the reading itself, and for it less the norm's fixed part."""

    network: Network | None
    coefficients: Weight  # [2, channels, LAGS]
    drift: Weight  # [2, channels]
    noise: Weight  # [2, channels]: the mean error
    move: Weight  # [2, channels]: the mean change from row to row
    uses_norm: Weight  # [channels]: which set serves where the norm is known
    typical: Weight  # [channels]: the norm's usual deviation
    reach: Weight  # [channels]: how far a row usually lies from others in the LSTM's context
    growth: Weight  # [channels]: the power of the norm's deviation that errors grow with

    def miss(
        self, reading: Reading, normal: Normal, moment: Moment, readings: Readings, memory: Memory
    ) -> Miss:
        linear = self._linear(reading, normal, moment, readings, memory)
        error, variance = linear.error, 1.0
        if self.network is not None:
            quantiles = self.network.quantiles(self._inputs(linear))
            lower, middle, upper = tf.unstack(tf.reshape(quantiles, [-1, error.shape[1], 3]), 3, 2)
            error -= middle * linear.scale * reading.seen
            # The root of the width: dividing by all of it would let a noisy fault excuse itself.
            variance = 0.2 + (upper - lower) / 4
        return Miss(error, linear.scale * tf.sqrt(variance + tf.square(linear.uncertainty)))

    def of(self, channels: list[int]) -> "Forecast":
        """The forecast of these channels alone."""
        pairs = (w[:, channels] for w in (self.coefficients, self.drift, self.noise, self.move))
        others = (w[channels] for w in (self.uses_norm, self.typical, self.reach, self.growth))
        return Forecast(self.network, *pairs, *others)

    @classmethod
    def fit_linear(cls, view: View, runs: list[slice], typical: Weight) -> "Forecast":
        reading, normal, _, readings = view
        age = np.concatenate([np.arange(run.stop - run.start) for run in runs])
        rows, channels = reading.value.shape
        lags = int(np.clip(min(rows // _ROWS_A_LAG, age.max() // 2), 1, LAGS))
        coefficients, drift, noise, move = np.zeros((2, channels, LAGS)), *np.ones((3, 2, channels))
        for which in range(2):
            steps = np.diff(reading.value - which * normal.fixed, axis=0)[age[1:] > 0]
            move[which] = np.abs(readings.wrapped(steps)).mean(axis=0) + FINEST
        ones, zeros = np.ones(channels), np.zeros(channels)
        blank = cls(None, coefficients, 0 * drift, noise, move, zeros, typical, ones, zeros)
        for which in range(2):
            trial = replace(blank, uses_norm=np.full(channels, which))
            linear = trial._by_run(view, runs)
            moves, change = linear.moves.numpy(), linear.change.numpy()
            for c in range(channels):
                if which and not normal.fixed[:, c].any():
                    coefficients[1, c], drift[1, c], noise[1, c] = coefficients[0, c], 0, np.inf
                    continue
                chosen = np.flatnonzero(reading.seen[:, c] * (age >= lags))
                chosen = chosen[:: len(chosen) // _MOST_EXAMPLES + 1]
                inputs = moves[chosen, c, -lags:].astype(float)
                solution = robust_regression(inputs, change[chosen, c])
                coefficients[which, c, -lags:], drift[which, c] = solution[:-1], solution[-1]
                errors = change[chosen, c] - inputs @ coefficients[which, c, -lags:] - solution[-1]
                noise[which, c] = _usual_size(errors) * (1 + lags / max(len(chosen), 1))
        uses_norm = noise[1] < noise[0]
        floor = np.maximum(np.maximum(readings.step, readings.burst) / STEP_SIGMAS, FINEST)
        noise = np.maximum(np.where(np.isfinite(noise), noise, noise[0]), floor)
        even = cls(None, coefficients, drift, noise, move, uses_norm, typical, ones, zeros)
        linear = even._by_run(view, runs)
        errors, reach = linear.error.numpy(), np.std(_heights(linear.moves), axis=(0, 2))
        columns = zip(errors.T, (normal.sigma / typical).T, reading.seen.T * age > 0, strict=True)
        growth, gain = np.transpose([_growth(e[seen], wide[seen]) for e, wide, seen in columns])
        noise = np.maximum(noise * gain, floor)
        return replace(even, growth=growth, noise=noise, reach=np.maximum(reach, floor))

    def with_network(
        self,
        view: View,
        runs: list[slice],
        seed: int,
        progress: Callable[[float], None],
    ) -> tuple["Forecast", dict[str, dict[str, list[Any]]]]:
        """Train the PEF-LSTM on the errors of all channels that vary. Also returns its history."""
        linear = self._by_run(view, runs)
        inputs = self._inputs(linear).numpy().reshape(-1, _STEPS, _PATCH)
        errors = np.clip(linear.error / linear.scale, -30, 30)
        usable = (view[0].seen > 0) & (np.median(np.abs(errors), axis=0) > 0.05)
        for run in runs:
            usable[run][:LAGS] = False
        cells = np.flatnonzero(usable)
        if len(cells) < _FEWEST_NETWORK_EXAMPLES:
            return self, {}
        # The last fifth of each of four stretches chooses the best epoch.
        is_held_out = (4 * np.arange(len(cells)) / len(cells)) % 1 >= 0.8
        trained = train(
            build_corrector,
            {"steps": _STEPS, "features": _PATCH, "units": _UNITS},
            lambda chosen: (inputs[chosen], errors.reshape(-1, 1)[chosen]),
            cells[~is_held_out],
            cells[is_held_out],
            seed=seed,
            schedule=_SCHEDULE,
            progress=progress,
        )
        history = {trained.model.name: trained.history}
        return replace(self, network=Network.of(trained.model)), history

    def _by_run(self, view: View, runs: list[slice]) -> _Linear:
        parts = [at_rows(view[:3], run) for run in runs]
        return joined([self._linear(r, n, m, view[3], Memory()) for r, n, m in parts], axis=0)

    def _linear(
        self, reading: Reading, normal: Normal, moment: Moment, readings: Readings, memory: Memory
    ) -> _Linear:
        which = self.uses_norm * normal.informed

        def chosen(pair: tf.Tensor) -> tf.Tensor:
            return pair[0] + which * (pair[1] - pair[0])

        # Errors grow with the norm's own spread, as a busy hour's do.
        width = tf.pow(normal.sigma / self.typical, self.growth)
        scale = chosen(self.noise) * memory.fading_max("forecast_width", _WIDTH_FADE, width)
        move = chosen(self.move)
        now = memory.hold("forecast_value", reading.seen, reading.value - which * normal.fixed)
        has_past = memory.delay("forecast_past", memory.hold("begun", *[reading.seen] * 2), 1)
        # The two sets read different series, so the one's past is none of the other's.
        switches = flag(which != memory.delay("forecast_set", which, 1))
        has_past *= 1 - switches
        before = memory.delay("forecast_last", now, 1)
        step = readings.wrap(now - before) * has_past
        # Only this row shows whether the one before was a lone spike. If so it is cut down, and
        # counts once instead of in every forecast that reads it.
        last = memory.delay("forecast_step", step, 1)
        spike = last - bounded(
            last, tf.minimum(last + step, 0) - 2 * move, tf.maximum(last + step, 0) + 2 * move
        )
        cleaned = last - spike + memory.delay("forecast_spike", spike, 1)
        moves = tf.transpose(memory.windows("forecast_moves", cleaned, _CONTEXT), [0, 2, 1])
        switched = memory.fading_max("forecast_switch", _SWITCH_FADE, switches)
        moves *= flag(switched[..., None] < _SWITCH_FADE ** (np.arange(_CONTEXT)[::-1] + 0.5))
        lagged = moves[..., -LAGS:]
        guesses = [tf.reduce_sum(lagged * self.coefficients[k], axis=2) for k in range(2)]
        error = (step + spike - chosen(guesses) - chosen(self.drift)) * reading.seen

        missing = 1 - reading.seen
        gap = memory.delay("forecast_gap", memory.recur("missing", missing, missing), 1)
        gap += positive(moment.elapsed[:, None] - 1.5)
        gap = tf.minimum(gap + _LONGEST_GAP * (1 - has_past), _LONGEST_GAP)
        spreads = tf.stack([gap, _LASTING_SHARE * (gap - 1)], axis=2) * (move / scale)[..., None]
        unsure = tf.reduce_max(memory.fading_max("unsure", _RECOVERY, positive(spreads)), axis=2)
        swing = (before - spike - normal.level) * has_past
        return _Linear(moves, swing, step + spike, error, scale, unsure)

    def _inputs(self, linear: _Linear) -> tf.Tensor:
        """Return `[rows, channels, _CONTEXT]`."""
        heights = tf.concat([_heights(linear.moves[..., 1:]), linear.swing[..., None]], axis=2)
        # Squashed, so that a fault cannot push the network far outside what it trained on.
        return 3 * heights / (4 * self.reach[:, None] + tf.abs(heights))


def _heights(moves: tf.Tensor) -> tf.Tensor:
    """How far the newest row lies above the one before each move."""
    count = moves.shape[2]
    # Several times faster than `tf.cumsum`.
    heights = tf.matmul(tf.reshape(moves, [-1, count]), np.tri(count, dtype=np.float32))
    return tf.reshape(heights, [-1, *moves.shape[1:]])


def forecast_floors(channels: int) -> np.ndarray:
    """The least deviations of the errors, and of their mean size."""
    return np.tile([1, 0.75 / np.sqrt(NOISE_SPAN)], (channels, 1))


def _usual_size(errors: np.ndarray) -> float:
    sizes = np.abs(errors)
    return float(np.minimum(sizes, np.quantile(sizes, 0.98)).mean()) if len(sizes) else 1


def _growth(errors: np.ndarray, widths: np.ndarray) -> tuple[float, float]:
    """The power of `widths` that suits the errors best, and the factor for their usual size."""
    sizes = [_usual_size(errors / widths**power) + 1e-12 for power in _GROWTHS]
    # The likelihood of errors that fall off exponentially.
    best = np.argmin(np.log(sizes) + _GROWTHS * np.log(widths).sum() / max(len(widths), 1))
    return _GROWTHS[best], sizes[best] / sizes[0]
