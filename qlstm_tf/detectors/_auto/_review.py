"""From what hindsight has found to scores, flags, alerts and bands, for a series of any length."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from qlstm_tf._common._runs import runs
from qlstm_tf.detectors._auto._alerts import alarm_level
from qlstm_tf.detectors._auto._edges import Stretch
from qlstm_tf.detectors._auto._examination import Examination, Examined
from qlstm_tf.detectors._auto._forecast import MEAN_TO_SIGMA
from qlstm_tf.detectors._auto._grades import CLEAR, NOTABLE
from qlstm_tf.detectors._auto._hindsight import Hindsight
from qlstm_tf.detectors._auto._lone_rows import loneliness
from qlstm_tf.detectors._auto._model import Model, Series, read_series
from qlstm_tf.scoring._scaling import Scaling

Arrays = dict[str, np.ndarray]

# A long series is judged in pieces of about so many values, each with a margin on both sides.
_PIECE_VALUES, _FEWEST_PIECE_ROWS = 400_000, 30_000
# Beside the broad rank, the logarithms of an incident's strength and length count in its score.
_INCIDENT_WEIGHT = 0.8
# And in the order of the other rows, their loneliness.
_LONE_WEIGHT = 7.0
# Flagged stretches are one incident if no more rows part them than the shorter has, within these
# bounds; or than this share of the rows that make a change the norm.
_LEAST_GAP, _MOST_GAP, _GAP_SHARE = 4, 40, 1 / 16
# Rows on each side of a fault that show where the series stood.
_CONTEXT = 3


def review(
    model: Model,
    hindsight: Hindsight,
    scaling: Scaling,
    rows: tuple[np.ndarray, np.ndarray],
    threshold: float,
    fields: Sequence[str],
) -> Arrays:
    """`rows` holds the raw values and their seconds since 1970."""
    values, seconds = rows
    margin = int(model.norm.level.window)
    size = max(_PIECE_VALUES // values.shape[1], _FEWEST_PIECE_ROWS, 4 * margin)
    edges = np.linspace(0, len(values), -(-len(values) // size) + 1).astype(int)
    results: Arrays = {}
    for start, stop in pairwise(edges):
        first = max(start - margin, 0)
        part = slice(first, stop + margin)
        series = read_series(values[part], seconds[part], scaling, model.clock, model.readings)
        found = _verdicts(model, hindsight, series, threshold)
        found["band"] = scaling.offsets(found["band"])
        for name in fields:
            if name not in results:
                results[name] = np.empty((len(values), *found[name].shape[1:]), found[name].dtype)
            results[name][start:stop] = found[name][start - first : stop - first]
    return results


def strengths(model: Model, series: Series, examined: Examined) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's strength, which is that of the fault it is in, and its expected value."""
    expected = examined.normal.expected + examined.usual[0].centre[:, 0] * examined.normal.sigma
    strength = np.minimum(examined.surprise, NOTABLE)
    for c, stretches in enumerate(examined.stretches):
        offsets = series.values[:, c] - expected[:, c] if stretches else expected[:0, c]
        bridge = np.zeros(len(offsets))
        for stretch in sorted(stretches, key=lambda found: found.stop - found.start):
            rows = slice(stretch.start, stretch.stop)
            strength[rows, c] = np.maximum(strength[rows, c], stretch.strength)
            if stretch.cause in ("deviation", "jump") and stretch.strength > CLEAR:
                bridge[rows] = _bridge(offsets, stretch, examined, c)
        expected[: len(bridge), c] += bridge
    distance = np.abs(model.readings.wrapped(series.values - expected))
    return np.where(distance < model.controls.min_change, 0, strength), expected


