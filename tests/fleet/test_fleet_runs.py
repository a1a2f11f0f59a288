"""What a run does with its series. The jobs run in this process, to save starting TensorFlow."""

import io
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from fleet.sensors import QUICK, SPIKE_ROW, sensor, write_folder

import qlstm_tf
from qlstm_tf import fleet
from qlstm_tf.cli import main
from qlstm_tf.errors import InputError
from qlstm_tf.fleet import _run
from qlstm_tf.fleet._work import severity, work

pytestmark = pytest.mark.filterwarnings("ignore:.* series (failed|had a warning)")


@pytest.fixture(scope="module", autouse=True)
def in_this_process():
    def run_jobs(jobs, *_):
        return ((job.name, work(pickle.loads(pickle.dumps(job)))) for job in jobs)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_run, "run_jobs", run_jobs)
        yield


@pytest.fixture(scope="module")
def models(tmp_path_factory, in_this_process):
    folder = tmp_path_factory.mktemp("models")
    fleet.fit({"big": sensor(0, scale=1e6), "hall/small": sensor(1)}, folder, **QUICK)
    return folder


@pytest.fixture
def today(tmp_path):
    series = {"big.csv": sensor(2, 12, scale=1e6), "hall/small.csv.gz": sensor(3, 40)}
    return write_folder(tmp_path / "today", series)


def statuses(result):
    return result.series["status"].to_dict()


def test_events_are_those_of_each_model_alone_in_one_ranking(models, today, tmp_path):
    out = tmp_path / "out"
    result = fleet.detect(today, out, models=models, scores=True, reports=True)
    strongest = result.events.head(2)
    assert strongest["series"].tolist() == ["hall/small", "big"]
    assert (strongest["start_row"] <= SPIKE_ROW).all() and (strongest["end_row"] >= SPIKE_ROW).all()
    assert result.events["severity"].is_monotonic_decreasing

    rows = pd.read_csv(today / "hall/small.csv.gz", index_col="time", parse_dates=True)
    alone = qlstm_tf.load(fleet.model_path(models, "hall/small")).detect(rows)
    own = result.events.query("series == 'hall/small'").sort_values("start", ignore_index=True)
    pd.testing.assert_frame_equal(own[alone.events.columns], alone.events)
    files = result.series.loc["hall/small"]
    np.testing.assert_allclose(pd.read_csv(out / files["scores"])["score"], alone.table["score"])
    assert "<h1><bdi>hall/small" in (out / files["report"]).read_text("utf-8")
    assert pd.read_csv(out / "events.csv")["series"].equals(result.events["series"])


def test_severity_ignores_the_scale_and_the_offset_of_scores():
    normal, scores = np.arange(11.0), np.array([10.0, 20.0])
    assert severity(scores, 10, normal).tolist() == [1, 3]
    assert severity(7 * scores + 100, 170, 7 * normal + 100).tolist() == [1, 3]
    assert np.isfinite(severity(scores, 0, np.zeros(5))).all()


def test_a_rerun_skips_what_is_unchanged(models, today, tmp_path):
    models = shutil.copytree(models, tmp_path / "models")

    def redone(**options):
        result = fleet.detect(today, tmp_path / "out", models=models, scores=True, **options)
        return [name for name, status in statuses(result).items() if status != "skipped"], result

    names, first = redone()
    assert names == ["big", "hall/small"]
    names, second = redone()
    assert names == [] and second.events.equals(first.events)

    sensor(4, scale=1e6).to_csv(today / "big.csv")
    assert redone()[0] == ["big"]
    (tmp_path / "out/scores/big.csv").write_text("cut short")
    assert redone()[0] == ["big"]
    (tmp_path / "out/.qlstm-fleet/detect/big.json").write_text("{")
    assert redone()[0] == ["big"]
    shutil.copy(fleet.model_path(models, "hall/small"), models / "big.qlstm")
    assert redone()[0] == ["big"]
    names, loose = redone(false_alarm_rate=0.2)
    assert len(names) == 2 and loose.events["threshold"].max() < first.events["threshold"].max()


