"""The problem, and the blocks of the inner loop."""

from .controller import Controller
from .cost import Cost
from .nonlinear import Linearise, NonlinearProblem
from .plant import ModelSource, NetworkPlant, NonlinearPlant
from .problem import Problem, Specification
from .problem_file import read_problem
from .selectors import ActuatorSelector, SensorSelector
from .signals import Design, Model, Uncertainty

__all__ = [
    "ActuatorSelector",
    "Controller",
    "Cost",
    "Design",
    "Linearise",
    "Model",
    "ModelSource",
    "NetworkPlant",
    "NonlinearPlant",
    "NonlinearProblem",
    "Problem",
    "SensorSelector",
    "Specification",
    "Uncertainty",
    "read_problem",
]
