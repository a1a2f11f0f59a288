"""The overview as a Matplotlib panel."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from qlstm_tf.report import _figure as look
from qlstm_tf.report._overview import COLOURS, Overview
from qlstm_tf.report._wording import plain

# The height of a channel's row: roomy while they are few, and never too low for its name.
_HIGHEST_ROW, _LOWEST_ROW, _USUAL_INCHES = 0.25, 0.1, 3


def overview_inches(overview: Overview) -> float:
    return len(overview.channels) * _row_inches(overview)


def draw_overview(axes: Axes, overview: Overview, span: np.ndarray) -> None:
    look.style(axes, "Channel scores")
    key = "red is above expected and blue below; darker is a higher score"
    axes.set_title(key, loc="right", fontsize=8.5, color=look.MUTED)
    rows = len(overview.channels)
    axes.imshow(
        to_rgba_array(COLOURS)[overview.cells],
        extent=(span[0], span[1], rows - 0.5, -0.5),
        aspect="auto",
        interpolation="nearest",
    )
    axes.grid(False)
    axes.hlines(np.arange(rows - 1) + 0.5, span[0], span[1], color="white", linewidth=0.6)
    axes.set_yticks(
        range(rows),
        [plain(name, 24) for name in overview.channels],
        fontsize=min(8.5, 65 * _row_inches(overview)),
        parse_math=False,
        usetex=False,
    )


def _row_inches(overview: Overview) -> float:
    return min(max(_USUAL_INCHES / len(overview.channels), _LOWEST_ROW), _HIGHEST_ROW)
