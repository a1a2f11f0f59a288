"""From AutoDetector's scores to the few alerts that a person should get."""

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._maths import flag
from qlstm_tf.detectors._auto._part import Weight
from qlstm_tf.scoring._memory import Memory

# An alert is so many times rarer than a flag, were the scores' tail a Gaussian's.
_RARER = 5000
# The highest score so far is half forgotten in so many rows, and the count of incidents in so many.
_RECORD_FADE, _HABIT_FADE = 0.5 ** (1 / 6000), 0.5 ** (1 / 3000)
# An incident must reach a share of the record, which grows with each before it but the first.
_BAR_STEP, _HIGHEST_BAR = 0.4, 1.2
# An incident alerts again if it turns so many times as bad as it was a few rows before.
_ESCALATION, _ESCALATION_ROWS = 2.0, 16


def alarm_level(threshold: Weight) -> Weight:
    """The score above which an incident alerts."""
    return (threshold * threshold + float(2 * np.log(_RARER))) ** 0.5


def alerts(
    anomaly: tf.Tensor, score: tf.Tensor, threshold: Weight, gap: Weight, memory: Memory
) -> tf.Tensor:
    """Return 1 at an incident's first news. Anomalous rows at most `gap` apart are one incident."""
    score *= anomaly
    quiet = memory.delay("was_quiet", memory.recur("quiet", 1 - anomaly, 1 - anomaly), 1)
    goes_on = flag(quiet < gap)
    is_grave = flag(score > alarm_level(threshold))
    was_grave = goes_on * memory.delay(
        "was_grave", memory.fading_max("grave", goes_on, is_grave), 1
    )
    habit = memory.recur("habit", _HABIT_FADE, is_grave * (1 - was_grave))

    record = memory.delay("last_record", memory.fading_max("record", _RECORD_FADE, score), 1)
    # Held at its value before the incident, the record cannot keep pace with a slow climb.
    record = memory.hold("old_record", 1 - goes_on, record)
    share = tf.minimum(_BAR_STEP * tf.nn.relu(habit - 2), _HIGHEST_BAR)
    news = is_grave * flag(score > share * record)

    told = goes_on * memory.delay("was_told", memory.fading_max("told", goes_on, news), 1)
    worst = memory.fading_max("worst", goes_on, score)
    before = memory.windows("worsts", worst, _ESCALATION_ROWS + 1)
    is_worse = (score > _ESCALATION * before[:, -2]) & (before[:, 0] * _ESCALATION > before[:, -2])
    return news * tf.maximum(1 - told, flag(is_worse))
