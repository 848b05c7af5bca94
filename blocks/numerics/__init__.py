"""Riccati solvers and the scoring of actuator sets: arrays in, arrays out."""

from blocks.numerics.riccati import NotStabilizableError, RiccatiSolution, solve_riccati
from blocks.numerics.scoring import Scores, SetScorer, SetSolution

__all__ = ["NotStabilizableError", "RiccatiSolution", "Scores", "SetScorer", "SetSolution", "solve_riccati"]
