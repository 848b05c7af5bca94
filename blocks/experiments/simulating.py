"""Running a regulator: `simulate`, and the diagram that is checked and ready for it."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from graphs.errors import InputError

from ..communication import Channel
from ..design import Policy
from ..engine import Block, Diagram, Result
from ..engine.errors import BrokenOff
from ..engine.storage.files import PathLike
from ..engine.wiring import build_netlist
from ..inner_loop import Probe
from ..inner_loop.outside.plant import OutsidePlant
from ..problems import Limits, Links, Problem
from ..regulator.editing import Edit
from ..regulator.matching import as_problem
from ..regulator.options import DEFAULTS, checked_options, given_options
from ..regulator.wiring import regulator
from ..threads import one_blas_thread
from .run import COST_PARTS, OF_EVERY_RUN, Run, run_length

_NEEDED = (*OF_EVERY_RUN, "plant.u", *(f"cost.{part}" for part in COST_PARTS))
# Logged too, where the diagram has them. Models and gains are left out, as they would fill the memory.
_OPTIONAL = (
    "plant_limits.y",
    "filter.x",
    "predictor.x",
    "links.pattern",
    "sensor_channel.fates",
    "actuator_channel.fates",
    "state_error.y",
    *(
        f"{name}.{port}"
        for name in ("estimator", "filter", "learner")
        for port in ("reopened", "mode", "probabilities")
    ),
)
_WHOLE_BLOCKS = ("actuators", "cost", "error")


def simulate(
    problem: Problem | OutsidePlant,
    policy: Policy | str | Callable[..., Any] = "lookahead",
    *,
    steps: int | None = None,
    seed: int = 0,
    checkpoint: PathLike | None = None,
    actuators: int | Limits | None = None,
    sensors: int | Limits | None = None,
    estimator: Block | str = "known",
    estimation_period: int = 1,
    architecture_period: int = 1,
    gain_period: int = 1,
    sensor_period: int | None = None,
    preview: bool = False,
    probing: Probe | float = 0.0,
    model: Problem | None = None,
    solver: str = "auto",
    links: Links | None = None,
    sensor_channel: Channel | None = None,
    actuator_channel: Channel | None = None,
    edit: Edit | None = None,
    **options: Any,
) -> Run:
    """Run the regulator on a problem under one policy.

    After Ctrl-C or a block's failure, the exception's `run` holds what was computed.

    Parameters
    ----------
    problem : Problem or OutsidePlant
        The plant, by whose costs the run is charged. An `OutsidePlant` needs a `model`.
    policy : Policy, str or callable, default "lookahead"
        A `Policy`, a name in `POLICIES`, or a function from the readings to the inputs, as for `regulator`.
    steps : int, optional
        The length T of the run; by default what the problem's data allow, or else 100.
    seed : int, default 0
        Settles the start, the noise, and the draws of a policy or a probe.
    checkpoint : str or path, optional
        A file that keeps the progress, so that the same call goes on after an interruption.
    actuators : int or Limits
        K, the number of active actuators, or their `Limits`. It is required, unless a `Fixed` policy names them.
        With 0, the `sensors` are scheduled for the best estimate.
    sensors : int or Limits, optional
        L, the number of active sensors, or their `Limits`, for output feedback. By default the state is known.
    estimator : str or Block, default "known"
        "known" takes the model as exact, and "adaptive" learns how the plant differs. `regulator` lists the others.
    estimation_period, architecture_period, gain_period, sensor_period : int, optional
        The ticks between two estimates, and two choices of the set, the gain and the sensors, as for `regulator`.
        By default all is done on every tick.
    preview : bool, default False
        Whether the designer knows the future of A, B, the reference and the load, as for `regulator`.
    probing : Probe or float, default 0.0
        A `Probe`, or the standard deviation of noise to add to the active inputs.
    model : Problem, optional
        What the controller is told in place of the plant, as for `regulator`. By default it knows the plant.
    solver : {"auto", "dense", "sparse"}, default "auto"
        As for `regulator`.
    links : Links, optional
        Which nodes' states each actuator may use. By default it may use all. See docs/method/links.md.
    sensor_channel, actuator_channel : Channel, optional
        A link that loses, delays or rounds the readings, or the commands. The filter and the designer allow for it.
        See docs/method/channels.md.
    edit : callable, optional
        A function that changes the wired `Diagram` before the run. See docs/how-to/diagrams/edit-the-regulator.md.
    **options
        Any other name is refused, with a hint.

    Returns
    -------
    Run
        The states, inputs, active sets and costs. If the state runs away, the run ends early and has `diverged`.

    Examples
    --------
    >>> from netloop import Problem, simulate
    >>> run = simulate(Problem([[0.5, 0], [0, 1.2]], x0=[1, 1]), actuators=1, steps=20)
    >>> run.active_actuators(0), run.x.shape, run.diverged
    ([1], (21, 2), False)
    """
    options = checked_options("simulate", policy, given_options(locals()))
    problem = as_problem(problem, model, sensors)
    return built(problem, policy, run_length(problem, steps), options).run(seed, checkpoint)


class Built(NamedTuple):
    """A regulator that is ready to run, and the seconds that building it took."""

    problem: Problem
    diagram: Diagram
    steps: int
    options: Mapping[str, Any]
    seconds: float

    def run(self, seed: int, checkpoint: PathLike | None) -> Run:
        began, diagram = time.perf_counter() - self.seconds, self.diagram

        def as_run(result: Result) -> Run:
            run = Run.from_result(self.problem, result, time.perf_counter() - began)
            return replace(run, options=self.options, _sketch=diagram._sketch())

        try:
            with one_blas_thread():
                return as_run(
                    diagram.run(self.steps + 1, seed, log=signals_to_log(diagram), checkpoint=checkpoint)
                )
        except BrokenOff as ending:
            ending.run = as_run(ending.result) if ending.result.steps > 1 else None
            raise


def built(problem: Problem, policy: Any, steps: int, options: Mapping[str, Any]) -> Built:
    began = time.perf_counter()
    with one_blas_thread():
        diagram = regulator(problem, policy, steps=steps, **options)
    if options.get("edit") is not None and (obstacle := obstacle_to_a_run(diagram)):
        raise InputError(f"After the edit, {obstacle} For any other diagram, use regulator(...).run().")
    return Built(problem, diagram, steps, {**DEFAULTS, **options}, time.perf_counter() - began)


def obstacle_to_a_run(diagram: Diagram) -> str | None:
    """Why a diagram's log cannot be read as a `Run`, in a sentence; None if it can."""
    for signal in _NEEDED:
        if not _has(diagram, signal):
            return f"the diagram has no {signal}, which a run is read from. Keep that block and that port."
    netlist = build_netlist(diagram)
    for signal in ("plant.x", "cost.stage"):
        for node in (each for each in netlist.nodes if netlist.aliases.get(signal, signal) in each.signals):
            if (node.period, node.offset) != (1, 0):
                return f"{node.name!r} does not run on every tick, so the run's cost is unknown. Leave its rate alone."
    return None


def plant_of(diagram: Diagram) -> Problem | None:
    """The problem of a regulator's diagram, ready-wired, edited or wired by hand. None for any other diagram."""
    problem = getattr(diagram.block("plant"), "problem", None) if "plant" in diagram else None
    return problem if isinstance(problem, Problem) and not obstacle_to_a_run(diagram) else None


def signals_to_log(diagram: Diagram) -> list[str]:
    """Those that a `Run` reads, and the diagram's own outputs, by which an edit asks for more."""
    present = [name for name in (*_NEEDED, *_OPTIONAL, *_WHOLE_BLOCKS) if _has(diagram, name)]
    return [*present, *diagram.outputs]


def _has(diagram: Diagram, name: str) -> bool:
    """A block with outputs, or a port."""
    block, _, port = name.partition(".")
    if block not in diagram:
        return False
    return hasattr(diagram[block], port) if port else bool(diagram.block(block).outputs)
