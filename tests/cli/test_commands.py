"""demo, fit, detect and inspect, run in this process."""

import csv
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pump import FIXTURES
from pump import pump as old_pump
from report.made_up import worn_machine

from qlstm_tf import load, read_table
from qlstm_tf.cli import main
from qlstm_tf.cli._sample import pump_sample
from qlstm_tf.cli._summary import summarise

SPIKE = 700
QUICK = ("--method", "quantile-lstm")


def readings():
    rows = np.arange(800)
    noise = np.random.default_rng(0).normal(0, 0.1, (2, len(rows)))
    frame = pd.DataFrame(
        {"flow": np.sin(rows / 4) + noise[0], "status": np.round(9 + 20 * noise[1])},
        pd.date_range("2024-01-01", periods=len(rows), freq="h", name="time", unit="us"),
    )
    frame.loc[frame.index[SPIKE], "flow"] += 10
    return frame


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    readings().to_csv(folder / "pump.csv")
    command = ["fit", f"{folder}/pump.csv", "-o", f"{folder}/pump.qlstm", "--train-rows", "500"]
    assert main([*command, "--columns", "flow,status", "--false-alarm-rate", "1%", *QUICK]) == 0
    return folder / "pump.qlstm"


@pytest.fixture(autouse=True)
def pump(qlstm):
    readings().to_csv("pump.csv")


def scores(path="scores.csv"):
    return pd.read_csv(path, converters={"score": lambda text: float(text or "nan")})


