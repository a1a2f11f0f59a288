"""The part that each channel has in an event."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from qlstm_tf._result import Result

# Keeps the square of an infinite score finite.
_HIGHEST_SCORE = 1e100


class Part(NamedTuple):
    """A channel's values at its strongest row of the event. `share` is NaN if it is not known."""

    channel: str
    observed: float
    expected: float
    share: float


def event_parts(result: "Result", events: pd.DataFrame) -> Iterator[list[Part]]:
    """Yield each event's parts, the blamed channel first. The arguments are those of `as_drawn`.

    As in a contribution plot, a share is that of the squared scores over the event's rows.
    """
    names = result.values.columns
    place_of = {name: place for place, name in enumerate(names)}
    values = result.values.to_numpy(float)
    expected = result.table[[f"{name}_expected" for name in names]].to_numpy(float)
    all_scores = result.channel_scores.reindex(columns=names).to_numpy(float)
    if len(all_scores) != len(values):
        all_scores = np.broadcast_to(np.nan, values.shape)
    for event in events.to_dict("records"):
        blamed, start = event["channel"], event["start_row"]
        places = [place_of[name] for name in dict.fromkeys([blamed, *event["channels"]])]
        scores = np.nan_to_num(all_scores[start : event["end_row"] + 1, places])
        weights = (scores.clip(0, _HIGHEST_SCORE) ** 2).sum(axis=0)
        shares = weights / (weights.sum() or np.nan)
        rows = np.where(weights > 0, start + scores.argmax(axis=0), event["peak_row"])
        others = [
            Part(names[c], values[row, c], expected[row, c], share)
            for c, row, share in zip(places[1:], rows[1:], shares[1:], strict=True)
        ]
        others.sort(key=lambda part: -part.share)
        yield [Part(blamed, event["observed"], event["expected"], shares[0]), *others]
