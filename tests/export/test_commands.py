"""`qlstm watch` and `qlstm export`."""

import copy
import io
import json
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from qlstm_tf.cli import main
from qlstm_tf.cli._watch_lines import LONGEST_LINE
from qlstm_tf.io import read_table
from qlstm_tf.runtime import Stream

ONE_CHANNEL = Path(__file__).parents[1] / "fixtures" / "bundle-1"
WITHOUT_TENSORFLOW = """
import sys
sys.modules["tensorflow"] = sys.modules["pandas"] = None
from qlstm_tf.cli import main
sys.exit(main())
"""
WARM_UP = "20,1000000000\n" * 10


@pytest.fixture
def watch(small, monkeypatch, capsys):
    def watch(text, *options, model=None):
        content = text if isinstance(text, bytes) else text.encode()
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        model = model or small.bundle
        capsys.readouterr()
        code = main(["watch", str(model), *map(str, options)])
        out, err = capsys.readouterr()
        # Strict JSON has no NaN.
        records = [json.loads(line, parse_constant=pytest.fail) for line in out.splitlines()]
        return code, records, err.splitlines()

    return watch


def test_watch_agrees_with_batch_scoring_from_a_bundle_and_a_model_file(small, watch, tmp_path):
    text = small.rows.to_csv(index=False)
    code, records, messages = watch(text)
    assert (code, messages) == (0, [])
    small.assert_matches(pd.DataFrame(records)[["score", "anomaly", "alert"]])
    assert records[-1]["upper"]["temp"] == pytest.approx(small.table["temp_upper"].iloc[-1])
    assert watch(text, "--alerts-only")[1] == [record for record in records if record["alert"]]
    small.detector.save(tmp_path / "model.qlstm")
    assert watch(text, model=tmp_path / "model.qlstm")[1] == records


@pytest.mark.parametrize(
    ("header", "line", "options", "time"),
    [
        ("", "[20.5, 1000000000.25]", [], None),
        ("", '{"count": 1000000000.25, "Time": 7, "temp": 20.5, "site": "a"}', [], 7),
        ("", "2024-05-01 10:00,20.5,1000000000.25", [], "2024-05-01 10:00"),
        ("", "20.5\t1000000000.25", [], None),
        ("\ufeffCount , TEMP\r\n", "1000000000.25, 20.5\r", [], None),
        ("timestamp;temp;count\n", "10:00;20,5;1.000.000.000,25", [], "10:00"),
        ('"note, long",temp,count\n', '"fine; really",20.5,1000000000.25', [], None),
        ("temp,count\n", "20.5,1000000000.25", ["--columns", "count,temp"], None),
        (",temp,count\n", "0,20.5,1000000000.25", [], None),
        ("z,a,b\n", "x,1000000000.25,20.5", ["--columns", "b,a", "--time-column", "z"], "x"),
        ("temp\tcount\n", "20,500\t1000000000,25", ["--decimal", "comma"], None),
    ],
)
def test_every_form_of_a_line_gives_the_same_reading(watch, header, line, options, time):
    code, records, messages = watch(header + f"{line}\n" * 10, *options)
    assert (code, messages) == (0, [])
    assert [record.pop("time", None) for record in records] == [time] * 10
    assert records == watch("20.5,1000000000.25\n" * 10)[1]


