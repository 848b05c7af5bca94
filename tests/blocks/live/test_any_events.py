"""A live loop with any mix of options, through any sequence of events.

Three loops get the same events: an unbroken one, one that is saved and resumed, and one in other units.
`python tests/blocks/live/test_any_events.py FIRST STOP` runs further seeds, and prints those that fail.
"""

import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from blocks import POLICIES, InputError, Limits, NonlinearProblem, Problem, online

TICKS = 12
LIKELY = ["lookahead"] * 6 + ["one-step", "best-fixed"] * 2 + list(POLICIES)


def drawn(seed):
    """A small plant, its options in plain units, and the other units."""
    rng = np.random.default_rng(seed)
    n, m, p = (int(rng.integers(*each)) for each in ((1, 4), (2, 5), (2, 4)))

    def often(share):
        return rng.random() < share

    A = rng.standard_normal((n, n))
    A *= rng.uniform(0.5, 1.1) / np.abs(np.linalg.eigvals(A)).max()
    if often(0.15):  # finely sampled
        A = 0.98 * np.eye(n) + 0.03 * A
    case = SimpleNamespace(A=A, B=rng.standard_normal((n, m)), C=rng.standard_normal((p, n)), rng=rng)
    case.nonlinear, case.groups = (
        often(0.15),
        [[0, 1], *([k] for k in range(2, m))] if m > 2 and often(0.2) else None,
    )
    width, step = rng.uniform(0.5, 1.5, m), rng.uniform(0.2, 0.6, m)
    least_power = (0.5 * step, 0.5 * step if often(0.4) else width)
    offered = {
        "input_limits": (0.45, least_power if often(0.35) else (-width, width)),
        "rate_limits": (0.3, (-step, step)),
        "rate_cost": (0.1, step),
        "delay": (0.12, rng.integers(0, 3, m - (case.groups is not None))),
        "idle": (0.1, "hold"),
        "state_limits": (0.25 * (not case.nonlinear), np.outer([-1, 1], rng.uniform(0.7, 2.5, n))),
        "reference": (0.3, rng.standard_normal(n)),
        "load": (0.2, 0.3 * rng.standard_normal(n)),
        "Bd": (0.15 * (not case.nonlinear), rng.standard_normal((n, 1))),
    }
    case.features = {name: value for name, (share, value) in offered.items() if often(share)}
    case.weights = rng.uniform(0.5, 2, n), rng.uniform(0.05, 1, m)

    def limits(count):
        most, order = int(rng.integers(1, count + 1)), rng.permutation(count).tolist()
        offered = {
            "dwell": (0.3, int(rng.integers(2, 5))),
            "max_changes": (0.2, int(rng.integers(2))),
            "switching_cost": (0.15, 0.2),
            "running_cost": (0.15, 0.05),
            "required": (0.3, order[: int(rng.integers(1, most + 1))]),
            "forbidden": (0.15 * (most < count), order[-1:]),
        }
        rules = {name: value for name, (share, value) in offered.items() if often(share)}
        return Limits(int(rng.integers(most + 1)) if often(0.35) else most, most, **rules)

    offered = {
        "sensors": (0.3, limits(p)),
        "estimator": (0.3, str(rng.choice(["adaptive", "load", "actuators", "structured", "least-squares"]))),
        "steps": (0.4, TICKS + int(rng.integers(20))),
        "architecture_period": (0.2, int(rng.integers(2, 4))),
        "gain_period": (0.2, int(rng.integers(2, 4))),
        "preview": (0.15, True),
        "solver": (0.1, "sparse"),
    }
    case.options = {name: value for name, (share, value) in offered.items() if often(share)}
    case.options |= {"policy": str(rng.choice(LIKELY)), "actuators": limits(len(case.groups or range(m)))}
    if "estimator" in case.options and often(0.3):
        case.options["estimation_period"] = 3
    case.filtered = "sensors" in case.options
    case.plain, case.other = (
        [np.ones(each) for each in (n, m, p)],
        [10 ** rng.uniform(-3, 3, each) for each in (n, m, p)],
    )
    return case


