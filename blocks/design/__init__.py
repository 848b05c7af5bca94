"""The designer block, and a file for each policy."""

from .all_active import AllActive
from .best_fixed import BestFixed
from .catalogue import POLICIES
from .choice import Choice
from .designer import Designer
from .exhaustive import Exhaustive
from .fixed import Fixed
from .greedy import Greedy
from .gridded import GriddedController, GriddedSolution, solve_gridded
from .gridded_problem import gauss_hermite
from .lookahead import Lookahead
from .optimal import Optimal
from .policy import Policy, Situation, Task
from .swap import Swap
from .value_function import ValueFunction, solve_optimal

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
