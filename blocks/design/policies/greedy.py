"""Policy `greedy`."""

from __future__ import annotations

from ...problems.devices import Set
from ..enlarging import refuse_holding
from ..policy import Policy
from ..rescaling import own_units
from ..situation import Situation, Task


class Greedy(Policy):
    r"""The paper's Algorithm 1: K times, add the actuator that gives the least LQR cost x'Px from here.

    While no candidate stabilizes, a round goes to the one that leaves the fewest unstable modes out
    of reach, and then to the least discounted cost. Under limits it starts from the devices that must
    be on, and adds each one's price for the ticks until the next choice.

    It is limited to 500 states.

    Notes
    -----
    With the Riccati solution :math:`P_S` of `Fixed`, each round adds to S the candidate

    .. math:: j^* = \operatorname{arg}\min_{j \notin S} x^T P_{S \cup \{j\}} x

    The final set acts under its LQR gain.

    Examples
    --------
    >>> from netloop import Greedy, Problem, simulate
    >>> problem = Problem([[0.9, 0.2], [0.2, 0.9]], x0=[1, 5])
    >>> simulate(problem, Greedy(), actuators=1, steps=5).active_actuators(0)
    [1]
    """

    name = "greedy"
    _reads_all_states = True
    most_states = 500

    def check(self, task: Task) -> None:
        super().check(task)
        refuse_holding(task, self.name)

    def choose(self, situation: Situation) -> Set:
        situation = own_units(situation)
        scorer, choice, x = situation.scorer(), situation.actuators, situation.x
        prices = choice.prices(max(choice.hold, choice.rules.dwell))

        def rank(chosen: Set) -> tuple[bool, float]:
            solution = scorer.solve(chosen)
            return not solution.stabilizing, x @ solution.P @ x + prices[list(chosen)].sum()

        def pays(chosen: Set, larger: Set) -> bool:
            return rank(chosen)[0] or rank(larger) <= rank(chosen)

        return choice.build(
            lambda chosen, additions: scorer.best_addition(chosen, additions, x, prices[additions]),
            pays if choice.rules.priced else None,
        )
