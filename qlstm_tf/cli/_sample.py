"""The demo's data: four weeks of a water pump, with faults planted at known times."""

import numpy as np
import pandas as pd

_ROWS_A_DAY = 144
_DAYS = 28


def pump_sample() -> tuple[pd.DataFrame, dict[str, slice]]:
    """Return the readings, and the rows of each planted fault."""
    random = np.random.default_rng(0)
    size = _DAYS * _ROWS_A_DAY
    hour = np.arange(size) % _ROWS_A_DAY * 24 / _ROWS_A_DAY

    def wander(deviation: float) -> np.ndarray:
        memory = 0.9 ** np.arange(60)
        noise = np.convolve(random.normal(size=size + len(memory) - 1), memory, "valid")
        return deviation * noise / np.linalg.norm(memory)

    def rows(day: int, start_hour: int, length: int) -> slice:
        start = day * _ROWS_A_DAY + start_hour * _ROWS_A_DAY // 24
        return slice(start, start + length)

    # Demand peaks in the morning and in the evening.
    demand = np.exp(-(((hour - 8) / 2.5) ** 2)) + 0.8 * np.exp(-(((hour - 18) / 2.5) ** 2))
    flow = 40 + 35 * demand + wander(1.0) + random.normal(0, 0.6, size)
    pressure = 5.2 - 0.02 * flow + wander(0.015) + random.normal(0, 0.015, size)
    temperature = 52 + 4 * np.sin((hour - 9) * np.pi / 12) + wander(0.3)
    temperature += random.normal(0, 0.15, size)

    spike, leak, overheating = rows(9, 14, 1), rows(16, 1, 15), rows(23, 11, 24)
    pressure[spike] += 0.7
    flow[leak] += 18  # an ordinary flow by day, but not at night
    temperature[overheating] += np.linspace(1, 9, 24)

    table = pd.DataFrame(
        {"flow_m3h": flow.round(1), "pressure_bar": pressure.round(3), "bearing_c": temperature},
        pd.date_range("2025-03-03", periods=size, freq="10min", name="time"),
    ).round({"bearing_c": 2})
    faults = {"pressure spike": spike, "leak at night": leak, "bearing overheats": overheating}
    return table, faults
