"""Rate limits and costs, dead time, held inputs and output limits, as further states of a plain problem.

The state becomes z = [x; past inputs; the last step of each input; the limited outputs]. A rate cost is then a weight
on z, and a rate or output limit a limit on z. Where idle actuators hold their value, the input is the step itself, so
that idle is 0 again: the rate limits are then those on the input, and the input limits those on the last input in z.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..arrays import DENSE_UP_TO, Matrix, dense
from ..numerics.linalg.low_rank import LowRank
from ..numerics.linalg.units import scaled
from ..problems import Specification
from ..problems.actuation import Actuation, SpreadActuation
from ..problems.goals import Box, limited_entries, limits_at
from ..problems.series import Series, shifting
from .model import Dynamics, Model, Uncertainty

# A step must cost something. It costs this share of R more, which changes a plan's true cost by about the square.
_LEAST_STEP_COST = 1e-3
_MARGIN = 1e-6  # of a hard limit, so that rounding does not leave an input just too large to go idle


class Enlargement:
    """The maps between a specification with `n` states and the plain one with `size`.

    For each column of B, `last` and `steps` have the place in z of its last input and of its last step, or -1.
    `tied` has for each entry of z the column whose hard limit it carries, or -1. `input_of` has the column of
    each added state, but for the outputs.
    """

    def __init__(self, spec: Specification) -> None:
        self._spec, self.actuation = spec, spec.actuation or Actuation(spec.actuators)
        actuation, n, m = self.actuation, spec.n, spec.actuators.channel_count
        self.n, self.holds = n, actuation.holds
        stepped = np.full(m, self.holds)
        stepped[limited_entries(actuation.rates, m)] = True
        if actuation.rate_cost is not None:
            stepped |= actuation.rate_cost.diagonal() > 0
        delays = np.zeros(m, dtype=int) if actuation.delays is None else actuation.delays
        remembered = np.maximum(delays, stepped)
        lags, columns = np.nonzero(np.arange(remembered.max())[:, None] < remembered)
        own_steps = np.flatnonzero(stepped & (not self.holds))
        self._rows = limited_entries(spec.output_limits, spec.C.shape[0])
        self.input_of = np.concatenate([columns, own_steps])
        self.size = size = n + len(self.input_of) + len(self._rows)

        places = np.full((remembered.max() + 1, m), -1)
        places[lags, columns] = waiting = n + np.arange(len(lags))
        self.last, self.steps = places[0], np.full(m, -1)
        if isinstance(actuation, SpreadActuation):
            self._places = places
        self.steps[own_steps] = stepping = n + len(lags) + np.arange(len(own_steps))
        hard, limits = (self.last, actuation.limits) if self.holds else (self.steps, actuation.rates)
        self.tied = np.full(size, -1)
        self.tied[hard[limited_entries(limits, m)]] = limited_entries(limits, m)

        late, older = np.flatnonzero(delays), lags > 0
        self._C = sp.csr_array(spec.C)[self._rows]
        self._own = sp.eye_array(n, size, format="csr")
        self._lift = sp.vstack([sp.eye_array(size - len(self._rows), n), self._C], format="csr")
        self._to_last, self._to_steps = (
            _ones(each, np.arange(m), (size, m)) for each in (self.last, self.steps)
        )
        # The input that acts is `_waited` z + `_prompt` u. The added states move as `_shift` z + `_entry` u.
        self._waited = _ones(late, places[delays[late] - 1, late], (m, size))
        self._prompt, self._entry = (
            sp.diags_array(1.0 * (delays == 0), format="csr"),
            self._to_last + self._to_steps,
        )
        if isinstance(actuation, SpreadActuation):
            self._waited = sp.csr_array((actuation.spread[lags + 1, columns], (columns, waiting)), (m, size))
            self._prompt = sp.diags_array(actuation.spread[0], format="csr")
        self._shift = _ones(waiting[older], places[lags[older] - 1, columns[older]], (size, size))
        self._shift -= self._to_steps @ self._to_last.T
        if self.holds:
            self._waited += self._prompt @ self._to_last.T
            self._shift += self._entry @ self._to_last.T
        shape = size, actuation.first_past().size * actuation.remembers
        from_past = _ones(waiting, lags * m + columns, shape) + _ones(stepping, own_steps, shape)
        self._from_given = sp.hstack(
            [self._lift, from_past - _ones(stepping, m + own_steps, shape)], format="csr"
        )

    @classmethod
    def of(cls, spec: Specification) -> Enlargement | None:
        """None if the problem is plain already."""
        return None if spec.actuation is None and spec.output_limits is None else cls(spec)

    @property
    def has_steps(self) -> bool:
        """Whether z has the last step of some input, so that the input ramps within a long move."""
        return bool(self.steps.max() >= 0)

    def timing_deviations(self, A: Matrix, B: Matrix) -> list[Matrix]:
        """For each tick on which a randomly delayed command may act, a root of the covariance that adds to z.

        A and B are the enlarged ones. Column j is for a unit of input j: the difference between its acting and its
        waiting on, times the deviation of that choice.
        """
        if not isinstance(actuation := self.actuation, SpreadActuation):
            return []
        spread, delays, inputs = actuation.spread, actuation.delays, np.arange(len(self.last))
        assert delays is not None
        late, left = np.flatnonzero(delays), np.cumsum(spread[::-1], axis=0)[::-1]
        entry, effect = np.zeros(len(inputs)), np.zeros(len(inputs))
        entry[late] = np.ravel(sp.csr_array(B)[self.last[late], late])
        effect[late] = entry[late] / spread[delays[late], late]
        acting = scaled(
            sp.csr_array(A) @ _ones(self._places[delays - 1, inputs], inputs, B.shape), 1.0, effect
        )
        deviations = []
        for lag in range(delays.max()):
            may_wait = (lag < delays) & (spread[lag] > 0)
            later = np.where(may_wait, left[lag + 1], 1.0)
            waiting = scaled(_ones(self._places[lag], inputs, B.shape), 1.0, entry / later)
            deviations.append(
                scaled(acting - waiting, 1.0, may_wait * np.sqrt(spread[lag] * later / (spread[lag] + later)))
            )
        return deviations

    def state(self, x: np.ndarray, past: np.ndarray | None) -> np.ndarray:
        """z, from x and the past inputs. Without those, they are 0."""
        return self._lift @ x if past is None else self._from_given @ np.append(x, past)

    def gain(self, K: Matrix, columns: np.ndarray) -> Matrix:
        """The gain of those inputs on x and the past inputs, from the plain problem's."""
        held = self._to_last.T.tocsr()[columns] * self.holds
        return (K - (held if sp.issparse(K) else held.toarray())) @ self._from_given

    def dynamics(self, A: Matrix, B: Matrix) -> tuple[Matrix, Matrix]:
        effect = self._lift @ sp.csr_array(B)
        moved = self._of_states(sp.csr_array(A)) + effect @ self._waited + self._shift
        return _like(A, moved), _like(B, effect @ self._prompt + self._entry)

    def model(self, model: Model) -> Model:
        uncertainty: Any = model.uncertainty and _EnlargedUncertainty(model.uncertainty, self)
        load = None if model.load is None else self._lift @ model.load
        return Model(*self.dynamics(model.A, model.B), uncertainty, load)

    def equations(self, given: Dynamics) -> Dynamics:
        return _EnlargedDynamics(given, self)

    def future(self, A: Series, B: Series) -> tuple[Series, Series]:
        def part(which: int) -> Series:
            return Series.derived(
                "AB"[which], lambda tick: self.dynamics(A.at(tick), B.at(tick))[which], A, B
            )

        return part(0), part(1)

    def covariance(self, covariance: Any) -> Any:
        """The past inputs are known exactly, and the error in the outputs has no effect."""
        if isinstance(covariance, LowRank):
            return LowRank(self._own.T @ covariance.independent, self._own.T @ covariance.root)
        return None if covariance is None else self._padded(covariance)

    def specification(self, spec: Specification) -> Specification:
        """The plain one. `spec` is the one that this was made for, but may have another reference."""
        actuation, R = self.actuation, spec.R

        def lifted(series: Series | None) -> Series | None:
            return series and Series.derived(series.name, lambda tick: self._lift @ series.at(tick), series)

        def weight(Q: Matrix, tick: int) -> Matrix:
            """A state is charged for the input of the tick before."""
            places, cost = (
                (self._to_last, R.at(max(tick - 1, 0)))
                if self.holds
                else (self._to_steps, actuation.rate_cost)
            )
            return self._padded(Q) + (0 if cost is None else _like(Q, places @ sp.csr_array(cost) @ places.T))

        def step_cost(tick: int) -> Matrix:
            least = _LEAST_STEP_COST * R.at(tick)
            return least if actuation.rate_cost is None else least + _like(least, actuation.rate_cost)

        if self.holds and R.varies:
            Q = shifting("Q", lambda tick: weight(spec.Q.at_or_last(tick), tick), spec.Q, R)
        else:
            Q = Series.derived("Q", lambda tick: weight(spec.Q.at(tick), 0), spec.Q)
        limits = spec.state_limits, spec.output_limits, actuation.limits if self.holds else actuation.rates
        box = shifting("state_limits", self._limits, *limits) if any(limits) else None
        outputs = (self._C * self._C) @ spec.variances
        inputs = np.zeros(0) if spec.input_variances is None else spec.input_variances[self.input_of]
        variances = np.concatenate([spec.variances, inputs, np.where(outputs > 0, outputs, 1.0)])
        units = np.broadcast_to(spec.units, self.n)
        return replace(
            spec,
            n=self.size,
            C=_like(spec.C, sp.csr_array(spec.C) @ self._own),
            Q=Q,
            R=Series.derived("R", step_cost, R) if self.holds else R,
            terminal=weight(spec.terminal, spec.steps or 0),
            W=self._padded(spec.W),
            X0=self._padded(spec.X0),
            x0_mean=self._lift @ spec.x0_mean,
            reference=lifted(spec.reference),
            load=lifted(spec.load),
            input_limits=actuation.rates if self.holds else spec.input_limits,
            state_limits=box and (box if box.varies else tuple(box.at(0))),  # type: ignore[arg-type]
            variances=variances,
            units=np.append(units, np.sqrt(variances[self.n :] / np.median(spec.variances / units**2))),
            output_limits=None,
            actuation=None,
            input_variances=None,
        )

    def _limits(self, tick: int) -> np.ndarray:
        spec, box, hard = self._spec, np.empty((2, self.size)), np.flatnonzero(self.tied >= 0)

        def picked(limits: Any, tick: int, entries: np.ndarray) -> Any:
            return np.array(limits_at(limits, tick))[:, entries] if len(entries) else 0.0

        box[0], box[1] = -np.inf, np.inf
        box[0, : self.n], box[1, : self.n] = limits_at(spec.state_limits, tick)
        box[:, self.size - len(self._rows) :] = picked(spec.output_limits, tick, self._rows)
        limits = self.actuation.limits if self.holds else self.actuation.rates
        box[:, hard] = picked(limits, max(tick - 1, 0), self.tied[hard])
        inner = box[:, hard] * (1 + _MARGIN * np.sign(box[:, hard]) * [[1], [-1]])
        box[:, hard] = np.where(inner[0] < inner[1], inner, box[:, hard])
        return box

    def _padded(self, matrix: Matrix) -> Matrix:
        return _like(matrix, self._own.T @ sp.csr_array(matrix) @ self._own)

    def _of_states(self, A: Matrix) -> Matrix:
        return self._lift @ A @ self._own


