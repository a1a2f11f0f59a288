"""Evidence from the distance to the norm, over one row and over many."""

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._grades import GROSS
from qlstm_tf.detectors._auto._maths import bounded, centred_mean
from qlstm_tf.detectors._auto._part import Weight
from qlstm_tf.detectors._auto.evidence._usual import PEAK
from qlstm_tf.detectors._auto.norm._spread import STEP_SIGMAS
from qlstm_tf.detectors._auto.readings._readings import Readings
from qlstm_tf.scoring._memory import Memory

SPANS = (1, 3, 9, 27, 81)
# A row counts in a mean for so many deviations at most, or a spike would pass for a lasting fault.
_MOST_IN_MEAN = 6.0


def floors(readings: Readings, typical: np.ndarray, learns: bool) -> np.ndarray:
    """The least deviation of each channel's means: that of independent rows, or its resolution."""
    spans = np.array(SPANS)
    # Bursts are rare, so their means settle slowly; but they do, as a count has no last digit.
    is_sparse = (readings.burst > 0)[:, None]
    coarse = np.minimum(readings.step / STEP_SIGMAS / typical, 1)[:, None]
    if not learns:
        # Where any drift counts, so does one that only shows in how the last digit flickers.
        coarse = coarse * spans ** -(1 / 3)
    return np.where(is_sparse, spans ** -(1 / 3), np.maximum(0.9 / np.sqrt(spans), coarse))


def centred(scores: np.ndarray, span: int) -> np.ndarray:
    """The mean of the standard scores around each row; NaN where there is none."""
    if span == 1:
        return scores
    means = centred_mean(np.clip(scores, -_MOST_IN_MEAN, _MOST_IN_MEAN), span)
    return np.where(np.isnan(scores), np.nan, means)


def trailing(scores: tf.Tensor, sighted: tf.Tensor, peaks: Weight, memory: Memory) -> tf.Tensor:
    """Return `[rows, channels, SPANS]`: the standard score, and its fading means.

    What a shorter mean already shows beyond doubt is kept out of the longer ones, which would go
    on showing it after it has ended. `peaks` are the usual ones, `[channels, SPANS]`.
    """
    means, entering = [scores], sighted * bounded(scores, -_MOST_IN_MEAN, _MOST_IN_MEAN)
    for kind, span in enumerate(SPANS[1:]):
        shown = tf.abs(means[-1]) * (3 * PEAK / GROSS / peaks[:, kind])
        entering *= bounded(4 - shown, 0.0, 1.0)
        share = 2 / (span + 1)
        means.append(memory.recur(f"mean_{span}", 1 - share, share * entering))
    return tf.stack(means, axis=2)
