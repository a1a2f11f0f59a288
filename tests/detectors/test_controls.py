"""What an operator can tell AutoDetector. Each is set against a channel or fit without it."""

import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from sklearn.base import clone

from qlstm_tf import AutoDetector, InputError, load

pytestmark = pytest.mark.filterwarnings("ignore::qlstm_tf.CalibrationWarning")
both_ways = pytest.mark.parametrize("hindsight", [False, True], ids=["causal", "hindsight"])

DAY = 48
ROWS, TRAINING = 42 * DAY, 28 * DAY
FAULT = slice(37 * DAY + 20, 37 * DAY + 32)
# The stamps start on a Monday. Summer time in Berlin begins on day 34.
INDEX = pd.date_range("2031-02-24", periods=ROWS, freq="30min")
HOLIDAYS = ["2031-03-12", ("2031-04-02", "2031-04-03 11:30")]  # day 16, and day 37 on


def noise(seed):
    return np.random.default_rng(seed).standard_normal(ROWS)


def office(index):
    hour = index.hour + index.minute / 60
    return 100 + 60 * np.exp(-(((hour.to_numpy() - 13) / 3) ** 2))


def fitted(table, **controls):
    return AutoDetector(random_state=0, **controls).fit(table[:TRAINING])


def moved(table, channel, by, rows=FAULT):
    table = table.copy()
    table.loc[table.index[rows], channel] += by
    return table


def found(detector, table, hindsight, rows=FAULT):
    """The share of those rows that is flagged, and whether they raise an alert."""
    result = detector.detect(table, hindsight=hindsight).table[rows]
    return result["anomaly"].mean(), bool(result["alert"].any())


def is_found(*arguments):
    flagged, alerts = found(*arguments)
    return flagged > 0.7 and alerts


def is_quiet(*arguments):
    flagged, alerts = found(*arguments)
    return flagged < 0.1 and not alerts


LEVELS = pd.DataFrame(
    {name: 50 + noise(k) for k, name in enumerate(["errors", "orders", "disk", "free"])}, INDEX
)


@pytest.fixture(scope="module")
def choosy():
    return fitted(LEVELS, direction={"errors": "up", "orders": "down"}, min_change={"disk": 20})


@both_ways
@pytest.mark.parametrize(
    ("channel", "by", "counts"),
    [
        *[("errors", 12, True), ("errors", -12, False)],
        *[("orders", 12, False), ("orders", -12, True)],
        *[("disk", 12, False), ("disk", -12, False), ("disk", 30, True)],
        *[("free", 12, True), ("free", -12, True)],
    ],
)
def test_direction_and_min_change_by_channel(choosy, channel, by, counts, hindsight):
    table = moved(LEVELS, channel, by)
    if counts:
        assert is_found(choosy, table, hindsight)
    else:
        # The return to normal is a jump the other way, and must not count either.
        assert is_quiet(choosy, table, hindsight, slice(FAULT.start, FAULT.stop + DAY))


def test_one_direction_and_min_change_hold_for_every_channel():
    detector = fitted(LEVELS[["errors", "orders"]], direction="down", min_change=20)
    for channel in detector.channels_:
        assert is_found(detector, moved(LEVELS, channel, -30), False)
        assert is_quiet(detector, moved(LEVELS, channel, -12), False)
        assert is_quiet(detector, moved(LEVELS, channel, 30), False)


def heating(cold_snap=0):
    weather = signal.lfilter([1], [1, -0.97], noise(5))
    outside = 5 + 4 * weather / weather.std()
    outside[FAULT] -= cold_snap
    return pd.DataFrame({"outside": outside, "heat": 60 - 3 * outside + noise(6)}, INDEX)


@pytest.fixture(scope="module")
def driven():
    return fitted(heating(), given="outside")


@both_ways
def test_a_driver_explains_the_others_and_is_not_judged(driven, hindsight):
    table = heating(cold_snap=10)
    assert is_quiet(driven, table, hindsight)
    expected = driven.detect(table, hindsight=hindsight).table["heat_expected"]
    np.testing.assert_allclose(expected[FAULT], 60 - 3 * table["outside"][FAULT], atol=3)
    assert "given" in driven.conclusions_["outside"]


@both_ways
def test_a_value_that_is_high_for_its_driver_is_a_fault(driven, hindsight):
    table = moved(heating(), "heat", 12)
    assert is_found(driven, table, hindsight)
    events = driven.detect(table, hindsight=hindsight).events
    assert set(events["channel"]) == {"heat"}


def shop():
    """Closed on the holidays."""
    table = pd.DataFrame({"sales": office(INDEX) + noise(7)}, INDEX)
    table.loc["2031-03-12", "sales"] = table.loc["2031-04-02":"2031-04-03 11:30", "sales"] = 0
    return table


@pytest.fixture(scope="module")
def excusing(tmp_path_factory):
    """Its periods came from a file that is gone."""
    path = tmp_path_factory.mktemp("periods") / "holidays.txt"
    path.write_text("2031-03-12  # stocktaking\n2031-04-02, 2031-04-03 11:30\n")
    detector = fitted(shop(), known_periods=path)
    path.unlink()
    return detector


@both_ways
def test_known_periods_are_neither_alerted_on_nor_learned(excusing, hindsight):
    closed = (shop()["sales"] == 0).to_numpy()
    table = excusing.detect(shop(), hindsight=hindsight).table
    assert not table["anomaly"][closed].any()
    after = slice(38 * DAY + 24, None)
    assert not table["alert"][after].any()
    np.testing.assert_allclose(table["sales_expected"][after], office(INDEX)[after], atol=4)


