"""Whether two checkouts give the same inputs and costs, and how their times compare.

    python -m benchmarks.agreement OTHER_CHECKOUT [TEXT]

It runs some hundred loops, across policies, estimators, limits, sensors and sizes, in both checkouts side by side.
TEXT keeps only the cases whose name contains it.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse as sp

ROUND_OFF = 1e-7
PLANNING = "lookahead", "one-step", "best-fixed"  # which may improve from one release to the next
Case = tuple[str, Any, dict[str, Any]]


def problems() -> dict[str, Callable[..., Any]]:
    from blocks import NonlinearProblem, Outbreak, Problem

    rng = np.random.default_rng(0)
    first, second = 0.55 * rng.standard_normal((2, 6, 6)) * (rng.random((2, 6, 6)) < 0.6)
    units = np.logspace(-2, 3, 6)
    springs = np.diag(rng.uniform(1.5, 2.5, 4)) - np.eye(4, k=1) - np.eye(4, k=-1)
    swinging = np.block([[np.zeros((4, 4)), np.eye(4)], [-springs, -0.05 * np.eye(4)]])
    noise = {"W": 0.01, "V": 0.01}

    def bent(x: np.ndarray, u: np.ndarray, w: np.ndarray, theta: Any) -> np.ndarray:
        return first[:4, :4] @ np.sin(x) + 0.4 * x + u + w

    return {
        "plain": lambda: Problem(first, **noise),
        "changing": lambda: Problem(lambda tick: first if tick < 9 else second, **noise),
        "units": lambda: Problem(
            first * units[:, None] / units,
            np.diag(units),
            Q=units**-2,
            R=np.arange(1, 7),
            X0=units**2,
            W=0.01 * units**2,
            V=0.01 * units**2,
            reference=0.3 * units,
        ),
        "goals": lambda: Problem(0.8 * first, reference=lambda tick: tick // 7, load=0.2, **noise),
        "input limits": lambda: Problem(0.8 * first, input_limits=(-0.4, 0.7), load=0.05, **noise),
        "state limits": lambda: Problem(0.7 * first, state_limits=(-1, 0.6), reference=0.5, **noise),
        "fine": lambda: Problem.from_continuous(
            swinging, np.eye(8)[:, 4:], dt=0.02, R=0.1, load=np.eye(8)[5], W=1e-3, V=1e-4
        ),
        "nonlinear": lambda: NonlinearProblem(bent, states=4, input_limits=(-1, 1), reference=0.2, **noise),
        "outbreak": lambda: Outbreak(nx.barabasi_albert_graph(9, 2, seed=1)),
    }


def small_cases() -> Iterator[Case]:
    from blocks import POLICIES, Limits, Lookahead, Optimal

    made = problems()
    policies = [name for name in POLICIES if name != "optimal"]
    priced = Limits(1, 2, running_cost=0.05, switching_cost=0.1, dwell=2, outages={1: (5, 11)})
    for (name, make), policy, sensors in product(made.items(), policies, (None, 3)):
        yield f"{name}, {policy}, sensors {sensors}", make, {"policy": policy, "sensors": sensors}
    variants: dict[str, dict[str, Any]] = {
        "priced": {"actuators": priced, "sensors": priced},
        "long dwell": {"actuators": Limits(2, dwell=25), "sensors": Limits(2, dwell=25), "steps": 60},
        "dear switches": {"actuators": Limits(2, switching_cost=3.0), "steps": 40},
        "slow": {"architecture_period": 4, "gain_period": 2},
        "preview": {"preview": True, "gain_period": 3},
    }
    some = ("lookahead", "one-step", "swap", "greedy", "best-fixed", "round-robin")
    for name, policy, label in product(("changing", "goals", "fine", "input limits"), some, variants):
        yield f"{name}, {policy}, {label}", made[name], {"policy": policy, **variants[label]}
    for policy in policies:
        yield f"sensors alone, {policy}", made["changing"], {"policy": policy, "actuators": 0, "sensors": 2}
    for name in ("plain", "changing"):
        yield f"{name}, optimal", made[name], {"policy": Optimal(horizon=3), "actuators": 1}
    for name, label, sensors in product(
        ("changing", "units", "goals"), estimators(made["plain"]()), (None, 4)
    ):
        for policy in ("one-step", Lookahead(samples=2)):
            options = {"policy": policy, "sensors": sensors, "estimator": label, "probing": 0.05, "steps": 30}
            yield (
                f"{name}, {getattr(policy, 'name', policy)}, {label}, sensors {sensors}",
                made[name],
                options,
            )
    yield "outbreak, rates", made["outbreak"], {"estimator": "rates"}


def estimators(problem: Any) -> dict[str, Any]:
    from blocks import Affine, LeastSquares, MultipleModel, Structured

    A, everything = problem.A.at(0), {"learn_actuators": True, "constant": True}
    return {
        **{name: name for name in ("least-squares", "structured", "load", "actuators")},
        "affine": Affine([A, np.eye(problem.n)], forgetting=0.95),
        "affine with B and load": Affine([A], prior=[0.5], **everything),
        "least-squares with B": LeastSquares(A, learn_actuators=True),
        "least-squares in a window": LeastSquares(window=12, **everything),
        "structured with B and load": Structured(A, **everything),
        "structured in a window": Structured(0.1, window=9, learn_actuators=True, prior_deviation=0.4),
        "multiple-model": MultipleModel([A, -A]),
    }


def large_cases() -> Iterator[Case]:
    from blocks import Problem

    graph = nx.watts_strogatz_graph(450, 4, 0.2, seed=0)
    weights = sp.diags_array(np.random.default_rng(0).uniform(0.5, 1.5, 450))
    heat = -(weights @ nx.laplacian_matrix(graph)) - 0.1 * sp.eye_array(450)
    made = {
        "large": lambda: Problem.from_graph(graph, radius=1.05),
        "large with goals": lambda: Problem.from_graph(graph, radius=0.9, reference=1.0, load=0.1),
        "large with limits": lambda: Problem.from_graph(graph, radius=0.9, input_limits=(-1, 1)),
        "large and fine": lambda: Problem.from_continuous(heat, dt=0.01, load=1.0, W=0.01, V=0.01),
    }
    for name, policy in product(made, ("lookahead", "one-step", "best-fixed", "largest")):
        yield f"{name}, {policy}", made[name], {"policy": policy, "actuators": 4, "steps": 8}
    yield "large, sensors", made["large"], {"actuators": 4, "sensors": 4, "steps": 6}
    yield "large, structured", made["large"], {"actuators": 4, "estimator": "structured", "steps": 6}


def record(path: str, text: str) -> None:
    """Each case's seconds, cost and inputs, in the checkout that Python imports from. A refused case has no entry."""
    from blocks import InputError, simulate

    found = {}
    for name, make, given in (*small_cases(), *large_cases()):
        if text not in name:
            continue
        problem, options = make(), {"actuators": 2, "steps": 20, "seed": 1, **given}
        if "estimator" in options:
            options["estimator"] = estimators(problem).get(options["estimator"], options["estimator"])
        try:
            began = time.process_time()
            run = simulate(problem, **options)
        except InputError:
            continue
        found[name] = np.concatenate([[time.process_time() - began, run.cost], run.u.ravel()])
    np.savez(path, **found)


