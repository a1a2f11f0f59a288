"""The flags that steer the default detector, from the command line to the saved model."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from qlstm_tf.cli import main
from qlstm_tf.cli._main import build_parser
from qlstm_tf.cli._monitor import settings_from

RISE, DROP, SERVICE, COLD_SNAP, SMALL = 400, 450, 494, 550, 600
CONTROLS = [
    *("--direction", "HEATING=up", "--min-change", "heating=12", "--given", "Outside"),
    *("--kind", "heating=plain", "--calendar", "day", "--period", "1d", "--no-learn"),
    *("--timezone", "Europe/Berlin"),
]


def boiler():
    random = np.random.default_rng(0)
    time = pd.date_range("2031-01-06", periods=672, freq="h", name="time")
    outside = 3 * np.sin(np.arange(672) * np.pi / 12) + random.normal(0, 2, 672)
    outside[COLD_SNAP] -= 10
    heating = 60 - 2 * outside + random.normal(0, 0.3, 672)
    heating[[RISE, DROP, SERVICE, SMALL]] += [30, -30, 30, 6]
    return pd.DataFrame({"outside": outside, "heating": heating}, time).round(2)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("controls")
    boiler().to_csv(folder / "boiler.csv")
    (folder / "known.csv").write_text("Beginn;Ende\n26.01.2031 14:00;26.01.2031 14:30\n")
    command = ["fit", f"{folder}/boiler.csv", "-o", f"{folder}/boiler.qlstm", *CONTROLS]
    assert main([*command, "--known-periods", f"{folder}/known.csv"]) == 0
    (folder / "known.csv").unlink()
    return folder / "boiler.qlstm"


@pytest.fixture(autouse=True)
def files(qlstm):
    boiler().to_csv("boiler.csv")
    Path("known.txt").write_text("2031-01-26\n")


def test_a_saved_model_reports_only_what_its_controls_let_through(qlstm, model):
    run = qlstm(
        "detect", "boiler.csv", "--model", model, "--events", "events.csv", "--report", "r.html"
    )
    for told in (run.err, Path("r.html").read_text(encoding="utf-8")):
        assert "--given outside --kind" in told and "Known periods: 2031-01-26 14:00" in told
    [event] = pd.read_csv("events.csv").to_dict("records")
    assert (event["peak_row"], event["direction"], event["channels"]) == (RISE, "up", "heating")
    assert event["description"] in run.out and "spike up" in run.out
    assert "outside: given" in run.err


def test_inspect_shows_the_controls_and_the_conclusions(qlstm, model):
    out = qlstm("inspect", model).out
    assert "--direction heating=up --min-change heating=12.0 --given outside" in out
    assert "--period 24 --no-learn" in out and "timezone=Europe/Berlin" in out
    assert "2031-01-26 14:00:00 to 2031-01-26 14:30:00" in out
    assert "heating: follows the day (see --calendar)" in out


def test_inspect_shows_how_known_periods_are_read(qlstm):
    Path("known.txt").write_text("01/02/2031 08:00-12:00\n")
    command = ["inspect", "boiler.csv", "--known-periods", "known.txt"]
    assert "day first or month first" in qlstm(*command).err
    assert (
        "2031-02-01 08:00:00 to 2031-02-01 12:00:00" in qlstm(*command, "--date-order", "dmy").out
    )


def test_sixty_daily_rows_are_enough_and_their_events_can_be_excused(qlstm):
    days = pd.date_range("2031-02-03", periods=60, name="day")
    orders = np.where(days.day_of_week < 5, 1000, 400) + np.random.default_rng(0).normal(0, 20, 60)
    orders[44] = 50
    pd.DataFrame({"orders": orders.round()}, days).to_csv("orders.csv")
    run = qlstm("detect", "orders.csv", "--events", "events.csv")
    assert pd.read_csv("events.csv").query("alert == 1")["peak_row"].tolist() == [44]
    assert "orders: follows the week" in run.err and "with hindsight" in run.out
    assert "No anomalies" in qlstm("detect", "orders.csv", "--known-periods", "events.csv").out
    assert "orders: follows the week" in qlstm("inspect", "orders.csv", "--fit").out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--direction sideways", "both, up, down"),
        ("--direction up --direction heating=down", "one value for all"),
        ("--direction heating=up,heating=down", "twice"),
        ("--direction flow=up", "--direction names 'flow'"),
        ("--min-change -1", "at least 0"),
        ("--min-change 0,5", "one value for all"),
        ("--given time", "--given names 'time'"),
        ("--period 1M", "such as 90min"),
        ("--period 20min", "under two rows"),
        ("--period 1d --time-column none", "needs dates"),
        ("--known-periods known.txt --time-column none", "needs dates"),
        ("--known-periods nothing.txt", "nothing.txt"),
        ("--known-periods known.txt --events known.txt", "would overwrite the input"),
        ("--no-learn --method qae", "--no-learn is only for --method auto"),
        ("--kind counter --model m.qlstm", "--kind is set in training"),
        ("--calendar year", "two years"),
        ("--kind multiplicative", "below zero"),
        ("--timezone Mars", "Europe/Berlin"),
    ],
)
def test_a_wrong_control_costs_one_line(qlstm, arguments, cause):
    run = qlstm("detect", "boiler.csv", "-q", *arguments.split())
    assert (run.code, run.out, run.err.count("\n")) == (2, "", 1)
    assert cause in run.err


def test_monitor_takes_the_same_controls():
    command = "monitor --prometheus URL --query a=up --state-dir state --step 5m --period 1h30m"
    controls = "--direction a=down --known-periods known.txt --timezone Asia/Tokyo"
    settings = settings_from(build_parser().parse_args(f"{command} {controls}".split()))
    assert settings.detector_for(settings.queries[0]) == {
        "method": "auto",
        "random_state": 0,
        "period": 18,
        "direction": "down",
        "known_periods": [["2031-01-26", "2031-01-26"]],
        "timezone": "Asia/Tokyo",
    }


def test_stamps_with_offsets_keep_the_local_day_across_a_clock_change(qlstm):
    time = pd.date_range("2031-03-10", "2031-04-07", freq="h", tz="Europe/Berlin", name="time")
    noise = np.random.default_rng(0).normal(0, 1, len(time))
    office = pd.DataFrame({"load": 50 + 40 * time.hour.isin(range(8, 17)) + noise}, time)
    office.to_csv("office.csv")
    assert "name its zone with --timezone" in qlstm("inspect", "office.csv").out
    qlstm("fit", "office.csv", "-o", "m.qlstm", "--timezone", "Europe/Berlin", "--train-rows", 450)
    run = qlstm("detect", "office.csv", "--model", "m.qlstm", "--causal")
    assert run.code == 0 and "ALERT" not in run.out and "time zone" not in run.err

    office[:400].tz_localize(None).to_csv("local.csv")
    run = qlstm("detect", "office.csv", "--train", "local.csv")
    assert "the stamps of this file have a time zone" in run.err
