import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from pump import FIXTURES, faulty_pump, recorded_rows

from qlstm_tf import ModelFileError, load

MODEL = FIXTURES / "format-1" / "auto.qlstm"
MANIFEST = "qlstm-tf.json"


def rewritten(path, entry, change):
    with zipfile.ZipFile(MODEL) as source, zipfile.ZipFile(path, "w") as copy:
        for name in source.namelist():
            copy.writestr(name, change(source.read(name)) if name == entry else source.read(name))
    return path


def with_manifest(path, **changes):
    return rewritten(path, MANIFEST, lambda text: json.dumps(json.loads(text) | changes))


# The default detectors of format 2 are migrated, and have tests of their own.
EXACT = sorted({*FIXTURES.glob("format-*/*.qlstm")} - {*FIXTURES.glob("format-2/auto*.qlstm")})


@pytest.mark.parametrize("path", EXACT, ids=lambda p: f"{p.parent.name}-{p.stem}")
def test_a_released_file_gives_the_results_that_it_gave(path):
    rows = recorded_rows(path)
    tables = {False: path.with_suffix(".csv"), True: path.with_name(f"{path.stem}-hindsight.csv")}
    for hindsight in [False, True] if tables[True].exists() else [False]:
        wanted = pd.read_csv(tables[hindsight])
        found = load(path).detect(rows, hindsight=hindsight).table[wanted.columns]
        np.testing.assert_allclose(found, wanted, rtol=1e-3, atol=1e-3)


def test_saving_keeps_everything(saved_detector, tmp_path):
    saved_detector.calibrate(false_alarm_rate=0.05).save(tmp_path / "model")
    copy = load(tmp_path / "model")
    assert type(copy) is type(saved_detector)
    assert copy.get_params() == saved_detector.get_params()
    assert copy.training_history_ == saved_detector.training_history_
    tables = [d.detect(faulty_pump(), hindsight=True).table for d in (copy, saved_detector)]
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path, detector = tmp_path / "model", load(MODEL)
    path.write_bytes(b"old")

    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "save", full_disk)
    with pytest.raises(OSError, match="No space"):
        detector.save(path)
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("content", [b"", b"time,value\n1,2\n", b"PK\x05\x06" + bytes(18)])
def test_a_foreign_file_is_refused(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(ModelFileError, match="not a qlstm-tf model"):
        load(tmp_path / "file")


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    with pytest.raises(ModelFileError, match=r"version 99.*Upgrade"):
        load(with_manifest(tmp_path / "model", format_version=99))


def test_damage_anywhere_is_found(tmp_path):
    content, path = MODEL.read_bytes(), tmp_path / "model"
    for position in np.linspace(100, 0.9 * len(content), 12).astype(int):
        for damaged in (
            content[:position],
            content[:position] + bytes(200) + content[position + 200 :],
        ):
            path.write_bytes(damaged)
            with pytest.raises(ModelFileError, match="damaged"):
                load(path)


@pytest.mark.parametrize(
    "changes", [{"method": "os.system"}, {"channels": ["a"]}, {"settings": {}}]
)
def test_parts_that_do_not_fit_are_refused(tmp_path, changes):
    with pytest.raises(ModelFileError, match="do not fit"):
        load(with_manifest(tmp_path / "model", **changes))


def test_a_pickle_in_the_file_is_never_run(tmp_path):
    witness = tmp_path / "ran"

    class Touches:
        def __reduce__(self):
            return witness.touch, ()

    pickled = io.BytesIO()
    np.save(pickled, np.array([Touches()]), allow_pickle=True)
    with pytest.raises(ModelFileError):
        load(rewritten(tmp_path / "model", "centre.npy", lambda _: pickled.getvalue()))
    assert not witness.exists()
