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
    from qlstm_tf.detectors._auto import AutoDetector

    detector = AutoDetector(random_state=0).fit(series[:_TRAINING_ROWS])
    detector.decision_function(series)
    done = time.time()
    long = np.resize(series, 1_000_000)
    stream = detector.stream(history=series)
    products = [array for name, array in detector._method.weights.items() if array.ndim > 1]
    recurrent = [a for name, a in detector._method.weights.items() if "lstm" in name and a.ndim > 1]
    return {
        "done": done,
        "rows_a_second": len(long) / _best(lambda: detector.decision_function(long), 2),
        "row_seconds": _seconds_a_call(stream.update, series[:_CALLS].tolist()),
        # A multiplication and an addition for each weight; the LSTM's are used in four steps.
        "operations_a_row": 2
        * (sum(a.size for a in products) + 3 * sum(a.size for a in recurrent)),
        "fit_seconds": _best(lambda: AutoDetector().fit(series[:_TRAINING_ROWS]), 2),
    }


def pyod(series: np.ndarray) -> Figures:
    from pyod.models.ts_lstm import LSTMAD

    detector = LSTMAD().fit(series[:_TRAINING_ROWS])
    detector.decision_function(series)
    done = time.time()
    shortest = [series[start:][: detector.window_size + 10] for start in range(_CALLS)]
    return {
        "done": done,
        "rows_a_second": len(series) / _best(lambda: detector.decision_function(series)),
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
    from qlstm_tf import models
    from qlstm_tf.detectors._dqr_ad import DQRAD

    inputs, _ = _windows(series, 2000)
    model = models.build_dqr_ad(_WINDOW)
    detector = DQRAD(false_alarm_rate=0.01, epochs=1, random_state=0).fit(series[:1000])
    return {
        "ours": _best(lambda: detector.decision_function(series[: len(inputs) + _WINDOW]), 3),
        "stock": _best(lambda: [model.predict(inputs, verbose=0) for _ in range(100)], 1),
    }


def matrix_rate(_: np.ndarray) -> Figures:
    import tensorflow as tf

    matrix = tf.random.normal((2048, 2048))
    return {"operations_a_second": 2 * 2048**3 / _best(lambda: (matrix @ matrix).numpy(), 8)}


def long_series(series: np.ndarray) -> Figures:
    from qlstm_tf.detectors._auto import AutoDetector

    detector = AutoDetector(random_state=0).fit(series[:_TRAINING_ROWS])
    long = np.resize(series, 10_000_000)
    figures = {"score_1e6": _best(lambda: detector.detect(long[:1_000_000]), 2)}
    figures["score_1e7"] = _best(lambda: detector.detect(long), 1)
    figures["peak_megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    for power in (4, 5, 6, 7):
        figures[f"fit_1e{power}"] = _best(lambda n=10**power: AutoDetector().fit(long[:n]), 1)
    return figures


def many_fits(series: np.ndarray) -> Figures:
    from qlstm_tf.detectors._auto import AutoDetector

    figures = {}
    for fit in range(1, 201):
        AutoDetector(false_alarm_rate=0.01).fit(series[20 * fit :][: 400 + fit])
        figures[f"megabytes_{fit}"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return figures


def wide_fits(series: np.ndarray) -> Figures:
    from qlstm_tf.detectors._auto import AutoDetector

    def seconds(rows: int, channels: int) -> float:
        table = np.column_stack([np.roll(series, 97 * c)[:rows] for c in range(channels)])
        return _best(lambda: AutoDetector(false_alarm_rate=0.01).fit(table), 2)

    return {"400 x 8": seconds(400, 8), "5,000 x 55": seconds(5000, 55)}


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
