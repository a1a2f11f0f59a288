"""What the report file holds, read without a browser."""

import base64
import json
import re

import numpy as np
import pandas as pd
import pytest
from report.made_up import make_result

from qlstm_tf.report._wording import duration, number


@pytest.fixture
def written(tmp_path):
    def write(result):
        path = tmp_path / "report.html"
        result.to_html(path)
        assert path.stat().st_size < 10_000_000
        page, rest = path.read_text("utf-8").split('<script type="application/json" id="data">')
        return page, json.loads(rest.split("</script>")[0])

    return write


def unpack(column):
    stored = np.frombuffer(base64.b64decode(column["data"]), "<" + column["kind"])
    return column["offset"] + column["step"] * stored.astype(float)


@pytest.mark.parametrize(
    ("rows", "channels", "events"),
    [(1_000_000, 3, 12_000), (100_000, 55, 3_000), (3_000, 300, 500)],
)
def test_large_results_keep_every_peak_within_the_size_limit(written, rows, channels, events):
    rng = np.random.default_rng(0)
    places = rng.choice(rows, events, replace=False)
    spikes = {row: (rng.integers(channels), rng.uniform(7, 99)) for row in places}
    index = pd.Index(np.cumsum(rng.uniform(1, 2, rows)))
    result = make_result(rows, [f"c{n}" for n in range(channels)], spikes, index=index)
    result.values.iloc[rows // 2] = -5.0
    page, data = written(result)

    assert "thinned" in page
    assert len(unpack(data["events"]["peak"])) == events
    assert np.isin(result.events["peak"], unpack(data["tracks"][0]["x"])).all()
    names = re.findall(r"<figcaption><bdi>(.*?)</bdi>", page)
    assert sorted(names) == sorted(result.values.columns)
    for name, track in zip(names, data["tracks"][1:], strict=True):
        drawn = pd.Series(unpack(track["value"]), unpack(track["x"]))
        np.testing.assert_allclose(drawn, result.values.loc[drawn.index, name], atol=1e-4)
        assert result.events.query("channel == @name")["peak"].isin(drawn.index).all()
        assert index[rows // 2] in drawn.index


def test_what_is_left_out_is_stated(written):
    spikes = {row: (row % 310, 7.0 + row) for row in range(1_200)}
    page, _ = written(make_result(1_200, [f"c{n}" for n in range(310)], spikes))
    assert "The 1,000 strongest events are listed" in page
    assert "The 300 channels most to blame are drawn, of 310" in page


def test_small_changes_survive_on_two_distant_levels(written):
    result = make_result(spikes={})
    result.values.iloc[1_000:] += 1e9
    _, data = written(result)
    np.testing.assert_allclose(unpack(data["tracks"][1]["value"]), result.values["flow"], 0, 1e-4)


def test_gaps_break_the_line_and_infinite_scores_stay_on_top(written):
    result = make_result()
    result.values.iloc[100:150] = np.nan
    result.values.iloc[150] = np.inf
    result.table.iloc[700, 0] = np.inf
    _, data = written(result)
    values, scores = (unpack(data["tracks"][n]["value"]) for n in (1, 0))
    assert np.flatnonzero(~np.isfinite(values)).tolist() == [100]
    assert np.isfinite(scores).all() and scores.argmax() == 700


def test_a_stray_stamp_does_not_squash_the_first_view(written):
    index = pd.date_range("2024-03-01", periods=1_999, freq="5min").insert(0, "1970-01-01")
    page, data = written(make_result(index=index))
    assert pd.to_datetime(data["home"], unit="ms").tolist() == [index[1], index[-1]]
    assert "leaves out 1 row" in page


@pytest.mark.parametrize(
    ("index", "label"),
    [
        (pd.RangeIndex(2_000), "row 700"),
        (pd.RangeIndex(2_000)[::-1], "row 1299"),
        (pd.date_range("2020-01-01", periods=2_000), "2021-12-01"),
        (pd.date_range("2024-01-01", periods=1_000, freq="s").repeat(2), "2024-01-01 00:05:50"),
        (pd.date_range("2024-01-01", periods=2_000, freq="10us"), "2024-01-01 00:00:00.007000"),
        (
            pd.date_range("2024-10-01", periods=2_000, freq="h", tz="Europe/Berlin"),
            "2024-10-30 03:00 CET",
        ),
        (pd.DatetimeIndex(["2024-01-01"] * 2_000), "2024-01-01 00:00:00"),
        (pd.period_range("2020-01-01", periods=2_000, freq="D"), "2021-12-01"),
        (pd.timedelta_range(0, periods=2_000, freq="s"), "0 days 00:11:40"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_any_index_gives_a_forward_axis_and_its_own_labels(written, index, label):
    page, data = written(make_result(index=index))
    assert re.search(r'class="when"><bdi>(.*?)</bdi>', page)[1] == label
    assert (np.diff(unpack(data["tracks"][1]["x"])) >= 0).all()


def test_a_file_name_that_is_not_unicode_is_written(written):
    page, _ = written(make_result(source="caf\udce9.csv"))
    assert "<h1><bdi>caf .csv</bdi></h1>" in page


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ((12.3456,), "12.3"),
        ((1200.0,), "1,200"),
        ((0.00012345,), "0.000123"),
        ((1e9 + 0.25, 1e9), "1,000,000,000.25"),
        ((-3.2e20,), "-3.2e+20"),
        ((np.nan,), "no value"),
    ],
)
def test_numbers_have_the_digits_that_tell_them_apart(values, text):
    assert number(*values) == text


def test_durations():
    assert list(map(duration, [0.25, 300, 3_900, 86_460])) == [
        "0.25 s",
        "5 min",
        "1 h 5 min",
        "1 d",
    ]
