"""What `fit` concluded about each channel, in words."""

from collections.abc import Iterator

import numpy as np

from qlstm_tf.detectors._auto._model import Model
from qlstm_tf.detectors._auto._settings import Settings
from qlstm_tf.detectors._auto.norm._fitting import FittedNorm
from qlstm_tf.detectors._auto.readings._clock import DAY

_CALENDARS = {
    "day": "follows the day",
    "weekend": "follows the week, with working days and weekends",
    "week": "follows the week",
}


def conclusions(model: Model, fitted: FittedNorm, settings: Settings) -> dict[str, str]:
    """Return a few words for each channel that is more than a steady reading."""
    found = ("; ".join(_of(model, fitted, settings, c)) for c in range(len(settings.channels)))
    return {name: text for name, text in zip(settings.channels, found, strict=True) if text}


def _of(model: Model, fitted: FittedNorm, settings: Settings, c: int) -> Iterator[str]:
    readings, norm = model.readings, model.norm
    if settings.given[c]:
        yield "given: it explains the others, and is not judged"
        return
    if readings.is_switch[c]:
        yield "one of many switches: only a value other than 0 or 1 is judged"
        return
    if readings.is_counter[c]:
        yield "a counter, judged by its rate"
    if readings.turn[c]:
        yield "an angle in degrees"
    if readings.burst[c]:
        yield "mostly zero"
    if norm.states is not None and np.ptp(norm.states.levels[c]):
        yield f"switches between {len(np.unique(norm.states.levels[c]))} states"
    if fitted.calendars[c] != "none":
        yield _CALENDARS[fitted.calendars[c]]
    if norm.recurrence is not None and norm.recurrence.is_cyclic[c]:
        yield f"repeats every {float(norm.recurrence.period):.6g} rows"
    if slope := float(norm.level.slope[c] / readings.per_unit[c]):
        amount, unit = (slope * DAY / float(norm.step), "day") if norm.step else (slope, "row")
        yield f"{'grows' if slope > 0 else 'falls'} steadily, by {abs(amount):.3g} a {unit}"