@both_ways
def test_a_known_period_ends_with_its_last_stamp(excusing, hindsight):
    table = shop()
    table.loc["2031-04-03 12:00":"2031-04-03 15:00", "sales"] = 0
    flags = excusing.detect(table, hindsight=hindsight).table["anomaly"]
    assert flags["2031-04-03 11:30":"2031-04-03 12:00"].tolist() == [0, 1]


def test_periods_in_a_list_do_what_those_in_a_file_do(excusing):
    listed = fitted(shop(), known_periods=[datetime.date(2031, 3, 12), HOLIDAYS[1]])
    np.testing.assert_array_equal(*(d.decision_function(shop()) for d in (listed, excusing)))


def test_a_lasting_change_becomes_normal_unless_learning_is_off():
    rows = 6000
    values = 50 + np.random.default_rng(8).standard_normal(rows) + 10 * (np.arange(rows) >= 1500)
    flags = {learn: fitted(values, learn=learn).predict(values) for learn in (True, False)}
    assert flags[True][1500:1510].all()
    assert flags[True][-500:].mean() < 0.05
    assert flags[False][1500:].mean() > 0.95


def berlin():
    index = INDEX.tz_localize("UTC").tz_convert("Europe/Berlin")
    return pd.DataFrame({"load": office(index) + noise(9)}, index)


@pytest.fixture(scope="module")
def local():
    return fitted(berlin().tz_convert(None), timezone=ZoneInfo("Europe/Berlin"))


def test_the_calendar_follows_the_zone_through_a_clock_change(local):
    table, after = berlin(), slice(34 * DAY, 36 * DAY)

    def worst_miss(detector, rows):
        expected = detector.detect(rows).table["load_expected"].to_numpy()
        return np.abs(expected - office(table.index))[after].max()

    named = worst_miss(local, table.tz_convert(None))
    assert named < 3
    assert worst_miss(fitted(table), table) == pytest.approx(named)
    # On a clock that does not change, the shift has to be found from the values first.
    assert worst_miss(fitted(table, timezone="UTC"), table) > 2 * named


def test_kind_and_calendar_overrule_what_fit_concludes():
    total = np.cumsum(np.random.default_rng(10).poisson(40, ROWS))
    daily = office(INDEX)
    table = pd.DataFrame(
        {
            "total": total,
            "plain": total,
            "vane": (20 * noise(11)) % 360,
            "daily": daily + noise(12),
            "timeless": daily + noise(13),
            "weekly": daily + noise(14),
        },
        INDEX,
    )
    detector = fitted(
        table,
        kind={"plain": "plain", "vane": "angle"},
        calendar={"timeless": "none", "weekly": "week"},
    )
    words = {name: detector.conclusions_.get(name, "") for name in table}
    assert "counter" in words["total"]
    assert "counter" not in words["plain"]
    assert "angle" in words["vane"]
    assert "follows the day" in words["daily"]
    assert "follows" not in words["timeless"]
    assert "follows the week" in words["weekly"]
    # The vane passes north all the time; only a turn to the south is far from normal.
    table.loc[table.index[FAULT], "vane"] = 180
    events = detector.detect(table).events.query("channel == 'vane' and alert == 1")
    assert events["start_row"].between(FAULT.start - 3, FAULT.stop).tolist() == [True]


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("choosy", moved(moved(LEVELS, "errors", -12), "disk", 12)),
        ("driven", heating(cold_snap=10)),
        ("excusing", shop()),
        ("local", berlin()),
    ],
)
def test_controls_are_saved_with_the_model(name, table, request, tmp_path):
    detector = request.getfixturevalue(name)
    detector.save(tmp_path / "model")
    copy = load(tmp_path / "model")
    np.testing.assert_array_equal(*(d.decision_function(table) for d in (copy, detector)))
    assert copy.conclusions_ == detector.conclusions_
    # What was loaded also serves as the recipe for a new fit.
    again = clone(copy).fit(table[:TRAINING])
    np.testing.assert_array_equal(*(d.decision_function(table) for d in (again, detector)))


def test_channels_may_be_numbered(tmp_path):
    table = LEVELS[:100].set_axis(np.arange(101, 105), axis=1)
    fitted(table, direction={table.columns.to_numpy()[0]: "up"}).save(tmp_path / "model")
    assert load(tmp_path / "model").direction == {"101": "up"}


@pytest.mark.parametrize(
    ("controls", "cause"),
    [
        ({"direction": "higher"}, "direction must be one of"),
        ({"direction": {"error": "up"}}, "'error', which is no channel"),
        ({"min_change": -1}, "min_change must be"),
        ({"min_change": {"disk": "5%"}}, r"min_change\['disk'\] must be"),
        ({"given": "load"}, "'load', which is no channel"),
        ({"given": list(LEVELS)}, "none is left to judge"),
        ({"known_periods": [("2031-03-02", "2031-03-01")]}, "ends before it starts"),
        ({"known_periods": ["Christmas"]}, "Christmas"),
        ({"known_periods": "no-such-file.txt"}, "no-such-file"),
        ({"known_periods": [("2031-01-01", "2031-12-31")]}, "outside the known periods"),
        ({"learn": "no"}, "learn must be True or False"),
        ({"timezone": "Berlin"}, "timezone must be"),
        ({"kind": "gauge"}, "kind must be one of"),
        ({"calendar": "month"}, "calendar must be one of"),
    ],
)
def test_a_bad_control_names_its_cause(controls, cause):
    with pytest.raises(InputError, match=cause):
        fitted(LEVELS, **controls)


@pytest.mark.parametrize("controls", [{"known_periods": HOLIDAYS}, {"calendar": "day"}])
def test_a_control_that_needs_stamps_says_so(controls):
    with pytest.raises(InputError, match="needs the rows' times"):
        fitted(LEVELS.to_numpy(), **controls)
