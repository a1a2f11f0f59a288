"""The demo's data: four weeks of a water pump, with faults planted at known times."""

import numpy as np
import pandas as pd

_ROWS_A_DAY = 144
_DAYS = 28
_LEAK_M3H, _BAR_PER_M3H = 18, 0.02


def pump_sample() -> tuple[pd.DataFrame, dict[str, slice]]:
    """Return the readings, and the rows of each planted fault."""
    random = np.random.default_rng(0)
    size = _DAYS * _ROWS_A_DAY
    hour = np.arange(size) % _ROWS_A_DAY * 24 / _ROWS_A_DAY

    def wander(deviation: float, keep: float = 0.9) -> np.ndarray:
        memory = keep ** np.arange(round(6 / (1 - keep)))
        noise = np.convolve(random.normal(size=size + len(memory) - 1), memory, "valid")
        return deviation * noise / np.linalg.norm(memory)

    def rows(day: int, start_hour: int, length: int) -> slice:
        start = day * _ROWS_A_DAY + start_hour * _ROWS_A_DAY // 24
        return slice(start, start + length)

    # Demand peaks in the morning and in the evening.
    demand = np.exp(-(((hour - 8) / 2.5) ** 2)) + 0.8 * np.exp(-(((hour - 18) / 2.5) ** 2))
    flow = 40 + 35 * demand + wander(1.0) + random.normal(0, 0.6, size)
    pressure = 5.2 - _BAR_PER_M3H * flow + wander(0.015) + random.normal(0, 0.015, size)
    temperature = 52 + 4 * np.sin((hour - 9) * np.pi / 12) + wander(0.3)
    temperature += random.normal(0, 0.15, size)

    spike, leak, overheating = rows(9, 14, 1), rows(16, 1, 15), rows(23, 11, 24)
    pressure[spike] += 0.7
    flow[leak] += _LEAK_M3H  # an ordinary flow by day, but not at night
    pressure[leak] -= _BAR_PER_M3H * _LEAK_M3H
    temperature[overheating] += np.linspace(1, 9, 24)

    # The motor follows the weather and its load, half an hour late.
    air = 12 + 2 * np.sin((hour - 9) * np.pi / 12) + wander(3.5, keep=0.995)
    motor = pd.Series(30 + air + 0.2 * flow).ewm(span=6).mean().to_numpy()
    motor = motor + wander(0.15) + random.normal(0, 0.1, size)
    air += random.normal(0, 0.1, size)
    # On a cool day, this is a reading like any other. Only the air and the flow give it away.
    blocked_fan = rows(21, 10, 72)
    motor[blocked_fan] += np.minimum(8 * np.sin(np.linspace(0, np.pi, 72)), 4)

    channels = {
        "flow_m3h": flow.round(1),
        "pressure_bar": pressure.round(3),
        "bearing_c": temperature.round(2),
        "motor_c": motor.round(2),
        "air_c": air.round(2),
    }
    times = pd.date_range("2025-03-03", periods=size, freq="10min", name="time")
    return pd.DataFrame(channels, times), {
        "pressure spike": spike,
        "leak at night": leak,
        "motor's fan blocked": blocked_fan,
        "bearing overheats": overheating,
    }
