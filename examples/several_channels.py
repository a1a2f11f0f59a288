"""Watch three channels at once, and learn which one is to blame for each event."""

import numpy as np
import pandas as pd

from qlstm_tf import AutoDetector

random = np.random.default_rng(0)
time = pd.date_range("2025-01-06", periods=3000, freq="15min")
load = np.sin(2 * np.pi * np.arange(len(time)) / 96)
motor = pd.DataFrame(
    {
        "current": 12 + 3 * load + random.normal(0, 0.15, len(time)),
        "speed": 1480 - 10 * load + random.normal(0, 1, len(time)),
        "vibration": 2 + 0.3 * load + random.normal(0, 0.05, len(time)),
    },
    time,
)
motor.loc[time[2300:2310], "current"] += 2
motor.loc[time[2700:2730], "vibration"] += 0.6
normal, recent = motor.iloc[:2000], motor.iloc[2000:]

detector = AutoDetector(random_state=0).fit(normal)
# The rows that came before give the first recent ones their context.
result = detector.detect(recent, history=normal)
print(result.events[["start", "channel", "kind", "description", "alert"]].to_string())

result.plot("motor.png")
