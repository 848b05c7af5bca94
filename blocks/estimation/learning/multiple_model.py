"""Which of a list of models is active."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from graphs.checks import finite_number, positive_number
from graphs.errors import InputError

from ... import arrays
from ...arrays import Matrix
from ...described import Described
from ...engine import Block, Context
from ...models import Model
from ...models.uncertainty import ModeUncertainty
from ...problems import Problem
from ..filters.interacting import MISFIT, InteractingFilter
from .samples import Samples


class MultipleModel(Described, Block):
    r"""Bayes' filter over a list of matrices A, between which the plant jumps as a Markov chain.

    Its input `samples` comes from a `SampleBuffer`. The outputs are the likeliest `model`, its position `mode`, and
    all the `probabilities` for the coming transition. Under output feedback, `regulator` runs it as an interacting
    multiple-model filter.

    Parameters
    ----------
    models : sequence of array_like
        Two or more n x n matrices, which are equally likely at first.
    switch_probability : float, default 0.05
        The probability, from 0 to 1, that the plant leaves its mode on a tick, for any other alike.
    noise : float, optional
        The variance of w, in place of the problem's W.

    Notes
    -----
    With :math:`y = x_{t+1} - B u_t - c` for the known load c, a transition weighs each mode's probability as

    .. math:: q_k \propto p_k \exp \left( -\frac{1}{2} \sum_i \frac{(y - A_k x_t)_i^2}{W_{ii}} \right)

    For M modes and the switch probability s, the probabilities for the next one are

    .. math:: p_k = (1 - s) q_k + s \frac{1 - q_k}{M - 1}

    Examples
    --------
    >>> from netloop import MultipleModel, Problem, regulator
    >>> problem = Problem(lambda tick: [[0.5 if tick < 2 else 1.5]], x0=[50], R=100, W=1e-4)
    >>> diagram = regulator(problem, actuators=1, estimator=MultipleModel([[[0.5]], [[1.5]]]), steps=4)
    >>> diagram.run(5)["estimator.mode"].tolist()
    [0, 0, 0, 1, 1]
    """

    inputs = ("samples",)
    outputs = ("model", "mode", "probabilities")

    def __init__(
        self, models: Sequence[Any], *, switch_probability: float = 0.05, noise: float | None = None
    ) -> None:
        self.models = tuple(arrays.square(f"models[{k}]", each) for k, each in enumerate(models))
        if len(self.models) < 2:
            raise InputError("models must list at least two matrices.")
        self.switch_probability = finite_number("switch_probability", switch_probability, 0, 1)
        self.noise = None if noise is None else positive_number("noise", noise)

    def check(self, n: int) -> None:
        """Refuse a network of n states, before the run, unless every model is n x n."""
        for k, each in enumerate(self.models):
            arrays.matrix(f"models[{k}]", each, n, n)

    def as_filter(self, problem: Problem, steps: int | None) -> Block:
        """The filter in which it tells the modes apart under output feedback."""
        return InteractingFilter(problem, self)

    def at_first(self) -> np.ndarray:
        """The modes' probabilities before any data."""
        return np.full(len(self.models), 1 / len(self.models))

    def weighed(self, probabilities: np.ndarray, misfits: np.ndarray) -> np.ndarray:
        """Bayes' rule, where a misfit is -2 times a log-likelihood."""
        logs = np.log(np.maximum(probabilities, 1e-300)) - (misfits - misfits.min()) / 2
        weights = np.exp(logs - logs.max())
        return weights / weights.sum()

    def switched(self, probabilities: np.ndarray) -> np.ndarray:
        """The probabilities a tick later."""
        leave = self.switch_probability
        return (1 - leave) * probabilities + leave * (1 - probabilities) / (len(self.models) - 1)

    def likeliest(self, probabilities: np.ndarray, B: Matrix) -> tuple[Model, int, np.ndarray]:
        """The block's outputs."""
        mode = int(probabilities.argmax())
        return Model(self.models[mode], B, ModeUncertainty(self.models, probabilities)), mode, probabilities

    def start(self, ctx: Context) -> tuple[np.ndarray, int | None]:
        return self.at_first(), None

    def output(
        self, ctx: Context, state: tuple[np.ndarray, int | None], samples: Samples
    ) -> tuple[Model, int, np.ndarray]:
        """The likeliest model, its position, and all the probabilities, after the new samples."""
        (probabilities, next_tick), variances = state, self.noise or samples.variances
        for sample in samples.since(next_tick):
            misfits = np.array([((sample.target - A @ sample.x) ** 2 / variances).sum() for A in self.models])
            if misfits.min() > MISFIT * len(sample.x):
                ctx.note("none of the models explains the data")
            probabilities = self.switched(self.weighed(probabilities, misfits))
        ctx.work = probabilities, ctx.tick
        return self.likeliest(probabilities, samples.B)

    def update(self, ctx: Context, state: Any, samples: Samples) -> tuple[np.ndarray, int]:
        """Keep the probabilities."""
        return ctx.work
