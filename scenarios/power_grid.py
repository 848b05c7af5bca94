"""Lines trip in an IEEE test grid, and K batteries of bounded power damp the swing.

The state is each bus's angle and frequency, measured from the present power flow, so a trip displaces
it. The cases have no dynamic data: the constants below are assumptions. Needs the power extra.
"""

from typing import Any

import networkx as nx
import numpy as np

from blocks import Comparison, Experiment, Problem, plot_snapshots
from graphs import Swing, TimeVaryingGraph, ieee_grid
from scenarios.cli import run_script

DT = 0.1  # seconds
INERTIA_PER_CAPACITY = 2 * 5 / (2 * np.pi * 60)  # 2H / omega, with H = 5 s at 60 Hz
LOAD_INERTIA = 0.005
DECAY_RATE = 1.0  # damping over inertia, in 1/s
POWER = 0.5  # per unit, which is 50 MW: the most that a battery gives or takes
LOAD_NOISE = 0.005  # per unit, at each bus on each tick


def flow_angles(grid: nx.Graph) -> np.ndarray:
    """The angles of the DC power flow, in the order of the bus numbers."""
    laplacian = nx.laplacian_matrix(grid, sorted(grid)).toarray()
    return np.linalg.lstsq(laplacian, [grid.nodes[bus]["injection"] for bus in sorted(grid)], rcond=1e-12)[0]


def after_a_trip(grid: nx.Graph, rng: np.random.Generator) -> nx.Graph:
    """The grid without one of its ten busiest lines, among those whose loss leaves it in one piece."""
    angle, bridges = (
        dict(zip(sorted(grid), flow_angles(grid), strict=True)),
        set(map(frozenset, nx.bridges(grid))),
    )
    flows = {
        (i, j): abs(b * (angle[i] - angle[j]))
        for i, j, b in grid.edges(data="weight")
        if {i, j} not in bridges
    }
    tripped = grid.copy()
    tripped.remove_edge(*sorted(flows, key=flows.__getitem__)[-10:][rng.integers(min(10, len(flows)))])
    return tripped


def swing_rule(grid: nx.Graph) -> Swing:
    inertia = {
        bus: LOAD_INERTIA + INERTIA_PER_CAPACITY * capacity for bus, capacity in grid.nodes(data="capacity")
    }
    return Swing(inertia=inertia, damping={bus: DECAY_RATE * each for bus, each in inertia.items()}, dt=DT)


def experiment(
    seed: int = 0,
    steps: int = 90,
    policy: str = "best-fixed,largest,lookahead",
    actuators: int = 4,
    buses: int = 118,
) -> Experiment:
    rng, grids = np.random.default_rng(seed), [ieee_grid(buses)]
    trips = sorted({max(1, steps * tenths // 10) for tenths in (1, 4, 7)})
    for _ in trips:
        grids.append(after_a_trip(grids[-1], rng))
    graph = TimeVaryingGraph(grids, [0, *trips])
    swing = swing_rule(grids[0])

    w = LOAD_NOISE * rng.standard_normal((steps, buses)) @ swing.input_matrix(graph, 0).T
    for tick, before, after in zip(trips, grids, grids[1:], strict=False):
        w[tick - 1, ::2] += flow_angles(before) - flow_angles(after)
    # With the disturbances' own covariance, best-fixed knows where the trips will strike.
    problem = Problem.from_graph(
        graph, swing, R=0.01, w=w, W=w.T @ w / steps, x0=np.zeros(2 * buses), input_limits=(-POWER, POWER)
    )
    return Experiment(problem, policy, actuators=actuators, steps=steps, seed=seed)


def tripped_lines(graph: TimeVaryingGraph, tick: int) -> list[tuple[int, int]]:
    return sorted(nx.difference(nx.Graph(graph.at(0)), graph.at(tick)).edges)


def remarks(runs: Comparison) -> str:
    graph: Any = runs.experiment.problem.graph
    return (
        "Tripped lines: "
        + ", ".join(f"{i}-{j}" for i, j in tripped_lines(graph, runs.experiment.steps))
        + "."
    )


def figures(runs: Comparison) -> dict[str, Any]:
    from matplotlib import pyplot

    graph: Any = runs.experiment.problem.graph
    figure, axes = pyplot.subplots(
        len(runs), 3, figsize=(15, 4.6 * len(runs)), layout="constrained", squeeze=False
    )
    for row, (label, run) in zip(axes, runs.items(), strict=True):
        ticks = [min(tick + 1, run.steps - 1) for tick in ([*graph.snapshot_ticks()[1:]] * 3)[:3]]
        titles = [f"{label}, {tick * DT:.1f} s" for tick in ticks]
        for panel in plot_snapshots(run, ticks, axes=row, titles=titles).panels:
            for line in tripped_lines(graph, panel.tick):
                ends = panel.positions[[graph.index(bus) for bus in line]]
                (dashes,) = panel.ax.plot(*ends.T, "--", color="#0050d0", linewidth=2, zorder=6)
                (cross,) = panel.ax.plot(
                    *ends.mean(axis=0), "X", color="#0050d0", mec="white", markersize=10, zorder=7
                )
                marks: Any = (dashes, cross)
    if tripped_lines(graph, ticks[-1]):
        figure.legend(
            [marks], ["tripped line (the squares are the active batteries)"], loc="outside upper center"
        )
    return {"grid": figure}


if __name__ == "__main__":
    run_script(__name__)
