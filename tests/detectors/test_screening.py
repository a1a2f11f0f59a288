import numpy as np
import pytest

from qlstm_tf.detectors._screening import without_faults


def set_aside(series):
    return np.isnan(without_faults(series[:, None])[:, 0])


@pytest.mark.parametrize("apart", [30, 77, 150])
def test_two_spikes_do_not_pass_for_a_cycle(apart):
    series = np.random.default_rng(0).normal(size=400)
    series[[90, 90 + apart]] += 60
    assert set_aside(series)[[90, 90 + apart]].all()


@pytest.mark.parametrize("period", [30, 77.4, 120])
def test_a_pulse_in_every_cycle_stays(period):
    series = np.random.default_rng(0).normal(size=800)
    pulses = np.arange(20, 800, period).round().astype(int)
    series[pulses] += 60
    assert set_aside(series)[pulses].mean() < 0.2
