"""The designer block, and a file for each policy."""

from .all_active import AllActive
from .best_fixed import BestFixed
from .catalogue import POLICIES
from .designer import Designer
from .exhaustive import Exhaustive
from .fixed import Fixed
from .greedy import Greedy
from .optimal import Optimal
from .policy import Policy, Situation, Task
from .value_function import ValueFunction, solve_optimal

__all__ = [
    "POLICIES",
    "AllActive",
    "BestFixed",
    "Designer",
    "Exhaustive",
    "Fixed",
    "Greedy",
    "Optimal",
    "Policy",
    "Situation",
    "Task",
    "ValueFunction",
    "solve_optimal",
]
