"""What `fit` concluded about each channel, in words."""

from collections.abc import Iterator, Mapping

import numpy as np

from qlstm_tf.detectors._auto._model import Model
from qlstm_tf.detectors._auto._settings import Settings
from qlstm_tf.detectors._auto.norm._fitting import FittedNorm
from qlstm_tf.detectors._auto.readings._clock import COARSE_STEP, DAY

_CALENDARS = {
    "day": "follows the day",
    "weekend": "follows the week, with working days and weekends",
    "week": "follows the week",
}
_MOST_NAMED = 3


def conclusions(
    model: Model,
    fitted: FittedNorm,
    sources: Mapping[int, list[int]],
    norm_fails: np.ndarray,
    settings: Settings,
) -> dict[str, str]:
    """Return a few words for each channel that is more than a steady reading."""
    found = {}
    for c, name in enumerate(settings.channels):
        words = [*_of(model, fitted, settings, c), *_among_peers(sources, settings, c)]
        if norm_fails[np.equal(model.views, c)].all():
            words.append("poorly understood: its norm often fails, so its band is widened")
        if words:
            found[name] = "; ".join(words)
    return found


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
    if readings.is_compressed[c]:
        step = float(readings.step[c] / readings.per_unit[c])
        yield f"stored on change: a move of {step:.2g} is no deviation"
    has_states = norm.states is not None and np.ptp(norm.states.levels[c])
    if norm.states is not None and has_states:
        yield f"switches between {len(np.unique(norm.states.levels[c]))} states"
    if norm.stays is not None and norm.stays.applies[c]:
        yield f"its time {'in each state' if has_states else 'at zero and off it'} is judged"
    yield from _habits(fitted, c)
    is_scaled = norm.scale is not None and norm.scale.applies[c]
    if is_scaled:
        yield "multiplicative: its swings grow with its level"
    if slope := float(norm.level.slope[c]):
        rows, unit = (DAY / float(norm.step), "day") if norm.step else (1, "row")
        amount = f"{abs(slope) * rows / readings.per_unit[c]:.3g}"
        if norm.scale is not None and is_scaled:
            amount = f"{100 * abs(slope) * rows / norm.scale.height[c]:.3g}%"
        yield f"{'grows' if slope > 0 else 'falls'} steadily, by {amount} a {unit}"


def _among_peers(sources: Mapping[int, list[int]], settings: Settings, c: int) -> Iterator[str]:
    if c in sources:
        *others, last = (str(settings.channels[peer]) for peer in sources[c])
        yield f"follows {', '.join(others)} and {last}" if others else f"follows {last}"
    elif not settings.given[c] and any(c in peers for peers in sources.values()):
        yield "drives other channels: only a new extreme is judged"


def _habits(fitted: FittedNorm, c: int) -> Iterator[str]:
    norm = fitted.norm
    if fitted.calendars[c] != "none":
        yield _CALENDARS[fitted.calendars[c]]
    if norm.year is not None and norm.year.profile[:, c].any():
        is_coarse = norm.step > COARSE_STEP
        yield (
            f"repeats every {len(norm.year.profile)} rows, with the year"
            if is_coarse
            else "follows the year"
        )
    if rules := fitted.date_rules[c]:
        more = f" and {len(rules) - _MOST_NAMED} more" * (len(rules) > _MOST_NAMED)
        yield f"follows the date: {', '.join(rules[:_MOST_NAMED])}{more}"
    if norm.course is not None and norm.course.applies[c]:
        yield "follows the course of a run"
    if norm.hours is not None and np.ptp(norm.hours.factors[:, c]):
        yield "follows the hour in its noise"
    if norm.recurrence is not None and norm.recurrence.is_cyclic[c]:
        yield f"repeats every {float(norm.recurrence.period):.6g} rows"
