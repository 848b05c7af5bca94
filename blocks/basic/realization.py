"""State-space matrices for transfer functions, in s or in z alike."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, zip_longest
from typing import Any

import numpy as np
import scipy.linalg

from graphs.errors import InputError

from .. import arrays
from ..numerics.linalg.units import scaled
from ..numerics.riccati.doubling import spectral_radius
from ..numerics.riccati.modes import REACH, UnstableModes

Matrices = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # A, B, C, D

_EQUILIBRATIONS = 100


def realize_ratio(name: str, numerator: Any, denominator: Any) -> Matrices:
    """The controllable canonical form of one ratio of polynomials in descending powers."""
    top = np.trim_zeros(arrays.vector(f"The numerator of {name}", numerator), "f")
    bottom = np.trim_zeros(arrays.vector(f"The denominator of {name}", denominator), "f")
    if top.size > bottom.size or not bottom.size:
        raise InputError(f"There are more zeros than poles in {name}, which is not causal. Add a pole.")
    n = bottom.size - 1
    top, bottom = np.pad(top, (n + 1 - top.size, 0)) / bottom[0], bottom / bottom[0]
    A = np.eye(n, k=-1)
    A[:1] = -bottom[1:]
    return A, np.eye(n, 1), (top[1:] - top[0] * bottom[1:])[None], top[None, :1]


def realize_table(numerators: Sequence[Sequence[Any]], denominators: Sequence[Sequence[Any]]) -> Matrices:
    """Entry [i][j] leads from input j to output i, through states of its own."""
    D = np.zeros((len(numerators), len(numerators[0])))
    to_output, from_input = np.eye(D.shape[0]), np.eye(D.shape[1])
    As, Bs, Cs = [], [], []
    for i, j in np.ndindex(D.shape):
        name = "the transfer function" + (f" from input {j} to output {i}" if D.size > 1 else "")
        a, b, c, d = realize_ratio(name, numerators[i][j], denominators[i][j])
        As.append(a)
        Bs.append(b @ from_input[[j]])
        Cs.append(to_output[:, [i]] @ c)
        D[i, j] = d.item()
    return scipy.linalg.block_diag(*As), np.vstack(Bs), np.hstack(Cs), D


def realize_roots(zeros: Any, poles: Any, gain: Any) -> Matrices:
    """A cascade of second-order sections, since one long polynomial would lose clustered roots."""
    A, B, C, D = realize_ratio("the system", gain, 1.0)
    for top, bottom in zip_longest(_factors("zeros", zeros), _factors("poles", poles), fillvalue=1.0):
        a, b, c, d = realize_ratio("the system", top, bottom)
        A = np.block([[A, np.zeros((len(A), len(a)))], [b @ C, a]])
        B, C, D = np.vstack([B, b @ D]), np.hstack([d @ C, c]), d @ D
    return A, B, C, D


def _factors(name: str, roots: Any) -> list[np.ndarray]:
    """Real polynomials with these roots: quadratics, and last a linear one if the count is odd."""
    if np.ndim(roots) > 1 or np.iscomplexobj(np.poly(np.real_if_close(roots))):
        raise InputError(f"The {name} must be one flat list, with the complex ones in conjugate pairs.")
    roots = np.sort_complex(np.real_if_close(roots))
    real = roots[roots.imag == 0].real
    groups = [[root, root.conjugate()] for root in roots[roots.imag > 0]]
    return [np.poly(group) for group in groups + [list(real[k : k + 2]) for k in range(0, len(real), 2)]]


def without_hidden_growth(A: np.ndarray, B: np.ndarray, C: np.ndarray, D: np.ndarray) -> Matrices:
    """The same discrete-time response, without lasting modes that no input reaches or no output shows.

    Entries of a table that share an unstable pole each get a copy of it. No feedback could hold the
    spare copies, and their round-off would in time swamp the output.
    """
    inputs, outputs, states = _balancing_units(A, B, C)
    A, B, C = scaled(A, 1 / states, states), scaled(B, 1 / states, inputs), scaled(C, 1 / outputs, states)
    for _ in ("reached", "shown"):
        hidden = UnstableModes(A).unreached(B, REACH) if len(A) else A
        if hidden.size:
            kept = scipy.linalg.null_space(hidden.T)
            A, B, C = kept.T @ A @ kept, kept.T @ B, C @ kept
        A, B, C = A.T, C.T, B.T  # the dual system, and on the second pass back again
    return A, B / inputs, outputs[:, None] * C, D


def _balancing_units(
    A: np.ndarray, B: np.ndarray, C: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Units of the inputs, outputs and states in which no entry of the table, and no state, dwarfs the others.

    They come from the first steps of the impulse response: each state is reached as strongly as it is shown.
    """
    steps = range(len(A))
    A = A / max(spectral_radius(A), 1.0)
    reached = np.array(list(accumulate(steps, lambda moved, _: A @ moved, initial=B)))
    shown = np.array(list(accumulate(steps, lambda seen, _: seen @ A, initial=C)))
    gains, inputs = np.abs(C @ reached).max(axis=0), np.ones(B.shape[1])
    for _ in range(_EQUILIBRATIONS):
        outputs = _positive((gains * inputs).sum(axis=1))
        inputs = 1 / _positive((gains / outputs[:, None]).sum(axis=0))
    into, out_of = (
        np.abs(reached * inputs).max(axis=(0, 2)),
        np.abs(shown / outputs[:, None]).max(axis=(0, 1)),
    )
    states = np.where(out_of > 0, np.sqrt(_positive(into) / _positive(out_of)), _positive(into))
    return tuple(np.exp2(np.round(np.log2(each))) for each in (inputs, outputs, states))


def _positive(sizes: np.ndarray) -> np.ndarray:
    return np.where(sizes > 0, sizes, 1.0)
