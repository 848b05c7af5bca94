"""What all plots share: their axes, lines and legends, and saving them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from graphs.checks import file_path
from graphs.errors import InputError
from graphs.pictures.style import COLUMN, SMALL, Pictured, checked_axes, new_figure, picture, small_print
from graphs.text import visible

from ..engine.storage.files import PathLike, write_bytes
from ..experiments.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, each with a dash pattern of its own for print.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 1.5)), (0, (2, 1)))


def save_figure(drawing: Any, path: PathLike) -> None:
    """Write a plot, a drawing or a matplotlib figure as .pdf, .svg or .png, at its own size and with real fonts.

    Parameters
    ----------
    drawing : Plot, drawing or matplotlib.figure.Figure
        What a plot function returned, or anything else with a `figure`.
    path : str or path-like
        The file, whose ending gives the format. A PDF has TrueType fonts, an SVG has text that can be edited,
        and a PNG has 200 dots an inch. None holds a date.

    Examples
    --------
    >>> from pathlib import Path
    >>> from netloop import Problem, plot_cost, save_figure, simulate
    >>> run = simulate(Problem([[1.1, 0], [0, 0.5]]), "greedy", actuators=1, steps=5)
    >>> save_figure(plot_cost(run), "cost.svg")
    >>> "stage cost" in Path("cost.svg").read_text(encoding="utf-8")
    True
    """
    if not hasattr(figure := getattr(drawing, "figure", None), "get_size_inches"):
        raise InputError(
            f"drawing is a {type(drawing).__name__}. Give what a plot function returned, or a figure."
        )
    write_bytes(path, picture(figure, file_path("path", path).suffix.lower().lstrip(".")))


@dataclass(frozen=True, repr=False)
class Plot(Pictured):
    """What a function drew: the axes, and its artists by name.

    A notebook shows the picture, and `save_figure` writes it.

    Attributes
    ----------
    ax : matplotlib.axes.Axes
        The axes that were drawn on; of several panels, the first.
    artists : dict
        The lines and images, under the names that each plot function gives.
    """

    ax: Axes
    artists: dict[str, Any]

    @property
    def figure(self) -> Any:  # type: ignore[override]
        """The matplotlib figure that holds `ax`."""
        return self.ax.figure


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (COLUMN, 2.6)) -> Axes:
    return small_print(new_figure(*size).subplots()) if ax is None else checked_axes(ax)


def line_style(position: int) -> dict[str, Any]:
    colour, dashes = _COLOURS[position % len(_COLOURS)], _DASHES[position % len(_DASHES)]
    return {"color": colour, "linestyle": dashes, "linewidth": 1.1}


def plain_legend(owner: Any, lines: Mapping[str, Any]) -> None:
    """A legend above axes, or a figure, where it hides nothing. Labels keep any dollar signs or leading underscores."""
    whole = owner is owner.figure
    inches = owner.bbox.width / owner.figure.dpi
    each = 0.5 + 0.054 * max((len(visible(label)) for label in lines), default=0)
    rows = -(-len(lines) // max(1, int(inches / each)))
    place = {"loc": "outside upper center"} if whole else {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
    legend = owner.legend(
        list(lines.values()),
        ["label"] * len(lines),
        fontsize=SMALL,
        frameon=False,
        ncols=-(-len(lines) // max(rows, 1)),
        columnspacing=1.2,
        borderaxespad=0.2,
        **place,
    )
    for text, label in zip(legend.get_texts(), lines, strict=True):
        text.set(text=visible(label), parse_math=False)


def time_axis(ax: Axes, run: Run | None, ylabel: str) -> float:
    """Label the axes, and return the length of a tick on them: the problem's sample time, or else 1."""
    dt, unit = (None, "") if run is None else (run.problem.dt, run.problem.time_unit)
    ax.set_xlabel("tick" if dt is None else f"time ({visible(unit)})" if unit else "time", parse_math=False)
    ax.set_ylabel(visible(ylabel), parse_math=False)
    ax.locator_params(axis="x", integer=dt is None, nbins="auto")
    ax.grid(alpha=0.25, linewidth=0.5)
    return dt or 1
