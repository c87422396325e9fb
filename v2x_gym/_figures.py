"""The one style of all figures, which is that of a journal page. None needs a display."""

import contextlib
import io
from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from v2x_gym._errors import InputError
from v2x_gym._output import FIGURE_SUFFIXES, PathLike, atomic, check_output

COLUMN, PAGE = 3.5, 7.16
"""Widths in inches, as in the journals of the IEEE."""
_FILES: Any = {"pdf.fonttype": 42, "ps.fonttype": 42, "savefig.dpi": 220}
"""Publishers refuse the Type 3 fonts that matplotlib embeds by default."""
_STYLE: Any = _FILES | {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.labelsize": 8,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7,
    "figure.titlesize": 8,
    "legend.frameon": False,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "hatch.linewidth": 0.5,
}


class PaperFigure(Figure):
    """Keeps its style wherever it is drawn or saved, and shows itself in a notebook."""

    def draw(self, renderer: Any) -> None:
        with mpl.rc_context(_STYLE):  # ticks are made only now
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context(_STYLE):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        data = io.BytesIO()
        self.savefig(data, format="png")
        return data.getvalue(), {"width": round(130 * self.get_figwidth())}


@contextlib.contextmanager
def new_figure(width: float, height: float) -> Iterator[Figure]:
    """What is drawn in the block has the style."""
    with mpl.rc_context(_STYLE):
        yield PaperFigure(figsize=(width, height), layout="constrained")


@contextlib.contextmanager
def one_plot(given: Axes | None, height: float) -> Iterator[Axes]:
    """A user's axes, which keep their own style, or new ones of a column's width."""
    if given is None:
        with new_figure(COLUMN, height) as figure:
            yield figure.subplots()
    elif isinstance(given, Axes):
        yield given
    else:
        raise InputError(f"ax: expected one matplotlib Axes, got {given!r:.60}")


def finished(drawn: Any, path: PathLike | None, overwrite: bool) -> Figure:
    """The whole figure of some axes, saved if there is a path."""
    figure: Figure = drawn.figure.figure
    if path is not None:
        check_output(path, overwrite, FIGURE_SUFFIXES)
        save_figure(figure, path)
    return figure


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure atomically, in the format of the path's suffix."""
    check_output(path, True, FIGURE_SUFFIXES)
    with atomic(path) as draft, mpl.rc_context(_FILES):
        figure.savefig(draft)


def plain(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")
