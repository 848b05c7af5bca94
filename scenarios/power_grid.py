"""Lines trip in an IEEE test grid, and K batteries of bounded power damp the swing.

The state is each bus's angle and frequency, measured from the present power flow, so a trip displaces
it. The cases have no dynamic data: the constants below are assumptions. With `ramp`, a battery takes so many
seconds from idle to full power. Needs the power extra.
"""

from typing import Any

import networkx as nx
import numpy as np

from blocks import Comparison, Experiment, Problem, plot_snapshots
from graphs import Swing, TimeVaryingGraph, ieee_grid
from graphs.power import Line, ieee_lines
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
    """The IEEE grid without one of its ten busiest lines, among those whose loss leaves it in one piece.

    A line is one circuit, so that of a pair the other stays. `grid.graph["lines"]` has those still in service.
    """
    lines = list(grid.graph["lines"] if "lines" in grid.graph else ieee_lines(len(grid)))
    angle = dict(zip(sorted(grid), flow_angles(grid), strict=True))
    bridges = set(map(frozenset, nx.bridges(grid)))

    def weight_left(line: Line) -> float:
        weight = grid.edges[line.ends]["weight"]
        return 0.0 if np.isclose(weight, line.susceptance, atol=0) else weight - line.susceptance

    def flow(line: Line) -> float:
        return abs(line.susceptance * (angle[line.ends[0]] - angle[line.ends[1]]))

    spare = [line for line in lines if weight_left(line) or frozenset(line.ends) not in bridges]
    busiest = sorted(spare, key=flow)[-10:]
    lines.remove(line := busiest[rng.integers(len(busiest))])
    tripped = grid.copy()
    tripped.graph["lines"] = lines
    if left := weight_left(line):
        tripped.edges[line.ends]["weight"] = left
    else:
        tripped.remove_edge(*line.ends)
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
    ramp: float = 0.0,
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
        graph,
        swing,
        R=0.01,
        w=w,
        W=w.T @ w / steps,
        x0=np.zeros(2 * buses),
        input_limits=(-POWER, POWER),
        rate_limits=POWER * DT / ramp if ramp else None,
    )
    problem.dt = DT  # the rule has sampled the dynamics already; this puts seconds on the axes
    return Experiment(problem, policy, actuators=actuators, steps=steps, seed=seed)


def tripped_lines(graph: TimeVaryingGraph, tick: int) -> list[tuple[int, int]]:
    """The pairs of buses that have lost a line by this tick."""
    now = graph.at(tick)
    return sorted(
        (i, j)
        for i, j, weight in graph.at(0).edges(data="weight")
        if not now.has_edge(i, j) or now[i][j]["weight"] != weight
    )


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
        len(runs), 3, figsize=(7, 2.1 * len(runs) + 0.3), layout="constrained", squeeze=False
    )
    for row, (label, run) in zip(axes, runs.items(), strict=True):
        ticks = [min(tick + 1, run.steps - 1) for tick in ([*graph.snapshot_ticks()[1:]] * 3)[:3]]
        titles = [f"{label}, {tick * DT:.1f} s" for tick in ticks]
        drawn = plot_snapshots(run, ticks, axes=row, titles=titles)
        drawn.legend.remove()
        for panel in drawn.panels:
            for line in tripped_lines(graph, panel.tick):
                ends = panel.positions[[graph.index(bus) for bus in line]]
                (dashes,) = panel.ax.plot(*ends.T, "--", color="#0050d0", linewidth=1.2, zorder=6)
                (cross,) = panel.ax.plot(
                    *ends.mean(axis=0), "X", color="#0050d0", mec="white", mew=0.5, markersize=6, zorder=7
                )
                marks: Any = (dashes, cross)
    if tripped_lines(graph, ticks[-1]):
        figure.legend(
            [marks],
            ["tripped line (the squares are the active batteries)"],
            loc="outside upper center",
            frameon=False,
        )
    return {"grid": figure}


if __name__ == "__main__":
    run_script(__name__)
