import numpy as np
import tensorflow as tf

from qlstm_tf.scoring._alerts import INCIDENT_GAP, alerts
from qlstm_tf.scoring._memory import Memory


def alerted(peaks, rows=30_000):
    signal = np.full(rows, 0.3, np.float32)
    signal[list(peaks)] = list(peaks.values())
    anomaly = tf.constant(signal > 0.5, tf.float32)
    return np.flatnonzero(alerts(anomaly, tf.constant(signal[:, None]), 0, Memory())).tolist()


def test_a_growing_incident_alerts_once_at_its_start():
    assert alerted({100 + row: 2 + row for row in range(500)}) == [100]


def test_a_slow_climb_past_earlier_faults_alerts():
    earlier = dict.fromkeys(range(100, 2000, 200), 3)
    found = alerted(earlier | {2500 + row: 1 + row / 100 for row in range(900)})
    assert len([row for row in found if row >= 2500]) == 1


def test_a_sudden_turn_for_the_worse_alerts_again():
    assert alerted(dict.fromkeys(range(100, 900), 3) | {700: 9}) == [100, 700]


def test_incidents_part_after_the_gap():
    assert alerted({100: 2, 100 + INCIDENT_GAP: 9}) == [100]
    assert alerted({100: 2, 101 + INCIDENT_GAP: 9}) == [100, 101 + INCIDENT_GAP]


def test_what_training_already_showed_is_no_news():
    assert alerted({100: 0.9, 900: 1.0}) == []


def test_a_recurring_pattern_falls_silent_until_it_worsens():
    found = alerted(dict.fromkeys(range(100, 30_000, 288), 5) | {25_000: 9})
    assert found[:2] == [100, 388]
    assert [row for row in found if row > 1500] == [25_000]


def test_a_wild_reading_does_not_mute_later_faults():
    assert alerted({100: 1e6, 20_000: 5}) == [100, 20_000]