def test_fit_is_redone_for_other_data_or_settings(models, tmp_path):
    folder = shutil.copytree(models, tmp_path / "models")

    def status(data, **params):
        return statuses(fleet.fit({"hall/small": data}, folder, **QUICK, **params))["hall/small"]

    assert status(sensor(1), workers=3) == "skipped"
    assert status(sensor(1), random_state=1) == "done"
    assert status(sensor(1).rename(columns={"flow": "heat"}), random_state=1) == "done"
    assert qlstm_tf.load(fleet.model_path(folder, "hall/small")).channels_ == ["heat"]


def test_bad_series_are_reported_and_stop_no_other(models, tmp_path):
    models = shutil.copytree(models, tmp_path / "models")
    for name in ("empty", "renamed", "short", "gone"):
        shutil.copy(models / "big.qlstm", models / f"{name}.qlstm")
    (models / "damaged.qlstm").write_bytes((models / "big.qlstm").read_bytes()[:500])
    series = {f"{name}.csv": sensor(0) for name in ("big", "new", "damaged")}
    series |= {"short.csv": sensor(0, rows=2), "renamed.csv": sensor(0).add_prefix("x")}
    folder = write_folder(tmp_path / "in", series)
    (folder / "empty.csv").touch()
    (folder / "gone.csv").symlink_to("nowhere")

    with pytest.warns(UserWarning, match="6 of 7 series failed"):
        result = fleet.detect(folder, models=models)
    assert statuses(result)["big"] == "done"
    causes = {
        "damaged": "its model is damaged",
        "empty": "empty",
        "gone": "No such file",
        "new": "no model",
        "renamed": "'flow'",
        "short": "no row could be scored",
    }
    assert all(causes[name] in cause for name, cause in result.failures.items()), result.failures


def test_a_long_table_gives_the_result_of_a_folder(models, today, tmp_path):
    parts = {"big": sensor(2, 12, scale=1e6), "hall/small": sensor(3, 40)}
    long = pd.concat(parts, names=["id"]).reset_index().sample(frac=1, random_state=0)
    long.to_csv(tmp_path / "long.csv", index=False)
    expected = fleet.detect(today, models=models).events
    for source in (long, tmp_path / "long.csv"):
        found = fleet.detect(source, models=models, group_by="id").events
        pd.testing.assert_frame_equal(found, expected)


def test_series_keep_their_own_kind_of_time(models):
    zoned = sensor(2, 30, scale=1e6).tz_localize("Europe/Berlin")
    events = fleet.detect(
        {"big": zoned, "hall/small": sensor(3, 30).to_numpy()}, models=models
    ).events
    starts = events.groupby("series")["start"].first()
    assert str(starts["big"].tz) == "Europe/Berlin" and starts["big"] in zoned.index
    assert starts["hall/small"] == events.groupby("series")["start_row"].first()["hall/small"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "best"}, "method must be"),
        ({"method": "qae", "false_alarm_rate": 2}, "false_alarm_rate"),
        ({"method": "qae", "colour": 2}, "colour"),
        ({"random_state": None}, "random_state"),
        ({"workers": 0}, "workers"),
        ({"reading": {"decimal": "x"}}, "decimal"),
        ({"models": "no such folder"}, "not a folder of models"),
        ({"models": ".", "epochs": 3}, "epochs was settled"),
        ({"reports": True}, "need an output folder"),
    ],
)
def test_bad_settings_stop_the_run(today, options, cause):
    with pytest.raises(InputError, match=cause):
        fleet.detect(today, **options)


