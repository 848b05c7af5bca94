"""The sizes and fonts of a journal's page, and figures as files and in notebooks."""

from __future__ import annotations

import io
import re
from contextlib import AbstractContextManager
from typing import Any

from ..errors import InputError
from ..shared_state import DRAWING

COLUMN, PAGE = 3.4, 7.0  # inches
FONT, SMALL = 8, 7  # points
FORMATS = ("png", "pdf", "svg")
_SCREEN_DPI, _FILE_DPI = 130, 200

_NOT_IN_XML = re.compile(rb"[\0-\x08\x0b\x0c\x0e-\x1f]|\xef\xbf[\xbe\xbf]")

_STYLE: Any = {
    "font.size": FONT,
    "axes.labelsize": FONT,
    "axes.titlesize": FONT,
    "figure.titlesize": FONT,
    "legend.fontsize": SMALL,
    "xtick.labelsize": SMALL,
    "ytick.labelsize": SMALL,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "figure.dpi": _SCREEN_DPI,
    "pdf.fonttype": 42,  # TrueType; publishers refuse matplotlib's usual Type 3
    "svg.fonttype": "none",
    "svg.hashsalt": "netloop",
}


def journal_style() -> AbstractContextManager[Any]:
    """A context in which matplotlib draws as netloop does: 8-point text, and nothing under 7.

    Use it for panels of your own. Within it, a PDF gets TrueType fonts, and the text of an SVG stays text.

    Returns
    -------
    context manager
        It restores matplotlib's settings on leaving.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from netloop import journal_style
    >>> with journal_style():
    ...     figure, ax = plt.subplots(figsize=(3.4, 2.4))
    >>> ax.xaxis.label.get_fontsize()
    8.0
    """
    from matplotlib import rc_context

    return rc_context(_STYLE)


def new_figure(width: float, height: float) -> Any:
    from matplotlib import pyplot

    with DRAWING:  # or two threads may be given the same number, and so the same figure
        return pyplot.figure(figsize=(width, height), dpi=_SCREEN_DPI, layout="constrained")


def checked_axes(ax: Any) -> Any:
    if not hasattr(ax, "xaxis"):
        raise InputError(
            f"ax must be one matplotlib Axes, such as plt.subplots() makes; got {type(ax).__name__}."
        )
    return ax


def small_print(ax: Any) -> Any:
    """Give the axes the journal's sizes, whatever the style is when they are drawn."""
    ax.tick_params(which="both", labelsize=SMALL, width=0.6)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(FONT)
        axis.get_offset_text().set_fontsize(SMALL)
    return ax


def log_scale(axis: Any) -> None:
    """With labels such as 1e4, since a raised exponent would be set in 5 points."""
    from matplotlib.ticker import FuncFormatter

    def minor(value: float, _: Any) -> str:
        low, high = sorted(axis.get_view_interval())
        return (
            short_number(value) if high < 4 * low or (high < 100 * low and f"{value:.0e}"[0] in "25") else ""
        )

    getattr(axis.axes, f"set_{axis.axis_name}scale")("log")
    axis.set_major_formatter(FuncFormatter(lambda value, _: short_number(value)))
    axis.set_minor_formatter(FuncFormatter(minor))


def short_number(value: float) -> str:
    digits, _, exponent = f"{value:.4g}".partition("e")
    return f"{digits}e{int(exponent)}" if exponent else digits


def picture(figure: Any, format: str = "png") -> bytes:
    """The figure at its own size, with real fonts, and without a date, so that a rerun gives the same file."""
    if format not in FORMATS:
        raise InputError(
            f"A figure cannot be saved as {format!r}. End the file's name in .png, .pdf or .svg."
        )
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(format)
    with DRAWING, journal_style():
        figure.savefig(file := io.BytesIO(), format=format, dpi=_FILE_DPI, metadata=undated)
    return _NOT_IN_XML.sub("\ufffd".encode(), file.getvalue()) if format == "svg" else file.getvalue()


class Pictured:
    """What has a `figure`. A notebook shows the picture."""

    figure: Any

    def __repr__(self) -> str:
        width, height = self._whole().get_size_inches()
        return f"<{type(self).__name__}: a figure of {width:.1f} x {height:.1f} inches>"

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        from matplotlib import get_backend, pyplot

        if "inline" in get_backend():  # which would show it a second time
            pyplot.close(self._whole())
        return picture(self._whole()), {"width": round(_SCREEN_DPI * self._whole().get_figwidth())}

    def _whole(self) -> Any:
        return self.figure.figure  # of a subfigure, that is its parent
