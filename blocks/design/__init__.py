"""The designer block, the policy interface, and the policies."""

from .catalogue import POLICIES
from .choice import Choice
from .designer import Designer
from .policies.all_active import AllActive
from .policies.best_fixed import BestFixed
from .policies.exhaustive import Exhaustive
from .policies.fixed import Fixed
from .policies.greedy import Greedy
from .policies.lookahead import Lookahead
from .policies.optimal import Optimal
from .policies.swap import Swap
from .policy import Policy
from .programmes.gridded import GriddedController, GriddedSolution, solve_gridded
from .programmes.gridded_problem import gauss_hermite
from .programmes.value_function import ValueFunction, solve_optimal
from .situation import Situation, Task

__all__ = [
    "POLICIES",
    "AllActive",
    "BestFixed",
    "Choice",
    "Designer",
    "Exhaustive",
    "Fixed",
    "Greedy",
    "GriddedController",
    "GriddedSolution",
    "Lookahead",
    "Optimal",
    "Policy",
    "Situation",
    "Swap",
    "Task",
    "ValueFunction",
    "gauss_hermite",
    "solve_gridded",
    "solve_optimal",
]
