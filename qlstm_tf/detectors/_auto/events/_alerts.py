"""From each channel's scores to the few alerts that a person should get, as rows arrive."""

from typing import NamedTuple

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._grades import LASTING
from qlstm_tf.detectors._auto._maths import flag
from qlstm_tf.detectors._auto._part import Weight
from qlstm_tf.detectors._auto.evidence._wear import STEP
from qlstm_tf.scoring._memory import Memory

# An alert is so many times rarer than a flag, were the scores' tail a Gaussian's. A file is
# searched with more kinds of evidence, and nothing in it is urgent.
_RARER, _RARER_WITH_HINDSIGHT = 1000, 5000
# An incident alerts again if it turns so many times as bad as it was a few rows before.
_ESCALATION, _ESCALATION_ROWS = 2.0, 16
# The worst so far is half forgotten in a thousand rows.
_WORST_FADE = 0.5 ** (1 / 1000)
# The `pause` of an incident grows with its flagged rows among about the last so many gaps.
LASTING_GAPS = 16
# A fault is learned within so many incident gaps of its alert.
LEARNING_GAPS = 16


class Signals(NamedTuple):
    """`[rows, channels]`."""

    surprise: tf.Tensor
    news: tf.Tensor  # the surprise where it has no precedent, else 0
    silence: tf.Tensor  # 1 while one is news
    wear: tf.Tensor  # 1 where the level has moved another step
    is_away: tf.Tensor  # 1 while it has not come back
    distance: tf.Tensor  # by which it has moved
    departure: tf.Tensor  # of the reading from the norm


def alarm_level(threshold: Weight, hindsight: bool = False) -> Weight:
    """The surprise above which an incident alerts."""
    rarer = _RARER_WITH_HINDSIGHT if hindsight else _RARER
    return (threshold * threshold + float(2 * np.log(rarer))) ** 0.5


def alerts(
    flagged: tf.Tensor,
    signals: Signals,
    threshold: Weight,
    gap: Weight,
    pause: float,
    memory: Memory,
) -> tf.Tensor:
    """Return `[rows, channels]`: above 0 where a channel alerts, and highest for the foremost.

    A channel's flagged rows that lie close together are one incident, told at its first news.
    """
    surprise, news, silence, wear, is_away = (flagged * signal for signal in signals[:5])
    news *= flag(news > alarm_level(threshold))
    marks = flagged * (1 - silence) * (1 - wear)
    fade = 1 - 1 / (LASTING_GAPS * gap)
    lately = memory.recur("flags", fade + 0 * marks, marks)
    goes_on = _within("flagged", marks, gap + pause * lately, memory)
    is_told = _highest_before("told", goes_on, flag(news > 0), memory)

    worst = memory.fading_max("worst", _WORST_FADE, tf.maximum(surprise, LASTING * wear))
    before = memory.windows("worsts", worst, _ESCALATION_ROWS + 1)
    last, first = before[:, -2], before[:, 0]
    is_worse = (surprise > _ESCALATION * last) & (first * _ESCALATION > last)
    # Known damage comes and goes, as with the load, and is then news only at its worst.
    is_damage = is_away * flag(signals.departure < STEP * signals.distance)
    is_told = tf.maximum(is_told, is_damage * flag(surprise < first))
    faults = news * tf.maximum(1 - is_told, flag(is_worse))
    # A level that moves no further than the last alert's rows lay is that fault being learned.
    is_recent = _within("alerted", flag(faults + wear > 0), LEARNING_GAPS * gap, memory)
    lasts = tf.maximum(tf.maximum(is_recent, goes_on), signals.is_away)
    wear *= flag(
        signals.distance > memory.fading_max("shown", lasts, is_recent * signals.departure)
    )
    silence = tf.nn.relu(silence - memory.delay("was_silence", silence, 1))

    # One fault soon shows in many channels. Those that follow are told only if they are far
    # worse, and the more have followed, the longer others may.
    onsets = tf.stack([tf.maximum(faults, wear * alarm_level(threshold)), silence], axis=1)
    strongest = tf.reduce_max(onsets, axis=2)
    count = memory.recur("onsets", fade + 0 * strongest, tf.reduce_sum(flag(onsets > 0), axis=2))
    spreading = _within("onset", flag(strongest > 0), gap * tf.maximum(count, 1), memory)
    spreading *= _within("unwell", flag(tf.reduce_max(flagged, 1, keepdims=True) > 0), gap, memory)
    is_first = strongest > _ESCALATION * _highest_before("spread", spreading, strongest, memory)
    # A channel that falls silent again has come back in between, so it follows no other.
    is_again = tf.reduce_max(silence * _within("silence_begun", silence, gap, memory), axis=1) > 0
    is_first |= is_again[:, None] & np.array([False, True])
    return tf.reduce_max(onsets * flag(is_first)[..., None], axis=1)


def _within(name: str, marks: tf.Tensor, rows: Weight, memory: Memory) -> tf.Tensor:
    """1 where one of so many rows before is marked."""
    since = memory.recur(f"since_{name}", 1 - marks, 1 - marks)
    ever = memory.fading_max(f"ever_{name}", 1.0, marks)
    return memory.delay(f"was_{name}", ever * flag(since < rows), 1)


def _highest_before(name: str, goes_on: tf.Tensor, sizes: tf.Tensor, memory: Memory) -> tf.Tensor:
    """The highest of the earlier rows since `goes_on` was 0."""
    return goes_on * memory.delay(f"was_{name}", memory.fading_max(name, goes_on, sizes), 1)
