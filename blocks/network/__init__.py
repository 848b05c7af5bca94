"""The problem, and the blocks of the inner loop."""

from .controller import Controller
from .cost import Cost
from .plant import ModelSource, NetworkPlant
from .problem import Problem, Specification
from .problem_file import read_problem
from .selectors import ActuatorSelector, SensorSelector
from .signals import Design, Model

__all__ = [
    "ActuatorSelector",
    "Controller",
    "Cost",
    "Design",
    "Model",
    "ModelSource",
    "NetworkPlant",
    "Problem",
    "SensorSelector",
    "Specification",
    "read_problem",
]
