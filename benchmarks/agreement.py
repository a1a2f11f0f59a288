"""Whether batch scoring, a bundle and a SavedModel still agree after a million stamped rows.

Run as `python -m benchmarks.agreement`. The rows are generated, so it needs no data.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import tensorflow as tf

from benchmarks._tables import print_table
from qlstm_tf import AutoDetector
from qlstm_tf.runtime import Stream

_STEP, _TRAINING_ROWS = 300, 6000
_START, _ZONE = 1_700_000_000, "Europe/Berlin"
# As in the check of every export: relative, and absolute below 1.
_TOLERANCE = 1e-3


def generated(count: int) -> pd.DataFrame:
    """A day's load and a counter. After training they drift, with faults, gaps and bad stamps."""
    rng = np.random.default_rng(0)

    def rare(every: int) -> np.ndarray:
        return (rng.random(count) < 1 / every) & (np.arange(count) > _TRAINING_ROWS)

    seconds = _START + _STEP * np.cumsum(1 + rare(5000) * rng.integers(1, 300, count))
    local = pd.to_datetime(seconds, unit="s", utc=True).tz_convert(_ZONE)
    load = 50 + 15 * np.sin(2 * np.pi * (local.hour + local.minute / 60).to_numpy() / 24)
    load += rng.normal(size=count) + np.cumsum(rare(20_000) * rng.normal(0, 5, count))
    load += rare(1000) * rng.normal(0, 15, count)
    load[rare(500)] = np.nan
    total = 1e9 + np.cumsum(rng.poisson(40, count))
    stamps = seconds - rare(2000) * rng.choice([_STEP, 5 * _STEP, _START], count)
    index = pd.to_datetime(stamps, unit="s", utc=True).tz_convert(_ZONE)
    return pd.DataFrame({"load": load, "total": total}, index)


def exported(detector: AutoDetector, rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    values = rows.to_numpy()
    seconds = rows.index.to_numpy("datetime64[s]").astype(float)
    fields = ["score", "anomaly", "alert"]
    with tempfile.TemporaryDirectory() as folder:
        stream = Stream(detector.export(Path(folder, "bundle"), "tflite").path)
        readings = (reading[1:4] for reading in map(stream.update, values, seconds.tolist()))
        yield "Bundle", pd.DataFrame(np.fromiter(readings, (float, 3)), columns=fields)
        model = tf.saved_model.load(str(detector.export(Path(folder, "serving")).path))
        found = model.signatures["timed_score"](values=values[None], time=seconds[None])
        yield "SavedModel", pd.DataFrame({field: found[field][0].numpy() for field in fields})


def differences(found: pd.DataFrame, wanted: pd.DataFrame) -> dict[str, str]:
    scores, right = (table["score"].fillna(-1).to_numpy() for table in (found, wanted))
    errors = np.abs(scores - right) / np.maximum(right, 1)
    changed = {name: (found[name].to_numpy() != wanted[name].to_numpy()).sum() for name in found}
    return {
        "Median error, first tenth": f"{np.median(errors[: len(errors) // 10]):.0e}",
        "Last tenth": f"{np.median(errors[-len(errors) // 10 :]):.0e}",
        "Scores over 1e-3 apart": f"{(errors > _TOLERANCE).sum():,}",
        "Flags changed": f"{changed['anomaly']:,} of {wanted['anomaly'].sum():,}",
        "Alerts changed": f"{changed['alert']:,} of {wanted['alert'].sum():,}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = generated(_TRAINING_ROWS + parser.parse_args().rows)
    training, later = rows[:_TRAINING_ROWS], rows[_TRAINING_ROWS:]
    detector = AutoDetector(random_state=0).fit(training)
    wanted = detector.detect(later).table
    print_table(
        f"Against batch scoring, on {len(later):,} rows",
        (
            {"Export": name} | differences(found, wanted)
            for name, found in exported(detector, later)
        ),
    )


if __name__ == "__main__":
    main()
