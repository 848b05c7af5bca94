"""From an experiment to a self-tuning loop, on two heaters that another project simulates.

The plant is the Temperature Control Lab's own model, from the package tclab (the extra `heaters`). Its heat reaches the
sensors late, the readings are coarse, and only one heater may be on. netloop logs 40 minutes of random inputs, fits a
model, and holds 42 and 33 degrees for an hour, in which the room cools by 5. The cost counts from minute 10.
"""

import contextlib
import io
import random
from functools import partial
from typing import Any

import numpy as np

from blocks import (
    Comparison,
    Experiment,
    InputError,
    OutsidePlant,
    Problem,
    excite,
    fit,
    plot_cost,
    plot_states,
)
from graphs.pictures.style import PAGE, new_figure, small_print
from scenarios.cli import run_script

TICK, SET_POINT, LIMITS, R = 10.0, np.array([42.0, 33.0]), (0.0, 100.0), 1e-5


class Lab:
    """The room cools on the tick `cooling`, if one is given."""

    def __init__(self, seed: int, cooling: int | None = None) -> None:
        try:
            from tclab import TCLabModel
        except ImportError:
            raise InputError(
                "This scenario needs tclab. Install the extra: pip install '.[heaters]'."
            ) from None
        random.seed(seed)  # tclab draws its noise from there
        with contextlib.redirect_stdout(io.StringIO()):
            self.lab = TCLabModel(synced=False)
        self.lab.tlast, self.tick, self.cooling = 0.0, 0, cooling

    def reset(self) -> dict[str, float]:
        return {"T1": self.lab.T1, "T2": self.lab.T2}

    def step(self, u: np.ndarray) -> dict[str, float]:
        self.lab.Ta -= 5 * (self.tick == self.cooling)
        self.lab.U1, self.lab.U2 = u
        self.tick += 1
        self.lab.update(self.tick * TICK)
        return self.reset()


def true_cost(readings: np.ndarray, u: np.ndarray, tick: int, simulator: Lab, first: int) -> float:
    errors = np.array([simulator.lab._T1, simulator.lab._T2]) - SET_POINT
    return float(errors @ errors + R * u @ u) * (tick >= first)


def two_pi_loops(readings: np.ndarray, memory: dict[str, Any]) -> np.ndarray:
    """The rule of thumb. Each loop's demand piles up until it is served, and the larger one gets the tick."""
    gains, errors = np.array([10.0, 20.0]), SET_POINT - readings
    integral, owed = (memory.setdefault(name, np.zeros(2)) for name in ("integral", "owed"))
    demand = gains * errors + integral
    integral += gains / 15 * errors * (demand == np.clip(demand, *LIMITS))
    owed += np.clip(demand, *LIMITS)
    u = np.clip(owed, *LIMITS) * (np.arange(2) == owed.argmax())
    owed[:] = np.minimum(owed - u, LIMITS[1])
    return u


def plant(steps: int) -> OutsidePlant:
    return OutsidePlant(lambda seed: Lab(seed, cooling=steps // 2), cost=partial(true_cost, first=steps // 6))


def model(seed: int) -> Problem:
    x, u = excite(OutsidePlant(Lab), 240, input_limits=(0, 80), inputs=["Q1", "Q2"], hold=6, seed=1000 + seed)
    return fit(x, u, order="auto", dt=TICK, R=R, reference=SET_POINT, input_limits=LIMITS)


def experiment(seed: int = 0, steps: int = 360, policy: str = "lookahead") -> Experiment:
    cases: dict[str, Any] = {"two PI loops": two_pi_loops, "not learning": policy}
    cases["adaptive"] = {"policy": policy, "estimator": "adaptive"}
    return Experiment(plant(steps), cases, model=model(seed), actuators=1, steps=steps, seed=seed)


def figures(runs: Comparison) -> dict[str, Any]:
    figure = new_figure(PAGE, 4.6)
    axes = [small_print(ax) for ax in figure.subplots(2, 2).flat]
    for ax, (label, run) in zip(axes, runs.items(), strict=False):
        plot_states(run, ax=ax)
        ax.get_legend().remove()
        ax.set(title=label, ylabel="T1 and T2 (°C)", ylim=(29, 45))
    plot_cost(runs, ax=axes[-1])
    return {"story": figure}


if __name__ == "__main__":
    run_script(__name__)
