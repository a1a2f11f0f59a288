"""From each channel's flagged rows to incidents: one a fault, however many channels it moves."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import signal

from qlstm_tf._common._runs import runs
from qlstm_tf.detectors._auto.events._alerts import LASTING_GAPS, LEARNING_GAPS
from qlstm_tf.detectors._auto.evidence._wear import STEP
from qlstm_tf.scoring._method import Incident

# With hindsight, flagged stretches are one if no more rows part them than the shorter has, or than
# so many, or than this share of the live gap.
_LEAST_GAP, _GAP_SHARE = 4, 1 / 2


@dataclass(eq=False)
class Span:
    """The rows of one channel's incident."""

    channel: int
    start: int
    stop: int
    is_news: bool
    is_silence: bool = False
    is_lasting: bool = False  # it goes on in rows that learning has made normal
    weight: float = 0
    members: list["Span"] = field(default_factory=list)


def incidents(
    readings: Mapping[str, np.ndarray], gap: float, hindsight: bool, pause: float
) -> list[Span]:
    """Return the leading spans in time order, each with the others' that belong to it.

    `readings` has `[rows, channels]` of "involved", "silent", "away", "channel_score" and "news".
    Live, news are the alerts, each of which leads an incident.
    """
    spans = []
    for c in np.flatnonzero(readings["involved"].any(axis=0)).tolist():
        own = {
            name: readings[name][:, c]
            for name in ("involved", "silent", "away", "news", "channel_score")
        }
        spans += _spans(c, own, gap, hindsight, pause)
    lead, gap = gap, gap * (1 + hindsight * pause)
    leaders: list[Span] = []
    ends = np.zeros((len(spans), 2), int)
    for span in sorted(spans, key=lambda span: (not span.is_news, -span.weight)):
        taken = ends[: len(leaders)]
        near = np.flatnonzero((taken[:, 0] - gap <= span.stop) & (taken[:, 1] + gap >= span.start))
        found = (leaders[i] for i in near if _belongs(span, leaders[i], gap, hindsight))
        if (hindsight or not span.is_news) and (leader := next(found, None)):
            leader.members.append(span)
        else:
            ends[len(leaders)] = span.start, span.stop
            leaders.append(span)
    leaders = [_led_by_cause(leader, lead) for leader in leaders] if hindsight else leaders
    return sorted(leaders, key=lambda span: (span.start, span.channel))


def as_incident(span: Span) -> Incident:
    others = dict.fromkeys(
        member.channel for member in span.members if member.channel != span.channel
    )
    return Incident(
        span.channel, span.start, span.stop, span.is_news, list(others), span.is_lasting
    )


def _led_by_cause(leader: Span, lead: float) -> Span:
    """An effect may grow stronger than its cause, but begins well after it."""
    earlier = [
        span
        for span in leader.members
        if span.is_news and span.start < leader.start - lead and span.stop > leader.stop - lead
    ]
    if not earlier:
        return leader
    cause = min(earlier, key=lambda span: span.start)
    cause.members = [leader, *leader.members]
    return cause


def _belongs(span: Span, leader: Span, gap: float, hindsight: bool) -> bool:
    """An effect starts with its cause, or lasts for longer than it took to show."""
    if span.is_silence != leader.is_silence or span.channel == leader.channel:
        return False
    length = span.stop - span.start
    shared = min(span.stop, leader.stop + gap) - max(span.start, leader.start - gap)
    is_member = any(member.channel == span.channel for member in leader.members)
    is_soon = abs(span.start - leader.start) <= max(gap, length * (not span.is_silence))
    return 2 * shared > length and (is_soon or is_member)


def _spans(
    c: int, own: Mapping[str, np.ndarray], gap: float, hindsight: bool, pause: float
) -> list[Span]:
    flagged, news = own["involved"] & ~own["silent"], own["news"]
    spans = [
        Span(c, start, stop, bool(news[start:stop].any()))
        for start, stop in (
            _joined_both_ways(flagged, gap, pause)
            if hindsight
            else _joined(flagged, news, gap, pause)
        )
    ]
    for start, stop in runs(own["away"] * STEP > 1).tolist():
        spans = _with_lasting(spans, own["away"], start, stop, gap, hindsight)
    for start, stop in runs(own["silent"]).tolist():
        if own["involved"][start:stop].any():
            spans.append(Span(c, start, stop, bool(news[start:stop].any()), is_silence=True))
    for span in spans:
        rows = slice(span.start, span.stop)
        span.weight = np.nanmax(own["channel_score"][rows]) * np.log1p(span.stop - span.start)
    return spans


def _joined(flagged: np.ndarray, alerts: np.ndarray, gap: float, pause: float) -> list[list[int]]:
    """The starts and stops of incidents, as the alerts took them. A second alert opens one."""
    rows = np.flatnonzero(flagged)
    lately = signal.lfilter([1], [1, 1 / (LASTING_GAPS * gap) - 1], flagged)
    opens = np.diff(rows, prepend=-np.inf) > gap + pause * lately[rows - 1]
    count = np.cumsum(alerts[rows])
    opens |= alerts[rows] & (count - np.maximum.accumulate((count - alerts[rows]) * opens) > 1)
    return list(np.column_stack([rows[opens], rows[np.roll(opens, -1)] + 1]).tolist())


def _joined_both_ways(flagged: np.ndarray, gap: float, pause: float) -> list[list[int]]:
    found = runs(flagged)
    # Stretches that have been joined are longer, and so reach further.
    while len(found) > 1:
        lengths = found[:, 1] - found[:, 0]
        reach = np.minimum((1 + pause) * np.minimum(lengths[1:], lengths[:-1]), LASTING_GAPS * gap)
        reach = np.maximum(reach, max((_GAP_SHARE + pause) * gap, _LEAST_GAP))
        opens = np.r_[True, found[1:, 0] - found[:-1, 1] > reach]
        if opens.all():
            break
        found = np.column_stack([found[opens, 0], found[np.roll(opens, -1), 1]])
    return list(found.tolist())


def _with_lasting(
    spans: list[Span], away: np.ndarray, start: int, stop: int, gap: float, hindsight: bool
) -> list[Span]:
    """Draw out the alerts that moved the level from `start` to `stop`, and take in lesser spans."""
    news = [span for span in spans if span.is_news]
    if hindsight:
        causes = [span for span in news if span.stop > start][:1]
    else:
        steps = np.maximum.accumulate(np.floor(np.log(STEP * away[start:stop]) / np.log(STEP)))
        causes = []
        for row in start + np.flatnonzero(np.diff(steps, prepend=-1)):
            near = [span for span in news if row - LEARNING_GAPS * gap <= span.start <= row]
            causes += [span for span in near[-1:] if span not in causes]
    if not causes:
        return spans
    for cause, end in zip(causes, [*(later.start for later in causes[1:]), stop], strict=True):
        cause.stop, cause.is_lasting = max(cause.stop, end), True
    if hindsight:
        causes[0].start = min(causes[0].start, start)

    def is_apart(span: Span) -> bool:
        is_own_alert = span.is_news and (not hindsight or span.stop - span.start <= gap)
        return span in causes or is_own_alert or span.start < causes[0].start or span.stop > stop

    return list(filter(is_apart, spans))
