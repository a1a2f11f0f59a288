import re
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from qlstm_tf.errors import InputError
from qlstm_tf.fleet import model_path
from qlstm_tf.fleet._sources import find_series


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.text())
@example("../../etc/passwd")
@example("/tmp/x")
@example("C:\\x")
@example("..")
@example("-rf")
@example("nul")
@example("a\n")
@example("\udce9")
@example("x" * 5_000)
def test_any_name_gives_one_plain_file_in_the_folder(name):
    path = model_path("models", name)
    assert path.parent == Path("models")
    assert re.fullmatch(r"[a-z0-9_][a-z0-9_+-]{0,63}\.qlstm", path.name)
    assert path.stem != "nul"


def test_names_that_look_alike_do_not_share_a_file():
    names = ["pump", "Pump", "PUMP", "pump ", "pump.", "a/b", "a-b", "a\\b", "\xe9", "e\u0301", ""]
    names += ["x" * 99 + "1", "x" * 99 + "2", model_path(".", "Pump").stem]
    assert len({model_path(".", name).name.casefold() for name in names}) == len(names)
    assert model_path(".", "pump").name == "pump.qlstm"


def test_files_are_named_by_their_path(tmp_path):
    files = ["a.CSV", "hall/a.csv.gz", "b.csv", "b.xlsx", "v1.2.parquet", "notes.md", ".hidden.csv"]
    files += ["~$b.xlsx", "out/events.csv", "out/.qlstm-fleet/fit/a.json"]
    for name in files:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    with pytest.warns(UserWarning, match="passed over 1 file.*notes"):
        found = find_series(tmp_path, None, {}, tmp_path / "out")
    assert list(found) == ["a", "b.csv", "b.xlsx", "hall/a", "v1.2"]


def test_rows_without_an_id_are_reported():
    table = pd.DataFrame({"id": ["a", None, "a"], "flow": [1, 2, 3]})
    found = find_series(table, "id", {}, Path("out"))
    assert "empty in 1 row" in str(found[""]) and found["a"]["flow"].tolist() == [1, 3]


@pytest.mark.parametrize(
    ("source", "cause"),
    [({1: [], "1": []}, "both called '1'"), ({}, "no series"), ([1], "expected a folder")],
)
def test_unusable_sources(source, cause):
    with pytest.raises(InputError, match=cause):
        find_series(source, None, {}, Path("out"))
