"""Which of a list of models is active."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from graphs.checks import finite_number, positive_number
from graphs.errors import InputError

from ... import arrays
from ...described import Described
from ...engine import Block, Context
from ...models import Model
from ...models.uncertainty import ModeUncertainty
from .samples import Samples

_MISFIT = 50.0  # mean squared error, in variances, at which a model is plainly wrong


class MultipleModel(Described, Block):
    """Bayes' filter over a list of matrices A, between which the plant jumps as a Markov chain.

    On each tick it leaves its mode with `switch_probability`, for any other alike. The outputs are the
    likeliest `model`, its position `mode`, and all the `probabilities` for the coming transition.
    `noise` is the variance of w, in place of the problem's W.
    """

    inputs = ("samples",)
    outputs = ("model", "mode", "probabilities")

    def __init__(
        self, models: Sequence[Any], *, switch_probability: float = 0.05, noise: float | None = None
    ) -> None:
        self._models = tuple(arrays.square(f"models[{k}]", each) for k, each in enumerate(models))
        if len(self._models) < 2:
            raise InputError("models must list at least two matrices.")
        self.switch_probability = finite_number("switch_probability", switch_probability, 0, 1)
        self.noise = None if noise is None else positive_number("noise", noise)

    def check(self, n: int) -> None:
        for k, each in enumerate(self._models):
            arrays.matrix(f"models[{k}]", each, n, n)

    def start(self, ctx: Context) -> tuple[np.ndarray, int | None]:
        return np.full(len(self._models), 1 / len(self._models)), None

    def output(
        self, ctx: Context, state: tuple[np.ndarray, int | None], samples: Samples
    ) -> tuple[Model, int, np.ndarray]:
        (probabilities, next_tick), leave = state, self.switch_probability
        variances = self.noise or samples.variances
        for sample in samples.since(next_tick):
            misfits = np.array(
                [((sample.target - A @ sample.x) ** 2 / variances).sum() for A in self._models]
            )
            if misfits.min() > _MISFIT * len(sample.x):
                ctx.note("none of the models explains the data")
            logs = np.log(np.maximum(probabilities, 1e-300)) - (misfits - misfits.min()) / 2
            probabilities = np.exp(logs - logs.max())
            probabilities /= probabilities.sum()
            probabilities = (1 - leave) * probabilities + leave * (1 - probabilities) / (len(logs) - 1)
        ctx.work, mode = (probabilities, ctx.tick), int(probabilities.argmax())
        return (
            Model(self._models[mode], samples.B, ModeUncertainty(self._models, probabilities)),
            mode,
            probabilities,
        )

    def update(self, ctx: Context, state: Any, samples: Samples) -> tuple[np.ndarray, int]:
        return ctx.work
