"""Any filter, behind a link: a reading counts for the tick on which it was taken, whenever it arrives.

The filter's state is kept for each tick of the longest delay. When a late reading comes, the filter runs again from
that tick to the present, which gives the same estimate as if all the readings so far had come on time.
See L. Schenato, IEEE TAC 53(5), 2008.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import dense
from ...communication.readings import Packets, all_rows
from ...communication.statistics import LinkStatistics
from ...engine import Block, Context, Immutable
from ...inner_loop import Estimate, Measurement
from ...inner_loop.timing import require_every_tick
from ...models.equations import noise_free_readings
from ...numerics.linalg.units import scaled
from ...problems import NonlinearProblem, Problem
from .intervals import equivalent_readings
from .kalman import reading_variances
from .predictor import StatePredictor

_NO_READINGS = Measurement(np.zeros(0, dtype=int), np.zeros(0))
TOO_OLD = (
    "a reading was older than the channel's longest delay, or than the loop, and was skipped. "
    "Give sensor_channel=Channel(delay=(least, most))"
)


@dataclass(frozen=True, eq=False)
class Moment(Immutable):
    """The record of one tick for which a reading may still arrive.

    `before` is the filter's state at the start of the tick. `asked` marks the rows that were read. `values` has the
    readings that have arrived, and NaN elsewhere. `last` has each row's latest value before this tick, and `inputs` has
    the block's other inputs.
    """

    before: Any
    asked: np.ndarray
    values: np.ndarray
    last: np.ndarray
    inputs: tuple[Any, ...] = ()


# The records of the last ticks, and the fields `before` and `last` of the next one.
_State = tuple[tuple[Moment, ...], Any, np.ndarray]


class Timestamped(Block):
    """The filter `inner`, whose `measurement` comes as `Packets` over the `link`.

    The input `input_variances` says how uncertain u is, where commands are not acknowledged. The further outputs are:

    - `settled`, behind a predictor: the state of the longest delay ago, with NaN where no reading has come.
    - `read`: what the newly arrived readings say of the present.
    - `expected`: the posterior with the covariance that it will have once the readings on their way are in, if it
      `anticipates`. A designer would otherwise ask for them again.
    """

    pure = True
    feedthrough = ("measurement",)
    may_be_nan = ("settled",)  # it marks the readings that never came

    def __init__(
        self, inner: Block, problem: Problem, link: LinkStatistics, anticipates: bool = False
    ) -> None:
        self.inner, self.problem, self.link = inner, problem, link
        self.inputs, self.outputs = (
            (*inner.inputs, "input_variances"),
            (*inner.outputs, "settled", "read", "expected"),
        )
        self.defaults = {**inner.defaults, "input_variances": None}
        self._anticipates, owners = anticipates and link.longest_delay > 0, link.devices.owners
        self._most, self._loss = link.most[owners], link.loss[owners]
        self._rounding = np.zeros(len(owners)) if link.step is None else link.step / 2
        # If a loss goes unnoticed, the two ends may differ on the last value, and then silence says nothing.
        self._threshold = (
            None if link.threshold is None else link.threshold * (link.acknowledged | (self._loss == 0))
        )

    def caption(self) -> str:
        return f"{self.inner.caption()},\nby time stamps"

    def start(self, ctx: Context) -> _State:
        require_every_tick(ctx, "measurement", "a filter must run on every tick")
        return (), self.inner.start(ctx), np.full(self.link.devices.channel_count, np.nan)

    def output(self, ctx: Context, state: _State, packets: Packets | Measurement) -> tuple[Any, ...]:
        if not isinstance(packets, Packets):
            values, asked = all_rows(packets, len(self._most))
            packets = Packets(np.arange(len(values)), values, np.zeros(len(values), dtype=int), asked)
        earlier, before, last = state
        window, first = self._insert_readings(
            ctx, [*earlier, Moment(before, packets.asked, np.nan * last, last)], packets
        )
        passes = self._replayed(ctx, window, first)
        outputs = dict(zip(self.inner.outputs, passes[-1][2], strict=True))
        if "reopened" in outputs:
            place = list(outputs).index("reopened")
            outputs["reopened"] = any(each[2][place] for each in passes)
        expected = posterior = outputs["posterior"]
        if self._anticipates:
            later = self._replayed(ctx, list(window), 0, anticipating=True)[-1][2][1]
            expected = replace(later, mean=posterior.mean)
        settled = passes[0][2][2].copy() if isinstance(self.inner, StatePredictor) else np.zeros(len(last))
        settled[np.flatnonzero(np.isnan(window[0].values))] = np.nan
        ctx.work = window, *passes[-1][:2]
        return *outputs.values(), settled, self._read(ctx.tick, packets, window[-1], posterior), expected

    def update(self, ctx: Context, state: _State, packets: Any, *inputs: Any) -> _State:
        (*earlier, now), inner_ctx, measurement = ctx.work
        now = replace(now, inputs=inputs)
        kept = (*earlier, now)[-self.link.longest_delay :] if self.link.longest_delay else ()
        return kept, self._advanced(inner_ctx, now, measurement), _latest(now)

    def _insert_readings(
        self, ctx: Context, window: list[Moment], packets: Packets
    ) -> tuple[list[Moment], int]:
        """File each reading under its own tick. Return the window, and the index from which to filter again."""
        real = np.isfinite(packets.values)
        for age in np.unique(packets.ages[real]).tolist():
            if age >= len(window):
                ctx.note(TOO_OLD)
                continue
            moment = window[-1 - age]
            own = real & (packets.ages == age) & moment.asked[packets.rows]
            values = moment.values.copy()
            values[packets.rows[own]] = packets.values[own]
            window[-1 - age] = replace(moment, values=values)
        # The predictor's settled state, and the meaning of a silence, change with time alone.
        always = self._threshold is not None or isinstance(self.inner, StatePredictor)
        return window, 0 if always else max(len(window) - 1 - packets.ages[real].max(initial=0), 0)

    def _replayed(
        self, ctx: Context, window: list[Moment], first: int, anticipating: bool = False
    ) -> list[tuple[Context, Measurement, Any]]:
        """Run the filter from index `first` to the present, and update the window in place.

        Returns the context, the measurement and the filter's outputs for each of those ticks.
        """
        passes = []
        for place in range(first, len(window)):
            moment, age = window[place], len(window) - 1 - place
            inner_ctx = ctx._back_on(ctx.tick - age, quiet=anticipating)
            measurement = self._evidence(inner_ctx, moment, age, anticipating)
            passes.append((inner_ctx, measurement, self.inner.output(inner_ctx, moment.before, measurement)))
            if age:
                later = self._advanced(inner_ctx, moment, measurement)
                window[place + 1] = replace(window[place + 1], before=later, last=_latest(moment))
        return passes

    def _advanced(self, ctx: Context, moment: Moment, measurement: Measurement) -> Any:
        """Make the inner filter's time update, and inflate its covariance by the uncertainty of the applied input."""
        *inputs, variances = moment.inputs
        later = self.inner.update(ctx, moment.before, measurement, *inputs)
        if variances is None or not variances.any():
            return later
        uncertain = np.flatnonzero(variances)
        root = scaled(self.problem.B.at_or_last(ctx.tick)[:, uncertain], 1.0, np.sqrt(variances[uncertain]))
        return self.inner._widened(later, dense(root))  # type: ignore[attr-defined]

    def _evidence(self, ctx: Context, moment: Moment, age: int, anticipating: bool) -> Measurement:
        """Express all that is known of one tick's readings as ordinary readings with extra noise.

        This covers quantised values, silence under a trigger and, if `anticipating`, readings that are still under way.
        """
        devices, has_come = self.link.devices, np.isfinite(moment.values)
        centres, widths, p_outside = moment.values, self._rounding * has_come, np.zeros(len(has_come))
        unheard = moment.asked & (devices.totals(has_come) == 0)[devices.owners]
        if self._threshold is not None:
            silent = unheard & (age >= self._most) & np.isfinite(moment.last) & (self._threshold > 0)
            centres, widths = (
                np.where(silent, moment.last, centres),
                np.where(silent, self._threshold, widths),
            )
            p_outside = self._loss * silent
        awaited = np.flatnonzero(unheard & (age < self._most) & anticipating)
        if not (widths.any() or len(awaited)):
            return Measurement(np.flatnonzero(has_come), centres[has_come])

        prior = self.inner.output(ctx._back_on(ctx.tick, quiet=True), moment.before, _NO_READINGS)[0]
        (means, variances), rough = self._reading_moments(ctx.tick, prior), np.flatnonzero(widths)
        values, noise = centres.copy(), np.zeros(len(centres))
        parts = (each[rough] for each in (means, variances, centres, widths, p_outside))
        values[rough], noise[rough] = equivalent_readings(*parts)
        # A reading that comes with the chance c removes as much variance as a sure one with this much more noise.
        coming = ((1 - self.link.loss) * (1 - self.link.arrives_within(age)))[devices.owners][awaited]
        with np.errstate(divide="ignore", invalid="ignore"):
            values[awaited], noise[awaited] = (
                means[awaited],
                variances[awaited] * self._loss[awaited] / coming,
            )
        rows = np.flatnonzero(np.isfinite(values) & np.isfinite(noise))
        return Measurement(rows, values[rows], variances=noise[rows])

    def _reading_moments(self, tick: int, belief: Any) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of every row's reading."""
        problem, x = self.problem, belief.mean
        if isinstance(self.inner, StatePredictor):
            return x[: problem.shown], belief.independent[: problem.shown]
        C = problem.output_derivative(tick, x) if isinstance(problem, NonlinearProblem) else problem.C
        return self._predicted_readings(tick, x), reading_variances(belief, C) + problem.V.diagonal()

    def _predicted_readings(self, tick: int, x: np.ndarray) -> np.ndarray:
        return x if isinstance(self.inner, StatePredictor) else noise_free_readings(self.problem, tick, x)

    def _read(self, tick: int, packets: Packets, now: Moment, posterior: Estimate) -> Measurement:
        rows = np.unique(packets.rows[np.isfinite(packets.values)])
        is_plain = np.isfinite(now.values[rows]) & (self._rounding[rows] == 0) & (self._threshold is None)
        if is_plain.all():
            return Measurement(rows, now.values[rows])
        return Measurement(
            rows, np.where(is_plain, now.values[rows], self._predicted_readings(tick, posterior.mean)[rows])
        )


def _latest(moment: Moment) -> np.ndarray:
    return np.where(np.isfinite(moment.values), moment.values, moment.last)
