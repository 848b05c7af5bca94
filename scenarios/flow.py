"""An unstable flow, held by one actuator and one sensor among 17 candidates each.

The linearised Ginzburg-Landau model of Chen and Rowley, "H2 optimal actuator and sensor placement in the linearised
complex Ginzburg-Landau system" (2011): dq/dt = -(2 + 0.4i) q_x + (1 - i) q_xx + mu(x) q + sum b_j(x) u_j + w.
The state holds the real and the imaginary part of q at 100 Hermite points. A device's label is its position.
"""

from collections.abc import Sequence
from typing import Any

import networkx as nx
import numpy as np
import scipy.linalg

from blocks import Comparison, Experiment, Problem
from graphs import GraphDynamics
from scenarios.cli import run_script

POINTS, REACH = 100, 56.06
ADVECTION, DIFFUSION = 2 + 0.4j, 1 - 1j
CRITICAL = 0.32 + abs(np.sqrt(0.02 * DIFFUSION)) * np.cos(np.pi / 8) / 2
STATE_WEIGHT, SENSOR_NOISE = 49, 4e-8
CANDIDATES = range(-8, 9)


def collocation() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points, and the matrices of the first and second derivative, from the Hermite functions' own."""
    roots, orders = np.polynomial.hermite.hermgauss(POINTS)[0][:, None], np.arange(POINTS)
    values = np.zeros((POINTS, POINTS + 1))  # the last column stands for order -1
    values[:, :1] = np.exp(-(roots**2) / 2)
    for k in orders[1:]:
        values[:, k] = np.sqrt(2 / k) * roots[:, 0] * values[:, k - 1] - np.sqrt(1 - 1 / k) * values[:, k - 2]
    first = np.sqrt(2 * orders) * values[:, orders - 1] - roots * values[:, orders]
    second = (roots**2 - 2 * orders - 1) * values[:, orders]
    scale, inverse = roots.max() / REACH, np.linalg.inv(values[:, orders])
    return roots[:, 0] / scale, scale * first @ inverse, scale**2 * second @ inverse


def model(actuators: Sequence[float], sensors: Sequence[float]) -> tuple[np.ndarray, ...]:
    """The complex A, B and C, and each point's weight in an integral by the trapezoid rule."""
    x, first, second = collocation()
    A = -ADVECTION * first + DIFFUSION * second + np.diag(1.03 * CRITICAL - 0.04 - 0.005 * x**2)
    weights = np.convolve(np.diff(x), [0.5, 0.5])
    B, shapes = (np.exp(-((x[:, None] - np.array(places)) ** 2) / 0.32) for places in (actuators, sensors))
    return A, B, shapes.T * weights, weights


def h2_norm(actuators: Sequence[float], sensors: Sequence[float]) -> float:
    """Of the best continuous-time controller with devices at those positions."""
    A, B, C, weights = model(actuators, sensors)
    P = scipy.linalg.solve_continuous_are(A, B, np.diag(STATE_WEIGHT * weights), np.eye(len(actuators)))
    Z = scipy.linalg.solve_continuous_are(
        A.conj().T, C.T, np.eye(POINTS), SENSOR_NOISE * np.eye(len(sensors))
    )
    return float(np.sqrt((P.trace() + (B.T @ P @ Z @ P @ B).trace()).real))


def problem(dt: float = 0.5) -> Problem:
    *matrices, weights = model(CANDIDATES, CANDIDATES)
    A, B, C = (np.kron(each.real, np.eye(2)) + np.kron(each.imag, [[0, -1], [1, 0]]) for each in matrices)
    line = nx.path_graph(collocation()[0].round(2).tolist())
    nx.set_node_attributes(
        line, {x: (np.sin(x / 20), np.cos(x / 20)) for x in line}, "pos"
    )  # bent, to fit a panel
    channels = {place: [2 * k, 2 * k + 1] for k, place in enumerate(CANDIDATES)}
    # The real and the imaginary part each have half of a complex noise's intensity.
    return Problem.from_continuous(
        GraphDynamics(line, lambda graph, nodes: A, state_sizes=2),
        B,
        C,
        dt=dt,
        time_unit="",
        Q=STATE_WEIGHT * weights.repeat(2),
        W=0.5,
        V=SENSOR_NOISE / 2,
        X0=0.5,
        actuator_columns=channels,
        sensor_rows=channels,
    )


def experiment(
    seed: int = 0, steps: int = 200, policy: str = "best-fixed,one-step", actuators: int = 1, sensors: int = 1
) -> Experiment:
    return Experiment(problem(), policy, actuators=actuators, sensors=sensors, steps=steps, seed=seed)


def remarks(runs: Comparison) -> str:
    if "best-fixed" not in runs:
        return ""
    held: Any = runs["best-fixed"].active_actuators(0), runs["best-fixed"].active_sensors(0)
    return f"best-fixed acts at {held[0]} and reads at {held[1]}, where the H2 norm is {h2_norm(*held):.1f}."


def figures(runs: Comparison) -> dict[str, Any]:
    from matplotlib import pyplot

    x = collocation()[0]
    near = np.abs(x) < 20
    sizes = {label: np.hypot(run.x[:, ::2], run.x[:, 1::2])[:, near] for label, run in runs.items()}
    figure, axes = pyplot.subplots(
        1, len(runs), figsize=(7, 3), layout="constrained", sharey=True, squeeze=False
    )
    top, places = max(np.quantile(each, 0.999) for each in sizes.values()), np.array(CANDIDATES)
    for ax, (label, run) in zip(axes[0], runs.items(), strict=True):
        times = np.arange(len(run.x)) * (run.problem.dt or 1)
        mesh = ax.pcolormesh(times, x[near], sizes[label].T, vmin=0, vmax=top, cmap="Greys", rasterized=True)
        for name, active, style in (("actuator", run.actuators, "sC3"), ("sensor", run.sensors, "oC0")):
            ticks, devices = np.nonzero(active)
            ax.plot(times[ticks], places[devices], style, markersize=1.5, label=name)
        ax.set(title=label, xlabel="time")
    axes[0, 0].set_ylabel("position")
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=2, markerscale=3, frameon=False
    )
    figure.colorbar(mesh, ax=axes, label="|q|")
    return {"flow": figure}


if __name__ == "__main__":
    run_script(__name__)