def loop_of(case, units, **more):
    """The loop whose states, inputs and readings are those multiples of the plain ones."""
    x, u, y = units
    factors = {
        "input_limits": u,
        "rate_limits": u,
        "rate_cost": u**-2,
        "state_limits": x,
        "reference": x,
        "load": x,
        "Bd": x[:, None],
    }
    options = {
        name: np.multiply(value, factors[name]) if name in factors else value
        for name, value in case.features.items()
    }
    options |= {"Q": case.weights[0] / x**2, "R": case.weights[1] / u**2, "W": 0.01 * x**2, "X0": x**2}
    options["actuator_columns"] = case.groups
    A, B, C = case.A * np.outer(x, 1 / x), case.B * np.outer(x, 1 / u), case.C * np.outer(y, 1 / x)
    if case.filtered:
        options["V"] = 0.01 * y**2
    if case.nonlinear:
        bent = {"h": lambda state, v, theta: C @ state + v} if case.filtered else {}
        problem = NonlinearProblem(
            lambda state, inputs, w, theta: A @ (0.7 * state + 0.3 * x * np.sin(state / x)) + B @ inputs + w,
            states=len(A),
            inputs=len(u),
            **bent,
            **options,
        )
    else:
        problem = Problem(A, B, **({"C": C} if case.filtered else {}), **options)
    return online(problem, **case.options, **more)


class Watch:
    """Checks that the limits on the actuators hold, unless one that ranks higher stands in their way."""

    def __init__(self, case):
        self.case, self.limits, m = case, case.options["actuators"], case.B.shape[1]
        self.columns = case.groups or [[k] for k in range(m)]
        self.since, self.last, self.waited, self.overridden = {}, np.zeros(m), 0, False

    def check(self, decision, failed):
        limits, features, tick, u = self.limits, self.case.features, decision.tick, decision.u
        active, available = (
            set(decision.actuators),
            set(range(len(self.columns))) - failed - set(limits.forbidden),
        )
        on = np.isin(np.arange(len(u)), [column for each in active for column in self.columns[each]])
        low, high = features.get("input_limits", (-np.inf * ~(0 * on).astype(bool), np.inf))
        holds, (down, up) = "idle" in features, features.get("rate_limits", (-np.inf, np.inf))
        assert np.isfinite(u).all() and active <= available
        assert ((low <= u) & (u <= high))[on].all()
        assert np.array_equal(
            u[~on], np.clip(holds * self.last, np.minimum(low, 0), np.maximum(high, 0))[~on]
        )
        if self.case.options["policy"] != "all":
            ramping = {
                each
                for each in available
                if not holds
                and ((-self.last < down - 1e-9) | (-self.last > up + 1e-9))[self.columns[each]].any()
            }
            dwelling = {each for each in available if tick < self.since.get(each, -np.inf) + limits.dwell}
            required, kept = set(limits.required) & available, set(self.since) & available
            assert min(limits.least, len(available)) <= len(active) <= limits.most
            above = set()
            for rank in (ramping, dwelling, required):
                above |= rank
                assert above <= active or (len(active) == limits.most and active <= above)
            self.waited = 0 if required <= active or self.overridden else self.waited + 1
            assert (
                self.waited <= limits.dwell + np.max(np.abs(features.get("input_limits", 0))) / np.min(up) + 3
                or "input_limits" not in features
            )
            if limits.max_changes is not None and tick:
                forced = len((above & active) - kept)
                assert len(active - kept) <= max(limits.max_changes, forced, limits.least - len(kept))
                assert len(kept - active) <= max(limits.max_changes, forced)
        nearest = np.clip(np.clip(u, self.last + down, self.last + up), low, high)
        assert np.allclose(u[on], nearest[on], rtol=0, atol=1e-9)
        self.since = {each: self.since.get(each, tick) for each in active}
        self.last, self.overridden = u, False


