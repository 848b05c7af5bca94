"""Figures at their printed size: widths, fonts, and what may not overlap."""

import re
from itertools import combinations

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from matplotlib.text import Text

from blocks import (
    Diagram,
    Fixed,
    Gain,
    InputError,
    Problem,
    Saturation,
    compare,
    plot_cost,
    plot_inputs,
    plot_snapshots,
    plot_states,
    regulator,
    save_figure,
    simulate,
)
from blocks.plots.overview import standard_figures
from graphs import journal_style

RING = Problem.from_graph(nx.cycle_graph(5))
KINDS = {
    "state feedback": {},
    "learning": {"estimator": "structured", "estimation_period": 2, "probing": 0.1},
    "output feedback": {"sensors": 2},
    "learning from outputs": {"sensors": 2, "estimator": "structured"},
    "sensors alone": {"actuators": 0, "sensors": 2},
}


def texts(figure):
    figure.canvas.draw()
    return [each for each in figure.findobj(Text) if each.get_visible() and each.get_text().strip()]


def is_inside(inner, outer):
    inner, outer = inner.get_window_extent(), outer.get_window_extent()
    return outer.contains(*inner.p0) and outer.contains(*inner.p1)


@pytest.fixture(scope="module")
def runs():
    problem = Problem.from_graph(
        nx.florentine_families_graph(),
        "diffusion",
        dt=0.5,
        reference=1,
        input_limits=(-2, 3),
        state_limits=(-20, 30),
    )
    return compare(problem, "fixed,greedy", actuators=3, steps=8)


@pytest.mark.parametrize("kind", KINDS)
def test_the_regulator_is_drawn_as_two_loops_in_which_nothing_overlaps(kind):
    drawing = regulator(RING, **{"actuators": 2, "architecture_period": 4, **KINDS[kind]}).draw()
    written = texts(drawing.figure)
    written = [each for each in written if each in drawing.ax.texts]
    assert drawing.figure.get_figwidth() <= 7 and min(each.get_fontsize() for each in written) >= 7
    outer, inner = drawing.frames["outer loop"], drawing.frames["inner loop"]
    assert outer.get_window_extent().y0 > inner.get_window_extent().y1
    assert is_inside(drawing.boxes["designer"], outer) and is_inside(drawing.boxes["plant"], inner)
    for things in (written, drawing.boxes.values()):
        assert not any(
            a.get_window_extent().overlaps(b.get_window_extent()) for a, b in combinations(things, 2)
        )
    ends = [tuple(arrow.get_path().vertices[-2].round(2)) for arrow in drawing.arrows.values()]
    assert len(set(ends)) == len(ends)
    words = " ".join(each.get_text() for each in written)
    assert "Function" not in words and re.search(r"\bw\b", words)


def test_a_block_that_is_wired_into_a_loop_joins_its_frame():
    d = regulator(RING, actuators=2)
    limit = d.add("limit", Saturation(-1, 1))
    d.disconnect("actuators.command")
    d.connect("controller.command", limit.u)
    d.connect(limit.y, "actuators.command")
    drawing = d.draw()
    drawing.figure.canvas.draw()
    assert is_inside(drawing.boxes["limit"], drawing.frames["inner loop"])
    lefts = [drawing.boxes[name].get_window_extent().x0 for name in ("controller", "limit", "actuators")]
    assert lefts == sorted(lefts)


def test_a_group_needs_blocks_that_exist():
    d = Diagram()
    d.add("gain", Gain(2.0))
    with pytest.raises(InputError, match="gian"):
        d.group("loop", ["gian"])


def test_every_standard_figure_fits_a_page_with_text_of_seven_points(runs):
    with journal_style():
        figures = dict(standard_figures(runs))
        for name, figure in figures.items():
            assert figure.get_figwidth() <= 7 and min(each.get_fontsize() for each in texts(figure)) >= 7, (
                name
            )
    assert set(figures) == {"cost", "states", "inputs", "actuators", "snapshots", "diagram"}


def test_no_label_covers_a_node(runs):
    row = plot_snapshots(runs["greedy"], [0, 3, 7])
    row.figure.canvas.draw()
    for panel in row.panels:
        spots = panel.ax.transData.transform(panel.positions)
        shown = [Text.get_window_extent(each) for each in panel.artists["labels"] if each.get_visible()]
        assert len(shown) >= 10 and not any(box.padded(3).count_contains(spots) for box in shown)


def test_axes_show_seconds_and_the_references_and_limits(runs):
    run = runs["greedy"]
    for plot, levels in ((plot_states(run), {1, -20, 30}), (plot_inputs(run), {-2, 3})):
        assert plot.ax.get_xlabel() == "time (s)" and max(line.get_xdata()[-1] for line in plot.ax.lines) == 4
        assert levels <= {line.get_ydata()[0] for line in plot.ax.lines if np.ptp(line.get_ydata()) == 0}


def test_saved_figures_have_real_fonts_and_their_own_size(runs, tmp_path):
    plot = plot_cost(runs)
    for suffix in ("pdf", "svg", "png"):
        save_figure(plot, tmp_path / f"cost.{suffix}")
    pdf, svg = (tmp_path / "cost.pdf").read_bytes(), (tmp_path / "cost.svg").read_text()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"/MediaBox [ 0 0 244.8 " in pdf
    assert ">stage cost</text>" in svg and plt.imread(tmp_path / "cost.png").shape[1] == 680
    with pytest.raises(InputError, match=r"\.png, \.pdf or \.svg"):
        save_figure(plot, tmp_path / "cost.doc")


def test_a_notebook_shows_the_picture(runs):
    for drawn in (plot_cost(runs), plot_snapshots(runs["greedy"], [0]), regulator(RING, actuators=1).draw()):
        assert drawn._repr_png_()[0].startswith(b"\x89PNG") and len(repr(drawn)) < 80


def test_a_group_takes_in_none_of_the_blocks_that_it_left_out():
    d = Diagram()
    first, second = d.add("first", Gain(2.0)), d.add("second", Gain(2.0))
    d.connect(first.y, second.u)
    d.connect(second.y, first.u)
    d.group("alone", ["first"])
    drawing = d.draw()
    drawing.figure.canvas.draw()
    assert not is_inside(drawing.boxes["second"], drawing.frames["alone"])


def test_few_lines_are_named_and_keep_their_colours():
    rooms = {"hall": [0], "lab": [1]}
    problem = Problem(0.9 * np.eye(2), x0=[1, 2], actuator_columns=rooms, sensor_rows=rooms)
    both, one = (simulate(problem, Fixed(names), steps=3) for names in (["hall", "lab"], ["lab"]))

    def legend(plot):
        box = plot.ax.get_legend()
        return {
            text.get_text(): line.get_color() for text, line in zip(box.texts, box.get_lines(), strict=True)
        }

    assert legend(plot_inputs(both)) == legend(plot_states(both)) == {"hall": "C0", "lab": "C1"}
    assert legend(plot_inputs(one)) == legend(plot_states(one, states=[1])) == {"lab": "C1"}
