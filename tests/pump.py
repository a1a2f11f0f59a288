"""The series behind the saved models. Run this file to save one of each in the current format."""

from pathlib import Path

import numpy as np
import pandas as pd

from qlstm_tf import detectors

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


def throttled_pump():
    """Its flow has been lower for so long that this is the norm."""
    table = pump(2000, seed=2)
    table.iloc[300:, 0] -= 8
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


def gearbox():
    """Three channels that follow a restless load. From row 700 on, one is off within its range."""
    rng, rows = np.random.default_rng(0), 800
    load = np.convolve(rng.normal(0, 7, rows), np.ones(2), "same")
    gains = {"oil": 1, "bearing": 2, "valve": -1}
    table = pd.DataFrame({name: 50 + k * load + rng.normal(size=rows) for name, k in gains.items()})
    table.iloc[700:740, 0] += 14
    return table.round(2)


def meter():
    """One channel that reads too high from row 600 to the end."""
    values = np.random.default_rng(0).normal(10, 1, 800) + 9 * (np.arange(800) >= 600)
    return pd.DataFrame({"weight": values}).round(2)


def recorded_rows(model):
    """The rows that the tables beside a saved model are about."""
    own = model.with_name(f"{model.stem}-input.csv")
    rows = pd.read_csv(own if own.exists() else model.with_name("input.csv"), index_col=0)
    return rows if rows.index.dtype == np.int64 else rows.set_axis(pd.to_datetime(rows.index))


def record(folder, name, detector, training, rows):
    """Fit and save the detector, and its tables for `rows` without hindsight and with it."""
    # A released file stands for those that users hold, so it is never written again.
    if (folder / f"{name}.qlstm").exists():
        return
    detector.fit(training).save(folder / f"{name}.qlstm")
    for suffix, hindsight in ("", False), ("-hindsight", True):
        table = detector.detect(rows, hindsight=hindsight).table
        table.to_csv(folder / f"{name}{suffix}.csv", index=False, float_format="%.6g")


def record_default_detectors(folder):
    shared = {"false_alarm_rate": 0.01, "random_state": 0}
    controls = {
        "timezone": "Europe/Berlin",
        "kind": {"vane": "angle"},
        "given": "outside",
        "direction": {"amps": "up"},
        "min_change": {"load": 5},
        "known_periods": ["2024-04-01"],
    }
    for name, rows, parameters in (
        ("auto-plant", plant(), controls),
        ("auto-gearbox", gearbox(), {}),
        ("auto-meter", meter(), {"learn": False}),
    ):
        rows.to_csv(folder / f"{name}-input.csv")
        detector = detectors.make_detector("auto", **shared, **parameters)
        record(folder, name, detector, rows[: 21 * 24], rows)


def record_states(folder):
    """Save each default detector's stream: the gearbox's before its fault, the others' in one."""
    for name, rows in (
        ("auto", 203),
        ("auto-plant", 523),
        ("auto-gearbox", 650),
        ("auto-meter", 603),
    ):
        model, state = folder / f"{name}.qlstm", folder / f"{name}.state"
        if not state.exists():
            detectors.load(model).stream(history=recorded_rows(model)[:rows]).save_state(state)
    if not (state := folder / "auto-throttled.state").exists():
        stream = detectors.load(folder / "auto.qlstm").stream(history=throttled_pump()[:1600])
        stream.save_state(state)


if __name__ == "__main__":
    from qlstm_tf.detectors._model_file import FORMAT_VERSION

    folder = FIXTURES / f"format-{FORMAT_VERSION}"
    folder.mkdir(exist_ok=True)
    faulty_pump().to_csv(folder / "input.csv")
    for method in detectors.METHODS:
        detector = detectors.make_detector(method, false_alarm_rate=0.01, random_state=0)
        record(folder, method, detector, pump(800), faulty_pump())
    record_default_detectors(folder)
    record_states(folder)
