"""From what hindsight has found to scores, flags, alerts and bands, for a series of any length."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import tensorflow as tf

from qlstm_tf.detectors._auto._grades import CLEAR, NOTABLE
from qlstm_tf.detectors._auto._maths import FINEST
from qlstm_tf.detectors._auto._model import Model
from qlstm_tf.detectors._auto._series import Series, at_rows, read_series
from qlstm_tf.detectors._auto.events._alerts import alarm_level
from qlstm_tf.detectors._auto.events._edges import Stretch
from qlstm_tf.detectors._auto.events._incidents import incidents
from qlstm_tf.detectors._auto.evidence._forecast import MEAN_TO_SIGMA
from qlstm_tf.detectors._auto.evidence._lone_rows import loneliness
from qlstm_tf.detectors._auto.hindsight._examination import Examination, Examined
from qlstm_tf.detectors._auto.hindsight._training import Hindsight
from qlstm_tf.scoring._memory import Memory
from qlstm_tf.scoring._scaling import Scaling

Arrays = dict[str, np.ndarray]

# A long series is judged in pieces of about so many values, each with a margin on both sides.
_PIECE_VALUES, _FEWEST_PIECE_ROWS = 600_000, 30_000
# Beside the broad rank, the logarithms of an incident's strength and length count in its score.
_INCIDENT_WEIGHT = 0.8
# A strength counts there for so many thresholds at most, or a blip would outrank an outage.
_WILD = 20
# And in the order of the other rows, their loneliness.
_LONE_WEIGHT = 7.0
# Rows on each side of a fault that show where the series stood.
_CONTEXT = 3


def review(
    model: Model,
    hindsight: Hindsight,
    scaling: Scaling,
    rows: tuple[np.ndarray, np.ndarray],
    threshold: float,
    fields: Sequence[str],
    progress: Callable[[float], None],
) -> Arrays:
    """`rows` holds the raw values and their seconds since 1970."""
    values, seconds = rows
    margin = int(model.norm.level.window)
    size = max(_PIECE_VALUES // values.shape[1], _FEWEST_PIECE_ROWS, 4 * margin)
    edges = np.linspace(0, len(values), -(-len(values) // size) + 1).astype(int)
    results: Arrays = {}

    def judge(start: int, stop: int) -> None:
        """A function, so that one piece's arrays are freed before the next one's are made."""
        first = max(start - margin, 0)
        part = slice(first, stop + margin)
        series = read_series(values[part], seconds[part], scaling, model.clock, model.readings)
        series = model.explained(series)
        examination = Examination(model, hindsight, series, stop == len(values))
        progress((2 * start + stop) / 3 / len(values))
        found = _verdicts(model, series, examination.run(), examination.rank, threshold)
        progress(stop / len(values))
        found["band"] = np.asarray(scaling.offsets(found["band"]))
        found["drift"] = found["drift"] * np.float32(scaling.spread)
        for name in found.keys() - ({"band", "drift"} - set(fields)):
            if name not in results:
                results[name] = np.empty((len(values), *found[name].shape[1:]), found[name].dtype)
            results[name][start:stop] = found[name][start - first : stop - first]

    for start, stop in pairwise(edges):
        judge(start, stop)
    results |= _by_incident(results, float(model.incident_gap), model.pause)
    return {name: results[name] for name in fields}


def strengths(model: Model, series: Series, examined: Examined) -> tuple[np.ndarray, np.ndarray]:
    """Return each view's strength, which is that of the fault it is in, and its expected value."""
    normal, damage, values = examined.normal, examined.damage, series.values.astype(np.float32)
    expected = normal.expected + examined.usual[0].centre[:, 0] * normal.sigma
    strength = np.minimum(examined.surprise, NOTABLE)
    for v, stretches in enumerate(examined.stretches):
        offsets = values[:, v] - expected[:, v] if stretches else expected[:0, v]
        bridge = np.zeros(len(offsets))
        for stretch in sorted(stretches, key=lambda found: found.stop - found.start):
            rows = slice(stretch.start, stretch.stop)
            strength[rows, v] = np.maximum(strength[rows, v], stretch.strength)
            if stretch.cause in ("deviation", "jump") and stretch.strength > CLEAR:
                bridge[rows] = _bridge(offsets, stretch, examined, v)
        expected[: len(bridge), v] += bridge
    expected -= damage.course - damage.learned
    distance = np.abs(model.by_view(model.readings).wrapped(values - expected))
    return np.where(distance < model.by_view(model.controls).min_change, 0, strength), expected


