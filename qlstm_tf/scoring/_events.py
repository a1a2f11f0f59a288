"""From flagged rows to a table of incidents."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from qlstm_tf.scoring._alerts import INCIDENT_GAP


def find_events(
    values: pd.DataFrame, readings: Mapping[str, np.ndarray], centre: np.ndarray
) -> pd.DataFrame:
    """Group nearby anomalous rows. A second alert among them opens a new incident."""
    flagged = np.flatnonzero(readings["anomaly"])
    alert = readings["alert"][flagged]
    opens = np.diff(flagged, prepend=-INCIDENT_GAP - 1) > INCIDENT_GAP
    opens |= (alert > 0) & (pd.Series(alert).groupby(np.cumsum(opens)).cumsum().to_numpy() > 1)
    rows = pd.DataFrame({"score": readings["score"][flagged], "alert": alert}, flagged)
    incidents = rows.groupby(np.cumsum(opens))
    start = flagged[opens]
    end = flagged[np.roll(opens, -1)]
    peak = incidents["score"].idxmax().to_numpy(int)
    channel = readings["channel"][peak]
    lower, expected, upper = (readings["band"][peak, channel] + centre[channel, None]).T
    return pd.DataFrame(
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