def test_commands(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write_table(series):
        parts = {"=SUM(A1)/../../x": series, "brief": sensor(1, rows=5)}
        pd.concat(parts, names=["id"]).to_csv("long.csv")

    write_table(sensor(0))
    shared = ["long.csv", "--group-by", "id", "--method", "qae", "--false-alarm-rate", "2%"]

    assert main(["fleet", "fit", *shared, "-o", "models"]) == 0
    out, err = capsys.readouterr()
    assert "1 done, 0 skipped as already done, 1 failed" in out
    assert "series 'brief' failed: the series is too short" in err

    write_table(sensor(2, spike=30))
    detect = ["fleet", "detect", *shared, "--models", "models", "-o", "out"]
    assert main([*detect, "--events", "-"]) == 0
    assert set(pd.read_csv(io.StringIO(capsys.readouterr().out))["series"]) == {"'=SUM(A1)/../../x"}
    assert main([*detect, "--strict"]) == 2
    out, err = capsys.readouterr()
    assert "1 skipped" in out and "ALERT" in out and "error: 1 of 2 series failed" in err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["long.csv", "models", "out"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("detect today --events today/big.csv", "among the inputs"),
        ("detect today/big.csv --group-by id --events today/big.csv", "would overwrite"),
        ("fit today -o today", "holds the input"),
        ("fit today -o today/hall", "holds the input"),
        ("fit today -o today/big.csv", "is a file"),
        ("fit today/big.csv -o out", "--group-by"),
        ("fit today -o out --group-by id", "one long table"),
        ("fit nowhere -o out", "no such folder"),
        ("detect today --models today", "2 of 2 series failed"),
    ],
)
def test_command_refusals(today, capsys, monkeypatch, arguments, cause):
    monkeypatch.chdir(today.parent)
    before = (today / "big.csv").read_bytes()
    assert main(["fleet", *arguments.split()]) == 2
    assert cause in capsys.readouterr().err.splitlines()[-1]
    assert (today / "big.csv").read_bytes() == before


def test_output_never_replaces_an_input(tmp_path):
    folder = write_folder(tmp_path / "scores", {"a.csv": sensor(0)})
    with pytest.raises(InputError, match="could overwrite"):
        fleet.detect(folder, tmp_path, scores=True, **QUICK)


def test_each_model_remembers_how_its_file_was_read(tmp_path):
    source = write_folder(tmp_path / "source", {"pump.csv": sensor(0)})
    fleet.fit(source, tmp_path / "models", reading={"resample": "2min"}, **QUICK)
    for reading, rows in ({}, 250), ({"resample": "5min"}, 100):
        result = fleet.detect(source, models=tmp_path / "models", reading=reading)
        assert result.series["rows"].tolist() == [rows]
    other = fleet.detect(source, models=tmp_path / "models", method="dqr-ad")
    assert other.failures == {"pump": "its model holds the method qae, not dqr-ad"}


def test_a_changed_control_or_list_of_known_periods_is_fitted_again(tmp_path, capsys):
    write_folder(tmp_path / "in", {"pump.csv": sensor(0, 40)})
    known = tmp_path / "known.txt"

    def run(*controls):
        command = ["fleet", "detect", tmp_path / "in", "-o", tmp_path / "out", "--period", "1h"]
        assert main([*map(str, command), "--known-periods", str(known), *controls]) == 0
        return capsys.readouterr().out

    known.write_text("2024-03-01 01:00-01:10\n")
    assert "spike up  flow spiked to" in run()
    assert pd.read_csv(tmp_path / "out/events.csv")["channels"][0] == "flow"
    assert qlstm_tf.load(tmp_path / "out/models/pump.qlstm").period == 60
    assert "1 skipped" in run()
    assert "spiked" not in run("--direction", "down")
    known.write_text("2024-03-01 05:30-05:40\n")
    assert "1 done" in run("--direction", "down")


def test_known_periods_count_by_their_content_in_python_too(tmp_path):
    known = tmp_path / "known.txt"
    found = []
    for text in ("2024-03-01 01:00-01:10", "2024-03-01 05:30-05:40"):
        known.write_text(text)
        result = fleet.detect({"pump": sensor(0, 40)}, tmp_path / "out", known_periods=known)
        found.append(SPIKE_ROW in result.events["peak_row"].tolist())
    assert found == [True, False]
