import json

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import f1_score, roc_auc_score

from qlstm_tf.cli import main
from qlstm_tf.metrics import nab_score, vus_pr

TIMES = pd.date_range("2024-03-13", periods=480, freq="h", name="time")
WINDOWS = [(120, 143), (312, 359)]
LABELS = pd.Series(np.repeat([0, 1, 0, 1, 0], [120, 24, 168, 48, 120]), TIMES, name="label")
SCORE = np.random.default_rng(0).normal(size=480) + 2 * LABELS.to_numpy()
SCORES = pd.DataFrame(
    {
        "score": SCORE,
        "anomaly": (SCORE > 2).astype(int),
        "alert": np.isin(np.arange(480), [123, 250]).astype(int),
        "flow_expected": np.sin(2 * np.pi * np.arange(480) / 24),
    },
    TIMES,
)
STAMPED = [[str(TIMES[first]), f"{TIMES[last]}.000000"] for first, last in WINDOWS]


@pytest.fixture
def evaluate(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(text, *options, name="labels.csv", scores=SCORES, code=0):
        scores.to_csv("pump_scores.csv")
        (tmp_path / name).write_text(text)
        assert main(["evaluate", "pump_scores.csv", "--labels", name, "--json", *options]) == code
        out, run.said = capsys.readouterr()
        return run.said if code else json.loads(out)

    return run


def test_measures_match_their_references(evaluate, capsys):
    found = evaluate(LABELS.to_csv())
    assert found["score"]["vus_pr"] == pytest.approx(vus_pr(LABELS, SCORE, 24))
    assert found["score"]["roc_auc"] == pytest.approx(roc_auc_score(LABELS, SCORE))
    assert found["anomaly"]["f1"] == pytest.approx(f1_score(LABELS, SCORES["anomaly"]))
    assert found["anomaly"]["false_alarm_rate"] == SCORES["anomaly"][LABELS == 0].mean()
    alert = found["alert"]
    assert (alert["event_precision"], alert["event_recall"], alert["event_delay"]) == (0.5, 0.5, 3)
    assert alert["nab"]["standard"] == nab_score([(WINDOWS, SCORES["alert"])])

    assert main(["evaluate", "pump_scores.csv", "--labels", "labels.csv"]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["VUS-PR", f"{found['score']['vus_pr']:.3f}"] in lines


FORMS = {
    "shuffled": (LABELS.sample(frac=1, random_state=0).to_csv(), []),
    "by row": (LABELS.to_csv(index=False), []),
    "no header": (LABELS.to_csv(index=False, header=False), []),
    "true and false": (LABELS.astype(bool).to_csv(), []),
    "blank is normal": (LABELS.where(LABELS == 1).to_csv(), []),
    "beside data": (
        pd.DataFrame({"flow": SCORES["flow_expected"], "changepoint": 0, "anomaly": LABELS}).to_csv(
            sep=";"
        ),
        [],
    ),
    "named": (pd.DataFrame({"a": 0, "Broken": LABELS}).to_csv(), ["--label-column", "broken"]),
    "with offsets": (
        LABELS.tz_localize("Asia/Tokyo").tz_convert("UTC").to_csv(),
        ["--timezone", "Asia/Tokyo"],
    ),
    "windows": (pd.DataFrame(STAMPED, columns=["start", "end"]).to_csv(index=False), []),
    "whole days": ("From;To;Note\n26.03.2024;27.03.2024;leak\n18.03.2024;18.03.2024;jam\n", []),
    "overlapping rows": ("start_row,end_row\n120,143\n312,350\n320,330\n340,359\n", []),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_labels_gives_the_same_measures(evaluate, form):
    text, options = FORMS[form]
    assert evaluate(text, *options) == evaluate(LABELS.to_csv())


def test_nab_json_by_file_name_or_by_series(evaluate):
    text = json.dumps({"real/pump.csv": STAMPED, "real/fan.csv": [], "x/points.csv": STAMPED[0]})
    assert evaluate(text, name="nab.json") == evaluate(LABELS.to_csv())
    assert evaluate(text, "--series", "points", name="nab.json")["labelled_rows"] == 2
    clean = evaluate(text, "--series", "real/fan.csv", name="nab.json")
    assert clean["score"]["vus_pr"] is None and clean["alert"]["false_alarms"] == 2
    assert "--series must name" in evaluate(text, "--series", "no", name="nab.json", code=2)


@pytest.mark.parametrize("text", ["time\n2024-03-18 01:30\n", "time,label\n2024-03-18 01:00,1\n"])
def test_single_moments_with_a_tolerance(evaluate, text):
    assert evaluate(text)["alert"]["events_found"] == 0
    found = evaluate(text, "--tolerance", "2")
    assert (found["rows"], found["labelled_rows"], found["alert"]["event_delay"]) == (480, 1, 2)


def test_rows_without_a_label_are_left_out_and_counted(evaluate):
    found = evaluate(LABELS[100:].to_csv())
    assert found["score"]["roc_auc"] == pytest.approx(roc_auc_score(LABELS[100:], SCORE[100:]))
    assert "Left out 100 scored rows" in evaluate.said


def test_repeated_stamps_are_matched_in_order(evaluate):
    twice = TIMES[:240].repeat(2)
    found = evaluate(LABELS.set_axis(twice).to_csv(), scores=SCORES.set_axis(twice))
    assert found == evaluate(LABELS.to_csv())


def test_scores_of_another_tool_without_time(evaluate):
    scores = pd.DataFrame({"lof": np.r_[np.nan, np.inf, SCORE[2:]]}).rename_axis("row")
    found = evaluate("start,end\n120,143\n312,359\n", "--score-column", "lof", scores=scores)
    assert found["score"]["roc_auc"] == roc_auc_score(LABELS, np.r_[-99, 99, SCORE[2:]])
    assert found["score"]["unscored_rows"] == 1 and "alert" not in found


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LABELS[1:].to_csv(index=False), "479 labels for 480 rows"),
        ((2 * LABELS - 1).to_csv(), "must be 0 or 1"),
        (LABELS.shift(1, "min").to_csv(), "no time in"),
        (LABELS.tz_localize("UTC").to_csv(), "--timezone"),
        (pd.DataFrame({"a": LABELS, "b": LABELS}).to_csv(), "--label-column"),
        ("start,end\n2024-03-20 10:00,2024-03-19 10:00\n", "ends before it starts"),
        ("start,end\n2020-03-20,2020-03-21\n", "no label in"),
        ("start,end\n2024-03-20,2024-03-21\n2024-03-25,\n", "lacks its start or its end"),
    ],
    ids=lambda text: text[:25],
)
def test_labels_that_do_not_fit_are_refused(evaluate, text, cause):
    assert cause in evaluate(text, code=2)
