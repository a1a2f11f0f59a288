"""The series behind the saved models. Run this file to save one of each in the current format."""

from pathlib import Path

import numpy as np
import pandas as pd

FIXTURES = Path(__file__).parent / "fixtures"


def pump(rows, seed=0):
    """Two noisy channels that cycle every 40 rows."""
    rng = np.random.default_rng(seed)
    phase = 2 * np.pi * np.arange(rows) / 40
    channels = {
        "flow": 30 + 5 * np.sin(phase) + rng.normal(0, 0.5, rows),
        "pressure": 2 + 0.3 * np.cos(phase) + rng.normal(0, 0.05, rows),
    }
    return pd.DataFrame(channels, pd.date_range("2024-03-01", periods=rows, freq="min"))


def faulty_pump():
    """Fresh rows with a spike in pressure at row 200, and two kinds of gap."""
    table = pump(320, seed=1)
    table.iloc[200, 1] += 3
    table.iloc[260:266] = np.nan
    table.iloc[280, 0] = np.inf
    return table


if __name__ == "__main__":
    from qlstm_tf.detectors import METHODS, make_detector
    from qlstm_tf.detectors._model_file import FORMAT_VERSION

    folder = FIXTURES / f"format-{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    faulty_pump().to_csv(folder / "input.csv")
    for method in METHODS:
        # A released file stands for those that users hold, so it is never written again.
        if not (folder / f"{method}.qlstm").exists():
            detector = make_detector(method, false_alarm_rate=0.01, random_state=0).fit(pump(800))
            detector.save(folder / f"{method}.qlstm")
            table = detector.detect(faulty_pump()).table[["score", "anomaly", "alert"]]
            table.to_csv(folder / f"{method}.csv", index=False, float_format="%.6g")
