"""AutoDetectors of file format 2 and their streams' states, against what that release gave."""

import functools
import json
import zipfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pump import FIXTURES, recorded_rows, throttled_pump

from qlstm_tf import ModelFileError, load
from qlstm_tf.runtime import Stream

FOLDER = FIXTURES / "format-2"
# Each fault that was put in: its channel, and its first and last rows.
FAULTS = {
    "auto": [("pressure", 200, 200)],
    "auto-plant": [("load", 520, 529), ("heat", 620, 649)],
    "auto-gearbox": [("oil", 700, 739)],
    "auto-meter": [("weight", 600, 799)],
}
MODES = pytest.mark.parametrize("hindsight", [False, True], ids=["causal", "hindsight"])


@functools.cache
def released(name):
    path = FOLDER / f"{name}.qlstm"
    detector, rows = load(path), recorded_rows(path)
    with zipfile.ZipFile(path) as archive:
        manifest = json.loads(archive.read("qlstm-tf.json"))
    return SimpleNamespace(
        name=name,
        detector=detector,
        rows=rows,
        manifest=manifest,
        state=path.with_suffix(".state"),
        result=functools.cache(lambda hindsight: detector.detect(rows, hindsight=hindsight)),
        table=lambda hindsight: pd.read_csv(FOLDER / f"{name}{'-hindsight' * hindsight}.csv"),
    )


@pytest.fixture(params=FAULTS)
def old(request):
    return released(request.param)


def streamed(stream, rows):
    later = rows[stream.rows :]
    times = later.index if isinstance(later.index, pd.DatetimeIndex) else [None] * len(later)
    return pd.DataFrame(map(stream.update, later.to_numpy(), times)).set_index("row")


def test_it_keeps_its_channels_controls_and_thresholds(old):
    detector, manifest = old.detector, old.manifest
    assert manifest["format_version"] == 2
    assert (detector.channels_, detector.conclusions_) == (
        manifest["channels"],
        manifest["conclusions"],
    )
    assert detector.threshold_ == manifest["threshold"]
    assert detector.hindsight_threshold_ == manifest["hindsight_threshold"]
    parameters = json.loads(json.dumps(detector.get_params()))
    assert parameters == manifest["parameters"] | {"peers": True}


@pytest.mark.parametrize("name", ["auto", "auto-plant", "auto-meter"])
def test_it_keeps_its_norm_and_band(name):
    found, wanted = released(name).result(False).table, released(name).table(False)
    band = wanted.columns[3:]
    is_same = np.isclose(found[band], wanted[band], rtol=1e-3, atol=1e-3, equal_nan=True)
    assert is_same.mean(axis=0).min() > 0.98


@MODES
def test_it_finds_the_same_clear_faults_and_little_else(old, hindsight):
    result, before = old.result(hindsight), old.table(hindsight)
    events, is_sound = result.events.query("alert == 1"), np.ones(len(before), bool)
    for channel, first, last in FAULTS[old.name]:
        assert before["anomaly"][first : last + 1].any()
        found = events[(events["start_row"] <= last) & (events["end_row"] >= first)]
        assert found["channel"].tolist() == [channel]
        is_sound[first : last + 1] = False
    assert len(events) <= before["alert"].sum()
    assert result.table["anomaly"][is_sound].mean() <= before["anomaly"][is_sound].mean() + 0.01


def test_its_controls_still_work():
    old = released("auto-plant")
    rows = old.rows.copy()
    rows.loc["2024-04-01 06:00":"2024-04-01 12:00", "load"] += 80  # a known period
    rows.iloc[300, 3] -= 100  # only rises of amps count
    rows.iloc[340:345, 4:] += [4, -12]  # a warm spell, and the heat that it saves
    changed = (rows.fillna(0) != old.rows.fillna(0)).any(axis=1).to_numpy()
    assert not old.detector.detect(rows).table["alert"][changed].any()
    rows.iloc[300, 3] += 200
    assert old.detector.detect(rows).table["alert"].iloc[300]


def test_related_channels_become_peers():
    result = released("auto-gearbox").result(False)
    assert "bearing" in result.peers["oil"]
    assert result.table["anomaly"][700:740].all()


@pytest.mark.filterwarnings("ignore:.*calendar is idle")
def test_without_stamps_it_finds_a_jump_inside_the_days_swing():
    old = released("auto-plant")
    rows = old.rows[:500].to_numpy(copy=True)
    rows[24 * 15 + 2, 0] += 50
    assert old.detector.predict(rows)[24 * 15 + 2]


@MODES
def test_saved_again_it_scores_the_same(old, hindsight, tmp_path):
    old.detector.save(tmp_path / "model")
    again = load(tmp_path / "model").detect(old.rows, hindsight=hindsight)
    pd.testing.assert_frame_equal(again.table, old.result(hindsight).table)


def test_its_saved_state_carries_on_as_an_unbroken_stream(old):
    """So a fault that was told before the state was saved is not told again."""
    found = streamed(old.detector.stream(state=old.state), old.rows)
    wanted = old.result(False).table[found.index[0] :]
    np.testing.assert_array_equal(found["alert"], wanted["alert"])
    # The gearbox's peers have no past, and all models start without precedents.
    if not old.result(False).peers:
        expected = wanted.filter(like="_expected")
        np.testing.assert_allclose(list(found["expected"]), expected, rtol=1e-3, atol=1e-3)
        is_close = np.isclose(found["score"], wanted["score"], atol=0.01, equal_nan=True)
        assert is_close.mean() > 0.9


def test_a_level_that_the_state_has_long_learned_is_no_news():
    stream = released("auto").detector.stream(state=FOLDER / "auto-throttled.state")
    found = streamed(stream, throttled_pump())
    assert len(found) == 400 and not found["alert"].any()
    assert found["anomaly"].mean() < 0.03


def test_old_and_new_states_open_with_the_model_saved_again_and_with_its_bundle(tmp_path):
    old = released("auto-gearbox")
    stream = old.detector.stream(state=old.state)
    stream.save_state(tmp_path / "new.state")
    wanted = streamed(stream, old.rows)["score"]
    old.detector.save(tmp_path / "model")
    again = load(tmp_path / "model")
    bundle = again.export(tmp_path / "bundle", "tflite").path
    for state in old.state, tmp_path / "new.state":
        for resumed in again.stream(state=state), Stream(bundle, state=state):
            np.testing.assert_allclose(streamed(resumed, old.rows)["score"], wanted, rtol=1e-3)


def test_the_state_of_another_released_model_is_refused():
    with pytest.raises(ModelFileError, match="another model"):
        released("auto").detector.stream(state=released("auto-meter").state)