def test_detect_lists_the_spike_first_and_writes_every_output(qlstm, model):
    outputs = ["-o", "scores.csv", "--events", "e.csv", "--report", "r.html", "--plot", "p.png"]
    run = qlstm("detect", "pump.csv", "--model", model, *outputs)
    assert run.code == 0
    top = next(line for line in run.out.splitlines() if line.split()[:1] == ["1"])
    assert "flow" in top
    assert "Using 2 channels" in run.err
    events = scores("e.csv")
    assert events.loc[events["score"].idxmax(), "peak"] == str(readings().index[SPIKE])
    assert scores()["time"].tolist() == [str(time) for time in readings().index]
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    assert "pump.csv" in Path("r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("causal", [True, False])
def test_scores_are_those_of_the_python_interface(qlstm, model, causal):
    qlstm("detect", "pump.csv", "--model", model, "-o", "scores.csv", *["--causal"] * causal)
    expected = load(model).decision_function(readings(), hindsight=not causal)
    np.testing.assert_array_equal(scores()["score"], expected)


def test_channel_scores_are_written(qlstm, model):
    qlstm("detect", "pump.csv", "--model", model, "--channel-scores", "channels.csv")
    written = pd.read_csv("channels.csv", index_col="time")
    expected = load(model).detect(readings(), hindsight=True).channel_scores
    assert list(written) == ["flow", "status"]
    np.testing.assert_allclose(written, expected, rtol=1e-6)
    assert written.iloc[SPIKE].idxmax() == "flow"


def test_the_summary_tells_what_is_still_wrong_even_below_the_top():
    lines = summarise(worn_machine(), most_events=1)
    assert lines[-2:] == [
        "Not back by the last row: level.",
        "heat ends 9.9 above the training norm.",
    ]
    assert summarise(worn_machine(), most_events=3)[-4].endswith("(ongoing)")


def test_backtest_trains_on_the_first_half_and_replays_the_second(qlstm):
    outputs = ["-o", "sizes.csv", "--events", "e.csv", "--report", "r.html"]
    chosen = ["--columns", "flow,status", "--plant-in", "FLOW", "--false-alarm-rate", "1%"]
    run = qlstm("backtest", "pump.csv", *chosen, *outputs, *QUICK)
    assert run.code == 0
    assert "on 400 rows" in run.err and "Planting faults in flow (1 of 1)" in run.err
    assert run.out.startswith("Replayed 400 rows (16 d 16 h): it would have paged")
    assert str(readings().index[SPIKE]) in pd.read_csv("e.csv")["start"].tolist()
    sizes = pd.read_csv("sizes.csv", index_col="fault")
    assert sizes["channel"].tolist() == ["flow"] * 3
    sentence = f"a shift of {sizes['smallest']['shift']:g} alerts"
    assert sentence in run.out and sentence in Path("r.html").read_text(encoding="utf-8")


def test_each_source_of_training_rows_gives_the_same_model(qlstm, model):
    readings()[:500].to_csv("normal.csv")
    shared = ["--columns", "flow,status", "--false-alarm-rate", "0.01", *QUICK]
    qlstm("detect", "pump.csv", "--model", model, "-o", "saved.csv")
    qlstm("detect", "pump.csv", "--train-rows", 500, "--seed", 0, "-o", "rows.csv", *shared)
    qlstm("detect", "pump.csv", "--train", "normal.csv", "-o", "file.csv", *shared)
    pd.testing.assert_frame_equal(scores("rows.csv"), scores("saved.csv"))
    pd.testing.assert_frame_equal(scores("file.csv"), scores("saved.csv"))


def test_a_model_finds_its_channels_in_another_layout(qlstm, model):
    other = readings()[["status", "flow"]].rename(columns={"flow": " FLOW "}).assign(extra=1.5)
    other.to_csv("other.csv", sep=";", decimal=",")
    qlstm("detect", "pump.csv", "--model", model, "-o", "scores.csv")
    qlstm("detect", "other.csv", "--model", model, "-o", "other-scores.csv")
    pd.testing.assert_frame_equal(scores("other-scores.csv"), scores())


def test_a_model_remembers_how_its_file_was_read_and_flags_win(qlstm):
    readings()[:400].to_csv("pump.csv", date_format="%d/%m/%Y %H:%M")
    flags = ["--date-order", "dmy", "--resample", "2h", "--exclude", "status"]
    assert qlstm("fit", "pump.csv", "-o", "m.qlstm", *flags, *QUICK).code == 0
    assert load("m.qlstm").read_options_["resample"] == "2h"
    readings()[["flow"]][24:72].to_csv("later.csv", date_format="%d/%m/%Y %H:%M")
    qlstm("detect", "later.csv", "--model", "m.qlstm", "-o", "scores.csv")
    assert scores()["time"].tolist() == [str(time) for time in readings().index[24:72:2]]
    qlstm("detect", "later.csv", "--model", "m.qlstm", "-o", "scores.csv", "--resample", "4h")
    assert len(scores()) == 12


def test_a_model_of_a_long_table_knows_its_tags_and_codes_in_a_short_file(qlstm):
    wide = readings()[:300].set_axis(["flow", "level"], axis="columns")
    wide.iloc[[50, 90, 298, 299], 1] = 999
    long = wide.melt(var_name="tag", ignore_index=False)
    long.to_csv("long.csv")
    assert qlstm("fit", "long.csv", "-o", "m.qlstm", "--timezone", "UTC", *QUICK).code == 0
    assert "--timezone=UTC" in qlstm("inspect", "m.qlstm").out
    long[-2:].to_csv("later.csv")
    run = qlstm("detect", "later.csv", "--model", "m.qlstm")
    assert run.code == 0
    assert "Read 999 as a code for no value in 2 cells of 'level'" in run.err
    assert "as a code" not in qlstm("detect", "later.csv", "--model", "m.qlstm", "--keep=999").err


def test_a_model_of_format_1_is_given_the_numbers_that_it_always_was(qlstm):
    old = FIXTURES / "format-1" / "quantile-lstm.qlstm"
    frame = old_pump(200)
    frame.iloc[150] = -9999
    frame.to_csv("pump.csv")
    qlstm("detect", "pump.csv", "--model", old, "-o", "scores.csv", "--causal")
    np.testing.assert_array_equal(scores()["score"], load(old).decision_function(frame))


def test_a_missing_channel_is_named(qlstm, model):
    readings()[["flow"]].to_csv("pump.csv")
    run = qlstm("detect", "pump.csv", "--model", model)
    assert run.code == 2
    assert "'status'" in run.err


def test_a_saved_model_takes_another_threshold_and_stays_as_it_was(qlstm, model):
    before = model.read_bytes()
    qlstm("detect", "pump.csv", "--model", model, "--false-alarm-rate", 0.3, "-o", "scores.csv")
    assert 0.15 < scores()["anomaly"].mean() < 0.5
    qlstm("detect", "pump.csv", "--model", model, "--threshold", 1.5, "-o", "scores.csv")
    assert (scores()["anomaly"] == (scores()["score"] > 1.5)).all()
    assert model.read_bytes() == before


def test_with_scores_on_stdout_nothing_else_goes_there(qlstm, model):
    run = qlstm("detect", "pump.csv", "--model", model, "-o", "-", "--quiet")
    rows = list(csv.reader(run.out.splitlines()))
    assert (len(rows), rows[0][:2], run.err) == (801, ["time", "score"], "")


def test_a_file_shorter_than_the_warm_up_is_not_called_normal(qlstm, model):
    readings()[:3].to_csv("pump.csv")
    assert "could be scored" in qlstm("detect", "pump.csv", "--model", model).out


def test_too_few_rows_say_how_many_are_needed(qlstm):
    run = qlstm("detect", "pump.csv", "--train-rows", 5, "--quiet", *QUICK)
    assert run.code == 2
    assert "needs at least" in run.err


def test_labels_set_the_threshold_of_the_dqr_ad_paper(qlstm):
    readings()[:200].assign(marked=np.arange(200) % 9 == 0).to_csv("pump.csv")
    rule = ["--method", "dqr-ad", "--threshold", "paper", "--label-column", "Marked"]
    assert qlstm("fit", "pump.csv", "-o", "m.qlstm", *rule).code == 0
    shown = qlstm("inspect", "m.qlstm").out
    assert "not calibrated" in shown
    assert "marked" not in shown


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("detect nothing.csv", "nothing.csv"),
        ("detect pump.csv -o pump.csv", "would overwrite the input"),
        ("detect pump.csv --report ./link.csv", "would overwrite the input"),
        ("detect x.csv --train pump.csv --events pump.csv", "would overwrite the input"),
        ("detect pump.csv -o a.csv --events ./a.csv", "the output of -o"),
        ("detect pump.csv -o - --events -", "the output of -o"),
        ("detect pump.csv -o missing/a.csv", "does not exist"),
        ("detect pump.csv -o .", "is a folder"),
        ("detect pump.csv --plot a.doc", ".png"),
        ("detect pump.csv --train-rows 801 -q", "only 800 rows"),
        ("detect pump.csv --train-rows 0", "above 0"),
        ("detect pump.csv --train a --model b", "not allowed with"),
        ("detect pump.csv --model pump.csv", "not a qlstm-tf model"),
        ("detect pump.csv --false-alarm-rate 5", "between 0 and 1"),
        ("detect pump.csv --false-alarm-rate 0.1 --threshold 3", "choose one"),
        ("detect pump.csv --method dqr-ad --threshold paper", "--label-column"),
        ("detect pump.csv --method magic", "quantile-lstm"),
        ("detect - --train -", "only once"),
        ("backtest pump.csv -o pump.csv", "would overwrite the input"),
        ("backtest pump.csv --report -", "name of a file"),
        ("backtest pump.csv --train-rows 800 -q", "no row"),
        ("fit pump.csv -o pump.csv", "would overwrite the input"),
        ("fit pump.csv", "-o"),
        ("inspect pump.csv --columns pressure", "'pressure'"),
        ("", "COMMAND"),
    ],
)
def test_a_mistake_costs_one_line_and_no_file(qlstm, arguments, cause):
    os.link("pump.csv", "link.csv")
    run = qlstm(*arguments.split())
    assert (run.code, run.out, run.err.count("\n")) == (2, "", 1)
    assert cause in run.err
    assert sorted(os.listdir()) == ["link.csv", "pump.csv"]
    assert len(read_table("pump.csv")) == 800


