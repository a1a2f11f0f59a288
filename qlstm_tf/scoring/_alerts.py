"""From anomalous rows to the few alerts that a person should get."""

import tensorflow as tf

from qlstm_tf.scoring._memory import Memory

# Anomalous rows this close together belong to one incident.
INCIDENT_GAP = 30
_RECORD_MARGIN = 1.05
_RECORD_HALF_LIFE = 5000


def alerts(anomaly: tf.Tensor, signals: tf.Tensor, memory: Memory) -> tf.Tensor:
    """Return 1 for an anomalous row that sets a record, unless a recent row did too."""
    flagged = signals * anomaly[:, None]
    record = memory.fading_max("record", 0.5 ** (1 / _RECORD_HALF_LIFE), flagged)
    news = flagged - _RECORD_MARGIN * memory.delay("last_record", record, 1)
    news = tf.cast(tf.reduce_max(news, axis=1) > 0, tf.float32)
    recent = memory.windows("news", news, INCIDENT_GAP + 1)
    return news * tf.cast(tf.reduce_sum(recent, axis=1) < 1.5, tf.float32)
