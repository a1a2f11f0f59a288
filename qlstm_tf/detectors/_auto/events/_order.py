"""The causal score. Broad evidence ranks well and sharp has edges: one orders, the other flags."""

import tensorflow as tf

from qlstm_tf.detectors._auto._grades import FLAGGED
from qlstm_tf.detectors._auto._maths import ramp
from qlstm_tf.detectors._auto._part import Weight

# A surprise is its own score between these. Under them, where no usual threshold is, a row quickly
# gives way to stranger ones; over them it counts by its logarithm, as a wild row is no worse fault.
_KNEE, _SHOULDER = 3.6, 5.0
# The rows under the knee are ordered by strangeness, up to this score. The second gets halfway.
_CEILING, _HALF_STRANGE = 3.5, 0.15
# Up to this surprise the strangeness is added in, to order the flagged rows as well.
_FULLY_ADDED, _BROAD_WEIGHT = 4.5, 4.0


def subdued(surprise: Weight) -> tf.Tensor:
    plain, share = tf.minimum(surprise, _SHOULDER), tf.minimum(surprise / _KNEE, 1)
    return plain * share * tf.square(share) + tf.math.log(surprise - plain + 1)


def ordered(surprise: tf.Tensor, strange: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """From two `[rows, channels]` to the score of each row, and of each channel."""
    sharp, broad = subdued(surprise), strange
    if strange.shape[1] > 1:
        broad = tf.sqrt(tf.reduce_mean(tf.square(strange), axis=1, keepdims=True))
    own = sharp + ramp(sharp, FLAGGED, _FULLY_ADDED) * (_BROAD_WEIGHT * broad)
    filler = _CEILING * broad / (broad + _HALF_STRANGE)
    return tf.reduce_max(tf.maximum(own, filler), axis=1), own
