"""The problem, and the blocks of the inner loop."""

from .controller import Controller
from .cost import Cost
from .limits import Limits
from .nonlinear import Linearise, NonlinearProblem
from .outbreak import Outbreak
from .plant import ModelSource, NetworkPlant, NonlinearPlant
from .problem import Problem, Specification
from .problem_file import read_problem
from .problem_writing import write_problem
from .selectors import ActuatorSelector, SensorSelector
from .signals import Design, Estimate, LowRankEstimate, Measurement, Model, Uncertainty

__all__ = [
    "ActuatorSelector",
    "Controller",
    "Cost",
    "Design",
    "Estimate",
    "Limits",
    "Linearise",
    "LowRankEstimate",
    "Measurement",
    "Model",
    "ModelSource",
    "NetworkPlant",
    "NonlinearPlant",
    "NonlinearProblem",
    "Outbreak",
    "Problem",
    "SensorSelector",
    "Specification",
    "Uncertainty",
    "read_problem",
    "write_problem",
]