def _verdicts(model: Model, hindsight: Hindsight, series: Series, threshold: float) -> Arrays:
    examined = Examination(model, hindsight, series).run()
    strength, expected = strengths(model, series, examined)

    silent = np.zeros(strength.shape, bool)
    for c, stretches in enumerate(examined.stretches):
        for start, stop, _, cause in stretches:
            silent[start:stop, c] |= cause == "silence"
    peak = strength.max(axis=1)
    is_scored = (series.observed > 0).any(axis=1) | silent.any(axis=1)
    flagged = is_scored & (peak > threshold)
    involved = strength > threshold
    band = _band(model, series, examined, expected, involved)

    is_grave = peak > alarm_level(threshold, hindsight=True)
    opens, alert = _incidents(flagged, is_grave, _GAP_SHARE * float(model.norm.level.patience))
    # Of equal channels, the one furthest out comes first.
    distance = np.nan_to_num(np.abs(examined.scores))
    channel = (strength + 1e-4 * distance / (1 + distance)).argmax(axis=1)
    swings = (series.values - examined.normal.fixed).T[examined.lively]
    lone = sum(map(loneliness, swings), np.zeros(len(peak))) / max(len(swings), 1)
    score = _scores(peak, (examined.rank, lone), distance.max(axis=1), flagged, opens, threshold)
    return {
        "score": np.where(is_scored, score, np.nan),
        "anomaly": flagged.astype(np.int32),
        "alert": alert,
        "channel": channel.astype(np.int32),
        "band": band,
        "channel_score": np.where(is_scored[:, None], strength, np.nan).astype(np.float32),
        "involved": involved,
        "silent": silent,
        "opens": opens,
        "strength": np.where(is_scored, peak, np.nan),
    }


def _scores(
    peak: np.ndarray,
    broad: tuple[np.ndarray, np.ndarray],
    distance: np.ndarray,
    flagged: np.ndarray,
    opens: np.ndarray,
    threshold: float,
) -> np.ndarray:
    """Broad evidence ranks well and sharp evidence has edges: the one orders, the other flags."""
    scores, (rank, lone) = np.empty(len(peak)), broad
    # The other rows swap their strengths, so that a lower threshold still flags its share of them.
    others = np.flatnonzero(~flagged)
    order = rank[others] + _LONE_WEIGHT * lone[others]
    ladder = np.minimum(np.sort(peak[others]), threshold) * 0.99
    ladder += np.linspace(0, 0.005 * max(min(threshold, 1), 0), len(others))
    scores[others[np.argsort(order, kind="stable")]] = np.minimum(ladder, threshold)

    rows, base = np.flatnonzero(flagged), max(threshold, NOTABLE)
    excess = np.log(np.maximum(peak[rows] / base, 1))
    scores[rows] = np.minimum(peak[rows], base) + np.logaddexp(rank[rows], 0)
    # An incident's highest score goes to its row furthest out, and stands for the whole of it.
    for own in np.split(np.arange(len(rows)), np.flatnonzero(opens[rows]))[1:]:
        worst = rows[own[np.argmax(peak[rows[own]] * (1 + distance[rows[own]]))]]
        weight = excess[own].max() + np.log1p(len(own))
        scores[worst] = scores[rows[own]].max() + _INCIDENT_WEIGHT * weight
    return scores


def _incidents(
    flagged: np.ndarray, is_grave: np.ndarray, gap: float
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the first row of each incident, and of each that alerts."""
    opens, alert = np.zeros(len(flagged), bool), np.zeros(len(flagged), np.int32)
    if flagged.any():
        starts, stops = runs(flagged).T
        lengths = stops - starts
        reach = np.clip(np.minimum(lengths[1:], lengths[:-1]), max(gap, _LEAST_GAP), _MOST_GAP)
        firsts = starts[np.r_[True, starts[1:] - stops[:-1] > reach]]
        opens[firsts] = True
        alert[firsts] = np.logical_or.reduceat(is_grave & flagged, firsts)
    return opens, alert


def _bridge(offsets: np.ndarray, stretch: Stretch, examined: Examined, c: int) -> np.ndarray:
    """Where a wandering series would have gone: a line between the rows around a sudden fault."""
    start, stop = stretch[:2]
    sigma, scale = examined.normal.sigma[start, c], examined.miss[1][max(start - 1, 0), c]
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
) -> np.ndarray:
    deviation, forecast = examined.usual
    widths = examined.normal.sigma[..., None] * deviation.peak[:, 0]
    value = series.reading.value
    for c, stretches in enumerate(examined.stretches):
        # A jump within the norm's wide band is shown against the forecast's narrow one.
        for start, stop, _, cause in stretches:
            if cause == "jump" and involved[start, c]:
                narrow = examined.miss[1][start, c] * forecast.peak[c, 0]
                widths[start:stop, c] = np.minimum(widths[start:stop, c], narrow)
    expected = value - model.readings.wrapped(value - expected)
    return np.asarray(model.band(series.reading, expected, widths))
