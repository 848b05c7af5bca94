"""Diagrams as matplotlib figures."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import networkx as nx
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from graphs.pictures.style import PAGE, SMALL, Pictured, new_figure
from graphs.text import visible

from .arrangement import LINE, Arrangement, Box, Stub
from .routing import Routes
from .text import Sketch

_FILLS = ("#e3eef9", "#fdebd3", "#e2f3e0", "#f1e3f5", "#f9e2e2", "#eeeeee")  # one for each rate
_INKS = ("#a34700", "#2a6e2a", "#7a2f8f", "#00707a")  # for signals from the groups above the last
_BLACK, _GREY = "#1a1a1a", "#8c8c8c"
_CELL = 4.8 / 72  # inches


@dataclass(frozen=True, repr=False)
class DiagramDrawing(Pictured):
    """What `Diagram.draw` drew: a patch for each block, for each pair of blocks that a wire joins, and for each group.

    `arrows` has every wire, by the input that it drives.
    """

    figure: Any
    ax: Axes
    boxes: dict[str, FancyBboxPatch]
    wires: dict[tuple[str, str], FancyArrowPatch]
    frames: dict[str, FancyBboxPatch] = field(default_factory=dict)
    arrows: dict[str, FancyArrowPatch] = field(default_factory=dict)


@lru_cache(maxsize=4096)
def _width(text: str, bold: bool) -> float:
    font = FontProperties(size=SMALL, weight="bold" if bold else "normal")
    return text_to_path.get_text_width_height_descent(visible(text), font, False)[0] / 72 / _CELL


def laid_out(sketch: Sketch) -> tuple[Arrangement, Routes]:
    idle = _onlookers(sketch)
    places = Arrangement(sketch, _width, int(PAGE / _CELL + 1e-9), idle)
    return places, Routes(places, sketch.wires, [*map(places.title_box, places.frames)], idle)


def draw_sketch(sketch: Sketch, ax: Axes | None) -> DiagramDrawing:
    idle, (places, routes) = _onlookers(sketch), laid_out(sketch)
    if ax is None:
        figure = new_figure(places.width * _CELL, places.height * _CELL)
        figure.set_layout_engine("none")
        ax = figure.add_axes((0, 0, 1, 1))
    ax.set(xlim=(0, places.width), ylim=(places.height, 0), aspect="equal")
    ax.axis("off")
    room = ax.get_window_extent()
    scale = round(min(room.width / places.width, room.height / places.height) / ax.figure.dpi / _CELL, 2)
    style: dict[str, Any] = {"fontsize": SMALL * scale, "parse_math": False, "va": "center_baseline"}

    def rounded(box: Box, **options: Any) -> Any:
        size = box.right - box.left, box.bottom - box.top
        return ax.add_artist(
            FancyBboxPatch(box[:2], *size, "round,pad=0,rounding_size=0.6", lw=0.7 * scale, **options)
        )

    frames = {
        title: rounded(box, fc="#fafafa", ec=_GREY, ls=(0, (4, 2))) for title, box in places.frames.items()
    }
    for title in frames:
        box = places.title_box(title)
        ax.text(box.left - 1, box.top + 0.5, visible(title), weight="bold", color="#444444", **style)
    rates, boxes = sorted(set(sketch.periods.values())), {}
    for name, box in places.boxes.items():
        fill = _FILLS[rates.index(sketch.periods[name]) % len(_FILLS)] if name in sketch.periods else "white"
        boxes[name], lines = rounded(box, fc=fill, ec=_GREY if name in idle else _BLACK), places.texts[name]
        for row, line in enumerate(lines):
            y = (box.top + box.bottom) / 2 + (row - (len(lines) - 1) / 2) * LINE
            ax.text(
                (box.left + box.right) / 2,
                y,
                visible(line),
                ha="center",
                weight=None if row else "bold",
                **style,
            )

    above = list(sketch.groups.values())[-2::-1]
    tints = {name: _INKS[k % len(_INKS)] for k, names in enumerate(above) for name in names}
    arrows = {
        wire: FancyArrowPatch(
            path=Path(path),
            arrowstyle="-|>",
            mutation_scale=6 * scale,
            color=_GREY if wire.target in idle else tints.get(wire.source, _BLACK),
            lw=0.7 * scale,
            zorder=2 if wire.target in idle else 3,
        )
        for wire, path in routes.paths.items()
    }
    for arrow in arrows.values():
        ax.add_artist(arrow)
    for (x, y), wire in routes.junctions.items():
        ax.plot(
            x,
            y,
            "o",
            markersize=2.8 * scale,
            color=tints.get(wire.source, _BLACK),
            markeredgewidth=0,
            zorder=4,
        )
    for stub in places.stubs.values():
        if stub.label:
            ax.text(
                *_label_spot(stub),
                visible(stub.label),
                ha="right" if stub.direction[0] < 0 else "left",
                **style,
            )
    pairs = {(wire.source, wire.target): arrow for wire, arrow in arrows.items()}
    return DiagramDrawing(
        ax.figure, ax, boxes, pairs, frames, {f"{w.target}.{w.input}": each for w, each in arrows.items()}
    )


def _label_spot(stub: Stub) -> tuple[float, float]:
    (x, y), (across, down) = stub.cell, stub.direction
    return (x + 0.4 * across, y - 1.15) if across else (x + 0.6, y + 1.4 * down)


def _onlookers(sketch: Sketch) -> set[str]:
    """Where there is feedback, the blocks that only watch it, such as a cost. They and their wires are grey."""
    flow = nx.DiGraph([(wire.source, wire.target) for wire in sketch.wires])
    looping = {name for part in nx.strongly_connected_components(flow) if len(part) > 1 for name in part}
    return {
        name for name in flow if looping and name not in looping and not nx.descendants(flow, name) & looping
    }
