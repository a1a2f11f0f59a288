"""Many dropout draws of a network's quantiles as one distribution."""

from collections.abc import Sequence

import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp
from tensorflow_probability import distributions as tfd

from qlstm_tf.distributions._piecewise_logistic import PiecewiseLogistic, Tensor


class EvenMixture(tfd.MixtureSameFamily):
    """Adds quantiles, and an upper tail that keeps its digits where `1 - cdf` rounds to zero."""

    def _survival_function(self, x: Tensor) -> Tensor:
        return tf.exp(self._log_survival_function(x))

    def _log_survival_function(self, x: Tensor) -> Tensor:
        each = self.components_distribution.log_survival_function(x[..., None])
        return tfp.math.reduce_logmeanexp(each, axis=-1)

    def _quantile(self, p: Tensor) -> Tensor:
        """Bisect between the lowest and the highest of the components' own quantiles."""

        def halve(low: Tensor, high: Tensor) -> tuple[Tensor, Tensor]:
            middle = (low + high) / 2
            is_below = self.cdf(middle) < p
            return tf.where(is_below, middle, low), tf.where(is_below, high, middle)

        each = self.components_distribution.quantile(p[..., None])
        bounds = tf.reduce_min(each, axis=-1), tf.reduce_max(each, axis=-1)
        digits = np.finfo(self.dtype.as_numpy_dtype).nmant
        _, high = tf.while_loop(lambda *_: True, halve, bounds, maximum_iterations=digits)
        return tf.stop_gradient(high)


def mix_first_axis(values: Tensor, quantiles: Sequence[float]) -> EvenMixture:
    last = values.shape.rank - 1
    components = PiecewiseLogistic(tf.transpose(values, [*range(1, last), 0, last]), quantiles)
    even = tfd.Categorical(logits=tf.zeros(tf.shape(values)[:1], values.dtype))
    return EvenMixture(even, components)
