"""Sensors without actuators: each policy's expected error on several plants, and its real one on public data."""

from __future__ import annotations

from pathlib import Path

import networkx as nx
import numpy as np
import scipy.linalg

from blocks import Fixed, Policy, Problem, Run, fit, online, simulate
from blocks.arrays import dense
from scenarios import lqg50

from . import plants

CHICKENPOX = Path(__file__).resolve().parents[2] / "shared" / "data" / "series" / "hungary_chickenpox.csv"
POLICIES = ("lookahead", "greedy", "largest", "swap", "round-robin", "random", "fixed")


def expected_error(run: Run) -> float:
    """Of the run's schedule, by the covariance of the textbook filter."""
    problem, total = run.problem, 0.0
    A, error = dense(problem.A.at(0)), problem.X0
    for active in run.sensors:
        C, V = dense(problem.C)[active], problem.V[active][:, active]
        error = error - error @ C.T @ np.linalg.solve(C @ error @ C.T + V, C @ error)
        total, error = total + np.vdot(problem.Q.at(0), error), A @ (error + error.T) @ A.T / 2 + problem.W
    return total


def models() -> None:
    noise = {"W": 0.1, "V": 0.01}
    problems = {
        "karate club": (
            Problem.from_graph(nx.karate_club_graph(), "epidemic", radius=0.98, X0=1, **noise),
            3,
        ),
        "lqg50": (lqg50.experiment(0, 80).problem, 5),
        "masses": (plants.masses(0.2, **noise), 2),
        "heat": (plants.heat(0.2, **noise), 2),
        "pendula": (plants.pendula(0.2, **noise), 2),
        **({"building": (plants.building(0.02), 2)} if plants.BUILDING.exists() else {}),
    }
    print("| plant | L | " + " | ".join(f"`{policy}`" for policy in POLICIES) + " |")
    for name, (problem, count) in problems.items():
        base, *errors = (
            expected_error(simulate(problem, policy, actuators=0, sensors=count, steps=80))
            for policy in ("best-fixed", *POLICIES)
        )
        print(f"| {name} | {count} | " + " | ".join(f"{each / base:.2f}" for each in errors) + " |")


def chickenpox_errors(path: Path, count: int = 3) -> dict[str, float]:
    """The root mean square error over all counties and the second half's weeks, with a model of the first half."""
    cases = np.genfromtxt(path, delimiter=",", skip_header=1)[:, 1:]
    known, later = np.array_split(cases, 2)
    problem = fit(known)
    modes = np.linalg.svd(known - known.mean(axis=0), full_matrices=False)[2][:count]
    policies: dict[str, Policy | str] = {
        name: name for name in ("lookahead", "greedy", "best-fixed", "round-robin", "fixed")
    }
    policies["pivoted QR"] = Fixed(sensors=scipy.linalg.qr(modes, pivoting=True)[2][:count].tolist())
    errors = {}
    for name, policy in policies.items():
        loop = online(problem, policy, actuators=0, sensors=count)
        estimates = [loop.step({county: week[county] for county in loop.sensors}).x for week in later]
        errors[name] = float(np.sqrt(np.mean((estimates - later) ** 2)))
    return errors


if __name__ == "__main__":
    models()
    if CHICKENPOX.exists():
        for label, cases in chickenpox_errors(CHICKENPOX).items():
            print(f"chickenpox, {label}: {cases:.1f} cases")
