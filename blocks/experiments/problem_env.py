"""The environment that `as_env` makes. Importing this file imports Gymnasium."""

from __future__ import annotations

from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.spaces import Box

from graphs.checks import whole_number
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

    def __init__(
        self, problem: Problem, actuators: int | Limits, steps: int, render_mode: None = None
    ) -> None:
        if render_mode is not None:  # `gymnasium.make` hands it on, and expects a TypeError
            raise TypeError(
                "The environment got an unexpected keyword argument 'render_mode': it draws nothing."
            )
        steps = whole_number("steps", steps, 1)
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
        shape = problem.actuators.channel_count
        low, high = (
            np.atleast_2d(each + np.zeros(shape))
            for each in with_zero(limits_over(problem.input_limits, steps))
        )
        self.action_space = Box(low.min(axis=0), high.max(axis=0), dtype=np.float64)
        self.observation_space = Box(-np.inf, np.inf, (problem.sensors.channel_count,), np.float64)
        arguments = {"problem": problem, "actuators": actuators, "steps": steps}
        self.spec = EnvSpec(
            "netloop/Problem-v0", f"{__name__}:ProblemEnv", max_episode_steps=steps, kwargs=arguments
        )
        self._running: tuple[Simulation, Simulation] | None = None

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        seed = int(self.np_random.integers(2**63)) if seed is None else seed
        self._running = plant, _ = self._plant.start(seed, log=[]), self._account.start(seed, log=[])
        plant._step_outputs({})
        return plant["plant.y"].copy(), {"state": plant["plant.x"].copy()}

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
        finished = plant.tick == self.steps
        if finished and not ran_away:
            account.step(wanted=0 * wanted, x=plant["plant.x"])
            cost += account["cost.stage"]
        # Callers keep and change what they get, so nothing may be shared with the run or with an earlier answer.
        info = {name: each.copy() for name, each in {**info, "state": plant["plant.x"]}.items()}
        readings = plant["plant.y"].copy()
        if ran_away or finished:
            self.close()
        return readings, -float(cost), ran_away, finished, info

    def close(self) -> None:
        self._running = None
