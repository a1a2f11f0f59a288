"""One timing a process: `python -m benchmarks._speed_trials TRIAL SERIES.csv` prints JSON.

Imports are local, because they count towards a whole process and because a peer may live in an
environment without this package.
"""

import json
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

Figures = dict[str, float]
_TRAINING_ROWS, _WINDOW, _CALLS = 5000, 24, 1000


def ours(series: np.ndarray) -> Figures:
    from qlstm_tf import AutoDetector

    detector = AutoDetector(random_state=0).fit(series[:_TRAINING_ROWS])
    detector.decision_function(series)
    done = time.time()
    batches = _batches(detector.decision_function, series)
    stream = detector.stream(history=series)
    return {
        "done": done,
        **batches,
        "row_seconds": _seconds_a_call(stream.update, series[:_CALLS].tolist()),
        "fit_seconds": _best(lambda: AutoDetector().fit(series[:_TRAINING_ROWS]), 2),
    }


def pyod(series: np.ndarray) -> Figures:
    from pyod.models.ts_lstm import LSTMAD

    detector = LSTMAD().fit(series[:_TRAINING_ROWS])
    detector.decision_function(series)
    done = time.time()
    shortest = [series[start:][: detector.window_size + 10] for start in range(_CALLS)]

    def in_pieces(rows: np.ndarray) -> object:
        """A million rows at once would take over 50 GB."""
        return [*map(detector.decision_function, np.array_split(rows, len(rows) // len(series)))]

    return {
        "done": done,
        **_batches(in_pieces, series),
        "row_seconds": _seconds_a_call(detector.decision_function, shortest),
    }


def epochs(series: np.ndarray) -> Figures:
    import keras

    from qlstm_tf import losses, models

    inputs, targets = _windows(series, 4096)
    stock = keras.Sequential(
        [keras.Input((_WINDOW, 1)), keras.layers.LSTM(32), keras.layers.Dense(3)]
    )
    stock.compile("adam", losses.quantile_loss((0.1, 0.5, 0.9)))

    def epoch(model: Any) -> float:
        return _best(lambda: model.fit(inputs, targets, batch_size=32, epochs=3, verbose=0), 3) / 3

    return {"ours": epoch(models.build_qlstm(_WINDOW, units=32)), "stock": epoch(stock)}


def dropout_passes(series: np.ndarray) -> Figures:
    from qlstm_tf import DQRAD, models

    inputs, _ = _windows(series, 2000)
    model = models.build_dqr_ad(_WINDOW)
    detector = DQRAD(false_alarm_rate=0.01, epochs=1, random_state=0).fit(series[:1000])
    return {
        "ours": _best(lambda: detector.decision_function(series[: len(inputs) + _WINDOW]), 3),
        "stock": _best(lambda: [model.predict(inputs, verbose=0) for _ in range(100)], 1),
    }


def long_series(series: np.ndarray, hindsight: bool = False) -> Figures:
    from qlstm_tf import AutoDetector

    detector = AutoDetector(random_state=0).fit(series[:_TRAINING_ROWS])
    long = np.resize(series, 10_000_000)
    figures = {
        f"1e{power}": _best(lambda n=10**power: detector.detect(long[:n], hindsight=hindsight), 1)
        for power in (6, 7)
    }
    return figures | {"megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}


def long_series_with_hindsight(series: np.ndarray) -> Figures:
    return long_series(series, hindsight=True)


def many_fits(series: np.ndarray) -> Figures:
    from qlstm_tf import AutoDetector

    figures = {}
    for fit in range(1, 201):
        AutoDetector(false_alarm_rate=0.01).fit(series[20 * fit :][: 400 + fit])
        figures[f"megabytes_{fit}"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return figures


def large_fits(series: np.ndarray) -> Figures:
    import pandas as pd

    from qlstm_tf import AutoDetector

    minutes = pd.date_range("2030-01-01", "2031-01-01", freq="min", inclusive="left")
    smooth = np.interp(np.arange(len(minutes)) / 30 % len(series), range(len(series)), series)
    tables = {
        "a year of minute rows": pd.Series(np.random.default_rng(0).poisson(smooth / 30), minutes),
        "5,000 rows of 55 channels": np.array(
            [np.roll(series, 97 * c)[:5000] for c in range(55)]
        ).T,
    }
    AutoDetector().fit(series[:_TRAINING_ROWS])
    return {name: _best(lambda x=x: AutoDetector().fit(x), 1) for name, x in tables.items()}


def _batches(score: Callable[[np.ndarray], object], series: np.ndarray) -> Figures:
    long = np.resize(series, 1_000_000)
    return {
        # This one comes first, so that it pays for any tracing.
        "first": _best(lambda: score(long[:100_000]), 1),
        "long": _best(lambda: score(long), 1),
        "short": _best(lambda: score(series)),
    }


def _windows(series: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    from qlstm_tf.windows import make_windows

    scaled = (series - series.mean()) / series.std()
    return make_windows(scaled[: count + _WINDOW], _WINDOW)


def _seconds_a_call(score: Callable[[Any], object], inputs: list[Any]) -> float:
    return _best(lambda: [score(each) for each in inputs]) / len(inputs)


def _best(work: Callable[..., object], repeats: int = 5) -> float:
    def once() -> float:
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return min(once() for _ in range(repeats))


if __name__ == "__main__":
    values = np.loadtxt(sys.argv[2], delimiter=",", skiprows=1, usecols=1)
    print(json.dumps(globals()[sys.argv[1]](values)))
