"""From AutoDetector's scores to the few alerts that a person should get."""

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._maths import bounded, flag
from qlstm_tf.detectors._auto._part import Weight
from qlstm_tf.scoring._memory import Memory

# An alert is so many times rarer than a flag, were the scores' tail a Gaussian's. A file is
# searched with more kinds of evidence, and nothing in it is urgent.
_RARER, _RARER_WITH_HINDSIGHT = 100, 5000
# So many grave incidents alert however alike they are, and so many near a record. Both counts are
# half forgotten in 3,000 rows.
_ALWAYS_TOLD, _HABIT_FADE = np.array([4, 8], np.float32), 0.5 ** (1 / 3000)
# An incident with this nearness counts as near a record. After too many, a record must be clearer
# by the second share for each one more, up to the third.
_NEARLY, _MARGIN_STEP, _MOST_MARGIN = 0.8, 0.25, 0.5
# An incident alerts again if it turns so many times as bad as it was a few rows before.
_ESCALATION, _ESCALATION_ROWS = 2.0, 16


def alarm_level(threshold: Weight, hindsight: bool = False) -> Weight:
    """The surprise above which an incident alerts."""
    rarer = _RARER_WITH_HINDSIGHT if hindsight else _RARER
    return (threshold * threshold + float(2 * np.log(rarer))) ** 0.5


def alerts(
    anomaly: tf.Tensor, signals: tf.Tensor, threshold: Weight, gap: Weight, memory: Memory
) -> tf.Tensor:
    """Return 1 at an incident's first news. Anomalous rows at most `gap` apart are one incident.

    `signals` are `[rows, 3]`: the plain surprise, the nearness to a record, and 1 in a silence.
    """
    surprise, record, silent = tf.unstack(signals * anomaly[:, None], 3, axis=1)
    is_quiet = 1 - anomaly
    quiet = memory.delay("was_quiet", memory.recur("quiet", is_quiet, is_quiet), 1)
    # What follows a silence is a matter of its own.
    goes_on = flag(quiet < gap) * flag(silent >= memory.delay("was_silent", silent, 1))

    def earlier(name: str, marks: tf.Tensor) -> tf.Tensor:
        """Whether an earlier row of this incident is marked."""
        keep = goes_on if marks.shape.rank == 1 else goes_on[:, None]
        return keep * memory.delay(f"was_{name}", memory.fading_max(name, keep, marks), 1)

    reasons = flag(tf.stack([surprise - alarm_level(threshold), record - _NEARLY], axis=1) > 0)
    habits = memory.recur("habits", _HABIT_FADE, reasons * (1 - earlier("reasons", reasons)))
    graves, records = tf.unstack(habits - _ALWAYS_TOLD, 2, axis=1)
    is_record = flag(record - 1 > bounded(_MARGIN_STEP * records, 0.0, _MOST_MARGIN))
    news = tf.maximum(reasons[:, 0] * flag(graves < 0), tf.maximum(is_record, silent))

    worst = memory.fading_max("worst", goes_on, surprise)
    before = memory.windows("worsts", worst, _ESCALATION_ROWS + 1)
    last, first = before[:, -2], before[:, 0]
    is_worse = (surprise > _ESCALATION * last) & (first * _ESCALATION > last)
    return news * tf.maximum(1 - earlier("told", news), flag(is_worse))
