"""Whatever is written comes back exactly or is refused, and no input crashes the reader."""

import csv
import gzip
import io
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from qlstm_tf import InputError

seeded = settings(max_examples=100, derandomize=True, deadline=None, database=None)
FLOATS = st.one_of(
    st.floats(allow_nan=False, allow_infinity=False),
    st.floats(1e9, 1e9 + 1),
    st.integers(-(10**6), 10**6).map(float),
)
FORMS = ["%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%Y %H:%M:%S"]


def written(rows, separator=",", **style):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, **style).writerows(rows)
    return text.getvalue()


@seeded
@given(
    values=st.lists(st.tuples(FLOATS, FLOATS), min_size=2, max_size=20),
    separator=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    above=st.sampled_from([[], [["Export of line 4"], []], [["Site", "Köln"], ["Rows", 20]]]),
    below=st.sampled_from([[], [["", "°C", "bar"]]]),
    pack=st.sampled_from([bytes, gzip.compress]),
)
def test_floats_come_back_exactly(
    read, values, separator, mark, encoding, line_end, quoting, above, below, pack
):
    start = datetime(2024, 5, 17)
    times = [start + timedelta(minutes=row) for row in range(len(values))]
    rows = [
        [time, *(f"{value:.17e}".replace(".", mark) for value in pair)]
        for time, pair in zip(times, values, strict=True)
    ]
    rows = [*above, ["Time", "Wärme", "Druck"], *below, *rows]
    text = written(rows, separator, lineterminator=line_end, quoting=quoting)
    table = read(pack(text.encode(encoding)), keep="all")
    assert list(table) == ["Wärme", "Druck"]
    assert list(table.index) == times
    np.testing.assert_array_equal(table, values)


@seeded
@given(
    cents=st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=10),
    marks=st.sampled_from([",.", ".,", " ,", "'.", "\u00a0,"]),
    separator=st.sampled_from(",;\t"),
)
def test_thousands_marks(read, cents, marks, separator):
    spelled = [f"{cent / 100:,.2f}".translate(str.maketrans(",.", marks)) for cent in cents]
    table = read(written([["site", "value"], *(["north", text] for text in spelled)], separator))
    assert table["value"].tolist() == [cent / 100 for cent in cents]


@seeded
@given(
    start=st.datetimes(datetime(1990, 1, 1), datetime(2060, 1, 1)),
    step=st.sampled_from([1, 600, 3600, 86_400, 7 * 86_400, 31 * 86_400]),
    order=st.integers(2, 30).flatmap(lambda size: st.permutations(range(size))),
    form=st.sampled_from(FORMS),
)
def test_dates_are_right_or_refused(read, start, step, order, form):
    times = [start.replace(microsecond=0) + timedelta(seconds=step * row) for row in order]
    rows = [[time.strftime(form), row + 0.5] for time, row in zip(times, order, strict=True)]
    text = written([["time", "value"], *rows])
    try:
        table = read(text)
    except InputError as error:
        assert "--date-order" in str(error)
        assert all(time.day <= 12 for time in times)
        table = read(text, date_order="dmy" if form.startswith("%d") else "mdy")
    assert list(table.index) == sorted(times)
    assert table["value"].is_monotonic_increasing


PIECES = [
    *',;\t "\n\n\n.-:#{}[]',
    "1",
    "23",
    "4.5",
    "1,234",
    "1e999",
    "time",
    "date",
    "id",
    "a",
    "é",
]
PIECES += ["2024-01-02", "1/2/03", "10:00", "1700000000", "N/A", "Total", '{"a":', "\r", "\0", "٣"]


@settings(seeded, max_examples=600)
@given(st.lists(st.sampled_from(PIECES), max_size=40).map("".join) | st.binary(max_size=60))
def test_any_content_gives_floats_or_an_input_error(read, content):
    with suppress(InputError):
        table = read(content)
        assert table.size > 0
        assert (table.dtypes == np.float64).all()
        assert table.index.is_monotonic_increasing
