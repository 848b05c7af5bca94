"""What is asked: problems, devices, limits, goals, and their files."""

from .files.reading import read_problem
from .files.writing import write_problem
from .limits import Limits
from .nonlinear import NonlinearProblem
from .outbreak import Outbreak
from .perturbation import perturbed
from .problem import Problem
from .rules.links import Links
from .specification import Specification

__all__ = [
    "Limits",
    "Links",
    "NonlinearProblem",
    "Outbreak",
    "Problem",
    "Specification",
    "perturbed",
    "read_problem",
    "write_problem",
]
