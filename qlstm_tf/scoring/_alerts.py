"""From anomalous rows to the few alerts that a person should get."""

import tensorflow as tf

from qlstm_tf.scoring._memory import Memory

# Anomalous rows this close together belong to one incident.
INCIDENT_GAP = 50
_RECORD_HALF_LIFE = 8000
_HABIT_HALF_LIFE = 4000
# The bar, as a share of the record: for a first repeat, added by each further one, and at most.
_FIRST_BAR, _BAR_STEP, _HIGHEST_BAR = 0.75, 0.12, 1.3
_ABOVE_TRAINING = 1.05


def alerts(anomaly: tf.Tensor, signals: tf.Tensor, memory: Memory) -> tf.Tensor:
    """Return 1 where an anomalous row brings news, and no row just before it did.

    News is a signal that tops all of training and comes near its own fading record. Each incident
    that does so raises the bar, so a fault is told two or three times and then only if it worsens.
    """
    record = memory.fading_max("record", 0.5 ** (1 / _RECORD_HALF_LIFE), signals)
    record = memory.delay("last_record", record, 1)
    signals *= anomaly[:, None]

    def passes(bar: tf.Tensor) -> tf.Tensor:
        return tf.cast(signals > tf.maximum(bar * record, _ABOVE_TRAINING), tf.float32)

    onsets = _onsets("near_record", passes(_FIRST_BAR), memory)
    habit = memory.recur("habit", 0.5 ** (1 / _HABIT_HALF_LIFE), onsets)
    bar = tf.minimum(_FIRST_BAR + _BAR_STEP * tf.nn.relu(habit - 1), _HIGHEST_BAR)
    return _onsets("news", tf.reduce_max(passes(bar), axis=1), memory)


def _onsets(name: str, flags: tf.Tensor, memory: Memory) -> tf.Tensor:
    """Keep the flags that have no other in the `INCIDENT_GAP` rows before them."""
    echo = memory.fading_max(name, 0.5 ** (1 / (INCIDENT_GAP + 0.5)), flags)
    return flags * tf.cast(memory.delay(f"last_{name}", echo, 1) < 0.505, tf.float32)