def report(ours: Any, theirs: Any) -> None:
    same = 0
    for name in theirs:
        if name not in ours or ours[name].shape != theirs[name].shape:
            print(f"{name}: refused here, or of another length")
            continue
        (_, cost, *u), (_, old_cost, *old_u) = ours[name], theirs[name]
        apart = np.abs(np.subtract(u, old_u)).max() / (np.abs(old_u).max() or 1.0)
        if max(apart, abs(cost / old_cost - 1)) <= ROUND_OFF:
            same += 1
        else:
            print(f"{name}: inputs {apart:.1e} apart, cost x {cost / old_cost:.6f}")
    print(f"{same} of {len(theirs)} runs agree to {ROUND_OFF:g}.")
    for policy in PLANNING:
        names = [
            name for name in theirs if name in ours and policy in name.split(", ") and theirs[name][1] > 0
        ]
        if len(ratios := np.array([ours[name][1] / theirs[name][1] for name in names])):
            mean, worst = np.exp(np.log(ratios).mean()), names[ratios.argmax()]
            print(
                f"cost here over there, {policy}: geometric mean {mean:.4f}, worst {ratios.max():.4f} ({worst})"
            )
    for text in ("", "lookahead", "one-step", "best-fixed", "least-squares", "structured", "affine", "large"):
        if names := [name for name in theirs if name in ours and text in name]:
            ratio = sum(ours[name][0] for name in names) / sum(theirs[name][0] for name in names)
            print(f"time here over there, {text or 'all'}: {ratio:.2f}")


def main(other: str, text: str = "") -> None:
    code = "import runpy, sys; runpy.run_path(sys.argv[1])['record'](*sys.argv[2:])"
    with tempfile.TemporaryDirectory() as folder:
        files = {Path(__file__).parents[1]: f"{folder}/ours.npz", Path(other): f"{folder}/theirs.npz"}
        workers = [
            subprocess.Popen([sys.executable, "-c", code, Path(__file__).resolve(), file, text], cwd=checkout)
            for checkout, file in files.items()
        ]
        if any([worker.wait() for worker in workers]):  # noqa: C419  (both must be waited for)
            raise SystemExit("A checkout failed to run the cases.")
        report(*(dict(np.load(file)) for file in files.values()))


if __name__ == "__main__":
    main(*sys.argv[1:])
