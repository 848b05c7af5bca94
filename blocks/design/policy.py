"""The interface between the designer block and a policy."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from graphs.errors import TooLargeError, first_few

from ..arrays import dense
from ..numerics.linalg.units import scaled
from ..numerics.riccati.modes import UnstableModes
from ..problems.devices import Set
from .sensors.worth import error_weight, next_covariance, sensors_for, worthiest_sensors
from .situation import Situation, Task


def note_modes_out_of_reach(situation: Situation) -> None:
    """Say where the unstable modes lie that no candidate reaches, if there are any."""
    spec, model = situation.spec, situation.model

    def describe() -> str:
        modes = UnstableModes(scaled(dense(model.A), 1 / spec.units, spec.units))
        permitted = situation.task.actuators.permitted[spec.actuators.owners]
        B = scaled(dense(model.B)[:, permitted], 1 / spec.units, 1.0)
        if not modes.count_unreached(B):
            return ""
        kind, states = "node" if spec.state_labels else "state", modes.states_out_of_reach(B)
        labels = list(dict.fromkeys(map(spec.state_labels, states) if spec.state_labels else states))
        return (
            f"no candidate reaches the unstable mode at {kind}{'s' * (len(labels) > 1)} {first_few(labels)}. "
            "Add an actuator there"
        )

    if message := situation.recall("out of reach", model.key, describe):
        situation.ctx.note(message)


class Policy:
    """A way to choose the active actuators. A new one needs only `choose`.

    With `actuators=0`, only `first_sensors` and `choose_sensors` are called.
    A policy holds parameters only; what it learns in a run goes into `situation.memory`.
    `offline` marks a design made before the run, which is shown a known model's whole future.
    `unlimited` exempts a bound from the limits on the sets. `most_states` is the size beyond which its
    dense matrices would take too long.

    >>> from blocks import Problem, simulate
    >>> class Furthest(Policy):
    ...     def choose(self, situation):
    ...         return np.argsort(-abs(situation.x))[: situation.task.count]
    >>> simulate(Problem(0.9 * np.eye(3), x0=[1, 9, 2]), Furthest(), actuators=1, steps=5).active_actuators(0)
    [1]
    """

    name = "custom"
    offline = False
    unlimited = False
    most_states: int | None = 1500

    def check(self, task: Task) -> None:
        """Refuse, before the run, what the policy cannot do."""
        if self.most_states is not None and task.spec.n > self.most_states:
            raise TooLargeError(
                f"Policy {self.name!r} works with dense matrices, and is limited to {self.most_states:,} states; "
                f"this network has {task.spec.n:,}. Use the policy 'lookahead'."
            )

    def choose(self, situation: Situation) -> Iterable[int]:
        """The positions, among the candidates, of the actuators to use from this tick on."""
        raise NotImplementedError(f"{type(self).__name__} must define choose(situation).")

    def gains(self, situation: Situation, actuators: Set) -> Sequence[np.ndarray]:
        """The gains (u = -Kx) for this tick and the following; the last holds. By default, the LQR gain.

        Under a reference or a load, the designer adds the feedforward with the cheapest steady state.
        A gain with one more column sets its own: it acts on x with a 1 appended.
        """
        solution = situation.scorer().solve(actuators)
        if not solution.stabilizing:
            situation.ctx.note(
                "the active set cannot stabilize the model; its gain serves the modes within reach"
            )
            note_modes_out_of_reach(situation)
        elif solution.marginal:
            situation.ctx.note("a mode that costs nothing stays marginal")
        return [solution.K]

    def choose_sensors(self, situation: Situation, actuators: Set) -> Iterable[int]:
        """The sensors to read from the next tick on. By default, those worth most to the cost."""

        def by_matrix(error: np.ndarray) -> Set:
            through_inputs = [] if situation.task.estimates_only else self.input_weights(situation, actuators)
            return worthiest_sensors(
                situation, situation.sensor_choice, error, error_weight(situation, through_inputs)
            )

        return sensors_for(situation, next_covariance(situation), by_matrix)

    def first_sensors(self, situation: Situation) -> Iterable[int]:
        """The sensors for tick 0, before any reading and any choice of actuators."""
        return sensors_for(
            situation,
            situation.covariance,
            lambda error: worthiest_sensors(
                situation, situation.sensor_choice, error, error_weight(situation, [])
            ),
        )

    def input_weights(self, situation: Situation, actuators: Set) -> Sequence[np.ndarray]:
        """K'(R + B'PB)K for the next tick and the following; the last holds. By default, the LQR gain's."""
        spec, solution = situation.spec, situation.scorer().solve(actuators)
        columns = spec.actuators.channels(actuators)
        B, R = (
            dense(situation.model.B)[:, columns],
            dense(spec.R.at(situation.tick))[np.ix_(columns, columns)],
        )
        return [solution.K.T @ (R + B.T @ solution.P @ B) @ solution.K]
