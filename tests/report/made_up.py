"""Results with known spikes, built without a detector."""

from dataclasses import replace

import numpy as np
import pandas as pd

from qlstm_tf._result import Result

THRESHOLD = 6.0


def make_result(
    rows=2_000, channels=("flow",), spikes=None, *, index=None, level=50.0, described=True, **facts
):
    """`spikes` maps a row to (channel number, height in noise widths); odd rows raise no alert."""
    spikes = {700: (0, 12.0), 1_301: (0, -9.0)} if spikes is None else spikes
    if index is None:
        index = pd.date_range("2024-03-01", periods=rows, freq="5min")
    phases = np.arange(len(channels))
    expected = level + 5 * np.sin(2 * np.pi * np.arange(rows)[:, None] / 288 + phases)
    errors = np.random.default_rng(0).normal(size=expected.shape).clip(-3, 3)
    peaks = np.array(sorted(spikes), int)
    blamed = np.array([spikes[row][0] for row in peaks], int)
    errors[peaks, blamed] = [spikes[row][1] for row in peaks]
    values = expected + errors

    score = np.abs(errors).max(axis=1)
    anomaly = (score > THRESHOLD).astype(int)
    table = {"score": score, "anomaly": anomaly, "alert": anomaly * (1 - np.arange(rows) % 2)}
    edges = {"lower": -2, "expected": 0, "upper": 2}
    for number, channel in enumerate(channels):
        table |= {f"{channel}_{edge}": expected[:, number] + by for edge, by in edges.items()}
    events = {
        **dict.fromkeys(("start", "end", "peak"), index[peaks]),
        "score": score[peaks],
        "channel": pd.Index(channels)[blamed],
        "observed": values[peaks, blamed],
        **{edge: expected[peaks, blamed] + by for edge, by in edges.items()},
        "alert": table["alert"][peaks],
        **dict.fromkeys(("start_row", "end_row", "peak_row"), peaks),
    }
    if described:
        ways = ["up" if spikes[row][1] > 0 else "down" for row in peaks]
        events |= {
            "kind": ["spike"] * len(peaks),
            "direction": ways,
            "description": [f"{name} jumped" for name in events["channel"]],
            "channels": [(name,) for name in events["channel"]],
            "ongoing": peaks == rows - 1,
        }
    return Result(
        table=pd.DataFrame(table, index),
        events=pd.DataFrame(events),
        values=pd.DataFrame(values, index, list(channels)),
        channel_scores=pd.DataFrame(np.abs(errors), index, list(channels)),
        **{"threshold": THRESHOLD, "method": "auto", "false_alarm_rate": 1e-3, **facts},
    )


def worn_machine():
    """`heat` follows `load`, wears from row 1,000 on and spikes with `flow`; `level` dies."""
    channels = ["load", "flow", "heat", "level"]
    spikes = {400: (2, 16.0), 800: (1, -10.0), 1_500: (3, 7.0)}
    result = make_result(2_000, channels, spikes, peers={"heat": ["load"]})
    result.values.iloc[400, 1] = result.table["flow_expected"].iloc[400] + 8
    result.channel_scores.iloc[400, 1] = 8.0
    result.events.at[0, "channels"] = "heat", "flow"
    result.values.iloc[1_490:, 3] = np.nan
    silence = {"kind": "silence", "direction": "none", "end_row": 1_999, "ongoing": True}
    result.events.loc[2, [*silence, "observed"]] = [*silence.values(), np.nan]
    wear = pd.DataFrame({"heat": np.arange(-1_000, 1_000).clip(0) / 100}, result.table.index)
    return replace(result, drift=wear)
