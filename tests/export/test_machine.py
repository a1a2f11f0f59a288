"""The default detector on twenty channels that explain each other, and on streams just begun."""

import numpy as np
import pandas as pd
import pytest
import tensorflow as tf
from scipy import signal

from qlstm_tf import AutoDetector
from qlstm_tf.detectors._auto._method import AutoMethod
from qlstm_tf.runtime import Stream

MEGABYTE = 1_000_000
# Each fault's first row that can alert. A silence takes ten rows to show.
ONSETS = {109: "c1", 300: "c2", 500: "c3"}


@pytest.fixture(scope="module")
def machine(deployed_as, tmp_path_factory):
    """One sensor dies for good; then a second goes wrong, and meanwhile a third."""
    rng, count = np.random.default_rng(0), 2700
    loads = signal.lfilter([0.3], [1, -0.95], rng.normal(size=(count, 2)), axis=0)
    gains = rng.uniform(0.5, 1.5, (2, 20)) * rng.choice([-1, 1], (2, 20))
    table = pd.DataFrame(
        10 + loads @ gains + rng.normal(0, 0.05, (count, 20)),
        pd.date_range("2024-01-01", periods=count, freq="10min"),
    ).add_prefix("c")
    detector = AutoDetector(given="c0", random_state=0).fit(table[:2000])
    later = table[2000:].copy()
    later.iloc[50:53], later.iloc[100:, 1], later.iloc[70, 0] = np.nan, np.nan, np.nan
    later.iloc[300:600, 2] += 2
    later.iloc[500:520, 3] += 3
    assert len(detector.detect(later[:5]).peers) > 10
    return deployed_as(detector, tmp_path_factory.mktemp("machine"), later)


def test_a_bundle_agrees_and_each_alert_names_the_newly_faulty_channel(machine):
    stream = Stream(machine.bundle)
    readings = pd.DataFrame(map(stream.update, machine.rows.to_numpy(), machine.seconds))
    machine.assert_matches(readings)
    assert readings["channel"][readings["alert"]].to_dict() == ONSETS


def test_a_series_cut_into_chunks_gives_the_same_rows(machine, monkeypatch):
    monkeypatch.setattr(AutoMethod, "rows_per_call", 173)
    found = machine.detector.detect(machine.rows).table
    pd.testing.assert_frame_equal(found, machine.table, rtol=1e-3, atol=1e-3)


def test_a_savedmodel_agrees_and_takes_an_absurd_cell_for_a_gap(machine):
    loaded = tf.saved_model.load(str(machine.savedmodel))
    values = machine.rows.to_numpy(copy=True)
    values[51], values[200, 1] = -1e42, 1e300
    outputs = loaded.signatures["timed_score"](
        values=tf.constant(values[None]), time=tf.constant([machine.seconds], tf.float64)
    )
    found = {name: tensor[0].numpy() for name, tensor in outputs.items()}
    machine.assert_matches(found)
    alerts = np.flatnonzero(found["alert"])
    assert {row: f"c{found['channel'][row]}" for row in alerts} == ONSETS


def test_its_state_and_bundle_are_small(machine, tmp_path):
    Stream(machine.bundle).save_state(tmp_path / "state")
    assert (tmp_path / "state").stat().st_size <= MEGABYTE
    assert sum(file.stat().st_size for file in machine.bundle.iterdir()) <= 2 * MEGABYTE


@pytest.fixture(scope="module")
def gaussian():
    """A detector of noise, and a thousand further series of ten rows."""
    rng = np.random.default_rng(0)
    detector = AutoDetector(random_state=0).fit(rng.normal(size=2000))
    return detector, rng.normal(size=(1000, 10, 1))


def test_fresh_streams_seldom_alert_in_their_first_rows(gaussian):
    detector, series = gaussian
    alerted = [any(each.alert for each in map(detector.stream().update, rows)) for rows in series]
    assert np.mean(alerted) <= 0.01


def test_nor_do_short_requests(gaussian, tmp_path):
    detector, series = gaussian
    loaded = tf.saved_model.load(str(detector.export(tmp_path, check_rows=series[0]).path))
    series = series[:301].copy()
    series[0, 8] += 20
    alerted = loaded.signatures["serving_default"](values=tf.constant(series))["alert"].numpy()
    assert alerted[0, 8] and alerted[1:].any(axis=1).mean() <= 0.01
