"""What is asked: problems, devices, limits, goals, and their files."""

from .files.reading import read_problem
from .files.writing import write_problem
from .limits import Limits
from .nonlinear import NonlinearProblem
from .outbreak import Outbreak
from .perturbation import perturbed
from .problem import Problem
from .rules.links import Links
from .rules.sets import Battery, DutyCycle, Mobile, Quota, SetRule
from .specification import Specification

__all__ = [
    "Battery",
    "DutyCycle",
    "Limits",
    "Links",
    "Mobile",
    "NonlinearProblem",
    "Outbreak",
    "Problem",
    "Quota",
    "SetRule",
    "Specification",
    "perturbed",
    "read_problem",
    "write_problem",
]
