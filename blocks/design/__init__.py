"""The designer block, and a file for each policy."""

from .all_active import AllActive
from .best_fixed import BestFixed
from .catalogue import POLICIES
from .designer import Designer
from .exhaustive import Exhaustive
from .fixed import Fixed
from .greedy import Greedy
from .policy import Policy, Situation, Task

__all__ = [
    "POLICIES",
    "AllActive",
    "BestFixed",
    "Designer",
    "Exhaustive",
    "Fixed",
    "Greedy",
    "Policy",
    "Situation",
    "Task",
]
