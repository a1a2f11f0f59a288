"""A small fleet with known faults, and settings that fit it quickly."""

import numpy as np
import pandas as pd

QUICK = {"method": "qae", "epochs": 2, "units": (8,), "window": 4, "false_alarm_rate": 0.02}
SPIKE_ROW = 333


def sensor(seed, spike=0.0, scale=1.0, rows=500):
    values = np.random.default_rng(seed).normal(size=rows)
    values[SPIKE_ROW % rows] += spike
    times = pd.date_range("2024-03-01", periods=rows, freq="min", name="time", unit="us")
    return pd.DataFrame({"flow": (scale * values).round(4)}, times)


def write_folder(folder, series):
    for name, table in series.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(folder / name)
    return folder