def test_inspect_says_what_is_used_and_what_is_not(qlstm):
    out = qlstm("inspect", "pump.csv").out
    assert "800 rows" in out
    assert "Using 1 channel: 'flow'" in out
    assert "Set aside: 'status'" in out


def test_inspect_describes_a_model(qlstm, model):
    out = qlstm("inspect", model).out
    assert all(fact in out for fact in ("quantile-lstm", "flow, status", "0.01"))


def test_names_cannot_steer_the_terminal(qlstm):
    Path("odd.csv").write_text("\x1b[2Jflow,b\n1.5,2.5\n")
    out = qlstm("inspect", "odd.csv").out
    assert "[2Jflow" in out
    assert "\x1b" not in out


def test_only_the_peers_reveal_the_demos_blocked_fan(qlstm):
    table, faults = pump_sample()
    table.to_csv("pump.csv")
    assert qlstm("detect", "pump.csv", "--no-peers", "-o", "scores.csv").code == 0
    assert not pd.read_csv("scores.csv")["alert"][faults["motor's fan blocked"]].any()


def test_the_demo_finds_its_faults_and_leaves_an_existing_folder_alone(qlstm):
    Path("qlstm-demo").mkdir()
    Path("qlstm-demo/report.html").write_text("mine")
    assert qlstm("demo", "-o", "qlstm-demo").code == 2
    run = qlstm("demo")
    assert run.code == 0
    assert run.out.count("found, with an alert") == 4
    assert Path("qlstm-demo/report.html").read_text() == "mine"
    assert Path("qlstm-demo-2/report.html").stat().st_size > 10_000
