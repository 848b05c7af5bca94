"""What a log cannot tell."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from graphs.errors import first_few

_COMBINATION = 1e-3  # of a column's spread: what may be left over, as by rounding, in a sum of others
_UNLIKE = 100  # between spreads; under equal weights the smaller column counts 10,000 times less


def still_columns(moves: np.ndarray, labels: Sequence[Hashable], n: int) -> Iterator[str]:
    for column in np.flatnonzero(~moves).tolist():
        if column < n:
            yield f"the state {labels[column]!r} never moved, so the model holds it still and gives it no effect"
        else:
            yield f"the input {labels[column]!r} never moved, so its effect is unknown, and is set to 0"


def combinations(rows: np.ndarray, moves: np.ndarray, labels: Sequence[Hashable], n: int) -> Iterator[str]:
    """Each column of [x; u] that is a linear function of those before it."""
    if len(rows) < moves.sum() + 5:  # any column would be
        return
    covariance, kept = np.atleast_2d(np.cov(rows.T)), list[int]()
    for column in np.flatnonzero(moves).tolist():
        weights = np.linalg.solve(covariance[np.ix_(kept, kept)], covariance[kept, column])
        left = covariance[column, column] - weights @ covariance[kept, column]
        if left > _COMBINATION**2 * covariance[column, column]:
            kept.append(column)
            continue
        parts = first_few(
            [repr(labels[kept[k]]) for k in np.flatnonzero(np.abs(weights) > 10 * _COMBINATION)]
        )
        remedy = "Leave one out" if column < n else "Log it while it varies on its own"
        yield (
            f"the {'state' if column < n else 'input'} {labels[column]!r} is a linear combination of {parts}, "
            f"so their effects cannot be told apart. {remedy}"
        )


def shortness(steps: int, unknowns: int) -> Iterator[str]:
    if steps < 2 * unknowns:
        yield (
            f"{steps} steps are few for up to {unknowns} unknowns in a row of the model, so it leans on each "
            "state's own past. Log more, or give a graph"
        )


def unlike_spreads(spreads: np.ndarray) -> Iterator[str]:
    if len(spreads) and (ratio := spreads.max() / spreads.min()) > _UNLIKE:
        yield (
            f"the states' spreads differ by a factor of {ratio:.2g}, so under Q = I only the largest count. "
            "Choose the weights 'spread' or 'equal', or give Q"
        )


def memory(residuals: np.ndarray, labels: Sequence[Hashable]) -> Iterator[str]:
    """Errors that follow one another, where a model that has the whole state leaves white ones."""
    products = residuals[1:] * residuals[:-1]
    counts = np.maximum(np.isfinite(products).sum(axis=0), 1)
    squares = np.nansum(residuals**2, axis=0) / np.maximum(np.isfinite(residuals).sum(axis=0), 1)
    correlations = np.nansum(products, axis=0) / counts / np.maximum(squares, 1e-10)
    if len(marked := np.flatnonzero(np.abs(correlations) > np.maximum(0.25, 5 / np.sqrt(counts)))):
        yield (
            f"the errors of {first_few([repr(labels[k]) for k in marked.tolist()])} are correlated from row to row, "
            "so the readings are noisy or a state is not logged, and A is biased. Log that state, or average rows"
        )
