"""What the builders share: seeded layers and the way a model is compiled."""

from collections.abc import Sequence
from typing import Any

import keras
import numpy as np

from qlstm_tf._common._arguments import check_count, check_positive
from qlstm_tf.layers import PEF, PEFLSTM, MCDropout, QuantileHead
from qlstm_tf.layers._elliot import Elliot
from qlstm_tf.layers._maths import LEAKS, Tensor
from qlstm_tf.losses import quantile_loss
from qlstm_tf.models._metrics import BandCoverage, BandWidth


class SeededLayers:
    """Makes layers whose random draws all follow from one seed.

    With a seed, no global generator is touched. Without one, `keras.utils.set_random_seed` rules.
    """

    def __init__(self, seed: int | None) -> None:
        self._rng = None if seed is None else np.random.default_rng(check_count("seed", seed, 0))

    def lstm(self, units: int, name: str, **options: Any) -> PEFLSTM:
        return PEFLSTM(
            units,
            kernel_initializer=self._glorot(),
            recurrent_initializer=keras.initializers.Orthogonal(seed=self._next_seed()),
            seed=self._next_seed(),
            name=name,
            **options,
        )

    def dense(self, units: int, name: str, deep: bool = False) -> keras.layers.Dense:
        # From Glorot weights, the signal dies out in a deep stack of narrow rectifiers.
        start = keras.initializers.Orthogonal(2**0.5, self._next_seed()) if deep else self._glorot()
        return keras.layers.Dense(units, kernel_initializer=start, name=name)

    def dropout(self, rate: float, name: str, **options: Any) -> MCDropout:
        return MCDropout(rate, seed=self._next_seed(), name=name, **options)

    def training_dropout(self, rate: float, name: str) -> keras.layers.Dropout:
        return keras.layers.Dropout(rate, seed=self._next_seed(), name=name)

    def head(self, quantiles: Sequence[float], channels: int, name: str = "head") -> QuantileHead:
        return QuantileHead(quantiles, channels, kernel_initializer=self._glorot(), name=name)

    def _glorot(self) -> keras.initializers.Initializer:
        return keras.initializers.GlorotUniform(seed=self._next_seed())

    def _next_seed(self) -> int | None:
        return None if self._rng is None else int(self._rng.integers(1, 10**9))


def forecast_count(channels: int, steps: int | None) -> int:
    return channels * (1 if steps is None else check_count("steps", steps))


def by_step(outputs: Tensor, steps: int | None) -> Tensor:
    """Turn `[batch, steps * channels, quantiles]` into `[batch, steps, channels, quantiles]`."""
    if steps is None:
        return outputs
    _, series, levels = outputs.shape
    return keras.layers.Reshape((int(steps), series // int(steps), levels), name="by_step")(outputs)


def activation_layer(activation: str, alpha: float, name: str) -> keras.layers.Layer:
    if activation == "pef":
        return PEF(alpha, name=name)
    if activation in LEAKS:
        return keras.layers.LeakyReLU(LEAKS[activation], name=name)
    if activation == "elliot":
        return Elliot(name=name)
    return keras.layers.Activation(activation, name=name)


def compile_model(
    model: keras.Model, quantiles: Sequence[float], learning_rate: float, loss: Any = None
) -> keras.Model:
    """Compile with Adam, XLA and many steps a call; by default for the pinball loss."""
    has_band = loss is None and len(quantiles) > 1
    model.compile(
        optimizer=keras.optimizers.Adam(check_positive("learning_rate", learning_rate)),
        loss=loss or quantile_loss(quantiles),
        metrics=[BandCoverage(), BandWidth()] if has_band else None,
        jit_compile=True,
        steps_per_execution=32,
    )
    return model
