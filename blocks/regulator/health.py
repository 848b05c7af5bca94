"""The block that monitors a running loop and reports faults early. The statistical tests are in `symptoms`."""

from __future__ import annotations

from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np

from ..engine import Block, Context, Immutable
from ..inner_loop import Estimate, Measurement
from ..models import Model
from ..models.equations import next_state, noise_free_readings
from ..problems import Problem
from ..problems.goals import limits_at, vector_at
from . import symptoms
from .symptoms import DOUBLINGS, GROSS, GROSS_TICKS, REGRESSORS, WINDOW, Window

OFF_SET_POINT = "has settled off its set point"
_MOST_WATCHED = 1000  # readings, evenly spread. The test for divergence uses all readings
_ROUNDING = 1e-9
_LASTING = 2  # windows


@dataclass(frozen=True, eq=False)
class Watch(Immutable):
    """The state of `Health`. `scores`, `squares`, `stays` and `doubled` are the statistics of the tests in `symptoms`.

    `record` is the largest offset from the set point at the time that it last doubled, and `peak` is the highest cost
    of the offsets so far. `pinned` counts the consecutive windows that each input has spent at a limit. `blamed` maps
    each kind of note to the reading that it names.

    `rows` has the data of the present window. `used` and `saturated` count the ticks of that window on which each input
    was nonzero, and at a limit. `foreseen` has this tick's predicted readings, and a `Window`'s last three fields.

    `gross` has the rows since the prediction errors were last consistent with the stated noise. `largest` has each
    reading's largest recent error. After a suspected outlier, `doubted` has that reading's index, and the prediction
    made without it.
    """

    scores: np.ndarray
    squares: np.ndarray
    stays: np.ndarray
    doubled: tuple[int, ...] = ()
    record: float = 0.0
    peak: float = 0.0
    pinned: Any = 0
    blamed: dict[str, int] = field(default_factory=dict)
    rows: tuple[np.ndarray, ...] = ()
    used: Any = 0
    saturated: Any = 0
    foreseen: np.ndarray | None = None
    gross: tuple[np.ndarray, ...] = ()
    largest: Any = 0.0
    doubted: tuple[int, np.ndarray] | None = None

    def but(self, **changes: Any) -> Watch:
        """As `dataclasses.replace`, at a fraction of its cost."""
        vars(changed := object.__new__(Watch)).update(vars(self), **changes)
        return changed


