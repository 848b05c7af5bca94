"""The designer block, the policy interface, and the policies."""

from ..numerics.mpc.stage import Law
from .catalogue import POLICIES
from .choice import Choice
from .designer import Designer
from .policies.all_active import AllActive
from .policies.at_random import Random
from .policies.best_fixed import BestFixed
from .policies.exhaustive import Exhaustive
from .policies.fixed import Fixed
from .policies.gramian import Gramian
from .policies.greedy import Greedy
from .policies.largest import Largest
from .policies.local import Local
from .policies.lookahead import Lookahead
from .policies.one_step import OneStep
from .policies.open_loop import OpenLoop
from .policies.optimal import Optimal
from .policies.round_robin import RoundRobin
from .policies.swap import Swap
from .policy import Policy
from .programmes.arguments import gauss_hermite
from .programmes.gridded import GriddedController, GriddedSolution, solve_gridded
from .programmes.value_function import ValueFunction, solve_optimal
from .situation import Situation, Task
