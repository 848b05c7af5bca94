"""System identification: builds a problem from a log of states and inputs."""

from .fitted import FittedProblem, fit
from .report import FitReport
