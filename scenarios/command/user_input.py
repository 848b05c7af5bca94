"""The experiment that `netloop simulate` makes of a user's file."""

from __future__ import annotations

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from blocks import (
    POLICIES,
    Experiment,
    Fixed,
    Lookahead,
    Optimal,
    Outbreak,
    Policy,
    Problem,
    Swap,
    perturbed,
    read_problem,
)
from blocks.arrays import DENSE_UP_TO, dense
from blocks.design.catalogue import as_policy
from blocks.design.situation import SOLVERS
from blocks.experiments.run import DEFAULT_STEPS
from blocks.problems.files.reading import is_written_by_netloop
from blocks.problems.series import stretches
from blocks.regulator.knowledge import ESTIMATORS
from graphs import RULES, GraphDynamics, InputError, TimeVaryingGraph
from graphs.checks import finite_number, positive_number, whole_number

from .. import catalogue
from . import device_flags, network_file
from .input_flags import add_input_flags, with_input_flags
from .terminal import say

_RADII = 1.2, 1.5  # what a network's dynamics are scaled to, and from which spectral radius on
_RADII_WITHOUT_CONTROL = 0.95, 1.0
_MOST_DEFAULT_STEPS = 2000


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument("--policy", action="append", metavar="P[,P...]", help=f"any of {', '.join(POLICIES)}")
    parser.add_argument(
        "--architecture-period", type=int, default=1, metavar="N", help="ticks between choices of set"
    )
    parser.add_argument(
        "--gain-period", type=int, default=1, metavar="N", help="ticks between choices of gain"
    )
    parser.add_argument("--preview", action="store_true", help="let lookahead use the future of the network")
    parser.add_argument(
        "--horizon", type=int, metavar="H", help="ticks that lookahead, swap and optimal plan"
    )
    parser.add_argument("--tolerance", type=float, default=0.0, help="relative cost that optimal may give up")
    parser.add_argument(
        "--solver", choices=SOLVERS, default="auto", help="default auto: dense up to 400 states"
    )
    device_flags.add_flags(parser)
    device_flags.add_link_flags(parser)
    device_flags.add_channel_flags(parser)
    believed = parser.add_argument_group("a model that is not the plant")
    believed.add_argument(
        "--model", type=Path, metavar="FILE", help="what the controller believes; read as the input is"
    )
    believed.add_argument(
        "--model-error",
        type=float,
        metavar="SHARE",
        help="put each of the model's coefficients off by about this share",
    )
    learning = parser.add_argument_group("learning")
    learning.add_argument(
        "--estimator", choices=list(ESTIMATORS), default="known", help="default known; to learn, use adaptive"
    )
    learning.add_argument(
        "--estimation-period", type=int, default=1, metavar="N", help="ticks between estimates"
    )
    learning.add_argument(
        "--forgetting", type=float, help="the factor by which old samples fade on each tick"
    )
    learning.add_argument("--learn-actuators", action="store_true", help="learn B as well as A")
    learning.add_argument(
        "--probing", type=float, default=0.0, metavar="SIZE", help="noise on the active inputs"
    )
    add_problem_flags(parser)


def add_problem_flags(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=Path, help="a problem file (.npz, .mat) or a network file")
    add_model_flags(parser)
    add_input_flags(inputs := parser.add_argument_group("the inputs, in place of what the file says"))
    inputs.add_argument(
        "--delay", metavar="TICKS[,TICKS...]", help="until an input acts; one, or one for each actuator"
    )
    network = parser.add_argument_group("dynamics of a network file")
    network.add_argument(
        "--dynamics",
        choices=[*RULES, "sis"],
        help="the rule from graph to matrix (default adjacency), or a nonlinear outbreak",
    )
    network.add_argument(
        "--radius", help="the largest spectral radius to scale to, or none (default: 1.2 if above 1.5)"
    )
    network_file.add_flags(parser)


def add_model_flags(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--dt", type=float, metavar="SECONDS", help="the model is in continuous time: sample it so often"
    )
    parser.add_argument(
        "--arrays", metavar="A,B,C", help="the arrays to take from a problem file; A=Asys renames"
    )


def problem_and_steps(args: Namespace) -> tuple[Problem, int | None]:
    """Read the file, and say what it holds."""
    problem, steps = _read(args)
    problem = with_input_flags(problem, args)
    if steps is None and problem.dt is not None and problem.steps is None:
        steps = _steps_to_settle(problem)
        print(f"Running {steps:,} steps, which is {steps * problem.dt:g} s; see --steps.")
    return problem, steps


