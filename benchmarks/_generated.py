"""Generated series, for what the public benchmarks hold too little of."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.signal import lfilter

from benchmarks._datasets import Case

Generator = np.random.Generator


def _cycle(rows: int, period: float) -> np.ndarray:
    return np.sin(2 * np.pi * np.arange(rows) / period)


NORMAL_SERIES: dict[str, Callable[[Generator, int], np.ndarray]] = {
    "Gaussian": lambda rng, rows: rng.normal(size=rows),
    "heavy-tailed": lambda rng, rows: rng.standard_t(3, rows),
    "skewed": lambda rng, rows: rng.lognormal(0, 1, rows),
    "autocorrelated": lambda rng, rows: lfilter([1], [1, -0.95], rng.normal(size=rows)),
    "seasonal": lambda rng, rows: (
        3 * _cycle(rows, 288) + _cycle(rows, 48) + rng.normal(0, 0.3, rows)
    ),
    "counts": lambda rng, rows: rng.poisson(3, rows).astype(float),
}


def spikes(count: int = 24, rows: int = 2000) -> Iterator[Case]:
    """Single-row spikes of 4 to 10 noise deviations, on a trend and two or three seasons."""
    for seed in range(count):
        rng = np.random.default_rng(seed)
        day = rng.choice([12, 24, 48, 96])
        periods = [day, 7 * day, day / 2][: rng.integers(2, 4)]
        values = sum(rng.uniform(0.5, 2) * _cycle(rows, period) for period in periods)
        noise = rng.uniform(0.05, 0.3)
        values = values + np.linspace(0, rng.uniform(-12, 12), rows) + rng.normal(0, noise, rows)
        train_rows = rows // 4
        places = rng.choice(np.arange(train_rows, rows), rng.integers(2, 10), replace=False)
        values[places] += noise * rng.uniform(4, 10, len(places)) * rng.choice([-1, 1], len(places))
        yield Case(f"spikes-{seed}", values[:, None], np.isin(np.arange(rows), places), train_rows)
