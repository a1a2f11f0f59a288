"""An invented wind turbine: eleven channels, a row every ten minutes, driven by wind and air."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks._plants import Fault, Plant, Run

DAY = 144
_CUT_IN_MS, _RATED_MS, _RATED_KW = 3.5, 12.5, 3000


def turbine(days: int, seed: int = 0) -> pd.DataFrame:
    rng, rows = np.random.default_rng(seed), days * DAY

    def gusts(lag: float) -> np.ndarray:
        """Noise of deviation 1 that lingers for about so many rows."""
        return _lagged(np.r_[0, rng.normal(0, np.sqrt(2 * lag - 1), rows - 1)], lag)

    def warmed(towards: np.ndarray, lag: float) -> np.ndarray:
        return _lagged(towards, lag) + 0.4 * gusts(25)

    turns = 2 * np.pi * np.arange(rows) / DAY
    air = 9 - 8 * np.cos(turns / 365) - 3 * np.cos(turns - 0.8) + 3 * gusts(400)
    wind = 6 * np.hypot(gusts(150), gusts(150)) * (1 + 0.06 * gusts(2))
    load = np.clip((wind**3 - _CUT_IN_MS**3) / (_RATED_MS**3 - _CUT_IN_MS**3), 0, 1)
    rotor = np.where(load > 0, np.clip(1.2 * wind, 6, 13), 0.2 * wind)
    nacelle = warmed(air + 6 + 8 * load, 15)
    stator = warmed(nacelle + 10 * (load > 0) + 70 * load**2, 6)
    # Each channel's true course, and its sensor's noise.
    channels = {
        "wind_ms": (wind, 0.25),
        "air_c": (air, 0.1),
        "power_kw": (_RATED_KW * load, 10),
        "rotor_rpm": (rotor, 0.1),
        "pitch_deg": (np.clip(2 * (wind - _RATED_MS), 0, 35), 0.05),
        "nacelle_c": (nacelle, 0.1),
        "oil_c": (warmed(28 + 0.5 * nacelle + rotor + 12 * load, 12), 0.15),
        "bearing_c": (warmed(12 + 0.7 * nacelle + 1.6 * rotor + 18 * load, 7), 0.15),
        **{f"stator_{phase}_c": (stator + 0.6 * phase, 0.3) for phase in (1, 2, 3)},
    }
    return pd.DataFrame(
        {name: true + rng.normal(0, noise, rows) for name, (true, noise) in channels.items()},
        pd.date_range("2030-01-01", periods=rows, freq="10min", name="time"),
    ).round(2)


def wind_farm(days: int, turbines: int) -> pd.DataFrame:
    tables = [turbine(days, seed).add_prefix(f"t{seed + 1}_") for seed in range(turbines)]
    return pd.concat(tables, axis=1)


def wearing_turbines(count: int = 4) -> Iterator[Plant]:
    """Forty days train, ten healthy ones follow, and then a bearing gains 6 degrees in thirty."""
    for seed in range(count):
        table, onset = turbine(80, seed), 50 * DAY
        table["bearing_c"] += np.r_[np.zeros(onset), np.linspace(0, 6, len(table) - onset)]
        yield Plant(
            f"wear-{seed}", [Run(table, 40 * DAY, [Fault(onset, len(table), ["bearing_c"])])]
        )


def _lagged(values: np.ndarray, rows: float) -> np.ndarray:
    return np.asarray(values[0] + lfilter([1 / rows], [1, 1 / rows - 1], values - values[0]))
