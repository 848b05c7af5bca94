"""Where a diagram's boxes, ports and frames go, in whole cells of a grid, with y downwards.

Each group is a row of columns. The last group flows to the right, and the one above it to the left, as the two
loops of a control diagram do. A row that is wider than the page folds. A wire to another row leaves its box
on the side that faces that row.
"""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import networkx as nx

from .text import CONDITIONS, Sketch, Wire

Cell = tuple[int, int]
UP, DOWN, LEFT, RIGHT = (0, -1), (0, 1), (-1, 0), (1, 0)
LINE = 1.7  # cells, for a line of text
_PITCH = 2  # between two ports, and the length of a plain stub


class Box(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int


@dataclass
class Stub:
    """A port: its `cell` on the box's edge, the `direction` out of the box, and the cells of its label."""

    direction: Cell
    label: str
    label_width: int
    rank: tuple[float, ...]
    cell: Cell = (0, 0)

    @property
    def length(self) -> int:
        return max(_PITCH, self.label_width) if self.direction[0] else _PITCH + bool(self.label)

    @property
    def breadth(self) -> int:
        """What it takes of a box's top or bottom."""
        return max(_PITCH, self.label_width + 1)

    def along(self, cells: int) -> Cell:
        return self.cell[0] + cells * self.direction[0], self.cell[1] + cells * self.direction[1]


@dataclass(eq=False)
class _Row:
    title: str | None
    columns: list[list[str]]
    forward: Cell
    spread: bool = True  # over the whole width
    gaps: list[int] = field(default_factory=list)


class Arrangement:
    """`measure(text, bold)` is a text's width in cells, and `page` the most that a row may take."""

    def __init__(
        self, sketch: Sketch, measure: Callable[[str, bool], float], page: int, onlookers: set[str]
    ) -> None:
        self._wires, self._measure, self._onlookers = sketch.wires, measure, onlookers
        self.texts = {name: _lines(name, lines) for name, lines in sketch.boxes.items()}
        self._rows, self._last_title = list[_Row](), next(reversed(sketch.groups), None)
        for number, (title, names) in enumerate(sketch.groups.items()):
            first, *others = _columns(names, sketch.wires)
            # Sources that feed the middle of a row, such as noise, come in from below.
            sources = [
                name for column in others for name in column if all(w.target != name for w in sketch.wires)
            ]
            columns = [first, *([name for name in column if name not in sources] for column in others)]
            forward = RIGHT if (len(sketch.groups) - number) % 2 else LEFT
            self._rows.append(_Row(title, list(filter(None, columns)), forward))
            self._rows += [_Row(title, [[name] for name in sources], forward, spread=False)] * bool(sources)
        grouped = {name for names in sketch.groups.values() for name in names}
        if rest := [name for name in sketch.boxes if name not in grouped]:
            self._rows.append(_Row(None, _columns(rest, sketch.wires), RIGHT, spread=False))
        self._measure_all()
        while wide := next(
            (row for row in self._rows if self._width(row) > page and len(row.columns) > 1), None
        ):
            self._fold(wide, page)
        self.width = max(map(self._width, self._rows), default=2 * _PITCH)
        self.boxes: dict[str, Box] = {}
        self.frames: dict[str, Box] = {}
        self._stack_rows()

    def _fold(self, row: _Row, page: int) -> None:
        """As many columns stay as fit."""
        later, kept = (
            _Row(row.title, [], (-row.forward[0], 0), spread=False),
            len(row.columns) * page // self._width(row),
        )
        self._rows.insert(self._rows.index(row) + 1, later)
        while not later.columns or (self._width(row) > page and len(row.columns) > 1):
            kept = max(1, min(kept, len(row.columns) - 1))
            row.columns, later.columns = row.columns[:kept], row.columns[kept:] + later.columns
            self._measure_all()

    def _measure_all(self) -> None:
        self._at = {
            name: (number, column, level)
            for number, row in enumerate(self._rows)
            for column, names in enumerate(row.columns)
            for level, name in enumerate(names)
        }
        self.stubs: dict[tuple[str, str, bool], Stub] = {}  # by box, port, and whether it is an output
        readers = defaultdict(list)
        for wire in self._wires:
            readers[wire.source, wire.output].append(wire)
        for (source, output), wires in readers.items():
            self.stubs[source, output, True] = self._stub(
                source, [each.target for each in wires], True, wires[0]
            )
            for wire in wires:
                self.stubs[wire.target, wire.input, False] = self._stub(wire.target, [source], False, wire)
        self._sides: dict[tuple[str, Cell], list[Stub]] = defaultdict(list)
        for (name, _, _), stub in sorted(self.stubs.items(), key=lambda item: item[1].rank):
            self._sides[name, stub.direction].append(stub)
        for row in self._rows:
            edges = zip([[], *row.columns], [*row.columns, []], strict=True)
            row.gaps = [self._gap(before, after, row.forward) for before, after in edges]

    def _stub(self, name: str, peers: list[str], is_output: bool, wire: Wire) -> Stub:
        peers = [each for each in peers if each not in self._onlookers] or peers
        (row, column, level), places = self._at[name], [self._at[each] for each in peers]
        forward, sign = self._rows[row].forward, 1 if is_output else -1
        direction, label = (sign * forward[0], 0), wire.label * is_output
        if not is_output and re.fullmatch(r"u\d+", wire.input):  # their order matters, as in a sum
            return self._labelled(direction, wire.input, (0, int(wire.input[1:])))
        if not is_output and wire.input in CONDITIONS:
            return self._labelled(direction, wire.input, (2,))  # below the signals
        if all(each[0] < row for each in places) or all(each[0] > row for each in places):
            facing, other = UP if places[0][0] < row else DOWN, self._rows[places[0][0]]
            share = (places[0][1] + 0.5) / len(other.columns)
            # The wire's label at the source is then in sight.
            near = other.title == self._rows[row].title and not is_output
            return self._labelled(facing, "" if near else wire.label, (other.forward[0] * (share - 0.5),))
        # Straight on comes first, then what is stacked below, and last what goes round.
        rank = min((each[0] != row, each[1] != column + sign, abs(each[2] - level)) for each in places)
        return self._labelled(direction, label, rank)

    def _labelled(self, direction: Cell, label: str, rank: tuple[float, ...]) -> Stub:
        return Stub(direction, label, math.ceil(self._measure(label, False) + 0.7) if label else 0, rank)

    def _size(self, name: str) -> tuple[int, int]:
        text = max(self._measure(line, not k) for k, line in enumerate(self.texts[name]))
        across = max(sum(each.breadth for each in self._sides[name, side]) for side in (UP, DOWN))
        ports = max(len(self._sides[name, side]) for side in (LEFT, RIGHT))
        height = max(math.ceil(LINE * len(self.texts[name]) + 1), _PITCH * (ports + 1))
        return max(math.ceil(text + 1.2), across), height

    def _gap(self, before: list[str], after: list[str], forward: Cell) -> int:
        """Room for the stubs on both sides, and a track for each further wire; at the ends, for the frame too."""
        leaving = [stub for name in before for stub in self._sides[name, forward]]
        entering = [stub for name in after for stub in self._sides[name, (-forward[0], 0)]]
        stubs = sum(max((each.length for each in side), default=0) for side in (leaving, entering))
        return (
            max(stubs, 1) + max(len(leaving) - 1, len(entering) - 1, 0) + (2 if not (before and after) else 1)
        )

    def _width(self, row: _Row) -> int:
        return sum(row.gaps) + sum(max(self._size(name)[0] for name in names) for names in row.columns)

    def _stack_rows(self) -> None:
        top = 1
        for number, row in enumerate(self._rows):
            names = [name for column in row.columns for name in column]
            above, below = (
                max((stub.length for name in names for stub in self._sides[name, side]), default=0)
                for side in (UP, DOWN)
            )
            opens, first = row.title is not None and row.title not in self.frames, top
            closes = row.title is not None and row.title not in [
                each.title for each in self._rows[number + 1 :]
            ]
            top = self._place_row(
                row, top + max(above, 1) + opens + 2 * (opens and row.title != self._last_title)
            )
            top += (
                max(below, 1)
                + self._returning(number)
                + closes
                + 2 * (closes and row.title == self._last_title)
            )
            if row.title is not None:
                self.frames[row.title] = Box(
                    1, first if opens else self.frames[row.title].top, self.width - 1, top
                )
            ends = ((self._at[wire.source][0], self._at[wire.target][0], wire) for wire in self._wires)
            crossing = {
                (wire.source, wire.output)
                for one, other, wire in ends
                if (one <= number) != (other <= number)
            }
            top += (
                1
                + min(len(crossing), 4 if closes else 2)
                - (row.title == self._last_title and bool(crossing))
            )
        self.height = top

    def title_box(self, title: str) -> Box:
        """At the frame's left: below for the last group, and otherwise above, where fewest wires pass."""
        frame = self.frames[title]
        top = frame.bottom - 2 if title == self._last_title else frame.top + 1
        return Box(frame.left + 2, top, frame.left + 1 + math.ceil(self._measure(title, True)), top + 1)

    def _returning(self, number: int) -> int:
        """How many signals must pass other boxes of the row."""
        ends = ((self._at[wire.source], self._at[wire.target], wire) for wire in self._wires)
        return len(
            {
                (w.source, w.output)
                for one, other, w in ends
                if one[0] == other[0] == number and other[1] != one[1] + 1
            }
        )

    def _place_row(self, row: _Row, top: int) -> int:
        """Spread the columns over the width, and return where the row ends."""
        spare, count, bottom = self.width - self._width(row), len(row.columns), top
        spread, upwards = row.spread and count > 1, row.title not in (None, self._last_title)
        if upwards:  # so that the row's main blocks face the next row
            top += max(
                sum(self._size(name)[1] + self._room(name, under) for under, name in pairwise(names))
                for names in row.columns
            )
        x = row.gaps[0] + (0 if spread else self._indent(row, spare))
        for number, names in enumerate(row.columns):
            width, y = max(self._size(name)[0] for name in names), top
            left = x if row.forward == RIGHT else self.width - x - width
            for level, name in enumerate(names):
                height = self._size(name)[1]
                if level:
                    last = names[level - 1]
                    if upwards:
                        y = self.boxes[last].top - self._room(name, last) - height
                    else:
                        y = self.boxes[last].bottom + self._room(last, name)
                self.boxes[name] = box = Box(left, y, left + width, y + height)
                self._place_stubs(name, box)
                bottom = max(bottom, box.bottom)
            x += width + row.gaps[number + 1] + (spare // (count - 1) if spread else 0)
        return bottom

    def _room(self, upper: str, lower: str) -> int:
        """Between two stacked boxes: for the stubs that face each other, and a track for each of their wires."""
        sides = self._sides[upper, DOWN], self._sides[lower, UP]
        return 2 + sum(max((each.length for each in side), default=0) + len(side) for side in sides)

    def _indent(self, row: _Row, spare: int) -> int:
        """A narrow row goes under the blocks that it is wired to."""
        own = {name for names in row.columns for name in names}
        ends = ((wire.source, wire.target) for wire in self._wires)
        peers = [
            self.boxes[b] for pair in ends for a, b in (pair, pair[::-1]) if a in own and b in self.boxes
        ]
        if not peers:
            return 0
        middle = sum(box.left + box.right for box in peers) // (2 * len(peers))
        middle = middle if row.forward == RIGHT else self.width - middle
        return max(0, min(middle - self._width(row) // 2, spare))

    def _place_stubs(self, name: str, box: Box) -> None:
        for side, x in ((LEFT, box.left), (RIGHT, box.right)):
            for number, stub in enumerate(self._sides[name, side], 1):
                stub.cell = x, box.top + _PITCH * number
        for side, y in ((UP, box.top), (DOWN, box.bottom)):
            widths = [each.breadth for each in self._sides[name, side]]
            x = min(box.left + (box.right - box.left - sum(widths[:-1])) // 2, box.right - sum(widths) + 2)
            for stub, width in zip(self._sides[name, side], widths, strict=True):
                stub.cell, x = (x, y), x + width


def _lines(name: str, lines: list[str]) -> list[str]:
    """A class's name becomes the words that the block's lacks, and a rate's seconds get a line of their own."""
    shown = lines[:1]
    for line in lines[1:]:
        if re.fullmatch(r"([A-Z][a-z]+)+", line):
            words = [word if word == "Kalman" else word.lower() for word in re.findall(r"[A-Z][a-z]+", line)]
            words = [word for word in words if not name.startswith(word)]
            shown += [" ".join(words)] * bool(words)
        else:
            shown += line.replace(" (", "\n(").split("\n") if line.startswith("every") else [line]
    return shown


def _columns(names: list[str], wires: list[Wire]) -> list[list[str]]:
    """Signals flow forwards where they can. Those against the order of the names are the first to be sent back."""
    place = {name: number for number, name in enumerate(names)}
    inside = [wire for wire in wires if wire.source in place and wire.target in place]
    flow = nx.DiGraph()
    flow.add_nodes_from(names)
    for wire in sorted(
        inside,
        key=lambda w: (place[w.source] > place[w.target], -place[w.target]),
    ):
        if not nx.has_path(flow, wire.target, wire.source):
            flow.add_edge(wire.source, wire.target)
    depth = {name: number for number, layer in enumerate(nx.topological_generations(flow)) for name in layer}
    for name in names:  # a pure source stands next to its first reader, and under that column's other blocks
        if flow.out_degree(name) and not any(wire.target == name for wire in inside):
            depth[name], place[name] = (
                min(depth[reader] for reader in flow.successors(name)) - 1,
                len(names) + place[name],
            )
    return [
        sorted((name for name in names if depth[name] == each), key=place.__getitem__)
        for each in sorted(set(depth.values()))
    ]