def live_through(seed, folder):
    """Whether the options were accepted."""
    case = drawn(seed)
    try:
        loops = [loop_of(case, units) for units in (case.plain, case.plain, case.other)]
    except InputError:  # refused by name, before the run
        return False
    rng, watch, (n, m), systems = case.rng, Watch(case), case.B.shape, (case.plain, case.plain, case.other)
    x, out = 2 * rng.standard_normal(n), {"actuators": set(), "sensors": set()}
    counts = {"actuators": len(watch.columns), "sensors": len(case.C) if case.filtered else n}
    frozen = case.options["policy"] == "optimal"  # it refuses failures and set points, by name
    for tick in range(TICKS):
        for kind in () if frozen else out:
            if rng.random() < (0.3 if kind == "actuators" else 0.15):
                named = set(np.flatnonzero(rng.random(counts[kind]) < rng.choice([0.4, 0.4, 1])).tolist())
                returns = bool(out[kind]) and rng.random() < 0.6
                out[kind] = out[kind] - named if returns else out[kind] | named
                for loop in loops:
                    (loop.returned if returns else loop.failed)(**{kind: sorted(named)})
        if rng.random() < 0.25:
            loops[1].save(path := Path(folder) / "loop.checkpoint")
            loops[1] = loop_of(case, case.plain, resume=path)
        readings = case.C @ x + 0.1 * rng.standard_normal(len(case.C)) if case.filtered else x.copy()
        if rng.random() < 0.2:
            readings[rng.random(len(readings)) < 0.6] = np.nan
        reference = (
            rng.standard_normal((rng.choice([1, 4]), n))
            if rng.random() < 0.15 and not (case.nonlinear or frozen)
            else None
        )
        d = (
            rng.standard_normal((rng.choice([1, 3]), 1))
            if "Bd" in case.features and rng.random() < 0.4
            else None
        )

        sensors = [loop.sensors for loop in loops]
        assert sensors[0] == sensors[1] == sensors[2], f"other sensors on tick {tick}"
        assert (
            not case.filtered
            or ((len(sensors[0]) <= case.options["sensors"].most or case.options["policy"] == "all")
            and not out["sensors"] & set(sensors[0]))
        )
        first, resumed, other = (
            loop.step(
                readings * units[2 if case.filtered else 0],
                reference=None if reference is None else reference * units[0],
                d=d,
            )
            for loop, units in zip(loops, systems, strict=True)
        )
        watch.check(first, out["actuators"])
        assert resumed.actuators == first.actuators and np.array_equal(resumed.u, first.u), (
            f"resumed on tick {tick}"
        )
        assert other.actuators == first.actuators, f"other actuators on tick {tick}"
        assert np.allclose(other.u / case.other[1], first.u, rtol=1e-3, atol=1e-4), (
            f"other inputs on tick {tick}"
        )

        u = first.u
        if rng.random() < 0.12:
            u = np.where(rng.random(m) < 0.5, u, rng.uniform(-1, 1, m))
            for loop, units in zip(loops, systems, strict=True):
                loop.applied(u * units[1])
            watch.last, watch.overridden = u, True
        x = case.A @ x + case.B @ u + 0.1 * rng.standard_normal(n)
    return True


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(each, marks=pytest.mark.slow) for each in range(12, 80))]
)
def test_it_never_stops_keeps_its_limits_resumes_exactly_and_ignores_units(seed, tmp_path):
    assert any(live_through(each, tmp_path) for each in range(seed * 100, seed * 100 + 100))


if __name__ == "__main__":
    accepted = 0
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(*map(int, sys.argv[1:])):
            try:
                accepted += live_through(seed, folder)
            except Exception as error:
                print(seed, repr(error)[:200], flush=True)
    print(f"{accepted} loops went through.")
