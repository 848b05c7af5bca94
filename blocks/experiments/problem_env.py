"""The environment that `as_env` makes. Importing this file imports Gymnasium."""

from __future__ import annotations

from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.spaces import Box

from graphs.errors import InputError

from ..engine import Diagram, Simulation
from ..problems import Limits, Problem
from ..problems.actuation import with_zero
from ..problems.goals import limits_over
from ..problems.limits import Rules
from ..regulator.plant_side import add_cost, add_plant, noisy_readings
from ..regulator.rule import LargestInputs, checked_inputs


class ProblemEnv(gymnasium.Env):
    """The regulator's own blocks, in two diagrams: a tick's readings come before its action, and its cost after."""

    def __init__(self, problem: Problem, actuators: int | Limits, steps: int) -> None:
        self.problem, self.steps, rules = problem, steps, Rules(actuators, problem.actuators, steps)
        self._plant, self._account = plant, account = Diagram(problem.dt), Diagram(problem.dt)
        add_plant(plant, problem, steps)
        noisy_readings(plant, problem)
        plant.connect(plant.input("u", default=0.0), "plant.u")
        add_cost(account, problem, steps, rules, None)
        account.connect(
            account.input("wanted"), account.add("actuators", LargestInputs(problem, rules, steps)).wanted
        )
        account.connect(account.input("x"), "cost.x")
        account.connect("actuators.u", "cost.u")
        account.connect("actuators.active", "cost.actuators")
        ends = np.zeros((2, steps, problem.actuators.channel_count))
        ends[0], ends[1] = with_zero(limits_over(problem.input_limits, steps))
        low, high = ends[0].min(axis=0), ends[1].max(axis=0)
        self.action_space = Box(low, high, dtype=np.float64)
        self.observation_space = Box(-np.inf, np.inf, (problem.sensors.channel_count,), np.float64)
        arguments = {"problem": problem, "actuators": actuators, "steps": steps}
        self.spec = EnvSpec("netloop/Problem-v0", f"{__name__}:ProblemEnv", kwargs=arguments)
        self._running: tuple[Simulation, Simulation] | None = None

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        seed = int(self.np_random.integers(2**63)) if seed is None else seed
        self._running = plant, _ = self._plant.start(seed, log=[]), self._account.start(seed, log=[])
        plant._step_outputs({})
        return plant["plant.y"], {"state": plant["plant.x"]}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if self._running is None:
            raise InputError("No episode is running. Call reset() first.")
        plant, account = self._running
        wanted = checked_inputs("The action", action, self.problem.actuators)
        account.step(wanted=wanted, x=plant["plant.x"])
        cost, info = (
            account["cost.stage"],
            {"u": account["actuators.u"], "active": account["actuators.active"]},
        )
        plant._step_states({"u": info["u"]})
        if not (ran_away := bool(plant._status.stopped)):
            plant._step_outputs({})
        if finished := not ran_away and plant.tick == self.steps:
            account.step(wanted=0 * wanted, x=plant["plant.x"])
            cost += account["cost.stage"]
        if ran_away or finished:
            self._running = None
        return plant["plant.y"], -float(cost), ran_away, finished, {**info, "state": plant["plant.x"]}
