"""A comparison as one HTML page that needs no other file and no network."""

from __future__ import annotations

import base64
import json
from collections.abc import Mapping
from functools import partial
from html import escape
from importlib import resources
from string import Template
from typing import Any

from graphs.errors import InputError
from graphs.pictures.style import picture
from graphs.text import visible

from ..engine.display.markup import html_table
from ..engine.storage.files import PathLike, write_text
from ..experiments.comparison import Comparison
from ..experiments.given import as_comparison
from ..experiments.run import Run
from .overview import featured, pictures, standard_figures
from .timeline import timeline
from .view import wants_links

_CAPTIONS = {
    "cost": "Stage cost and cumulative cost",
    "states": "States",
    "inputs": "Inputs",
    "actuators": "Which device is active when",
    "estimation": "Error of the estimated A",
    "snapshots": "Snapshots of the network",
}


def write_report(
    runs: Comparison | Run | Mapping[str, Run],
    path: PathLike,
    *,
    title: str = "netloop report",
    settings: Mapping[str, Any] | None = None,
    figures: Mapping[str, Any] | None = None,
    links: bool = True,
    component: int | None = None,
    positions: Any = None,
) -> None:
    """Write the costs, a time slider over the network, the figures, the block diagram and the settings.

    The page is one HTML file, which works offline. See docs/reference/pictures.md.

    Parameters
    ----------
    runs : Comparison, Run or dict of Run
        What `compare` or `simulate` gave, or runs by label that have the same states and devices.
        One from `Run.from_result` does not know its diagram, which is then left out.
    path : str or path-like
        The file to write.
    title : str, default "netloop report"
        The page's heading.
    settings : mapping, optional
        Values by name, which add to what reproduces the experiment.
    figures : mapping, optional
        Matplotlib figures of your own by caption, which follow the standard ones. Of a `Plot`, give its `figure`.
    links : bool, default True
        Whether to draw the links in use, for the runs that had `links=`.
    component : int, optional
        Which of a node's states gives its colour, from 0. By default the norm of them all does.
    positions : array_like or mapping, optional
        Where the nodes of all the runs are, throughout or on each tick, as for `draw_snapshot`.

    Examples
    --------
    >>> from pathlib import Path
    >>> from netloop import Problem, compare, write_report
    >>> runs = compare(Problem([[1.1, 0], [0, 0.5]]), "fixed,greedy", actuators=1, steps=5)
    >>> write_report(runs, "report.html", title="Two states")
    >>> "Two states" in Path("report.html").read_text(encoding="utf-8")
    True
    """
    runs = as_comparison(runs)
    for name, figure in (figures or {}).items():
        if not hasattr(figure, "savefig"):
            raise InputError(f"figures[{name!r}] is no matplotlib figure. Of a plot, give its .figure.")
    own = {str(name): picture(figure) for name, figure in (figures or {}).items()}
    look = {"component": component, "positions": positions}
    standard = pictures(partial(standard_figures, runs, wants_links(links), **look), ["png"])["png"]
    write_text(path, report_page(runs, {**standard, **own}, title, settings, links, **look))


def report_page(
    runs: Comparison,
    pictures: Mapping[str, bytes],
    title: str,
    settings: Mapping[str, Any] | None,
    links: bool = True,
    **look: Any,
) -> str:
    """The page, with `pictures` as PNG by name. The one named "diagram" is the block diagram."""
    label = featured(runs)
    sketch = runs._sketch(label)
    shown = label if runs[label].steps else max(runs, key=lambda each: runs[each].steps)
    data, remarks = (
        timeline(runs, shown, links, **look)
        if runs[shown].steps
        else (None, ["No run completed a step, so none is shown."])
    )
    figures = (_figure(_CAPTIONS.get(name, name), png) for name, png in pictures.items() if name != "diagram")
    return Template(_asset("report.html")).substitute(
        title=escape(visible(title)),
        style=_asset("report.css"),
        costs=runs._repr_html_(),
        remarks=escape(visible(" ".join(remarks))),
        figures="\n".join(figures),
        diagram=_figure(f"The regulator of {label}", pictures["diagram"])
        if sketch
        else "<p>The run was read from a log, which does not hold its diagram.</p>",
        blocks=html_table(sketch.rows) if sketch else "",
        settings=_settings(runs.summary(settings)),
        # Without a "<", no label can end the script element or open a comment in it.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        script=_asset("report.js"),
    )


def _asset(name: str) -> str:
    return resources.files("blocks.plots").joinpath(name).read_text(encoding="utf-8")


def _figure(caption: str, png: bytes) -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    caption = escape(visible(caption))
    pixels = int.from_bytes(png[16:20], "big")  # a PNG's header has its width
    # On a phone a figure keeps the size at which its text can be read, and scrolls sideways.
    image = f'<img alt="{caption}" style="width:{0.65 * pixels:.0f}px;min-width:{0.48 * pixels:.0f}px" src="{source}">'
    return f"<figure><figcaption>{caption}</figcaption><div>{image}</div></figure>"


def _settings(summary: Mapping[str, Any]) -> str:
    def text(value: Any) -> str:
        return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)

    shared = {"seed": summary["seed"], **summary["settings"]}
    options = [
        (label, ", ".join(f"{name} = {text(value)}" for name, value in policy["options"].items()))
        for label, policy in summary["policies"].items()
    ]
    tables = (
        [("setting", "value"), *((name, text(value)) for name, value in shared.items())],
        [("policy", "options"), *options],
        [("package", "version"), *summary["versions"].items()],
    )
    return "\n".join(map(html_table, tables))