def _verdicts(
    model: Model, series: Series, examined: Examined, rank: np.ndarray, threshold: float
) -> Arrays:
    """All that one piece can say; the arrays are by channel, or by row."""
    by_view, expected = strengths(model, series, examined)
    silent, stuck, news = np.zeros((3, *by_view.shape), bool)
    alarm = alarm_level(threshold, hindsight=True)
    for v, stretches in enumerate(examined.stretches):
        for start, stop, level, cause, is_news in stretches:
            silent[start:stop, v] |= cause == "silence"
            news[start:stop, v] |= is_news and level > alarm
            if cause == "silence":
                # A dead sensor is told once, and then must not hide the others' faults.
                later = slice(start + 2 * int(model.outages.longest_silence[v]), stop)
                by_view[later, v] *= ~series.observed[later].any(axis=1)
            elif cause == "stuck" and model.learns and model.channels > 1:
                stuck[start:stop, v] = True
                later = slice(start + int(model.norm.level.patience), stop)
                by_view[later, np.equal(model.views, v)] = 0
    course, learned, _, away = examined.damage
    offsets = np.nan_to_num(examined.scores + (course - learned) / examined.normal.sigma)
    # The peak of damage lies on its side, and not in the rest that follows a run to failure.
    distance = np.abs(offsets) * (offsets * away * course.sum(axis=0) >= 0)
    middle, widths = _band(model, series, examined, expected, by_view > threshold)
    shown = (by_view + 2 * NOTABLE * away).astype(np.float32)

    def of_foremost_views(rows: slice, _: Memory) -> tuple[tf.Tensor, tf.Tensor]:
        parts = at_rows([middle, widths, learned], rows)
        *band, drift = model.of_foremost_views(parts, shown[rows], widths[rows])
        return model.band(at_rows(series.reading, rows), *band), drift

    band, drift = model.in_chunks(series, of_foremost_views)
    strength, silent, news, distance, away = (
        model.by_channel(part).max(axis=2)
        for part in (by_view, silent, news, distance, away | stuck)
    )
    is_scored = (series.observed > 0).any(axis=1) | silent.any(axis=1)
    involved = (strength > threshold) & is_scored[:, None]
    own = examined.lively[examined.lively < model.channels].tolist()
    swings = (series.of_views(own).values - examined.normal.fixed[:, own]).T
    lone = sum(map(loneliness, swings), 0 * rank) / max(len(swings), 1)
    score, by_channel = _scores(strength, (rank, lone), involved, threshold)
    return {
        "score": np.where(is_scored, score, np.nan),
        "anomaly": involved.any(axis=1).astype(np.int32),
        # Of equal channels, the one furthest out comes first.
        "channel": (strength + 1e-4 * distance / (1 + distance)).argmax(axis=1).astype(np.int32),
        "band": band,
        "channel_score": np.where(is_scored[:, None], by_channel, np.nan),
        "involved": involved,
        "silent": silent,
        "news": news & involved,
        "away": away.astype(np.float32),
        "drift": drift,
        "strength": np.where(is_scored, strength.max(axis=1), np.nan),
        "excess": np.log(np.clip(strength / max(threshold, NOTABLE), 1, _WILD), dtype=np.float32),
        "prominence": np.float32(involved * strength * (1 + distance)),
    }


