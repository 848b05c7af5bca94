"""A wrong model of a problem."""

from __future__ import annotations

import copy
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import ndtri

from graphs.checks import finite_number, whole_number
from graphs.errors import InputError

from ..arrays import Matrix, dense
from .continuous import sampled
from .nonlinear import NonlinearProblem
from .problem import Problem
from .series import Series, mapped

_LARGEST_SHARE = 5.0  # at which the factors already span eight decades


def perturbed(problem: Problem, share: float, seed: int = 0) -> Problem:
    """The problem with each coefficient of A and B multiplied by exp(share x a standard normal draw).

    If it samples a continuous-time model, the coefficients are that model's. Zeros stay zero, and a coefficient
    keeps its factor from tick to tick.

    Parameters
    ----------
    problem : Problem
        A linear problem. It is not changed.
    share : float
        The standard deviation of each factor's logarithm, from 0 to 5. At 0.1 a coefficient is off by about 10%.
    seed : int, default 0
        Settles the factors.

    Returns
    -------
    Problem
        A wrong model, for `model=`. The costs, the noise, the limits and the labels are as they were.

    Examples
    --------
    >>> from netloop import Problem, perturbed, simulate
    >>> plant = Problem([[0.9, 0.3], [0.0, 0.8]], x0=[1, 1])
    >>> wrong = perturbed(plant, 0.3, seed=1)
    >>> simulate(plant, actuators=2, steps=20, model=wrong).cost > simulate(plant, actuators=2, steps=20).cost
    True
    """
    if isinstance(problem, NonlinearProblem):
        raise InputError(
            "The coefficients of a nonlinear problem are inside its f, so they cannot be perturbed. "
            "Build the model with other rates, or another theta, and pass it as model=."
        )
    if not (isinstance(problem, Problem) and problem._has_equations):
        raise InputError(f"problem is a {type(problem).__name__}. Give a Problem.")
    share = finite_number("The share of a model's error", share, 0, _LARGEST_SHARE)
    keys = np.random.SeedSequence(whole_number("seed", seed)).generate_state(2, np.uint64)

    def off(series: Series, key: np.uint64) -> Series:
        return mapped(series, partial(_with_errors, problem.shown, share, key))

    wrong = copy.copy(problem)
    # These attributes describe the old coefficients.
    for name in (
        "variances",
        "units",
        "report",
        "uncertainty",
        "_drift_poles",
        "_forecaster",
    ):
        vars(wrong).pop(name, None)
    wrong.__class__ = Problem if hasattr(problem, "report") else type(problem)
    if (rates := problem._continuous) is None:
        wrong.A, wrong.B = off(problem.A, keys[0]), off(problem.B, keys[1])
    else:
        wrong._continuous = rates = rates._replace(A=off(rates.A, keys[0]), B=off(rates.B, keys[1]))
        wrong.A, wrong.B, wrong.load, _ = sampled(*rates)
    return wrong


def _with_errors(shown: int, share: float, key: np.uint64, matrix: Matrix) -> Matrix:
    wrong = _times_factors(matrix, share, key)
    if shown < matrix.shape[0]:  # the further states only remember
        wrong[shown:] = matrix[shown:]
    return wrong


def _times_factors(matrix: Matrix, share: float, key: np.uint64) -> Matrix:
    """Each draw is a hash of its place, so a large or changing pattern needs no table of them."""
    entries = sp.coo_array(matrix, copy=True)
    bits: Any = entries.row.astype(np.uint64) * np.uint64(matrix.shape[1]) + entries.col.astype(np.uint64)
    bits = bits * np.uint64(0x9E3779B97F4A7C15) + key
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):  # SplitMix64
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    entries.data *= np.exp(share * ndtri(((bits >> np.uint64(12)) + 0.5) / 2**52))
    return entries.tocsr() if sp.issparse(matrix) else dense(entries)
