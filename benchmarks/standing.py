"""netloop beside python-control, PathSim and bdsim, and its Riccati solver beside SciPy's and slycot's.

Needs the `bench` extra. A time covers one run from the start to the logged array, and leaves out building
the diagram. Answers that disagree end the benchmark.
"""

from __future__ import annotations

import platform
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from benchmarks.peers.cases import Chain, Job, Loop, Pendulum, make_cases
from benchmarks.timing import side_by_side

PEERS = ("control", "pathsim", "bdsim", "slycot")
LOOP_STEPS, CHAIN_STEPS = 10_000, 400
RICCATI_REPEATS = {50: 15, 200: 5, 500: 2}
AGREEMENT = 1e-8
PENDULUM_STEPS, ACCURACIES = 200, (1e-3, 1e-6, 1e-9)


class Row(NamedTuple):
    name: str
    seconds: float
    ratio: float  # of the time to netloop's
    difference: (
        float  # the largest from netloop's answer, or from the reference, over that answer's largest entry
    )


def race(jobs: dict[str, Job], repeats: int) -> list[Row]:
    """Time the jobs, of which the first is netloop's, and check that their answers agree."""
    seconds, answers = side_by_side(*jobs.values(), repeats=repeats)
    ours, rows = np.squeeze(answers[0]), []
    for name, time, answer in zip(jobs, seconds, map(np.squeeze, answers), strict=True):
        if answer.shape != ours.shape:
            raise SystemExit(f"{name} disagrees with netloop: shape {answer.shape}, not {ours.shape}.")
        difference = float(np.abs(answer - ours).max() / np.abs(ours).max())
        if not difference <= AGREEMENT:
            raise SystemExit(f"{name} disagrees with netloop by {difference:.1e}.")
        rows.append(Row(name, time, time / seconds[0], difference))
    return rows


def race_diagram(case: Loop | Chain, repeats: int) -> tuple[list[Row], list[Row]]:
    """The rows of the block-by-block runs, netloop's first, and the rows of the shortcuts."""
    from benchmarks.peers import in_bdsim, in_control, in_netloop, in_pathsim

    def built(library: str, ways: dict[type, dict[str, Callable[..., Job]]]) -> dict[str, Job]:
        return {f"{library}, {way}": build(case) for way, build in ways.get(type(case), {}).items()}

    jobs = built("netloop", in_netloop.WAYS) | built("python-control", in_control.WAYS)
    jobs |= built("PathSim", in_pathsim.WAYS) | built("bdsim", in_bdsim.WAYS)
    shortcuts = built("netloop", in_netloop.SHORTCUTS) | built("python-control", in_control.SHORTCUTS)
    rows = race(jobs | shortcuts, repeats)
    return rows[: len(jobs)], rows[len(jobs) :]


def race_at_accuracy(case: Pendulum, accuracy: float, repeats: int) -> list[Row]:
    """Each library's quickest solver, at its loosest setting that comes so close to the reference. netloop's is first.

    A library's `LADDERS` has each solver's settings, from loose to tight.
    """
    from benchmarks.peers import in_bdsim, in_netloop, in_pathsim

    exact, best = case.reference(), dict[str, Job]()

    def error(answer: np.ndarray) -> float:
        return float(np.abs(answer - exact).max() / np.abs(exact).max())

    for library, module in {"netloop": in_netloop, "PathSim": in_pathsim, "bdsim": in_bdsim}.items():
        jobs = {}
        for solver, ladder in module.LADDERS.items():
            for setting, build in ladder.items():
                if error((job := build(case))()) <= accuracy:
                    jobs[f"{library}, {solver}, {setting}"] = job
                    break
        if not jobs:
            raise SystemExit(f"{library} comes within {accuracy:.0e} of the reference at no setting.")
        quickest = list(jobs)[np.argmin(side_by_side(*jobs.values(), repeats=min(repeats, 3))[0])]
        best[quickest] = jobs[quickest]
    seconds, answers = side_by_side(*best.values(), repeats=repeats)
    return [
        Row(name, time, time / seconds[0], error(answer))
        for name, time, answer in zip(best, seconds, answers, strict=True)
    ]


def race_riccati(n: int, repeats: int) -> list[Row]:
    """A dense A of spectral radius 1.2, with n / 10 dense inputs and identity weights."""
    from benchmarks.peers.riccati import SOLVERS

    rng = np.random.default_rng(0)
    A, B = rng.standard_normal((n, n)), rng.standard_normal((n, n // 10))
    A *= 1.2 / np.abs(np.linalg.eigvals(A)).max()
    problem = A, B, np.eye(n), np.eye(n // 10)
    return race({name: partial(solve, *problem) for name, solve in SOLVERS.items()}, repeats)


def show(rows: list[Row], scale: float, unit: str) -> None:
    for name, seconds, ratio, difference in rows:
        print(
            f"  {name:38}{seconds * scale:10.2f} {unit}{ratio:9.2f}x   differs by {difference:.0e}",
            flush=True,
        )


def main() -> None:
    if missing := [name for name in PEERS if find_spec(name) is None]:
        raise SystemExit(f"Not installed: {', '.join(missing)}. Run: pip install -e '.[bench]'")
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", *PEERS))
    print(
        f"Python {platform.python_version()}, {versions}\nRatios are times over netloop's, building left out."
    )
    for name, case in make_cases(LOOP_STEPS, CHAIN_STEPS).items():
        print(f"\n{name}, {case.steps} ticks", flush=True)
        rows, shortcuts = race_diagram(case, repeats=5)
        show(rows, 1e6 / case.steps, "us a tick")
        fastest = min(rows[1:], key=lambda row: row.seconds)
        print(f"  netloop takes {1 / fastest.ratio:.2f} of the time of the fastest peer ({fastest.name})")
        if shortcuts:
            print("  multiplied out into one linear system, so not block by block:")
            show(shortcuts, 1e6 / case.steps, "us a tick")
    for accuracy in ACCURACIES:
        print(f"\npendulum, {PENDULUM_STEPS} ticks, within {accuracy:.0e} of SciPy's DOP853", flush=True)
        show(
            race_at_accuracy(Pendulum(PENDULUM_STEPS), accuracy, repeats=15),
            1e6 / PENDULUM_STEPS,
            "us a tick",
        )
    for n, repeats in RICCATI_REPEATS.items():
        print(f"\nRiccati equation, n = {n}", flush=True)
        show(race_riccati(n, repeats), 1e3, "ms")


if __name__ == "__main__":
    main()
