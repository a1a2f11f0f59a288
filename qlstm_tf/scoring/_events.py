"""From flagged rows to a table of incidents."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from qlstm_tf.scoring._descriptions import Episode, describe
from qlstm_tf.scoring._method import Incident, Method

# A channel takes part in an event if it is involved in this share of the leading channel's rows.
_LEAST_PART = 0.3
# Rows before an event that show how the channel behaved.
_CONTEXT = 50
# An event has not ended if the rows after it are no more than this share of its own.
_STILL_SHARE = 0.1
# From this score on an event's sentence says why it did not alert. Another is like it from this
# share of its score.
_HIGH_SCORE, _LIKE = 7.0, 0.75


def find_events(
    values: pd.DataFrame,
    readings: Mapping[str, np.ndarray],
    centre: np.ndarray,
    method: Method,
    hindsight: bool,
) -> pd.DataFrame:
    """A row for each incident."""
    incidents = method.incidents(readings, hindsight)
    by_channel = incidents is not None
    if incidents is None:
        incidents = _on_one_line(readings, method.incident_gap)
    channel, start, stop, alert = np.array([found[:4] for found in incidents], int).reshape(-1, 4).T
    peak, score = np.reshape([_peak(found, readings) for found in incidents], (-1, 2)).T
    peak, table = peak.astype(int), values.to_numpy()
    lasting = np.array([found.is_lasting for found in incidents], bool)
    ongoing = len(values) - stop <= _STILL_SHARE * (stop - start)
    # What learning has added to a norm is part of a lasting fault.
    ground = centre[channel] - lasting * readings["drift"][peak, channel]
    lower, expected, upper = (readings["band"][peak, channel] + ground[:, None]).T

    words, channels, counters, angles = [], [], method.counters, method.angles
    for i, found in enumerate(incidents):
        c, seen = found.channel, slice(max(found.start - _CONTEXT, 0), found.stop)
        channels.append(tuple(values.columns[[c, *found.others]]))
        drift = found.is_lasting * readings["drift"][seen, c, None]
        episode = Episode(
            names=list(channels[-1]),
            stamps=values.index[seen],
            values=table[seen, c],
            band=readings["band"][seen, c] + centre[c] - drift,
            start=found.start - seen.start,
            peak=peak[i] - seen.start,
            is_silent=bool(readings["silent"][peak[i], c]),
            is_counter=c in counters,
            is_angle=c in angles,
            is_for_good=bool(ongoing[i] and lasting[i]),
            remark=_why_quiet(i, channel, start, score, alert, hindsight) if by_channel else "",
        )
        words.append(describe(episode))
    events = pd.DataFrame(
        {
            "start": values.index[start],
            "end": values.index[stop - 1],
            "peak": values.index[peak],
            "score": score,
            "channel": values.columns[channel],
            "observed": table[peak, channel],
            "expected": expected,
            "lower": lower,
            "upper": upper,
            "alert": alert,
            "start_row": start,
            "end_row": stop - 1,
            "peak_row": peak,
        }
    )
    described = pd.DataFrame(words, columns=["kind", "direction", "description"], dtype=str)
    return events.join(described).assign(
        channels=pd.Series(channels, dtype=object), ongoing=ongoing
    )


def lasting_distances(
    values: pd.DataFrame,
    readings: Mapping[str, np.ndarray],
    centre: np.ndarray,
    events: pd.DataFrame,
) -> pd.DataFrame:
    """For each channel that has moved for good, its distance from the training rows' norm."""
    is_long = events["end_row"] - events["start_row"] >= _CONTEXT
    moved = events["channel"][events["ongoing"] & is_long & events["kind"].isin(["level", "drift"])]
    distances = {}
    for name in moved.unique():
        c = values.columns.get_loc(name)
        norm = readings["band"][:, c, 1] + centre[c] - readings["drift"][:, c]
        distances[name] = (
            (values[name] - norm).rolling(_CONTEXT, 1, center=True).median().to_numpy()
        )
    return pd.DataFrame(distances, values.index)


def _on_one_line(readings: Mapping[str, np.ndarray], gap: float) -> list[Incident]:
    """Group nearby anomalous rows. A second alert among them opens a new incident."""
    flagged = np.flatnonzero(readings["anomaly"])
    alert = readings["alert"][flagged]
    opens = np.diff(flagged, prepend=-np.inf) > gap
    opens |= (alert > 0) & (pd.Series(alert).groupby(np.cumsum(opens)).cumsum().to_numpy() > 1)
    incidents = []
    for rows in np.split(flagged, np.flatnonzero(opens))[1:]:
        c = int(readings["channel"][rows[readings["score"][rows].argmax()]])
        shares = readings["involved"][rows].sum(axis=0)
        order = np.argsort(-shares, kind="stable").tolist()
        others = [k for k in order if k != c and shares[k] >= max(_LEAST_PART * shares[c], 1)]
        alerts = bool(readings["alert"][rows].any())
        incidents.append(Incident(c, rows[0], rows[-1] + 1, alerts, others))
    return incidents


def _peak(incident: Incident, readings: Mapping[str, np.ndarray]) -> tuple[int, float]:
    """The flagged row at which the leading channel has its highest score, and that score."""
    rows = incident.start + np.flatnonzero(readings["anomaly"][incident.start : incident.stop])
    is_own = readings["channel"][rows] == incident.channel
    own = readings["channel_score"][rows, incident.channel]
    # The foremost channel has the row's score, but for the rounding, or a very low threshold.
    scores = np.where(
        is_own & ~(readings["involved"][rows].sum(axis=1) > 1), readings["score"][rows], own
    )
    return rows[scores.argmax()], float(scores.max())


def _why_quiet(
    i: int,
    channel: np.ndarray,
    start: np.ndarray,
    score: np.ndarray,
    alert: np.ndarray,
    hindsight: bool,
) -> str:
    """Why an event whose score is as high as an alert's has none."""
    if alert[i] or score[i] < min(score[alert > 0].min(initial=np.inf), _HIGH_SCORE):
        return ""
    is_like = (channel == channel[i]) & (score >= _LIKE * score[i])
    if hindsight and (others := is_like.sum() - 1) > 1:
        return f"seen {others} other times"
    if (before := is_like[:i].sum()) > 1:
        return f"seen {before} times before"
    if not hindsight and (alert * (start <= start[i]) * (start[i] - start <= _CONTEXT)).any():
        return "it came just after another alert"
    return "too little beyond what this channel has done before"
