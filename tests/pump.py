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


def plant():
    """Four weeks with a clock change, a channel of each kind, and faults in the last week."""
    rng, rows = np.random.default_rng(0), 28 * 24
    index = pd.date_range("2024-03-08", periods=rows, freq="h", tz="UTC")
    local = index.tz_convert("Europe/Berlin")
    busy = np.exp(-(((local.hour.to_numpy() - 13) / 4) ** 2)) * (local.day_of_week < 5)
    outside = 5 + np.convolve(rng.normal(size=rows), np.ones(24) / 2, "same")
    channels = {
        "load": 100 + 60 * busy + rng.normal(0, 2, rows),
        "total": np.cumsum(rng.poisson(40, rows)).astype(float),
        "vane": rng.normal(0, 20, rows) % 360,
        "amps": 40 * np.repeat(rng.random(rows // 12) < 0.5, 12) + rng.normal(0, 0.5, rows),
        "outside": outside,
        "heat": 60 - 3 * outside + rng.normal(0, 1, rows),
    }
    table = pd.DataFrame(channels, index).round(2)
    table.iloc[520:530, 0] += 30
    table.iloc[580, 2], table.iloc[620:650, 5] = 180, np.nan
    return table


def record(folder, name, detector, training, rows):
    """Fit and save the detector, and its tables for `rows` without hindsight and with it."""
    # A released file stands for those that users hold, so it is never written again.
    if (folder / f"{name}.qlstm").exists():
        return
    detector.fit(training).save(folder / f"{name}.qlstm")
    for suffix, hindsight in ("", False), ("-hindsight", True):
        table = detector.detect(rows, hindsight=hindsight).table
        table.to_csv(folder / f"{name}{suffix}.csv", index=False, float_format="%.6g")


if __name__ == "__main__":
    from qlstm_tf.detectors import METHODS, make_detector
    from qlstm_tf.detectors._model_file import FORMAT_VERSION

    folder = FIXTURES / f"format-{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    shared = {"false_alarm_rate": 0.01, "random_state": 0}
    faulty_pump().to_csv(folder / "input.csv")
    for method in METHODS:
        record(folder, method, make_detector(method, **shared), pump(800), faulty_pump())

    controls = {
        "timezone": "Europe/Berlin",
        "kind": {"vane": "angle"},
        "given": "outside",
        "direction": {"amps": "up"},
        "min_change": {"load": 5},
        "known_periods": ["2024-04-01"],
    }
    plant().to_csv(folder / "auto-plant-input.csv")
    detector = make_detector("auto", **shared, **controls)
    record(folder, "auto-plant", detector, plant()[: 21 * 24], plant())
