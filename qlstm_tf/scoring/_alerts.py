"""From anomalous rows to the few alerts that a person should get."""

import tensorflow as tf

from qlstm_tf.scoring._memory import Memory

# Anomalous rows this close together belong to one incident.
INCIDENT_GAP = 40
RECORD_FADE = 0.5 ** (1 / 6000)
_HABIT_FADE = 0.5 ** (1 / 4000)
# The bar, as a share of the record: for a first repeat, added by each further one, and at most.
_FIRST_BAR, _BAR_STEP, _HIGHEST_BAR = 0.75, 0.12, 1.3
# In units of the training's peak: the least that is news, and what is news even after far worse.
_LEAST, _GRAVE = 1.15, 4.0


def alerts(anomaly: tf.Tensor, signals: tf.Tensor, memory: Memory) -> tf.Tensor:
    """Return 1 where an anomalous row brings news, and no row just before it did.

    News is a signal that tops all of training and comes near its own fading record. Each incident
    that does so raises the bar, so a fault is told a few times and then only if it worsens.
    """
    record = memory.delay("last_record", memory.fading_max("record", RECORD_FADE, signals), 1)
    signals *= anomaly[:, None]

    def passes(share: tf.Tensor, grave: tf.Tensor) -> tf.Tensor:
        bar = tf.maximum(tf.minimum(share * record, grave), _LEAST)
        return tf.cast(signals > bar, tf.float32)

    onsets = _onsets("near_record", passes(_FIRST_BAR, _GRAVE), memory)
    repeats = tf.nn.relu(memory.recur("habit", _HABIT_FADE, onsets) - 1)
    share = tf.minimum(_FIRST_BAR + _BAR_STEP * repeats, _HIGHEST_BAR)
    grave = _GRAVE * tf.exp(3 * tf.minimum(tf.nn.relu(repeats - 1), 20))
    return _onsets("news", tf.reduce_max(passes(share, grave), axis=1), memory)


def _onsets(name: str, flags: tf.Tensor, memory: Memory) -> tf.Tensor:
    """Keep the flags that have no other in the `INCIDENT_GAP` rows before them."""
    echo = memory.delay(f"last_{name}", memory.fading_max(name, 0.5, flags), 1)
    return flags * tf.cast(echo < 0.5 ** (INCIDENT_GAP - 0.5), tf.float32)
