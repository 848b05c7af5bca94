"""The entries of A, B and the load in which a plant may differ from its model, and their priors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from ... import arrays
from ...arrays import Matrix
from ...models import Model
from ...models.parameters import entries_of
from ...models.uncertainty import IndependentUncertainty
from ...numerics.linalg.units import scaled
from ...problems import Problem
from ...problems.goals import vector_at
from ...problems.series import Series, stretches
from ..learning.samples import Nominal
from .jumps import ACTUATORS, ANYTHING, AT_FIRST, COEFFICIENTS, DRIFT, JUMPS, LOAD, NODE
from .ties import Ties

PARTS = ("A", "B", "load")
_NEGLIGIBLE = 0.03  # of the largest coefficient in a row of A, or in a column of B
_ALL_OF_B_UP_TO = 30  # states and inputs together
_REVERSAL = 1.5  # of an actuator's effect, so that a change of its sign is no surprise
_LEVEL_RATE = 0.2  # of the regressors' moving average, per time constant of the plant
_OPTIMISM = 0.3  # standard deviations
_SMALL, _LARGE = 0.2, 5.0  # sizes of a drift and of a node's change, relative to a coefficient's usual error


class Deviations:
    """The parameter vector theta: which entries of the model are learnt, and how far each kind of jump moves them.

    theta is added to the entries (`rows`, `columns`) of [A, B, load], the matrix that multiplies z = [x, u, 1]. `parts`
    is 0, 1 or 2 for an entry of A, B or the load. `variances` has one row of prior variances for each kind of jump, and
    `usual` has the size of an unremarkable error in each entry. `pace` is the length of a tick as a fraction of the
    plant's typical time constant, and is at most 1.

    `given` maps each part that is learnt to the user's standard deviations. None selects the default, which is a
    `share` of each coefficient. In each row of A, the `widest` largest entries are learnt, unless they are negligible.
    If `widest` exceeds the number of states, all entries are learnt, even the zeros.

    This class differs from `Parameters`, which has a single Gaussian prior. Here theta is 0 until a jump moves it.
    """

    def __init__(self, nominal: Nominal, given: Mapping[str, Any], share: float, widest: int) -> None:
        problem, steps, first_load = nominal
        self.problem, (n, m) = problem, problem.B.shape
        sizes, ticks = np.sqrt(problem.variances), _known_ticks(problem, steps)
        A, B = (_largest_magnitudes(series, ticks) for series in (problem.A, problem.B))
        own = problem.A.at(0).diagonal()
        # On a finely sampled plant the coefficients are in A - I, and on a fast one in A.
        coefficients = sp.csr_array(
            A + sp.diags_array(np.minimum(np.abs(own - 1), np.abs(own)) - A.diagonal())
        )
        relative_A, relative_B = scaled(coefficients, 1 / sizes, sizes), scaled(B, 1 / sizes, 1.0)
        rates = np.sqrt((relative_A * relative_A).sum(axis=1) - relative_A.diagonal() ** 2 + (own - 1) ** 2)
        rates = np.maximum(rates, np.median(rates) or _NEGLIGIBLE)  # by which each state changes on a tick
        # An integrator has no time constant of its own, so that of the closed loop stands in.
        weights, prices = np.sqrt(np.abs(problem.Q.at(0).diagonal())), np.sqrt(problem.R.at(0).diagonal())
        feedback = scaled(B, weights, 1 / prices).max(axis=1).toarray().ravel()
        self.pace = min(
            float(np.median(np.maximum(rates, np.minimum(feedback, 1) / 4)[: problem.shown])), 1.0
        )
        strongest = relative_B.max(axis=0).toarray().ravel()
        zeros = widest > n
        usual: dict[str, Any] = {
            "A": np.ones((n, n)) if zeros else _dominant_pattern(relative_A, widest) + sp.eye_array(n),
            "B": np.ones((n, m))
            if zeros and n + m <= _ALL_OF_B_UP_TO
            else _dominant_pattern(relative_B.T, widest).T,
            "load": np.ones((n, 1)),
        }
        if (fitted := problem.uncertainty) is not None:  # it tells which entries the fit took as free
            free = np.pad(np.einsum("kii->ki", fitted) > 0, ((0, n - problem.shown), (0, 0)))
            usual["A"] = free[:, :n] * (1.0 if zeros else arrays.dense(usual["A"]))
            usual["B"] = free[:, n:-1] * 1.0 if free[:, n:-1].any() else usual["B"]
        stated = stated_deviations(given, n, m)
        blocks = [
            sp.csr_array(
                np.shape(usual[part])
                if part not in stated
                else usual[part]
                if stated[part] is None
                else stated[part]
            )
            for part in PARTS
        ]
        # In a model with lags, the added states only store past values, so their rows are exact.
        pattern = sp.csr_array(sp.diags_array((np.arange(n) < problem.shown) * 1.0) @ sp.hstack(blocks))
        self._follow = np.zeros((n, 1), bool) if (ties := Ties.of(problem)) is None else ties.follow()
        if ties is not None:
            pattern = sp.csr_array(pattern.multiply(~self._follow))
        pattern.eliminate_zeros()
        pattern.sort_indices()
        self.pattern, self.columns = pattern, pattern.indices
        self.rows = rows = np.repeat(np.arange(n), np.diff(pattern.indptr))
        self.parts = np.searchsorted([n, n + m], self.columns, side="right")
        self.ties = None if ties is None else ties.matrix(rows, self.columns)
        self.stated_noise = np.sqrt(problem.W.diagonal())
        self.prior: Any = np.zeros(len(rows))
        self.variances = np.zeros((len(JUMPS), len(rows)))

        load = np.abs(np.zeros(n) + first_load)[:, None]
        self.nominal = entries_of(sp.hstack([coefficients, B, sp.csr_array(load)], format="csr"))(
            rows, self.columns
        )
        of_A, of_B, of_load = (self.parts == k for k in range(3))
        diagonal, jumps = of_A & (rows == self.columns), self.variances
        unit = (
            sizes[rows]
            * np.where(of_A, rates[rows], 1.0)
            * np.concatenate([1 / sizes, strongest, [0]])[self.columns]
        )
        jumps[COEFFICIENTS] = share * self.nominal
        jumps[ACTUATORS] = of_B * _REVERSAL * self.nominal
        jumps[NODE] = np.maximum(of_A * _LARGE * share * self.nominal, diagonal * rates[rows])
        jumps[ANYTHING] = np.maximum(jumps[COEFFICIENTS], unit * np.where(of_A, n**-0.5, share * m**-0.5))
        jumps[ANYTHING] = np.maximum(
            jumps[ANYTHING], diagonal * share * np.abs(own)[rows] * (problem.dt is None)
        )
        # Unless the user gave its size, a jump in the load scales with the noise.
        self.follows_noise = of_load & (stated.get("load") is None)
        self.is_stated = np.zeros(len(rows), bool)
        for k, part in enumerate(PARTS):
            if stated.get(part) is not None:
                self.is_stated |= (inside := self.parts == k)
                jumps[:, inside] = 0.0
                jumps[[[COEFFICIENTS], [(NODE, ACTUATORS, LOAD)[k]]], inside] = pattern.data[inside]
        self.usual = jumps[COEFFICIENTS] * ~of_load
        jumps[DRIFT] = _SMALL * jumps[COEFFICIENTS]
        jumps **= 2
        self.at_first = AT_FIRST.copy()
        self.knows_A = bool(A.count_nonzero()) or stated.get("A", 0) is not None
        if not self.knows_A:  # A = 0 says that nothing is known of it
            jumps[NODE], self.usual[of_A] = of_A * jumps[ANYTHING], np.inf
            self.at_first[[NODE, ANYTHING]] **= -1
        # Notes judge a load by its own entry, and an actuator by the entry of B where it acts most strongly.
        self.is_main = of_load | (
            of_B & (self.nominal / sizes[rows] >= np.pad(strongest, (n, 1))[self.columns] * (1 - 1e-9))
        )
        self._last_effects: tuple[Any, Any] = None, None
        self._is_edge = of_A & ~diagonal & (self.nominal > 0) & problem.A.varies
        self._dense = zeros or not sp.issparse(problem.A.at(0))

    def fitted_covariance(self, row: int) -> np.ndarray:
        """Return the fit's covariance of a row's learnt entries, conditional on the entries that stay fixed."""
        assert self.problem.uncertainty is not None
        whole, own = self.problem.uncertainty[row], self.columns[self.rows == row]
        others = np.setdiff1d(np.flatnonzero((whole.diagonal() > 0) & ~self._follow[row]), own)
        sizes = np.sqrt(whole.diagonal()[others])
        cross = whole[others][:, own] / sizes[:, None]
        correlations = whole[others][:, others] / np.outer(sizes, sizes) + 1e-9 * np.eye(len(others))
        return whole[own][:, own] - cross.T @ np.linalg.solve(correlations, cross)

    def present(self, tick: int) -> Any:
        """For each entry, whether it acts on this tick: an edge of a changing graph may be absent."""
        if not self._is_edge.any():
            return 1.0
        present, edges = np.ones(len(self.rows)), self._is_edge
        present[edges] = (
            entries_of(self.problem.A.at_or_last(tick))(self.rows[edges], self.columns[edges]) != 0
        )
        return present

    def signals(self, tick: int, x: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return the regressor of each entry: the component of z that it multiplies. `x` may have several rows."""
        z = np.empty((*x.shape[:-1], x.shape[-1] + len(u) + 1))
        z[..., : x.shape[-1]], z[..., x.shape[-1] : -1], z[..., -1] = x, u, 1.0
        signals = z[..., self.columns] * self.present(tick)
        return signals if self.ties is None else signals + x @ self.ties.T

    def effects(self, tick: int) -> np.ndarray:
        """The model's values at the entries of B, and 0 at the others."""
        B = self.problem.B.at_or_last(tick)
        if self._last_effects[0] is not B:
            values, own = np.zeros(len(self.rows)), self.parts == 1
            values[own] = entries_of(B)(self.rows[own], self.columns[own] - self.problem.n)
            self._last_effects = B, values
        return self._last_effects[1]

    def optimistic(self, tick: int, mean: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """Project the estimated input gains away from 0, and return the estimate.

        A gain that is within a fraction of a standard deviation of 0 is set to that distance, with the model's sign. A
        gain of 0 would stop the actuator's use, and so the learning. A tiny gain would call for huge inputs.
        """
        nominal = self.effects(tick) * self.is_main
        least_gain = np.minimum(_OPTIMISM * deviations, np.abs(nominal))
        return np.where(np.abs(nominal + mean) < least_gain, np.sign(nominal) * least_gain - nominal, mean)

    def levels_after(self, tick: int, levels: Any, signals: np.ndarray) -> np.ndarray:
        """Update the regressors' moving averages with this tick's `signals`."""
        return levels + max(_LEVEL_RATE * self.pace, 1 / (tick + 1)) * (signals - levels)

    def cautious(self, mean: np.ndarray, variances: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Shrink each coefficient's estimated change m towards 0, by the factor m^2 / (m^2 + variance).

        Away from the origin, an error in A or B and an error in the load may both be large and cancel. So the effect of
        the part removed, at the regressors' mean `levels`, moves into the load. The prediction there stays the same.
        """
        is_load = self.parts == 2
        dropped = ~is_load * mean * variances / (mean**2 + variances + 1e-300)
        return mean - dropped + is_load * np.bincount(self.rows, dropped * levels)[self.rows]

    def model(self, tick: int, theta: np.ndarray, deviations: np.ndarray) -> Model:
        """The model with theta added. While theta is 0, it is the problem's own."""
        problem, n = self.problem, self.problem.n
        A, B, load = problem.A.at_or_last(tick), problem.B.at_or_last(tick), vector_at(problem.forcing, tick)
        if not theta.any():
            return Model(A, B)
        added, spread = (self._matrix(values * self.present(tick)) for values in (theta, deviations))
        constant = arrays.dense(added[:, -1:])[:, 0]
        if self.ties is not None:
            A = A + (self.rows == np.arange(n)[:, None]) * theta @ self.ties
        return Model(
            A + added[:, :n],
            B + added[:, n:-1],
            IndependentUncertainty(spread[:, :n]),
            load + constant if constant.any() else None,
        )

    def _matrix(self, values: np.ndarray) -> Matrix:
        if not self._dense:
            return sp.csr_array((values, self.columns, self.pattern.indptr), self.pattern.shape)
        matrix = np.zeros(self.pattern.shape)
        matrix[self.rows, self.columns] = values
        return matrix


def _known_ticks(problem: Problem, steps: int | None) -> int:
    """Return the number of ticks for which the model is known in advance."""
    graph = problem.graph
    snapshots = 1 if graph is None or graph.snapshot_count is None else graph.snapshot_ticks()[-1] + 1
    return steps or problem.steps or snapshots


def _largest_magnitudes(series: Series, ticks: int) -> Matrix:
    """Return the largest absolute value that each entry takes over these ticks."""
    largest = sp.csr_array(series.shape)
    for stretch in stretches(ticks, series):
        largest = largest.maximum(abs(sp.csr_array(series.at(stretch.start))))
    return largest


def _dominant_pattern(matrix: Matrix, widest: int) -> Matrix:
    """Return a matrix with ones at each row's `widest` largest entries, leaving out those that are negligible."""
    entries = sp.coo_array(matrix)
    order = np.lexsort((-entries.data.astype(np.float32), entries.row))
    rows, columns, values = entries.row[order], entries.col[order], entries.data[order]
    first = np.searchsorted(rows, rows)
    kept = (values > _NEGLIGIBLE * values[first]) & (np.arange(len(rows)) - first < widest)
    return sp.csr_array((np.ones(kept.sum()), (rows[kept], columns[kept])), matrix.shape)


def stated_deviations(given: Mapping[str, Any], n: int, m: int) -> dict[str, Matrix | None]:
    """The user's deviations for each part, checked against n states and m inputs. One number stands for every entry."""
    stated: dict[str, Matrix | None] = dict.fromkeys(given)
    for part, columns in zip(PARTS, (n, m, 1), strict=True):
        value: Any = given.get(part)
        if np.ndim(value):
            stated[part] = arrays.matrix(f"{part}_deviation", value, n, columns)
        elif value is not None:
            stated[part] = np.full((n, columns), value)
    return stated
