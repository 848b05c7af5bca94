"""Selects polynomial terms for the log of a nonlinear plant: products of the readings' offsets from the set point.

These terms and their gradients vanish at the set point. When they are in the regression, its linear terms are the
plant's linearisation there. Without them, the linear terms are an average over the log, which is of little use if the
log lies elsewhere.
"""

from __future__ import annotations

from itertools import combinations_with_replacement

import numpy as np

from ..setting import Setting
from .lagged import Products, Stretches

_MOST_ROWS = 1000
_MOST_PAIRED = 32  # readings. Of more, only the products with a row's own reading are tried
_MOST_TERMS = 24  # in a row


def needed_products(setting: Setting, log: Stretches) -> Products | None:
    """Return the products of degree 2 and 3 that the log supports, with a weight of 1 where a reading needs one.

    Returns None if there is no set point, or if no product is needed.
    """
    p, whole = setting.p, np.isfinite(log.log).all(axis=1)
    rows = np.flatnonzero(whole & np.roll(whole, -1) & (log.after > 0) & (log.before >= 0))
    if setting.goal is None or not len(rows := rows[:: 1 + len(rows) // _MOST_ROWS]):
        return None
    now, later, chosen = log.log[rows], log.log[rows + 1, :p], []
    span = Products(
        np.zeros((0, 3), int), np.zeros((p, 0)), setting.goal, now[:, :p].min(0), now[:, :p].max(0)
    )
    for reading, signals in enumerate(setting.allowed):
        others = np.flatnonzero(signals[:p]).tolist()
        pairs = list(combinations_with_replacement(others, 2))
        pairs = [pair for pair in pairs if len(others) <= _MOST_PAIRED or reading in pair]
        terms = [(*pair, p) for pair in pairs] + [tuple(sorted((*pair, reading))) for pair in pairs]
        terms += [(each,) * 3 for each in others if each != reading]
        if setting.pivot is None:
            linear, target = np.column_stack([now[:, signals], np.ones(len(now))]), later[:, reading]
        else:
            pivot = setting.pivot
            linear, target = (now - pivot[:-p])[:, signals], later[:, reading] - pivot[reading - p]
        candidates = span._replace(terms=np.reshape(terms, (-1, 3)).astype(int)).values(now[:, :p])
        chosen.append([terms[each] for each in _forward_selection(linear, candidates, target)])
    if not (terms := sorted(set().union(*chosen))):
        return None
    return span._replace(
        terms=np.array(terms), weights=np.array([[t in own for t in terms] for own in chosen]) * 1.0
    )


def _forward_selection(known: np.ndarray, candidates: np.ndarray, target: np.ndarray) -> list[int]:
    """Forward selection beside the `known` regressors, for as long as the extended Bayesian criterion improves."""
    count, chosen = len(target), list[int]()
    if not candidates.size:
        return chosen
    basis, floors = np.linalg.qr(known)[0], 1e-10 * (candidates**2).sum(axis=0) + 1e-300
    left, error = (each - basis @ (basis.T @ each) for each in (candidates, target))
    # The share of the squared error that a term must explain.
    least = 1 - np.exp(-np.log(count * len(floors) ** 2) / count)
    while len(chosen) < min(_MOST_TERMS, count // 4 - known.shape[1]):
        gains = (error @ left) ** 2 / (np.einsum("ij,ij->j", left, left) + floors)
        if not gains[best := int(gains.argmax())] > least * (error @ error) + 1e-12 * count:
            break
        direction = left[:, best] / np.linalg.norm(left[:, best])
        left, error = left - np.outer(direction, direction @ left), error - direction * (direction @ error)
        chosen.append(best)
    return chosen
