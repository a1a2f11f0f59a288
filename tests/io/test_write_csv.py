import csv

import numpy as np
import pandas as pd
import pytest

from qlstm_tf import read_table
from qlstm_tf.io import _write
from qlstm_tf.io._write import write_csv


def cells_of(path):
    with open(path, newline="", encoding="utf-8") as stream:
        return list(csv.reader(stream))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1"])
def test_text_stays_text_and_numbers_stay_numbers(tmp_path, text):
    frame = pd.DataFrame({text: [-1.5], "channel": [text]}, pd.Index([text], name=f"{text}2"))
    write_csv(frame, tmp_path / "out.csv")
    assert cells_of(tmp_path / "out.csv") == [
        [f"'{text}2", f"'{text}", "channel"],
        [f"'{text}", "-1.5", f"'{text}"],
    ]


def test_a_formula_cannot_hide_behind_another_separator(tmp_path):
    write_csv(pd.DataFrame({"a": ["x;=1+1"]}), tmp_path / "out.csv", index=False)
    assert cells_of(tmp_path / "out.csv")[1] == ["x;'=1+1"]


def test_a_table_reads_back_exactly(tmp_path):
    values = 1e9 + np.random.default_rng(0).normal(0, 1e-4, 50)
    values[3] = np.nan
    times = pd.date_range("2024-01-01", periods=50, freq="250ms", tz="UTC", name="time", unit="us")
    frame = pd.DataFrame({"-5V rail": values, "Größe, m": -values}, times)
    write_csv(frame, tmp_path / "out.csv")
    table = read_table(tmp_path / "out.csv")
    pd.testing.assert_frame_equal(table, frame, check_exact=True, check_freq=False)


def test_the_index_gets_a_name_of_its_own(tmp_path):
    write_csv(pd.DataFrame({"row": [7]}), tmp_path / "out.csv")
    assert cells_of(tmp_path / "out.csv") == [["row_", "row"], ["0", "7"]]


def test_every_kind_of_column_agrees_with_pandas(tmp_path, monkeypatch):
    monkeypatch.setattr(_write, "_BLOCK_CELLS", 14)
    times = pd.DatetimeIndex(["2024-01-01 10:00", None, "2024-07-01 11:30"])
    frame = pd.DataFrame(
        {
            "naive": times,
            "zoned": times.tz_localize("Europe/Berlin"),
            "whole": np.array([1, -2, 3], np.int8),
            "nullable": pd.array([1, None, 3], "Int64"),
            "real": [0.1, np.nan, -np.inf],
            "text": ['a "b", c', None, "two\nlines"],
            "mixed": [times[0], 7, "x"],
        }
    )
    write_csv(frame, tmp_path / "ours.csv", index=False)
    frame.to_csv(tmp_path / "theirs.csv", index=False)
    assert cells_of(tmp_path / "ours.csv") == cells_of(tmp_path / "theirs.csv")
