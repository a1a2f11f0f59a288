"""The look that the Matplotlib figures share, and saving them."""

import io
import os
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from qlstm_tf._common._atomic import atomic_write
from qlstm_tf.errors import InputError
from qlstm_tf.report._wording import plain

# The same colours as in assets/page.css.
INK, MUTED, RULE, GRID = "#17202e", "#5d6879", "#cfd5df", "#eef1f5"
VALUE, BAND, SCORE, ALERT, QUIET = "#1d3f72", "#c5dbf5", "#55627a", "#d42f3c", "#b86e00"
OptionalPath = str | os.PathLike[str] | None


class _NotebookFigure(Figure):
    """Shows itself once in a notebook, and stays out of pyplot, which would never free it."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def new_figure(size: tuple[float, float]) -> Figure:
    figure = _NotebookFigure(figsize=size, dpi=120, layout="constrained", facecolor="white")
    FigureCanvasAgg(figure)
    return figure


def style(axes: Axes, title: str) -> None:
    axes.set_title(
        plain(title, 80),
        loc="left",
        fontsize=10,
        fontweight="bold",
        color=INK,
        parse_math=False,
        usetex=False,
    )
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(RULE)
    axes.grid(color=GRID)
    axes.set_axisbelow(True)
    axes.tick_params(which="both", length=0, labelsize=8.5, colors=MUTED)


def label_x(axes: Axes, text: str) -> None:
    axes.set_xlabel(plain(text, 80), fontsize=8.5, color=MUTED, parse_math=False, usetex=False)


def finish(figure: Figure, path: OptionalPath) -> Figure:
    """Save the figure if there is a path, in the format that its suffix names."""
    if path is not None:
        kind = Path(path).suffix[1:].lower() or "png"
        if kind not in figure.canvas.get_supported_filetypes():
            raise InputError(f"cannot save a figure as .{kind}; use .png, .svg or .pdf")
        with atomic_write(path) as stream:
            figure.savefig(stream, format=kind)
    return figure