def _ones(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> Matrix:
    """A row of -1 is left out."""
    real = rows >= 0
    return sp.csr_array((np.ones(real.sum()), (rows[real], columns[real])), shape)


def _like(model: Matrix, matrix: Matrix) -> Matrix:
    """Dense like the model's matrix, unless a long delay has made it too large for that."""
    large = max(matrix.shape) > max(2 * DENSE_UP_TO, 2 * max(model.shape))
    return sp.csr_array(matrix) if sp.issparse(model) or large else dense(matrix)


class _EnlargedUncertainty(NamedTuple):
    given: Uncertainty
    added: Enlargement

    def deviations(self) -> Matrix:
        return self.added._padded(self.given.deviations())

    def draws(self, rng: np.random.Generator, count: int) -> list[Matrix]:
        return [self.added._of_states(each) for each in self.given.draws(rng, count)]


class _EnlargedDynamics(NamedTuple):
    given: Dynamics
    added: Enlargement

    @property
    def state_limits(self) -> Box | None:
        if (limits := self.given.state_limits) is None:
            return None
        low, high = (np.broadcast_to(each, self.added.n) for each in limits)
        free = np.full(self.added.size - self.added.n, np.inf)
        return np.append(low, -free), np.append(high, free)

    def predict(self, tick: int, z: np.ndarray, u: np.ndarray) -> np.ndarray:
        added = self.added
        x = self.given.predict(tick, z[: added.n], added._waited @ z + added._prompt @ u)
        return added._lift @ x + added._shift @ z + added._entry @ u

    def derivatives(self, tick: int, z: np.ndarray, u: np.ndarray | None = None) -> tuple[Matrix, Matrix]:
        added = self.added
        acting = added._waited @ z + (0.0 if u is None else added._prompt @ u)
        return added.dynamics(*self.given.derivatives(tick, z[: added.n], acting))
