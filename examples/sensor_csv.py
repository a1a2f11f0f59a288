"""From a spreadsheet's CSV to a report, with a model saved for next time."""

import numpy as np
import pandas as pd

from qlstm_tf import AutoDetector, read_table

# Three weeks of a temperature with one bad hour, saved the way a German spreadsheet would.
time = pd.date_range("2025-01-06", periods=21 * 144, freq="10min", name="Zeit")
noise = np.random.default_rng(0).normal(0, 0.2, len(time))
temperature = pd.Series(60 + 5 * np.sin(2 * np.pi * np.arange(len(time)) / 144) + noise, time)
temperature.loc["2025-01-23 14:00":"2025-01-23 14:50"] += 4
export = pd.DataFrame({"Temperatur": temperature.round(2), "Anlage": "Halle 2"})
export.to_csv("sensor.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")

table = read_table("sensor.csv")
detector = AutoDetector(direction="up", random_state=0).fit(table)
result = detector.detect(table, hindsight=True)
print(*result.notes, sep="\n")
print(result.events[["start", "kind", "description", "alert"]].to_string())

result.to_html("sensor.html")
detector.save("sensor.qlstm")
