"""Channels that have moved for good, by their distance from the norm of the training rows."""

from typing import TYPE_CHECKING

import numpy as np

from qlstm_tf.report._wording import number

if TYPE_CHECKING:
    from qlstm_tf._result import Result

# Where a channel ends is the median of this share of its rows, which is steadier than the last.
_FINAL_SHARE = 0.01


def moved_channels(result: "Result", channels: list[str]) -> list[str]:
    return [name for name in channels if name in result.drift and result.drift[name].notna().any()]


def final_distance(result: "Result", channel: str) -> str:
    """Such as "ends 9.6 above the training norm"."""
    known = result.drift[channel].dropna().to_numpy(float)
    distance = float(np.median(known[-max(int(_FINAL_SHARE * len(known)), 1) :]))
    amount = number(float(f"{abs(distance):.2g}")) + " a row" * (channel in result.counters)
    return f"ends {amount} {'below' if distance < 0 else 'above'} the training norm"