@pytest.mark.parametrize("line", [",", "N/A,Bad", "[null, NaN]", "-999,-999.0", "inf,-inf"])
def test_missing_values_are_gaps(watch, line):
    _, records, messages = watch(f"{WARM_UP}{line}\n", "--missing=-999")
    assert (len(records), records[-1]["score"], messages) == (11, None, [])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"20", "1 value(s)"),
        (b"1,20,1e9", "3 value(s)"),
        (b"20,high", "needs a number"),
        (b"20 kW,1e9", "needs a number"),
        (b"20,500\t1e9", "needs a number"),
        (b'{"flow": 20}', "at least one channel"),
        (b'{"temp": 20, "count": [1]}', "needs a number"),
        (b'{"temp": 20', "not valid JSON"),
        (b"[" * 100_000, "not valid JSON"),
        (b"\xff\x00\x1b[2J,\r3", ""),
        (b"1" * (2 * LONGEST_LINE + 5), "longer than"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_line_is_reported_and_skipped(watch, line, cause):
    code, records, (message,) = watch(WARM_UP.encode() + line + b"\n\n" + WARM_UP.encode())
    assert (code, records) == watch(WARM_UP * 2)[:2]
    assert "line 11 skipped" in message and cause in message and message.isprintable()


def test_nested_json_is_read_and_a_channel_that_it_lacks_is_a_gap(watch):
    whole = '{"Time": "2024-05-01T10:00:00", "DS": {"T": 20.5}, "ENERGY": {"Total": 1e9}}\n'
    part = '{"Time": "2024-05-01T10:00:00", "DS": {"T": 20.5}}\n'
    code, records, (message,) = watch(whole * 10 + part * 2, "--columns", "DS.T,ENERGY.Total")
    assert {record.pop("time") for record in records} == {"2024-05-01T10:00:00"}
    assert (code, records) == watch("20.5,1e9\n" * 10 + "20.5,\n" * 2)[:2]
    assert "line 11 lacks the column 'ENERGY.Total'" in message


@pytest.fixture
def times_given(monkeypatch):
    """The time of each row with values that reaches a stream."""
    given, update = [], Stream.update

    def spy(self, row, time=None):
        if not isinstance(row, dict) or any(row.values()):
            given.append(pd.Timestamp(time, unit="s") if isinstance(time, float) else time)
        return update(self, row, time)

    monkeypatch.setattr(Stream, "update", spy)
    return given


@pytest.mark.parametrize(
    ("header", "stamps", "options"),
    [
        ("Time", ["2024-05-01T10:00:00", "2024-05-01T10:00:30.5"], {}),
        ("time", ["2024-05-01 10:00+02:00", "2024-05-01 10:01+02:00"], {}),
        ("timestamp", ["1714557600", "1714557660"], {}),
        ("ts", ["1714557600500", "1714557660500"], {}),
        ("timestamp", ["20240501100000", "20240501100100"], {}),
        ("date", ["01.05.2024 10:00", "02.05.2024 10:00"], {}),
        ("date", ["4/30/2024 12:05 AM", "5/1/2024 1:05:09 PM"], {}),
        ("time", ["1 May 2024 10:00 CEST", "2 May 2024 10:00 CEST"], {}),
        ("Date,Time", ["01/05/2024,10:00", "02/05/2024,10:00"], {"date_order": "dmy"}),
        ("time", ["45413.25", "45413.75"], {"time_format": "excel"}),
        ("time", ["2024_122 10h", "2024_123 11h"], {"time_format": "%Y_%j %Hh"}),
    ],
)
def test_the_stream_gets_the_times_that_the_reader_finds(
    watch, times_given, tmp_path, header, stamps, options
):
    text = f"{header},flow\n{stamps[0]},0.5\n{stamps[1]},0.6\n"
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    assert watch(text, *flags, model=ONE_CHANNEL)[::2] == (0, [])
    (tmp_path / "rows.csv").write_text(text)
    assert times_given == list(read_table(tmp_path / "rows.csv", **options).index)


@pytest.mark.parametrize("step", ["20min", "1h"])
def test_local_stamps_pass_through_the_hour_that_comes_twice(watch, times_given, step):
    index = pd.date_range("2024-10-27", periods=12, freq=step, tz="Europe/Berlin")
    text = "time,flow\n" + "".join(f"{stamp:%F %T},0.5\n" for stamp in index)
    assert watch(text, "--timezone=Europe/Berlin", model=ONE_CHANNEL)[::2] == (0, [])
    assert [time.timestamp() for time in times_given] == [time.timestamp() for time in index]
    code, _, (message,) = watch(text, "--timezone=Berlin", model=ONE_CHANNEL)
    assert code == 2 and "--timezone" in message


def test_watch_gives_the_default_detector_its_stamps(plant, watch, tmp_path):
    plant.assert_matches(verdicts(watch(plant.rows.to_csv(index_label="time"), model=plant.bundle)))
    detector = copy.copy(plant.detector)
    detector.read_options_ = {"timezone": "Europe/Berlin"}
    detector.save(tmp_path / "model.qlstm")
    local = plant.rows.tz_localize(None).to_csv(index_label="time")
    plant.assert_matches(verdicts(watch(local, model=tmp_path / "model.qlstm")))


def verdicts(outcome):
    code, records, messages = outcome
    assert (code, messages) == (0, [])
    return pd.DataFrame(records)[["score", "anomaly", "alert"]]


def test_a_date_in_doubt_is_not_guessed(watch, times_given):
    stamps = ["01/05/2024 10:00", "02/05/2024 10:00", "10:00", "7", "2024-05-01 77:00"]
    text = "time,flow\n" + "".join(f"{stamp},0.5\n" for stamp in stamps)
    code, records, (message,) = watch(text, model=ONE_CHANNEL)
    assert (code, [record["time"] for record in records], times_given) == (0, stamps, [None] * 5)
    assert "line 2" in message and "--date-order" in message


def test_a_model_file_remembers_its_dates_and_gaps(small, watch, times_given, tmp_path):
    detector = copy.copy(small.detector)
    detector.read_options_ = {"date_order": "dmy", "missing": ["-999"]}
    detector.save(tmp_path / "model.qlstm")
    text = WARM_UP + "01/05/2024 10:00,-999,-999\n"
    _, records, messages = watch(text, model=tmp_path / "model.qlstm")
    assert (records[-1]["score"], messages) == (None, [])
    assert times_given[-1] == pd.Timestamp("2024-05-01 10:00")


def test_a_title_and_a_repeated_header_lose_no_row(watch):
    code, records, (message,) = watch("Pump 7\n" + f"temp,count\n{WARM_UP}" * 2)
    assert (code, len(records)) == (0, 20)
    assert "line 1 skipped" in message


def test_a_detector_without_names_takes_the_column_beside_the_time(watch):
    named = watch("timestamp,flow\n" + "1714557600,0.5\n" * 9, model=ONE_CHANNEL)[1]
    bare = watch("0.5\n" * 9, model=ONE_CHANNEL)[1]
    assert named[-1]["score"] == bare[-1]["score"] > 0


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("temp,flow\n20,1\n", [], "'count' is missing"),
        ("temp,count,Temp\n20,1,3\n", [], "more than one column"),
        ("1,2,3\n4,5,6\n", [], "none of the 2 line(s)"),
        ("a,b\n20,1\n", ["--columns", "a,c"], "the column 'c' is missing"),
        (WARM_UP, ["--time-format", "iso"], "--time-format expects"),
        (WARM_UP, ["--columns", "a"], "--columns names 1"),
        (WARM_UP, ["--state", ONE_CHANNEL / "stream.state"], "another model"),
        (WARM_UP, ["--state", "no/such/folder"], "does not exist"),
    ],
)
def test_input_that_cannot_work_ends_the_run(watch, text, options, cause):
    code, records, messages = watch(text, *options)
    assert (code, records) == (2, [])
    assert cause in messages[-1]


