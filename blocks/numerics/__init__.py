"""Riccati solvers and the scoring of actuator sets: arrays in, arrays out."""

from .riccati.equation import NotStabilizableError, RiccatiSolution, solve_riccati
from .set_scoring.scoring import Scores, SetScorer, SetSolution

__all__ = ["NotStabilizableError", "RiccatiSolution", "Scores", "SetScorer", "SetSolution", "solve_riccati"]
