"""Random diagrams are drawn with every wire clear of every box."""

from itertools import combinations, pairwise

import numpy as np
import pytest

from blocks import Constant, Demux, Diagram, Enabled, Function, Gain, Mux, StateSpace, Sum, Triggered
from blocks.engine.display.drawing import laid_out

NAMES = ["a", "law", "plant", "sensor", "a long name of a block"]


def random_block(rng, depth):
    kind = rng.integers(9 if depth else 11)
    if kind >= 9:
        inner = random_diagram(rng, depth + 1)
        return Enabled(inner) if kind == 10 else inner
    return [
        Gain(1.0),
        StateSpace(0.5, 1),
        Constant(1.0),
        Sum("+-"),
        Mux(3),
        Demux(3),
        Enabled(Gain(1.0)),
        Triggered(StateSpace(0.5, 1)),
        Function(max, inputs=["x", "reference"], outputs=["command", "y"]),
    ][kind]


def random_diagram(rng, depth=0):
    d = Diagram(dt=None if depth else 0.1)
    for number in range(rng.integers(1, 3 if depth else 9)):
        d.add(f"{rng.choice(NAMES)}{number}", random_block(rng, depth), period=int(rng.choice([1, 1, 5])))
    outputs = [d[name][port] for name in d for port in d.block(name).outputs]
    if depth:
        d.output("y", outputs[-1])
    outputs += [d.input("u")] if depth or rng.random() < 0.3 else []
    for name in d:
        for port in d.block(name).inputs:
            source = outputs[rng.integers(len(outputs))]
            if rng.random() < 0.9:
                d.connect(source[0] if rng.random() < 0.15 else source, d[name][port])
    if not depth and rng.random() < 0.6:
        homes = rng.integers(3, size=len(list(d)))
        for home, title in enumerate(["outer loop", "inner loop"]):
            d.group(title, [name for name, own in zip(d, homes, strict=True) if own == home])
    return d


def faults(d):
    places, routes = laid_out(d._sketch())
    found = [
        ("boxes overlap", one, other)
        for (one, a), (other, b) in combinations(places.boxes.items(), 2)
        if a.left <= b.right and b.left <= a.right and a.top <= b.bottom and b.top <= a.bottom
    ]
    for wire, corners in routes.paths.items():
        ends = (
            places.stubs[wire.source, wire.output, True].cell,
            places.stubs[wire.target, wire.input, False].cell,
        )
        assert corners[-1] == ends[1] and (corners[0] == ends[0] or corners[0] in routes.junctions)
        cells = {
            (x, y)
            for (x0, y0), (x1, y1) in pairwise(corners)
            for x in range(min(x0, x1), max(x0, x1) + 1)
            for y in range(min(y0, y1), max(y0, y1) + 1)
        }
        assert all(0 <= x <= places.width and 0 <= y <= places.height for x, y in cells)
        found += [
            ("wire in a box", wire, name)
            for name, box in places.boxes.items()
            if any(box.left <= x <= box.right and box.top <= y <= box.bottom for x, y in cells - set(ends))
        ]
    return found


@pytest.mark.parametrize(
    "seeds", [range(8), [29, 50, 51, 91], pytest.param(range(8, 200), marks=pytest.mark.slow)], ids=str
)
def test_no_wire_runs_through_a_box(seeds):
    assert {
        seed: found for seed in seeds if (found := faults(random_diagram(np.random.default_rng(seed))))
    } == {}


def test_a_pick_is_shown_as_a_wire_and_a_condition_by_its_name():
    inner, d = Diagram(), Diagram()
    inner.connect(inner.input("u")[0], inner.add("law", Gain(1.0)).u)
    plant, control = d.add("plant", Constant([1, 2, 3])), d.add("control", Enabled(inner))
    d.connect(plant.y[1:], control.u)
    d.connect(d.input("on")[2], control.enable)
    assert "u <- plant.y[1:][0]" in str(d) and "enable <- on[2]" in str(d)
    assert '".on" -> "control/gate" [label="on[2] (enable)"]' in d.to_dot()
    assert d.to_mermaid().count("-->") == 3
    drawing = d.draw()
    assert set(drawing.boxes) == {".on", "plant", "control/law", "control/gate"}
    assert {"y[1:][0]", "enable"} <= {each.get_text() for each in drawing.ax.texts}