class Health(Block):
    """Notes a plant that is not its model, runs away, settles off its set point, or ignores a saturated input.

    Under state feedback it also notes a reading that the next one shows to have been false.

    It knows only what the controller knows, and has no effect on the run. The input `estimate` comes from the filter,
    and `model` from an estimator. `adapts` says whether that estimator is `Adaptive`, and `keeps_f` whether it corrects
    a nonlinear f. `stated` says whether the problem was given as a model. If `regulates` is False, the state has no set
    point, and the tests of its offset are skipped.
    """

    pure = True
    inputs = ("readings", "estimate", "model", "u")
    outputs = ()
    feedthrough = ("readings", "model")
    defaults = MappingProxyType(dict.fromkeys(inputs))

    def __init__(
        self, problem: Problem, *, filtered: bool, regulates: bool, adapts: bool, keeps_f: bool, stated: bool
    ) -> None:
        self.problem, self._filtered, self._regulates = problem, filtered, regulates
        self._adapts, self._keeps_f, self._stated = adapts, keeps_f, stated
        sizes, self._noise = np.sqrt(problem.variances), np.sqrt(problem.W.diagonal())
        weights, units = problem.Q.at(0).diagonal(), problem.units + 0 * sizes
        if filtered:
            C = abs(problem.C)
            weights, units = C @ (weights * units**2) / np.maximum(C @ units, 1e-100) ** 2, C @ units
            sizes, self._noise = C @ sizes, C @ self._noise + np.sqrt(problem.V.diagonal())
        count = len(sizes) if filtered else problem.shown
        self._watched = watched = slice(None, count, -(-count // _MOST_WATCHED))
        self._sizes, self._weights = sizes[watched], np.maximum(weights[watched], 0)
        self._units = np.where((units > 0) & (np.arange(len(units)) < count), units, np.inf)
        self._gross = GROSS * np.maximum(self._noise, 1e3 * _ROUNDING * sizes)[:count][watched]
        self._names = range(count)[watched]

    def caption(self) -> str:
        return "notes on the loop"

    def start(self, ctx: Context) -> Watch:
        count = len(self._sizes)
        return Watch(
            np.zeros((count, REGRESSORS)), np.zeros((count, REGRESSORS, REGRESSORS)), np.zeros((4, count))
        )

    def output(self, ctx: Context, watch: Watch, readings: Any, model: Any) -> tuple[()]:
        if not ctx.tick and self._stated and isinstance(model, Model):
            self._note_discarded(ctx, model)
        ctx.work = watch, (y := self._read(ctx, readings)), None
        if y is None:
            return ()
        goal, watched = self._goal(ctx), self._watched
        offset = y - goal
        if self._regulates:
            watch = self._check_divergence(ctx, watch, offset)
        if (foreseen := watch.foreseen) is not None:
            row = np.array([offset[watched], y[watched], *foreseen])
            watch = watch.but(rows=(*watch.rows, row))
            if (np.abs(row[1] - row[2]) > self._gross).any():
                watch = self._check_gross_error(ctx, watch, row, isinstance(model, Model))
            elif watch.gross:
                watch = watch.but(gross=(), doubted=None)
        ctx.work = (watch if len(watch.rows) < WINDOW else self._review_window(ctx, watch)), y, goal
        return ()

    def update(self, ctx: Context, _: Watch, readings: Any, estimate: Any, model: Any, u: Any) -> Watch:
        (watch, y, goal), problem, tick = ctx.work, self.problem, ctx.tick
        x = estimate.mean if isinstance(estimate, Estimate) else None if self._filtered else y
        # An edited diagram may carry anything, and the loop's own blocks say what is wrong with that.
        usable = y is not None and (u := np.asarray(u)).shape == problem.B.shape[1:] and ctx.period == 1
        if not usable or x is None or x.shape != (problem.n,) or not np.isfinite(x @ x + u @ u):
            return watch.but(foreseen=None, gross=(), doubted=None)
        if watch.doubted is not None:
            reading, instead = watch.doubted[0], x.copy()
            instead[self._names[reading]] = watch.gross[-1][2, reading]
            expected = next_state(problem, model, tick, instead, u, self._keeps_f)[self._watched]
            watch = watch.but(doubted=(reading, expected))
        later = next_state(problem, model, tick, x, u, self._keeps_f)
        effect = (model.B if isinstance(model, Model) else problem.B.at_or_last(tick)) @ u
        now, later = (
            (self._predicted_readings(tick, x), self._predicted_readings(tick + 1, later))
            if self._filtered
            else (x, later)
        )
        effect, watched = problem.C @ effect if self._filtered else effect, self._watched
        foreseen = np.array([later[watched], (now - goal)[watched], (later - now)[watched], effect[watched]])
        if problem.input_limits is None:
            return watch.but(foreseen=foreseen)
        limits = limits_at(problem.input_limits, tick)
        used, near = np.not_equal(u, 0), _ROUNDING * np.abs(u)
        saturated = used & ((u <= limits[0] + near) | (u >= limits[1] - near))
        return watch.but(foreseen=foreseen, used=watch.used + used, saturated=watch.saturated + saturated)

    def _read(self, ctx: Context, readings: Any) -> np.ndarray | None:
        """Every candidate's reading, with NaN where there is none. None if the signal is not such readings."""
        if not ctx.is_fresh("readings") or isinstance(readings, Measurement) != self._filtered:
            return None
        try:
            if not self._filtered:
                y = readings if type(readings) is np.ndarray else np.ma.filled(readings, np.nan)
                return np.asarray(y, dtype=float).reshape(self._units.shape)
            y = np.full(self._units.shape, np.nan)
            y[readings.rows] = np.ma.filled(readings.values, np.nan)
        except (TypeError, ValueError, IndexError):
            return None
        return y

    def _goal(self, ctx: Context) -> np.ndarray:
        reference = self.problem.reference
        if "goal" not in ctx.cache or (reference is not None and reference.varies):
            ctx.cache["goal"] = self._predicted_readings(
                ctx.tick, np.zeros(self.problem.n) + vector_at(reference, ctx.tick)
            )
        return ctx.cache["goal"]

    def _predicted_readings(self, tick: int, x: np.ndarray) -> np.ndarray:
        return noise_free_readings(self.problem, tick, x) if self._filtered else x

    def _note_discarded(self, ctx: Context, first: Model) -> None:
        """Write a note if the estimator's `first` model ignores the A or the load that the user stated."""
        problem = self.problem
        parts = ["A"] * bool(abs(problem.A.at(0)).sum() and not abs(first.A).sum())
        parts += ["load"] * bool(
            first.load is not None and np.any(vector_at(problem.forcing, 0)) > first.load.any()
        )
        if parts:
            ctx.note(
                f"this estimator sets the model's {' and '.join(parts)} aside, and starts from 0. "
                "To start from the model, use the estimator 'adaptive'"
            )

    def _check_divergence(self, ctx: Context, watch: Watch, offset: np.ndarray) -> Watch:
        """Record when the largest offset doubles, and write a note if it is growing exponentially."""
        sizes = np.abs(offset) / self._units
        if not (size := float(np.fmax.reduce(sizes))) > 2 * watch.record:
            return watch
        times = 1 + (size > 4 * watch.record > 0)  # a single jump is no trend, however large
        if symptoms.is_running_away(doubled := watch.doubled[-DOUBLINGS:] + (ctx.tick,) * times):
            watch = _with_blamed_reading(watch, "growth", sizes, sizes > size / 1000)
            limits = "widen the input limits, " * (self.problem.input_limits is not None)
            learn = "" if self._adapts else ", or learn the plant with the estimator 'adaptive'"
            ctx.note(
                f"the loop is running away, as {self._name(watch.blamed['growth'])} shows. Make the plant safe. "
                f"Then check the signs of the inputs, {limits}allow more actuators{learn}"
            )
        return watch.but(doubled=doubled, record=max(size, (self._noise / self._units).max()))

    def _check_gross_error(self, ctx: Context, watch: Watch, row: np.ndarray, learns: bool) -> Watch:
        """Test a prediction error far beyond the stated noise for a false reading or a wrong model.

        Such errors are evidence enough without waiting for a full window.
        """
        y, predicted = row[1:3]
        errors, gross, doubted = np.abs(y - predicted), (*watch.gross, row), None
        if watch.doubted is not None:
            reading, expected = watch.doubted
            if GROSS * abs(y[reading] - expected[reading]) < errors[reading]:
                ctx.note(
                    f"a reading of {self._name(self._names[reading])} was false, as the next one shows, and the "
                    "controller acted on it. Give V and sensors=, so that a filter leaves such readings out"
                )
        surprises = np.nan_to_num(errors / np.maximum(self._gross, GROSS * watch.largest))
        if not self._filtered and ctx.tick >= GROSS_TICKS // 2 and surprises.max() > 1:
            doubted = int(surprises.argmax()), predicted
        if len(gross) % GROSS_TICKS == 0:
            with np.errstate(all="ignore"):
                offset, y, predicted, *others = np.array(gross).swapaxes(0, 1)
                is_gross = np.isfinite(y * y + predicted**2).all(axis=0) & (errors > self._gross)
                window = Window(offset, np.where(is_gross, y - predicted, 0.0), *others)
                if (reading_at_fault := symptoms.gross_misfit(window, learns)) is not None:
                    watch = watch.but(blamed={"misfit": reading_at_fault, **watch.blamed})
                    self._note_misfit(ctx, watch)
        kept = gross if len(gross) <= WINDOW else gross[-1:]
        return watch.but(gross=kept, largest=np.fmax(watch.largest, errors), doubted=doubted)

    def _note_misfit(self, ctx: Context, watch: Watch) -> None:
        ctx.note(
            f"the plant is not its model: the errors in predicting {self._name(self._names[watch.blamed['misfit']])} "
            f"do not look like noise. {self._remedy()}"
        )

    def _review_window(self, ctx: Context, watch: Watch) -> Watch:
        """Run the tests on a full window, write their notes, and return the state for the next window."""
        problem, names = self.problem, self._names
        with np.errstate(all="ignore"):  # `_check_divergence` has reported any approach to an overflow
            offset, y, predicted, *others = np.array(watch.rows).swapaxes(0, 1)
            if self._adapts:  # the estimator names a stuck reading, and does without it
                offset, y = np.where(np.fmax.reduce(y) == np.fmin.reduce(y), np.nan, [offset, y])
            error = y - predicted
            error[np.abs(error) <= _ROUNDING * (np.abs(y) + self._sizes)] = 0.0
            window = Window(offset, error, *others)
            sums = symptoms.with_evidence(watch.scores, watch.squares, window)
            scores, squares = (np.nan_to_num(each, posinf=0, neginf=0) for each in sums)
            misfit, biased = symptoms.misfit(scores, squares), symptoms.is_biased(window)
            stays = symptoms.stays_after(watch.stays, window)
            peak = max(watch.peak, np.nansum(self._weights * offset**2, axis=1).max())
            costs, has_goal = (
                self._weights * stays[0] ** 2,
                not (problem.reference is None and problem.forcing is None),
            )
            # A small offset that the model predicts is just the optimal trade-off with the cost of the inputs.
            foreseen = has_goal & symptoms.foresees_no_approach(stays) & (costs > 1e-2 * peak)
        lasting = self._regulates & (stays[1] >= _LASTING) & (foreseen | (biased & (costs > 1e-4 * peak)))
        pinned = (watch.pinned + 1) * ((watch.saturated == watch.used) & (watch.used >= WINDOW // 4))
        if misfit.max() > 1:
            watch = _with_blamed_reading(watch, "misfit", misfit, misfit > 0.5)
            self._note_misfit(ctx, watch)
        if lasting.any():
            watch = _with_blamed_reading(
                watch, "offset", costs * lasting, lasting & (4 * costs >= costs[lasting].max())
            )
            worst = watch.blamed["offset"]
            remedy = "Widen any input limits, add actuators that reach it, or lower R"
            ctx.note(
                f"{self._name(names[worst])} {OFF_SET_POINT}. {self._remedy() if biased[worst] else remedy}"
            )
        if lasting.any() or (biased & (misfit > 1)).any():
            for owner in np.unique(problem.actuators.owners[np.flatnonzero(pinned >= _LASTING)])[:3]:
                ctx.note(
                    f"actuator {problem.actuators.labels[owner]} has sat on its limit without the effect that is "
                    "needed. Check that it works and has the right sign, or widen its limits"
                )
        watch = watch.but(scores=scores, squares=squares, stays=stays, peak=peak, pinned=pinned)
        return watch.but(rows=(), used=0, saturated=0, largest=watch.largest / 2)

    def _remedy(self) -> str:
        if not self._adapts:
            return "Learn the difference with the estimator 'adaptive', or fit the model again"
        noisy = "" if self._filtered else ", or give V and sensors= if the readings are noisy"
        return f"If that lasts, give the model the states that it lacks, lift any restriction on 'adaptive'{noisy}"

    def _name(self, reading: int) -> str:
        sensors = self.problem.sensors
        if self._filtered:
            return f"sensor {sensors.labels[sensors.owners[reading]]}"
        return f"state {self.problem._state_name(reading)}"


def _with_blamed_reading(watch: Watch, kind: str, scores: np.ndarray, showing: np.ndarray) -> Watch:
    """Choose the reading that a `kind` of note names: the one with the highest score.

    The previous choice stays while it is still `showing` the symptom, so that one fault gives one note.
    """
    if kind in watch.blamed and showing[watch.blamed[kind]]:
        return watch
    return watch.but(blamed={**watch.blamed, kind: int(np.nanargmax(scores))})
