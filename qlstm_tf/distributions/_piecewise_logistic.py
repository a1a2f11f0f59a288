"""A logistic distribution, stretched piece by piece so that it passes through given quantiles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp
from scipy import special
from tensorflow_probability import distributions as tfd

Tensor = Any


class PiecewiseLogistic(tfd.AutoCompositeTensorDistribution):
    """A value is a rising, piecewise linear function of standard logistic log-odds.

    A piece lies between two neighbouring quantiles; the first and the last have no outer end.
    """

    def __init__(
        self,
        values: Tensor,
        quantiles: Sequence[float],
        validate_args: bool = False,
        allow_nan_stats: bool = True,
        name: str = "PiecewiseLogistic",
    ) -> None:
        parameters = dict(locals())
        self._values, self._quantiles = tf.convert_to_tensor(values), tuple(quantiles)
        super().__init__(
            dtype=self._values.dtype,
            reparameterization_type=tfd.FULLY_REPARAMETERIZED,
            validate_args=validate_args,
            allow_nan_stats=allow_nan_stats,
            parameters=parameters,
            name=name,
        )

    @classmethod
    def _parameter_properties(cls, dtype: Any, num_classes: Any = None) -> dict[str, Any]:
        return {"values": tfp.util.ParameterProperties(event_ndims=1)}

    @property
    def values(self) -> Tensor:
        return self._values

    @property
    def quantiles(self) -> tuple[float, ...]:
        return self._quantiles

    def _event_shape(self) -> tf.TensorShape:
        return tf.TensorShape([])

    def _event_shape_tensor(self) -> Tensor:
        return tf.constant([], tf.int32)

    def _cdf(self, x: Tensor) -> Tensor:
        return tf.sigmoid(self._log_odds_and_slope(x)[0])

    def _log_cdf(self, x: Tensor) -> Tensor:
        return tf.math.log_sigmoid(self._log_odds_and_slope(x)[0])

    def _survival_function(self, x: Tensor) -> Tensor:
        return tf.sigmoid(-self._log_odds_and_slope(x)[0])

    def _log_survival_function(self, x: Tensor) -> Tensor:
        return tf.math.log_sigmoid(-self._log_odds_and_slope(x)[0])

    def _log_prob(self, x: Tensor) -> Tensor:
        log_odds, slope = self._log_odds_and_slope(x)
        return tf.math.log_sigmoid(log_odds) + tf.math.log_sigmoid(-log_odds) - tf.math.log(slope)

    def _quantile(self, p: Tensor) -> Tensor:
        return self._value_at(tf.math.log(p) - tf.math.log1p(-p))

    def _sample_n(self, n: Tensor, seed: Any = None) -> Tensor:
        standard = tfd.Logistic(tf.zeros(self.batch_shape_tensor(), self.dtype), 1)
        return self._value_at(standard.sample(n, seed))

    def _mean(self) -> Tensor:
        knots, (starts, slopes) = special.logit(self._quantiles), self._pieces()
        # Standard logistic log-odds pass a knot k by log(1 + exp(-k)) on average.
        beyond = np.r_[-knots[0], np.logaddexp(0, -knots[1:-1]), 0]
        return starts[..., 0] + tf.reduce_sum(slopes * -np.diff(beyond), axis=-1)

    def _pieces(self) -> tuple[Tensor, Tensor]:
        """Each piece's first value, and how far the value rises for a unit of log-odds."""
        # Sorting has no place for a NaN, so one makes all of its neighbours unknown.
        unknown = tf.reduce_any(tf.math.is_nan(self._values), axis=-1, keepdims=True)
        values = tf.where(unknown, tf.constant(np.nan, self.dtype), tf.sort(self._values))
        starts, limits = values[..., :-1], np.finfo(self.dtype.as_numpy_dtype)
        slopes = (values[..., 1:] - starts) / np.diff(special.logit(self._quantiles))
        # Equal quantiles make a piece as narrow as rounding, whose density is still finite.
        return starts, tf.maximum(slopes, limits.eps * tf.abs(starts) + np.sqrt(limits.tiny))

    def _knots(self) -> Tensor:
        """The log-odds at which each piece starts."""
        return tf.constant(special.logit(self._quantiles[:-1]), self.dtype)

    def _log_odds_and_slope(self, x: Tensor) -> tuple[Tensor, Tensor]:
        starts, slopes = self._pieces()
        start, slope, knot = _of_piece(x, starts, (starts, slopes, self._knots()))
        return knot + (x - start) / slope, slope

    def _value_at(self, log_odds: Tensor) -> Tensor:
        knots = self._knots()
        start, slope, knot = _of_piece(log_odds, knots, (*self._pieces(), knots))
        return start + slope * (log_odds - knot)


def _of_piece(x: Tensor, edges: Tensor, tables: Sequence[Tensor]) -> list[Tensor]:
    """Each table's entry for the piece that holds `x`. Unlike a gather, this broadcasts."""
    piece = tf.reduce_sum(tf.cast(x[..., None] >= edges[..., 1:], tf.int32), axis=-1)
    chosen = tf.one_hot(piece, edges.shape[-1], dtype=edges.dtype)
    return [tf.reduce_sum(chosen * table, axis=-1) for table in tables]
