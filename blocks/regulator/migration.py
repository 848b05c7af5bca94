"""The states that earlier releases kept in their checkpoints, as those of today. Each change is made here alone."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import dense
from ..design import BestFixed, Designer, Gramian, Law, Lookahead, OpenLoop, Random
from ..design.designer import DesignerState
from ..design.memory import Applied, Budget, Memory, PlannedInputs
from ..design.planning_policy import PlanningPolicy
from ..design.rescaling import Units
from ..engine.storage.migration import added_since, input_added_since, retired, upgrades
from ..estimation.adaptive.estimator import Adaptive, AdaptiveState
from ..estimation.adaptive.hypotheses import Hypotheses
from ..estimation.learning.recursive import Belief, RecursiveEstimator
from ..estimation.learning.samples import Sample
from ..inner_loop import Probe
from .health import Health
from .live.designer import LiveDesigner
from .rule import LargestInputs

added_since(Health)
input_added_since(LiveDesigner, "outlook")
# A function in place of a policy had no probe.
added_since(Probe)
input_added_since(LargestInputs, "command")
retired("netloop.Persistence")  # `Adaptive` kept a record of how long its findings had lasted


@upgrades(DesignerState, before=3)
def _with_typed_memory(designer: Designer, state: DesignerState) -> DesignerState:
    """The library's policies kept their memory under names, and a feedforward as one more column of a gain."""
    policy, n, old, new = designer.policy, designer.task.spec.n, dict(state.memory), Memory()
    if isinstance(policy, BestFixed | Gramian):
        new.actuators, new.sensors = old.pop("actuators", None), old.pop("sensors", None)
    if isinstance(policy, OpenLoop):
        new.turns = old.pop("schedule", None)
    if isinstance(policy, Random):
        names = {kind: f"seed of the {kind}s" for kind in ("actuator", "sensor")}
        new.seeds = {kind: old.pop(name) for kind, name in names.items() if name in old}
    if isinstance(policy, Lookahead):
        new.schedule, new.fallback = old.pop("schedule", ()), old.pop("fallback set", None)
        new.summed_cost_to_go = old.pop("values", 0.0)
        if "gains" in old:
            tick, chosen, gains = old.pop("gains")
            laws = [Law(K[:, :n], -dense(K[:, [n]])[:, 0]) if K.shape[1] > n else Law(K) for K in gains]
            new.applied = Applied(tick, chosen, laws)
        if "budget" in old:
            budget: dict[str, Any] = {"spare": 0.0, **old.pop("budget")}
            new.budget = Budget(
                **{name: budget[name] for name in Budget._fields} | {"states": budget["states"][:, :n]}
            )
    if isinstance(policy, PlanningPolicy | BestFixed) and "inputs" in old:
        new.inputs = PlannedInputs(*map(np.asarray, old.pop("inputs")))
    if not type(policy).__module__.startswith("blocks.") and Units.of(designer.task) is not None:
        new.applied = new.budget = new.inputs = None  # a subclass kept them in the user's units
    return replace(state, memory=old, own_memory=new)


@upgrades(DesignerState, before=4)
def _without_coming_laws(designer: Designer, state: DesignerState) -> DesignerState:
    """The memory had the laws for the rest of a move, which are now worked out again."""
    vars(state.own_memory).pop("coming", None)
    return state


@upgrades(Belief, before=3)
def _with_plain_window(estimator: RecursiveEstimator, belief: Belief) -> Belief:
    """The samples in a window had u, and then a constant, appended to x and to the topology."""
    n = len(belief.deviations)

    def plain(old: Sample) -> Sample:
        u = old.x[n : len(old.x) - estimator.constant] if estimator.learn_actuators else None
        return Sample(old.tick, old.x[:n], old.target, old.topology[:, :n], u=u)

    return replace(belief, window=tuple((plain(sample), used) for sample, used in belief.window))


@upgrades(AdaptiveState, before=4)
def _with_drifting_load(estimator: Adaptive, state: AdaptiveState) -> AdaptiveState:
    """The banks lacked the last unknown, the load's pole, and the last hypothesis, that the load drifts."""

    def widened(bank: Hypotheses) -> Hypotheses:
        kinds = [*range(bank.weights.shape[1]), 0]
        return Hypotheses(
            np.pad(bank.mean[:, kinds], ((0, 0), (0, 0), (0, 1))),
            np.pad(bank.covariance[:, kinds], ((0, 0), (0, 0), (0, 1), (0, 1))),
            np.pad(bank.weights, ((0, 0), (0, 1))),
            bank.noise[:, kinds],
            bank.counts[:, kinds],
            bank.tails,
        )

    return replace(state, banks=tuple(map(widened, state.banks)))
