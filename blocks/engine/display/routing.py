"""Wires at right angles on the grid of an `Arrangement`, round boxes and labels, and clear of one another."""

from __future__ import annotations

import heapq
from collections import defaultdict
from itertools import pairwise, product

from .arrangement import DOWN, LEFT, RIGHT, UP, Arrangement, Box, Cell, Stub
from .text import Wire

_BEND, _CROSSING, _BESIDE, _FORBIDDEN = 5, 4, 0.4, 400  # in cells of length

Signal = tuple[str, str] | None  # a box and its output; None is a frame


class Routes:
    """`paths` has the corners of each wire, from its output or from the junction where it branches off.

    The wires into `last` boxes are laid after all the others.
    """

    def __init__(self, places: Arrangement, wires: list[Wire], titles: list[Box], last: set[str]) -> None:
        self._places, self._blocked = places, set[Cell]()
        self._used: dict[tuple[Cell, bool], Signal] = {}  # by the cell, and whether it is passed horizontally
        for box in [*places.boxes.values(), *titles]:
            self._blocked.update(
                product(range(box.left - 1, box.right + 2), range(box.top - 1, box.bottom + 2))
            )
        self._walls = {
            cell
            for box in places.boxes.values()
            for cell in product(range(box.left, box.right + 1), range(box.top, box.bottom + 1))
        }
        for left, top, right, bottom in places.frames.values():
            self._mark([(left, top), (right, top), (right, bottom), (left, bottom), (left, top)], None)
        ends = {
            w: (places.stubs[w.source, w.output, True], places.stubs[w.target, w.input, False]) for w in wires
        }
        for wire, stubs in ends.items():
            for stub in stubs:
                self._reserve(stub, (wire.source, wire.output))
        self.paths: dict[Wire, list[Cell]] = {}
        self.junctions: dict[Cell, Wire] = {}
        trees: dict[Signal, list[tuple[Cell, Cell]]] = defaultdict(list)
        for wire in sorted(
            wires, key=lambda each: (each.target in last, _distance(*(stub.cell for stub in ends[each])))
        ):
            (start, end), signal = ends[wire], (wire.source, wire.output)
            branches = trees[signal]
            cells = self._search(branches or [(start.along(start.length), start.direction)], end, signal)
            if branches:
                self.junctions[cells[0]] = wire
            cells = [*[start.cell] * (not branches), *cells, end.cell]
            self._mark(cells, signal)
            branches += [(cell, (0, 0)) for cell in cells[1:-1]]
            self.paths[wire] = _corners(cells)

    def _reserve(self, stub: Stub, signal: Signal) -> None:
        self._blocked.update(stub.along(k) for k in range(stub.length))
        for horizontal in (True, False):
            self._used[stub.along(stub.length), horizontal] = signal
        if stub.label and stub.direction[0]:
            self._blocked.update((stub.along(k)[0], stub.cell[1] - 1) for k in range(stub.length))
        elif stub.label:
            beside = (stub.along(k) for k in range(1, stub.length))
            self._blocked.update((x + k, y) for x, y in beside for k in range(1, stub.label_width + 1))

    def _mark(self, corners: list[Cell], signal: Signal) -> None:
        for (x, y), (far_x, far_y) in pairwise(corners):
            for cell in product(
                range(min(x, far_x), max(x, far_x) + 1), range(min(y, far_y), max(y, far_y) + 1)
            ):
                self._used[cell, y == far_y] = signal

    def _search(self, starts: list[tuple[Cell, Cell]], end: Stub, signal: Signal) -> list[Cell]:
        """A* over cells and headings. Only a box is impassable, so a crowded diagram is still drawn."""
        goal, places, used = end.along(end.length), self._places, self._used
        heap: list[tuple[float, float, Cell, Cell, tuple]] = [
            (_distance(cell, goal), 0.0, cell, heading, ()) for cell, heading in starts
        ]
        heapq.heapify(heap)
        before: dict[tuple, tuple] = {}
        while True:
            _, cost, cell, heading, last = heapq.heappop(heap)
            if (cell, heading) in before:
                continue
            before[cell, heading] = last
            if cell == goal:
                break
            for step in (RIGHT, LEFT, DOWN, UP):
                x, y = ahead = cell[0] + step[0], cell[1] + step[1]
                if (ahead, step) in before or step == (-heading[0], -heading[1]):
                    continue
                if not (0 < x < places.width and 0 < y < places.height) or ahead in self._walls:
                    continue
                level, extra = bool(step[0]), 1.0 + _FORBIDDEN * (ahead in self._blocked and ahead != goal)
                extra += _FORBIDDEN * (used.get((ahead, level), signal) != signal)
                extra += _CROSSING * (used.get((ahead, not level), signal) not in (signal, None))
                extra += _BESIDE * sum(((x + k * step[1], y + k * step[0]), level) in used for k in (1, -1))
                if step != heading:
                    shared = any(used.get((cell, each), signal) != signal for each in (True, False))
                    extra += _BEND * any(heading) + _FORBIDDEN * shared
                if ahead == goal and step != (-end.direction[0], -end.direction[1]):
                    extra += _BEND
                heapq.heappush(
                    heap, (cost + extra + _distance(ahead, goal), cost + extra, ahead, step, (cell, heading))
                )
        cells, state = [cell], before[cell, heading]
        while state:
            cells.append(state[0])
            state = before[state]
        return cells[::-1]


def _distance(one: Cell, other: Cell) -> int:
    return abs(one[0] - other[0]) + abs(one[1] - other[1])


def _corners(cells: list[Cell]) -> list[Cell]:
    turns = (b for a, b, c in zip(cells, cells[1:], cells[2:], strict=False) if a[0] != c[0] and a[1] != c[1])
    return [cells[0], *turns, cells[-1]]
