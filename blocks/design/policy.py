"""The interface between the designer block and a policy."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from graphs.errors import TooLargeError, first_few

from ..arrays import DENSE_UP_TO, dense
from ..described import Described
from ..numerics.linalg.arrays import bordered
from ..numerics.linalg.units import scaled
from ..numerics.mpc.stage import Law
from ..numerics.riccati.modes import UnstableModes
from ..problems.devices import Set
from ..problems.limits import Rules
from .caches import Cache
from .lossy.pricing import as_commands, priced_for_laws
from .mpc.inputs import unconstrained_laws
from .mpc.problem import problem_of
from .mpc.schedule import FOREVER
from .rescaling import in_given_units, own_units
from .sensors.worth import error_weight, next_covariance, sensors_for, worthiest_sensors
from .situation import Situation, Task
from .structured.laws import held_law

_OUT_OF_REACH: Cache[str] = Cache(2)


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

    if message := situation._caches.get(_OUT_OF_REACH, model.key, describe):
        situation.ctx.note(message)


def first_sensors_held(situation: Situation) -> Set:
    """The sensors of tick 0 again, with stand-ins for any that have failed."""
    if situation._memory.sensors is None:
        situation._memory.sensors = situation.reading
    return situation.sensor_choice.nearest(situation._memory.sensors or ())


class Policy(Described):
    """A way to choose the active actuators. A new one needs only `choose`.

    With `actuators=0`, only `first_sensors` and `choose_sensors` are called.
    A policy holds parameters only; what it learns in a run goes into `situation.memory`.

    Attributes
    ----------
    name : str
        What tables and messages call the policy; "custom" by default.
    offline : bool
        Marks a design made before the run, which is shown a known model's whole future. False by default.
    unlimited : bool
        Exempts a bound from the limits on the sets. False by default.
    most_states : int or None
        The size beyond which its dense matrices would take too long, and a run is refused. 1,500 by default.

    Examples
    --------
    >>> from netloop import Policy, Problem, simulate
    >>> class Furthest(Policy):
    ...     def choose(self, situation):
    ...         return situation.actuators.by_rank(abs(situation.x))
    >>> simulate(Problem([[0.9, 0], [0, 0.9]], x0=[1, 9]), Furthest(), actuators=1, steps=5).active_actuators(0)
    [1]
    """

    name = "custom"
    offline = False
    unlimited = False
    most_states: int | None = 1500
    _needs_dense_solver = False
    _reads_all_states = False  # so that it cannot keep to links
    _holds_its_set = True  # or its gain takes it to
    _switches = False  # by bids, so that under links it needs no set that can be held

    def _horizon_in_words(self, task: Task) -> str:
        return "the whole run" if self.offline else "none, as it does not plan ahead"

    def _usable(self, rules: Rules) -> np.ndarray:
        """For each device, whether the policy may ever choose it."""
        return rules.permitted

    def check(self, task: Task) -> None:
        """Refuse, before the run, what the policy cannot do."""
        if self._needs_dense_solver and not task.dense:
            raise TooLargeError(
                f"Policy {self.name!r} needs solver='dense', which is the default up to {DENSE_UP_TO} states; "
                f"this network has {task.spec.n:,}. Ask for that solver, or use the policy 'lookahead'."
            )
        if self.most_states is not None and task.links is None and task.spec.n > self.most_states:
            raise TooLargeError(
                f"Policy {self.name!r} works with dense matrices, and is limited to {self.most_states:,} states; "
                f"this network has {task.spec.n:,}. Use the policy 'lookahead'."
            )

    def choose(self, situation: Situation) -> Iterable[int]:
        """The positions, among the candidates, of the actuators to use from this tick on."""
        raise NotImplementedError(f"{type(self).__name__} must define choose(situation).")

    def laws(self, situation: Situation, actuators: Set) -> Sequence[Law]:
        """A `Law` for this tick and for each following one; the last holds. By default, the LQR gain.

        Under `links`, it is the best gain within them. Where commands may be lost, it is that of the modified Riccati
        equation.
        """
        if situation.task.links is not None:
            return [held_law(situation, actuators)]
        own = self._in_own_units(situation)
        if own._pricing is not None:
            own = priced_for_laws(own, actuators, self._holds_its_set)
        laws = self._laws(own, actuators)
        if own is situation:
            return laws
        laws = in_given_units(own, actuators, laws)
        return laws if own._pricing is None else as_commands(own, actuators, laws)

    def gains(self, situation: Situation, actuators: Set) -> Sequence[np.ndarray]:
        """The `laws` as plain matrices K, for a policy that has no feedforward of its own. Override either.

        A matrix with one more column is [K, -f].
        """
        return [K if f is None else bordered(K, -f)[:-1] for K, f in self.laws(situation, actuators)]

    def _overrides(self, method: Callable[..., Any]) -> bool:
        return getattr(getattr(self, method.__name__), "__func__", None) is not method

    def _in_own_units(self, situation: Situation) -> Situation:
        return own_units(situation)

    def _laws(self, situation: Situation, actuators: Set) -> Sequence[Law]:
        if (added := situation.task.added) is not None and added.holds:
            # The idle inputs are constants that cost for ever, so there is no LQR gain.
            return unconstrained_laws(problem_of(situation), [(actuators, FOREVER)])
        solution = situation.scorer().solve(actuators)
        if not solution.stabilizing:
            situation.ctx.note(
                "the active set cannot stabilize the model; its gain serves the modes within reach"
            )
            note_modes_out_of_reach(situation)
        elif solution.marginal:
            situation.ctx.note("a mode that costs nothing stays marginal")
        return [Law(solution.K)]

    def choose_sensors(self, situation: Situation, actuators: Set) -> Iterable[int]:
        """The sensors to read from the next tick on. By default, those worth most to the cost."""
        if not self._overrides(Policy.input_weights):
            situation = own_units(situation)
        return sensors_for(
            situation, next_covariance(situation), partial(self._sensors, situation, actuators)
        )

    def first_sensors(self, situation: Situation) -> Iterable[int]:
        """The sensors for tick 0, before any reading and any choice of actuators."""
        situation = own_units(situation)
        return sensors_for(situation, situation.covariance, partial(self._sensors, situation, None))

    def _sensors(self, situation: Situation, actuators: Set | None, error: np.ndarray) -> Set:
        """From the dense covariance of the error before the reading."""
        weights = (
            []
            if actuators is None or situation.task.estimates_only
            else self.input_weights(situation, actuators)
        )
        return worthiest_sensors(situation, situation.sensor_choice, error, error_weight(situation, weights))

    def input_weights(self, situation: Situation, actuators: Set) -> Sequence[np.ndarray]:
        """K'(R + B'PB)K for the next tick and the following; the last holds. By default, the LQR gain's."""
        spec, solution = situation.spec, situation.scorer().solve(actuators)
        columns = spec.actuators.channels(actuators)
        B, R = (
            dense(situation.model.B)[:, columns],
            dense(spec.R.at(situation.tick))[np.ix_(columns, columns)],
        )
        return [solution.K.T @ (R + B.T @ solution.P @ B) @ solution.K]
