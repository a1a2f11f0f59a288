"""Figures of how training went."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qlstm_tf.errors import InputError
from qlstm_tf.report import _figure as look

_Curves = dict[str, np.ndarray]
_COLOURS = (look.VALUE, "#e08a1e", "#2a9d8f", look.ALERT, "#7b5ea7", look.SCORE)
_LOSSES = {"loss": "training", "val_loss": "validation"}
_COLUMNS = 3


def plot_loss(history: Any, path: look.OptionalPath = None) -> Figure:
    """Draw training and validation loss by epoch, in a panel for each network.

    Args:
        history: A fitted detector, its `training_history_`, or what Keras's `model.fit` returned.
        path: Where to save the figure too, such as "loss.png".
    """
    panels = {
        f"{network} loss".strip(): {
            label: np.asarray(logs[key], float)
            for key, label in _LOSSES.items()
            if len(logs.get(key, ()))
        }
        for network, logs in _networks(history).items()
    }
    return _draw(panels, path, "this history holds no loss")


def plot_alpha(history: Any, path: look.OptionalPath = None) -> Figure:
    """Draw the alpha of each PEF by epoch; the arguments are those of `plot_loss`.

    A Keras history has alphas only if a callback logged them under "alpha".
    """
    panels = {
        f"{network} alpha".strip(): dict(_alphas(logs))
        for network, logs in _networks(history).items()
    }
    return _draw(panels, path, "this history holds no alpha: no PEF was trained, or none logged")


def _networks(history: Any) -> Mapping[str, Mapping[str, Any]]:
    logs = getattr(history, "training_history_", getattr(history, "history", history))
    if not isinstance(logs, Mapping):
        raise InputError(
            f"expected a fitted detector or a training history, got {type(history).__name__}"
        )
    return logs if all(isinstance(value, Mapping) for value in logs.values()) else {"": logs}


def _alphas(logs: Mapping[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    by_epoch = np.asarray(logs.get("alpha", ()), float)
    if by_epoch.size:
        for number, curve in enumerate(by_epoch.reshape(len(by_epoch), -1).T, 1):
            yield f"PEF {number}", curve


def _draw(panels: dict[str, _Curves], path: look.OptionalPath, complaint: str) -> Figure:
    panels = {title: curves for title, curves in panels.items() if curves}
    if not panels:
        raise InputError(complaint)
    columns = min(len(panels), _COLUMNS)
    rows = -(-len(panels) // columns)
    figure = look.new_figure((max(3.7 * columns, 6), 3 * rows))
    for place, (title, curves) in enumerate(panels.items(), 1):
        _draw_panel(figure.add_subplot(rows, columns, place), title, curves)
    return look.finish(figure, path)


def _draw_panel(axes: Axes, title: str, curves: _Curves) -> None:
    look.style(axes, title)
    look.label_x(axes, "epoch")
    axes.set_prop_cycle(color=_COLOURS)
    for label, curve in curves.items():
        marker = "o" if len(curve) <= 30 else ""
        axes.plot(np.arange(1, len(curve) + 1), curve, label=label, marker=marker, markersize=3)
    values = np.concatenate(list(curves.values()))
    if 0 < 30 * values.min() < values.max():
        axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    if len(curves) <= len(_COLOURS):
        axes.legend(frameon=False, fontsize=8.5, labelcolor=look.MUTED)
