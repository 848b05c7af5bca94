"""The data that reach an estimator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from graphs.checks import whole_number
from graphs.errors import InputError

from ... import arrays
from ...arrays import Matrix
from ...engine import Block, Context, Immutable
from ...inner_loop.timing import require_every_tick
from ...models.equations import remainder
from ...problems import NonlinearProblem, Problem
from ...problems.added_states import memory_of
from ...problems.goals import vector_at
from ...problems.series import Series


@dataclass(frozen=True, eq=False)
class Sample(Immutable):
    """One transition: target = A x + w, where the target is x(tick + 1) - B u - load.

    Attributes
    ----------
    tick : int
        The tick on which the transition began.
    x : numpy.ndarray
        The state on that tick.
    target : numpy.ndarray
        What A x is to explain.
    topology : scipy.sparse.csr_array
        Ones where A was nonzero.
    load : numpy.ndarray or float
        The known load.
    u : numpy.ndarray
        The input, with an entry for each column of B.
    moved : numpy.ndarray
        x(tick + 1) - load, for an estimator that is not to be told B.
    """

    tick: int
    x: np.ndarray
    target: np.ndarray
    topology: Matrix
    load: Any = 0.0  # the known one
    u: Any = None
    moved: Any = None  # x(tick + 1) - load, for an estimator that is not to be told B


class Nominal(NamedTuple):
    """The model as it was stated before the run, for an estimator that starts from it.

    `load` is that of tick 0, as an online loop may give the `problem` other disturbances later.
    """

    problem: Problem
    steps: int | None
    load: Any

    @classmethod
    def of(cls, problem: Problem, steps: int | None) -> Nominal:
        return cls(problem, steps, vector_at(problem.forcing, 0))


@dataclass(frozen=True, eq=False)
class Samples(Immutable):
    """The latest transitions, and what is known on this tick: B, where A is nonzero, and the variances of w.

    Attributes
    ----------
    recent : tuple of Sample
        The transitions, the oldest first.
    B : numpy.ndarray or sparse array
        That of this tick.
    topology : scipy.sparse.csr_array
        Ones where A is nonzero on this tick.
    variances : numpy.ndarray
        The diagonal of W, with a tiny floor for rounding errors.
    load_scale : float
        A learnt load is in multiples of this.
    kept_from : int or None
        Transitions before this tick have been dropped.
    sizes, load_sizes : numpy.ndarray
        The typical size of each state, and of a load on it. They scale the priors.
    nominal_B : numpy.ndarray or sparse array
        The B of tick 0.
    input_labels : tuple of str
        For each column of B, its actuator's label.
    nominal : object or None
        The model to start from, as its `problem`, and the run's `steps`. It may hold functions, so no file keeps it.
    lag : int
        The transitions come so many ticks late, as the readings do.
    """

    recent: tuple[Sample, ...]
    B: Matrix
    topology: Matrix
    variances: np.ndarray
    load_scale: float = 1.0
    kept_from: int | None = None
    sizes: Any = 1.0
    load_sizes: Any = 1.0
    nominal_B: Matrix = None  # that of tick 0
    input_labels: tuple[str, ...] = ()
    nominal: Nominal | None = field(default=None, repr=False, metadata={"stored": False})
    lag: int = 0

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "nominal": None}

    def since(self, tick: int | None) -> Sequence[Sample]:
        """Return the transitions from `tick` - `lag` on, or all that are kept for None. Raise if any were dropped."""
        tick = None if tick is None else tick - self.lag
        if tick is not None and self.kept_from is not None and self.kept_from > tick:
            raise InputError(
                f"it needs the transitions from tick {tick} on, but its SampleBuffer has dropped those before "
                f"{self.kept_from}. Wire it to the buffer directly, or give the buffer a greater capacity."
            )
        return [sample for sample in self.recent if tick is None or sample.tick >= tick]


def known_of(problem: Problem, topology: Matrix) -> Samples:
    """What an estimator is told before any transition. A load may also have to hold a state away from 0."""
    load_sizes = np.sqrt(problem.variances + (problem.x0_mean**2 + vector_at(problem.reference, 0) ** 2))
    return Samples(
        (),
        problem.B.at(0),
        topology,
        # A noise-free state still has rounding errors.
        np.maximum(problem.W.diagonal(), 1e-12 * problem.variances),
        float(np.sqrt(np.mean(load_sizes**2))),
        None,
        np.sqrt(problem.variances),
        load_sizes,
        problem.B.at(0),
        tuple(str(problem.actuators.labels[each]) for each in problem.actuators.owners),
    )


def topology_of(A: Series) -> Series:
    """Return the sparsity pattern of A on each tick, as ones, so that an estimator cannot see A's values."""

    def pattern(tick: int) -> Matrix:
        return sp.csr_array(A.at_or_last(tick) != 0, dtype=float)

    return Series("topology", pattern if A.varies else pattern(0), arrays.square, index=A.position)


