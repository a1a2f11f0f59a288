"""Forecast a motor's temperature as a fan, and give the chance that it passes 80 within the hour.

Needs the `probability` extra. Writes overheating.png.
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.signal import lfilter

from qlstm_tf.distributions import from_quantiles
from qlstm_tf.models import build_qlstm
from qlstm_tf.windows import make_windows

LIMIT, WINDOW, STEPS, MINUTES_A_ROW = 80, 8, 12, 5
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


def motor(seed: int) -> pd.DataFrame:
    """A week of a load that comes in bursts, and a temperature that lags it."""
    # These rows make whole batches of windows; a short last batch would be compiled apart.
    rng, rows = np.random.default_rng(seed), 2048 + WINDOW + STEPS - 1
    load = 50 + lfilter([2], [1, -0.95], rng.gamma(2, 1, rows) - 2)
    temperature = 70 + lfilter([0.12], [1, -0.85], load - 50) + rng.normal(0, 0.2, rows)
    return pd.DataFrame({"temperature": temperature, "load": load})


sisters, new_motor = [motor(seed) for seed in range(4)], motor(4)
centre, spread = pd.concat(sisters).mean(), pd.concat(sisters).std()
inputs, targets = make_windows([(run - centre) / spread for run in sisters], WINDOW, steps=STEPS)
windows, _ = make_windows((new_motor - centre) / spread, WINDOW, steps=STEPS)
past, future = (part[..., 0] for part in make_windows(new_motor, WINDOW, steps=STEPS))


def forecast(goal: np.ndarray, steps: int | None) -> np.ndarray:
    """Learn `goal` from the sisters, and return the new motor's quantiles in degrees."""
    model = build_qlstm(WINDOW, 2, steps=steps, quantiles=LEVELS, units=16, seed=0)
    model.fit(inputs, goal, batch_size=64, epochs=10, verbose=0)
    return model(windows).numpy()[..., 0, :] * spread["temperature"] + centre["temperature"]


fans = forecast(targets, STEPS)
# The steps' chances neither add nor multiply, as one hot spell fills many of them. "Within the
# hour" asks about the hour's peak, so a second model learns that.
peak = from_quantiles(forecast(targets.max(axis=1), None), LEVELS)
chance, passed = peak.survival_function(LIMIT).numpy(), future.max(axis=1) > LIMIT

# Show the first moment at which the motor is well below the limit, yet likely to pass it.
now = int(np.argmax((past[:, -1] < LIMIT - 2) & (chance > 0.5)))
verdict = f"{chance[now]:.0%} chance of passing {LIMIT} °C within the hour"
print(f"At {past[now, -1]:.1f} °C: {verdict}")
outcomes = pd.DataFrame({"forecast": chance, "happened": passed})
print(outcomes.groupby(pd.cut(chance, [0, 0.05, 0.3, 0.7, 1]), observed=True).mean().round(2))

figure = Figure((8, 4.5), layout="constrained")
axes = figure.subplots()
before, ahead = MINUTES_A_ROW * np.arange(1 - WINDOW, 1), MINUTES_A_ROW * np.arange(STEPS + 1)
fan = np.vstack([np.full(len(LEVELS), past[now, -1]), fans[now]])
axes.fill_between(ahead, fan[:, 0], fan[:, 4], color="#d3e4f3", label="5% to 95%")
axes.fill_between(ahead, fan[:, 1], fan[:, 3], color="#94bfe3", label="25% to 75%")
axes.plot(ahead, fan[:, 2], label="median")
axes.plot(before, past[now], "k.-", label="readings so far")
axes.plot(ahead[1:], future[now], "ko", markerfacecolor="white", label="what came next")
axes.axhline(LIMIT, color="firebrick", linestyle="--", label="limit")
axes.set(title=verdict, xlabel="Minutes from now", ylabel="Temperature, °C")
axes.legend(loc="upper left")
figure.savefig("overheating.png")