def _scores(
    strength: np.ndarray,
    broad: tuple[np.ndarray, np.ndarray],
    involved: np.ndarray,
    threshold: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Broad evidence ranks well and sharp evidence has edges: the one orders, the other flags."""
    (rank, lone), peak = broad, strength.max(axis=1)
    raised = np.minimum(strength, max(threshold, NOTABLE)) + np.logaddexp(rank, 0)[:, None]
    # Of the channels of a row, the strongest has its score.
    least = np.minimum(threshold, raised)
    raised = least + (raised - least) * strength / np.maximum(peak, FINEST)[:, None]
    by_channel = np.where(involved, raised, strength)
    scores = by_channel.max(axis=1)
    # The other rows swap their strengths, so that a lower threshold still flags its share of them.
    others = np.flatnonzero(~involved.any(axis=1))
    order = rank[others] + _LONE_WEIGHT * lone[others]
    ladder = np.minimum(np.sort(peak[others]), threshold) * 0.99
    ladder += np.linspace(0, 0.005 * max(min(threshold, 1), 0), len(others))
    scores[others[np.argsort(order, kind="stable")]] = np.minimum(ladder, threshold)
    return scores, by_channel


def _by_incident(found: Arrays, gap: float, pause: float) -> Arrays:
    """Give each incident its alert, and at its row furthest out a score for all of it."""
    score, by_channel, channel = found["score"], found["channel_score"], found["channel"]
    alert = np.zeros(len(score), np.int32)
    for span in incidents(found | {"channel_score": found["excess"] + 1}, gap, True, pause):
        rows, c = slice(span.start, span.stop), span.channel
        worst = span.start + found["prominence"][rows, c].argmax()
        weight = found["excess"][rows, c].max() + np.log1p(span.stop - span.start)
        by_channel[worst, c] = np.nanmax(by_channel[rows, c]) + _INCIDENT_WEIGHT * weight
        score[worst] = max(score[worst], by_channel[worst, c])
        if span.is_news:
            first = span.start + found["involved"][rows, c].argmax()
            alert[first], channel[first] = 1, c
    return {"alert": alert}


def _bridge(offsets: np.ndarray, stretch: Stretch, examined: Examined, c: int) -> np.ndarray:
    """Where a wandering series would have gone: a line between the rows around a sudden fault."""
    start, stop = stretch[:2]
    sigma, scale = examined.normal.sigma[start, c], examined.forecast_scale[max(start - 1, 0), c]
    sides = offsets[max(start - _CONTEXT, 0) : start], offsets[stop : stop + _CONTEXT]
    if not all(np.isfinite(side).any() for side in sides):
        return np.zeros(stop - start)
    before, after = (np.nanmedian(side) for side in sides)
    height = np.nanmedian(np.abs(np.r_[offsets[start:stop], 0 * np.isnan(offsets[start])]))
    is_sudden = abs(offsets[start] - before) > height / 2 or stretch.cause == "jump"
    # The share of the norm's variance that the rows before predict.
    share = max(1 - (MEAN_TO_SIGMA * scale / sigma) ** 2, 0) * is_sudden
    limit = np.inf if stretch.cause == "jump" else 2 * sigma
    return share * np.clip(np.linspace(before, after, stop - start + 2)[1:-1], -limit, limit)


def _band(
    model: Model, series: Series, examined: Examined, expected: np.ndarray, involved: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each view, the middle of the band and its widths above and below."""
    deviation, forecast = examined.usual
    widths = examined.normal.sigma[..., None] * deviation.peak[:, 0]
    value = series.reading.value
    for c, stretches in enumerate(examined.stretches):
        # A jump within the norm's wide band is shown against the forecast's narrow one.
        for start, stop, _, cause, _ in stretches:
            if cause == "jump" and involved[start, c]:
                narrow = examined.forecast_scale[start, c] * forecast.peak[c, 0]
                widths[start:stop, c] = np.minimum(widths[start:stop, c], narrow)
    return value - model.by_view(model.readings).wrapped(value - expected), widths