def test_what_is_no_model_is_refused(watch, tmp_path):
    assert "has no manifest.json" in watch("", model=tmp_path)[2][0]
    assert "not a qlstm-tf model" in watch("", model=Path(__file__))[2][0]


@pytest.mark.parametrize(("end", "saved"), [(signal.SIGKILL, {100}), (signal.SIGTERM, {129, 130})])
def test_a_killed_watch_resumes_as_if_unbroken(small, watch, tmp_path, end, saved):
    lines = small.rows.to_csv(index=False, header=False).splitlines(keepends=True)
    unbroken, state = watch("".join(lines))[1], tmp_path / "state"
    options = ["watch", small.bundle, "--state", state, "--save-every", "50"]
    # The clock is stopped, so that only the count of rows leads to a save.
    script = f"import time; time.monotonic = float\n{WITHOUT_TENSORFLOW}"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen([sys.executable, "-c", script, *options], **pipes) as process:
        for line, wanted in zip(lines[:130], unbroken, strict=False):
            process.stdin.write(line)
            assert json.loads(process.stdout.readline()) == wanted  # before the next is sent
        process.send_signal(end)
        process.wait()
    rows = Stream(small.bundle, state=state).rows
    assert rows in saved
    assert watch("".join(lines[rows:]), "--state", state)[1] == unbroken[rows:]
    assert Stream(small.bundle, state=state).rows == len(lines)


def test_export_checks_on_a_file_and_reports(small, tmp_path, capsys):
    model, rows, bundle = (str(tmp_path / name) for name in ("m.qlstm", "rows.csv", "bundle"))
    small.detector.save(model)
    small.rows[:30].to_csv(rows, index=False)
    options = ["--format", "tflite", "--quantize", "--check-rows", rows]
    assert main(["export", model, "-o", bundle, *options]) == 0
    out = capsys.readouterr().out
    assert "without quantisation" in out and "on 30 rows" in out
    assert Stream(bundle).channels == ["temp", "count"]

    assert main(["export", model, "-o", model]) == 2
    assert main(["export", rows, "-o", bundle]) == 2
    first, second = capsys.readouterr().err.splitlines()
    assert "needs a folder" in first and "not a qlstm-tf model" in second