def experiment(args: Namespace) -> Experiment:
    """The comparison that the flags ask for."""
    problem, steps = problem_and_steps(args)
    model = _model(args, problem, steps)
    others: dict[str, Any] = {"model": model} if model is not problem else {}
    if links := device_flags.link_pattern(args.hops, args.links):
        others["links"] = links
    return Experiment(
        problem,
        _policies(args, problem),
        steps=steps,
        seed=args.seed,
        actuators=device_flags.limits(args, problem.actuators, problem.graph),
        sensors=device_flags.limits(args, problem.sensors, problem.graph),
        sensor_period=args.sensor_period,
        architecture_period=args.architecture_period,
        gain_period=args.gain_period,
        preview=args.preview,
        estimator=_estimator(args, model),
        estimation_period=args.estimation_period,
        probing=args.probing,
        solver=args.solver,
        **others | device_flags.flagged_channels(vars(args), {}),
    )


def inspect(args: Namespace) -> None:
    """Say what a file holds. A problem file counts as the network of the nonzeros of A."""
    if not network_file.holds_problem(args.input, args):
        _refuse_arrays(args)
        return network_file.inspect(args.input, args)
    problem = _read(Namespace(**vars(args), dynamics=None, radius=None, steps=None), quiet=args.json)[0]
    if args.json:
        matrices = [
            sp.csr_array(problem.A.at(ticks.start)) for ticks in stretches(problem.A.length or 1, problem.A)
        ]
        directed, union = any((A != A.T).nnz for A in matrices), sum(abs(A) for A in matrices)
        edges = (sp.csr_array(union) if directed else sp.triu(union)).count_nonzero()
        print(
            json.dumps(
                {"nodes": problem.n, "edges": int(edges), "directed": directed, "snapshots": len(matrices)}
            )
        )


def _model(args: Namespace, plant: Problem, steps: int | None) -> Problem:
    """A model's file shares those flags of the plant's that suit its kind."""
    model = plant
    if args.model is not None:
        own = Namespace(**vars(args) | {"input": args.model, "steps": steps})
        if not network_file.holds_problem(args.model, Namespace(format=None)):
            own.arrays = None
        elif not network_file.holds_problem(args.input, args):
            vars(own).update(dict.fromkeys(("dynamics", "radius", *network_file.FLAGS)))
        if network_file.holds_problem(args.model, own) and is_written_by_netloop(args.model):
            own.dt = own.arrays = None
        model = with_input_flags(_read(own)[0], args)
    if args.model_error is not None:
        model = perturbed(model, finite_number("--model-error", args.model_error, 0), args.seed)
    return model


def _policies(args: Namespace, problem: Problem) -> list[Policy]:
    listed = ",".join(args.policy or [_default_policies(problem, args.actuators == 0)])
    if not args.policy and device_flags.link_pattern(args.hops, args.links):
        listed = "local" if problem.idle == "hold" else device_flags.linked_policies(listed)
    names = [name.strip() for name in listed.split(",")]
    users = {
        "fixed": ["fixed"],
        "fixed_sensors": ["fixed"],
        "horizon": ["lookahead", "optimal", "swap"],
        "tolerance": ["optimal"],
    }
    for flag, policies in users.items():
        if getattr(args, flag) and not set(policies) & set(names):
            raise InputError(
                f"--{flag.replace('_', '-')} is for the policy {' or '.join(policies)}. Add that to --policy."
            )
    tuned = {
        "fixed": Fixed(
            device_flags.labels(problem.actuators, args.fixed),
            device_flags.labels(problem.sensors, args.fixed_sensors),
        ),
        "lookahead": Lookahead(args.horizon),
        "swap": Swap(args.horizon) if args.horizon and "swap" in names else Swap(),
        "optimal": Optimal(horizon=args.horizon, tolerance=args.tolerance),
    }
    return [tuned.get(name) or as_policy(name) for name in names]


def _estimator(args: Namespace, problem: Problem) -> Any:
    options: dict[str, Any] = {} if args.forgetting is None else {"forgetting": args.forgetting}
    if args.estimator == "adaptive" and (options or args.learn_actuators):
        flag = "--forgetting" if options else "--learn-actuators"
        raise InputError(f"--estimator adaptive learns B, and forgets as the data demand. Leave {flag} out.")
    if args.learn_actuators:
        if args.estimator not in ("least-squares", "structured"):
            raise InputError(
                "--learn-actuators is for --estimator least-squares or structured. For B alone, give "
                "--estimator actuators."
            )
        options["learn_actuators"] = True
    if not options:
        return args.estimator
    if (kind := ESTIMATORS[args.estimator]) is None:
        raise InputError("--forgetting is for an estimator. Choose one with --estimator.")
    return kind(problem, **options)