class SampleBuffer(Block):
    """Collects the transitions of every tick, so that an estimator that runs less often misses none.

    Its inputs are the state `x` and the applied input `u`, and its output `samples` is a `Samples`. It must run on
    every tick. A transition with a missing reading is skipped.

    Parameters
    ----------
    problem : Problem
        It gives B, W, the load and the pattern of A.
    capacity : int, default 1
        The transitions of at least so many ticks are kept, and of as many as the slowest reader needs.
    steps : int, optional
        The length of the run, if it has one.
    keep_f : bool, default False
        Whether what a nonlinear f adds to its linearisation is taken out of the transitions.

    Examples
    --------
    >>> from netloop import Problem, SampleBuffer, regulator
    >>> problem = Problem(0.9, x0=[1], W=0.01)
    >>> diagram = regulator(problem, actuators=1, estimator="least-squares", steps=5)
    >>> _ = diagram.replace("samples", SampleBuffer(problem, capacity=3))
    >>> [sample.tick for sample in diagram.run(6, log=["samples.samples"])["samples.samples"][-1].recent]
    [2, 3, 4]
    """

    pure = True
    inputs = ("x", "u")
    outputs = ("samples",)
    feedthrough = ("x",)
    _late_by = 0  # ticks, by which the inputs trail the plant

    def __init__(
        self, problem: Problem, capacity: int = 1, *, steps: int | None = None, keep_f: bool = False
    ) -> None:
        self.problem, self.steps, self._keep_f = (
            problem,
            steps,
            keep_f and isinstance(problem, NonlinearProblem),
        )
        self._guessed = memory_of(problem)  # ticks on which the past is not known yet
        self.capacity = whole_number("capacity", capacity, 1)
        self._B, self._topology = problem.B, topology_of(problem.A)
        self._load, self._known = problem.forcing, known_of(problem, None)
        self._nominal = Nominal.of(problem, steps)

    def start(self, ctx: Context) -> tuple[tuple[Sample, ...], Sample | None]:
        require_every_tick(
            ctx, "x", "a SampleBuffer must run on every tick; slow the estimator down in its place"
        )
        if (source := ctx.place.sources.get("x")) is not None and source.period != 1:
            raise InputError(
                f"{source.name!r} runs {source.rate()}, and a held state would pass for a transition. "
                "Give it period 1, and slow the estimator down in its place."
            )
        return (), None

    def output(self, ctx: Context, state: tuple[tuple[Sample, ...], Sample | None], x: Any) -> Samples:
        """The latest transitions, with the one that ends in x."""
        recent, begun = state
        x, tick = arrays.signal_vector("x", x, len(self._known.variances)), ctx.tick - self._late_by
        if begun is not None:
            ended = replace(
                begun,
                target=x + begun.target,
                moved=x - begun.load + (0.0 if begun.moved is None else begun.moved),
            )
            if not (np.isfinite(ended.x).all() and np.isfinite(ended.target).all()):
                ctx.note(
                    "a transition with a missing reading was skipped. To learn through gaps, give sensors=L"
                )
            elif ended.tick >= self._guessed:
                recent = (*recent, ended)
        readers = ctx.place.readers.get("samples", ())
        kept_from = tick - max([self.capacity, *(max(each.period, each.offset) for each in readers)])
        recent = tuple(each for each in recent if each.tick >= kept_from)
        now = {
            "B": self._B.at_or_last(ctx.tick),
            "topology": self._topology.at(ctx.tick),
            "lag": self._late_by,
        }
        ctx.work = x, replace(self._known, recent=recent, kept_from=kept_from, nominal=self._nominal, **now)
        return ctx.work[1]

    def update(self, ctx: Context, state: Any, x: Any, u: Any) -> tuple[tuple[Sample, ...], Sample | None]:
        """Begin the next transition, from x and u."""
        (x, samples), tick = ctx.work, ctx.tick - self._late_by
        if tick < 0:
            return (), None
        u, load = arrays.signal_vector("u", u, samples.B.shape[1]), vector_at(self._load, tick)
        nonlinear_part = (
            -remainder(self.problem, tick, x, u) if self._keep_f and np.isfinite(x).all() else 0.0
        )
        target = nonlinear_part - self._B.at_or_last(tick) @ u - load
        return samples.recent, Sample(tick, x, target, self._topology.at(tick), load, u, nonlinear_part)


class LateSampleBuffer(SampleBuffer):
    """Behind a sensor channel: x and u come `late_by` ticks after the plant's, once no reading is left to arrive."""

    pure = True

    def __init__(self, problem: Problem, capacity: int, late_by: int, **options: Any) -> None:
        super().__init__(problem, capacity, **options)
        self._late_by = late_by
