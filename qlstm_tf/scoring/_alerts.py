"""From anomalous rows to the few alerts that a person should get."""

import tensorflow as tf

from qlstm_tf.scoring._memory import Memory

# Anomalous rows this close together belong to one incident.
INCIDENT_GAP = 40
RECORD_FADE = 0.5 ** (1 / 6000)
# A record is read this many rows late where a climb must pass it by a margin.
RECORD_LAG = 16
_HABIT_FADE = 0.5 ** (1 / 4000)
# The bar, as a share of the record: at first, added by each repeat, and at most.
_FIRST_BAR, _BAR_STEP, _HIGHEST_BAR = 0.8, 0.17, 1.3
# In units of the training's peak: the least that is news, and what is news even after far worse.
_LEAST, _GRAVE = 1.15, 2.0
_ESCALATION = 1.5


def alerts(anomaly: tf.Tensor, signals: tf.Tensor, lookahead: int, memory: Memory) -> tf.Tensor:
    """Return 1 at an incident's first news, and again only if it turns much worse."""
    record = memory.delay("last_record", memory.fading_max("record", RECORD_FADE, signals), 1)
    signals *= anomaly[:, None]
    goes_on = _recently("anomaly", anomaly, INCIDENT_GAP, memory)
    # Held at its value before the incident, the record cannot keep pace with a slow climb.
    holds = goes_on[:, None] + tf.zeros_like(record)
    news = _news(signals, memory.recur("old_record", holds, (1 - holds) * record), memory)

    told = goes_on * memory.delay("was_told", memory.fading_max("told", goes_on, news), 1)
    worst = memory.delay("worst", tf.reduce_max(record, axis=1), RECORD_LAG)
    escalates = _flag(tf.reduce_max(signals, axis=1) > _ESCALATION * worst)
    news *= tf.maximum(1 - told, escalates)
    # Hindsight announces a fault early, so its arrival is no escalation.
    return news * (1 - told * _recently("news", news, INCIDENT_GAP + lookahead, memory))


def _news(signals: tf.Tensor, record: tf.Tensor, memory: Memory) -> tf.Tensor:
    """Mark the rows where a signal tops all of training and comes near its own fading record.

    Each incident that does so raises the bar, so a fault is told a few times and then only if it
    worsens.
    """

    def passes(share: tf.Tensor, grave: tf.Tensor) -> tf.Tensor:
        return _flag(signals > tf.maximum(tf.minimum(share * record, grave), _LEAST))

    near = passes(_FIRST_BAR, _GRAVE)
    onsets = near * (1 - _recently("near", near, INCIDENT_GAP, memory))
    repeats = tf.nn.relu(memory.recur("habit", _HABIT_FADE, onsets) - 1)
    share = tf.minimum(_FIRST_BAR + _BAR_STEP * repeats, _HIGHEST_BAR)
    grave = _GRAVE * tf.exp(3 * tf.minimum(tf.nn.relu(repeats - 2), 20))
    return tf.reduce_max(passes(share, grave), axis=1)


def _recently(name: str, flags: tf.Tensor, rows: int, memory: Memory) -> tf.Tensor:
    """1 where one of the `rows` rows before was flagged."""
    fade = 0.5 ** (INCIDENT_GAP / rows)
    echo = memory.delay(f"last_{name}", memory.fading_max(f"{name}_echo", fade, flags), 1)
    return _flag(echo > fade ** (rows - 0.5))


def _flag(condition: tf.Tensor) -> tf.Tensor:
    return tf.cast(condition, tf.float32)
