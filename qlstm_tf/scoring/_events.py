"""From flagged rows to a table of incidents."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from qlstm_tf.scoring._descriptions import Episode, describe
from qlstm_tf.scoring._method import Method

# A channel takes part in an event if it is involved in this share of the leading channel's rows.
_LEAST_PART = 0.3
# Rows before an event that show how the channel behaved.
_CONTEXT = 50


def find_events(
    values: pd.DataFrame, readings: Mapping[str, np.ndarray], centre: np.ndarray, method: Method
) -> pd.DataFrame:
    """Group nearby anomalous rows. A second alert among them opens a new incident."""
    flagged = np.flatnonzero(readings["anomaly"])
    alert = readings["alert"][flagged]
    if "opens" in readings:
        opens = readings["opens"][flagged] | (np.arange(len(flagged)) == 0)
    else:
        opens = np.diff(flagged, prepend=-np.inf) > method.incident_gap
        opens |= (alert > 0) & (pd.Series(alert).groupby(np.cumsum(opens)).cumsum().to_numpy() > 1)
    rows = pd.DataFrame({"score": readings["score"][flagged], "alert": alert}, flagged)
    incidents = rows.groupby(np.cumsum(opens))
    start = flagged[opens]
    end = flagged[np.roll(opens, -1)]
    peak = incidents["score"].idxmax().to_numpy(int)
    channel = readings["channel"][peak]
    lower, expected, upper = (readings["band"][peak, channel] + centre[channel, None]).T
    events = pd.DataFrame(
        {
            "start": values.index[start],
            "end": values.index[end],
            "peak": values.index[peak],
            "score": readings["score"][peak].astype(float),
            "channel": values.columns[channel],
            "observed": values.to_numpy()[peak, channel],
            "expected": expected,
            "lower": lower,
            "upper": upper,
            "alert": incidents["alert"].max().to_numpy(int),
            "start_row": start,
            "end_row": end,
            "peak_row": peak,
        }
    )
    table, counters, angles = values.to_numpy(), method.counters, method.angles
    words, channels = [], []
    for first, last, top, c in zip(start, end, peak, channel, strict=True):
        shares = readings["involved"][first : last + 1].sum(axis=0)
        others = [k for k in np.argsort(-shares, kind="stable") if k != c and shares[k]]
        names = [values.columns[k] for k in (c, *others) if shares[k] >= _LEAST_PART * shares[c]]
        seen = slice(max(first - _CONTEXT, 0), last + 1)
        episode = Episode(
            names=names,
            stamps=values.index[seen],
            values=table[seen, c],
            band=readings["band"][seen, c] + centre[c],
            start=first - seen.start,
            peak=top - seen.start,
            is_silent=bool(readings["silent"][top, c]),
            is_counter=c in counters,
            is_angle=c in angles,
        )
        words.append(describe(episode))
        channels.append(tuple(names))
    described = pd.DataFrame(words, columns=["kind", "direction", "description"], dtype=str)
    return events.join(described).assign(
        channels=pd.Series(channels, dtype=object), ongoing=end == len(values) - 1
    )