def _default_policies(problem: Problem, sensors_alone: bool) -> str:
    """lookahead, beside the baselines that take seconds at this size."""
    last = ("round-robin", 400) if sensors_alone or problem.idle == "hold" else ("greedy", 60)
    baselines = [name for name, most in (("fixed", 400), ("best-fixed", 120), last) if problem.n <= most]
    bounded = problem.input_limits is not None and not sensors_alone
    return ",".join([*baselines, *["largest"] * bounded, "lookahead"])


def _steps_to_settle(problem: Problem) -> int:
    """Five of the plant's slowest time constants, since 100 ticks of a fine sampling would show nothing."""
    if problem.n > DENSE_UP_TO:
        return DEFAULT_STEPS
    rates = np.abs(np.log(np.maximum(np.abs(np.linalg.eigvals(dense(problem.A.at(0)))), 1e-300)))
    slowest = rates[rates > 1e-7].min(initial=1.0)  # the others are integrators
    return int(np.clip(-(-5 / slowest // 100) * 100, DEFAULT_STEPS, _MOST_DEFAULT_STEPS))


def _read(args: Namespace, quiet: bool = False) -> tuple[Problem, int | None]:
    path = args.input
    if args.dt is not None:
        positive_number("--dt", args.dt)
    if str(path) in catalogue.NAMES and not path.exists():
        raise InputError(f"{path} is a scenario, not a file. Use 'netloop run {path}'.")
    if network_file.holds_problem(path, args):
        for flag in ("dynamics", "radius", *network_file.FLAGS):
            if getattr(args, flag) is not None:
                raise InputError(
                    f"--{flag.replace('_', '-')} is for network files, but {path} is a problem file. Leave it out."
                )
        problem = read_problem(path, arrays=args.arrays, dt=args.dt)
        if not quiet:
            say(f"Read {path.name}: {repr(problem).strip('<>')}.")
        return problem, args.steps
    _refuse_arrays(args)
    steps = whole_number("--steps", DEFAULT_STEPS if args.steps is None else args.steps, 1)
    graph, description = network_file.read(path, args, most_snapshots=steps)
    print(description)
    graph = graph.spread(steps)
    if args.dynamics == "sis":
        if args.dt is not None:
            raise InputError("--dynamics sis is in discrete time. Leave out --dt.")
        if args.radius is not None and _radius(args.radius) is None:
            raise InputError(
                "--dynamics sis gets its rate of infection from --radius. Give a number, such as 1.2."
            )
        outbreak = Outbreak(graph, radius=_radius(args.radius))
        print(
            f"An outbreak with infection {outbreak.infection:.4g} and recovery {outbreak.recovery:g}; see --radius."
        )
        return outbreak, steps
    radius = "none" if args.radius is None and args.dt is not None else args.radius
    radii = _RADII_WITHOUT_CONTROL if args.actuators == 0 else _RADII
    return Problem.from_graph(
        _dynamics(graph, args.dynamics or "adjacency", radius, *radii), dt=args.dt
    ), steps


def _refuse_arrays(args: Namespace) -> None:
    if args.arrays is not None:
        raise InputError(f"--arrays is for problem files, but {args.input} is a network file. Leave it out.")


def _radius(text: str | None) -> float | None:
    try:
        return None if text is None or text.lower() == "none" else float(text)
    except ValueError:
        raise InputError(f"--radius must be a number or none, not {text!r}.") from None


def _dynamics(
    graph: TimeVaryingGraph, rule: str, radius: str | None, usual: float, steepest: float
) -> GraphDynamics:
    if radius is not None:
        return GraphDynamics(graph, rule, radius=_radius(radius))
    dynamics = GraphDynamics(graph, rule)
    # A raw adjacency matrix grows so fast that no few actuators could hold it.
    if dynamics.rule.scalable and (natural := dynamics.radius()) > steepest:
        print(f"Scaled the {rule} dynamics from spectral radius {natural:.4g} to {usual}; see --radius.")
        return GraphDynamics(graph, rule, radius=usual)
    return dynamics
