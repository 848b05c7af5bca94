"""Diagrams as matplotlib figures: boxes in columns, and wires at right angles in the gaps between them."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path

from .text import Sketch, Wire

_FILLS = ("#e3eef9", "#fdebd3", "#e2f3e0", "#f1e3f5", "#f9e2e2", "#eeeeee")  # one for each rate
_INKS = ("#1f4e79", "#a34700", "#2a6e2a", "#7a2f8f", "#a32929", "#444444", "#00707a")  # one for each source
_CHARACTER, _LINE, _TRACK = 0.068, 0.16, 0.09  # inches, at the full font size
_FONT = 8.0


@dataclass(frozen=True)
class DiagramDrawing:
    """What `Diagram.draw` drew: a patch for each block and for each wire."""

    figure: Any
    ax: Axes
    boxes: dict[str, FancyBboxPatch]
    wires: dict[tuple[str, str], FancyArrowPatch]


def draw_sketch(sketch: Sketch, ax: Axes | None) -> DiagramDrawing:
    texts, links = sketch.boxes, sketch.wires
    layout = _Layout(texts, links, _columns(list(texts), links))
    if ax is None:
        shrink = min(1.0, 40 / max(layout.width, layout.height))
        ax = plt.figure(figsize=(layout.width * shrink, layout.height * shrink)).add_axes((0, 0, 1, 1))
    ax.set(xlim=(0, layout.width), ylim=(layout.height, 0), aspect="equal")
    ax.axis("off")
    room = ax.get_window_extent()
    scale = min(room.width / layout.width, room.height / layout.height) / ax.figure.dpi
    style: dict[str, Any] = {"fontsize": _FONT * scale, "parse_math": False}

    rates = sorted(set(sketch.periods.values()))
    fills = {name: _FILLS[rates.index(period) % len(_FILLS)] for name, period in sketch.periods.items()}
    patches = {}
    for name, lines in texts.items():
        left, top, width, height = layout.frames[name]
        patches[name] = FancyBboxPatch(
            (left, top),
            width,
            height,
            "round,pad=0,rounding_size=0.05",
            fc=fills.get(name, "white"),
            ec="#333333",
        )
        ax.add_patch(patches[name])
        for row, line in enumerate(lines):
            y = top + height / 2 + (row - (len(lines) - 1) / 2) * _LINE
            ax.text(
                left + width / 2, y, line, ha="center", va="center", weight=None if row else "bold", **style
            )

    arrows = {}
    sources = sorted({link.source for link in links})
    for link in links:
        points, ink = layout.route(link), _INKS[sources.index(link.source) % len(_INKS)]
        arrow = FancyArrowPatch(
            path=Path(points), arrowstyle="-|>", mutation_scale=8 * scale, color=ink, lw=scale
        )
        arrows[link.source, link.target] = arrow
        ax.add_patch(arrow)
        x, y = points[-1]
        ax.text(x - 0.1, y - 0.015, link.label, ha="right", va="bottom", color=ink, **style)
    return DiagramDrawing(ax.figure, ax, patches, arrows)


def _columns(names: list[str], links: list[Wire]) -> dict[str, int]:
    """Signals flow rightwards where they can; wires into a state are the first to be sent back."""
    flow = nx.DiGraph()
    flow.add_nodes_from(names)
    for link in sorted(links, key=lambda each: not each.direct):
        if not nx.has_path(flow, link.target, link.source):
            flow.add_edge(link.source, link.target)
    column = {name: depth for depth, layer in enumerate(nx.topological_generations(flow)) for name in layer}
    for name in names:  # a pure source stands next to its first reader
        if flow.out_degree(name) and not any(link.target == name for link in links):
            column[name] = min(column[reader] for reader in flow.successors(name)) - 1
    return column


class _Layout:
    """Positions in inches, with y downwards. Long wires run in lanes above (forward) or below (back)."""

    def __init__(self, texts: dict[str, list[str]], links: list[Wire], column: dict[str, int]) -> None:
        self.column = column
        count = max(column.values(), default=0) + 1
        members = [[name for name in texts if column[name] == each] for each in range(count)]
        arriving = Counter(link.target for link in links)
        heights = {n: max(len(lines) * _LINE + 0.16, (arriving[n] + 1) * 0.19) for n, lines in texts.items()}

        # All the wires from one block share their lane, and their upright track in each gap.
        above = sorted({w.source for w in links if column[w.target] > column[w.source] + 1})
        below = sorted({w.source for w in links if column[w.target] <= column[w.source]})
        tracks: dict[int, dict[str, float]] = defaultdict(dict)
        for link in links:
            tracks[column[link.source] + 1][link.source] = tracks[column[link.target]][link.source] = 0.0
        body = max(sum(heights[name] + 0.3 for name in names) for names in members)
        top = 0.1 + len(above) * _TRACK
        self.above = {name: top - position * _TRACK for position, name in enumerate(above)}
        self.below = {name: top + body + position * _TRACK for position, name in enumerate(below)}
        self.height = top + body + len(below) * _TRACK + 0.15

        self.frames: dict[str, tuple[float, float, float, float]] = {}
        x = 0.1
        for index, names in enumerate([*members, []]):
            for source in tracks[index]:
                x += _TRACK
                tracks[index][source] = x
            x += 0.2 + _CHARACTER * max((len(w.label) for w in links if w.target in names), default=0)
            width = 0.2 + _CHARACTER * max((len(line) for name in names for line in texts[name]), default=-2)
            y = top + (body - sum(heights[name] + 0.3 for name in names)) / 2 + 0.15
            for name in names:
                self.frames[name] = (x, y, width, heights[name])
                y += heights[name] + 0.3
            x += width + 0.05
        self.width, self.tracks = x, tracks

        self.entry: dict[Wire, float] = {}
        for name, (_, y, _, height) in self.frames.items():
            incoming = sorted((w for w in links if w.target == name), key=self._approach)
            levels = np.linspace(y, y + height, len(incoming) + 2)[1:-1]
            self.entry.update(zip(incoming, levels, strict=True))

    def route(self, link: Wire) -> list[tuple[float, float]]:
        left, top, width, height = self.frames[link.source]
        start, level, end = top + height / 2, self._approach(link), self.entry[link]
        leave = self.tracks[self.column[link.source] + 1][link.source]
        arrive = self.tracks[self.column[link.target]][link.source]
        points = [(left + width, start), (leave, start), (leave, level), (arrive, level), (arrive, end)]
        points.append((self.frames[link.target][0], end))
        return points[:1] + [after for before, after in pairwise(points) if after != before]

    def _approach(self, link: Wire) -> float:
        span = self.column[link.target] - self.column[link.source]
        if span == 1:
            return self.frames[link.source][1] + self.frames[link.source][3] / 2
        return (self.above if span > 1 else self.below)[link.source]
