"""A live loop with any mix of options, through any sequence of events.

Three loops get the same events: an unbroken one, one that is saved and resumed, and one in other units.
`python tests/blocks/live/test_any_events.py FIRST STOP [channels | rules]` runs further seeds, or only those with a
channel or with rules on sets, and prints those that fail.
"""

import sys
import tempfile
import warnings
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest

from blocks import (
    POLICIES,
    Battery,
    Channel,
    DutyCycle,
    InputError,
    Limits,
    Links,
    Lookahead,
    Mobile,
    NonlinearProblem,
    Problem,
    Quota,
    SetRule,
    online,
)

TICKS = 12
LIKELY = ["lookahead"] * 6 + ["one-step", "best-fixed", "local"] * 2 + [Lookahead(3, samples=2), *POLICIES]
KEEP_TO_LINKS = "local", "fixed", "best-fixed", "all", "gramian"
LINKS = Links(hops=0), Links(hops=1, delay=1), Links(most=3), Links(delay=2)


def some(rng, offered):
    """Each of the values with its probability."""
    return {name: value for name, (share, value) in offered.items() if rng.random() < share}


def drawn_limits(rng, count):
    most, order = int(rng.integers(1, count + 1)), rng.permutation(count).tolist()
    offered = {
        "dwell": (0.3, int(rng.integers(2, 5))),
        "max_changes": (0.2, int(rng.integers(2))),
        "switching_cost": (0.15, 0.2),
        "running_cost": (0.15, 0.05),
        "required": (0.3, order[: int(rng.integers(1, most + 1))]),
        "forbidden": (0.15 * (most < count), order[-1:]),
        "outages": (0.1 * (most < count), {order[-1]: (3, 7)}),
    }
    return Limits(int(rng.integers(most + 1)) if rng.random() < 0.35 else most, most, **some(rng, offered))


class NeverTwice(SetRule):
    window = 2

    def allows(self, schedule):
        return len(schedule) < 2 or not schedule[:, 0].all()


def with_rules(rng, limits, count):
    order = rng.permutation(count).tolist()
    offered = {
        Quota(order[:2], most=1): 0.3,
        Quota(order[-2:], least=1): 0.3,
        Battery(int(rng.integers(3, 20))): 0.35,
        DutyCycle(int(rng.integers(1, 4)), 4): 0.35,
        Mobile(nx.path_graph(order), order[: limits.most] if rng.random() < 0.5 else None): 0.3,
        NeverTwice(): 0.2,
    }
    return replace(limits, rules=[rule for rule, share in offered.items() if rng.random() < share])


def drawn_channels(rng):
    """The settings of each, with any step and threshold in plain units."""

    def settings(**more):
        loss = [0.3, {0: 0.9}, {1: 1.0}][rng.integers(3)]
        offered = {
            "loss": (0.7, loss),
            "burst": (0.2, 10),
            "delay": (0.4, [1, (0, 2), {0: 2}][rng.integers(3)]),
        }
        return some(rng, offered | {"step": (0.2, 0.23), "acknowledged": (0.3, False)} | more)

    for_commands = settings(buffer=(0.3, 3), missing=(0.3, "hold"))
    return some(
        rng,
        {"sensor_channel": (0.25, settings(threshold=(0.25, 0.4))), "actuator_channel": (0.25, for_commands)},
    )


def drawn(seed):
    """A small plant, its options in plain units, and the other units."""
    rng = np.random.default_rng(seed)
    n, m, p = (int(rng.integers(*each)) for each in ((1, 4), (2, 5), (2, 4)))
    kinds = {
        "fine": 0.15,
        "nonlinear": 0.15,
        "grouped": 0.2 * (m > 2),
        "changing": 0.15,
        "moving limits": 0.1,
    }
    A, kinds = rng.standard_normal((n, n)), some(rng, {name: (share, True) for name, share in kinds.items()})
    A *= rng.uniform(0.5, 1.1) / np.abs(np.linalg.eigvals(A)).max()
    case = SimpleNamespace(B=rng.standard_normal((n, m)), C=rng.standard_normal((p, n)), rng=rng, kinds=kinds)
    case.A, case.nonlinear = 0.98 * np.eye(n) + 0.03 * A if "fine" in kinds else A, "nonlinear" in kinds
    case.columns = [[0, 1], *([k] for k in range(2, m))] if "grouped" in kinds else [[k] for k in range(m)]
    case.weights = rng.uniform(0.5, 2, n), rng.uniform(0.05, 1, m)

    estimator = str(rng.choice(["adaptive", "adaptive", "load", "actuators", "structured", "least-squares"]))
    offered = {
        "sensors": (0.3, drawn_limits(rng, p)),
        "estimator": (0.3, estimator),
        "steps": (0.4, TICKS + int(rng.integers(20))),
        "architecture_period": (0.2, int(rng.integers(2, 4))),
        "gain_period": (0.2, int(rng.integers(2, 4))),
        "preview": (0.15, True),
        "solver": (0.1, "sparse"),
    }
    case.options = options = some(rng, offered)
    case.filtered = "sensors" in options
    options |= {
        "policy": LIKELY[rng.integers(len(LIKELY))],
        "actuators": drawn_limits(rng, len(case.columns)),
    }
    offered = {
        "estimation_period": (0.3 * ("estimator" in options), 3),
        "sensor_period": (0.2 * case.filtered, 2),
        "links": (
            0.7 * (options["policy"] in KEEP_TO_LINKS and not case.filtered),
            LINKS[rng.integers(len(LINKS))],
        ),
        "actuators": (0.1 * case.filtered, Limits(0, 0)),
    }
    options |= some(rng, offered)

    width, step = rng.uniform(0.5, 1.5, m), rng.uniform(0.2, 0.6, m)
    ranges = [(-width, width), (-width, width), (0 * width, width), (step / 2, width), (step / 2, step / 2)]
    offered = {
        "input_limits": (0.5, np.array(ranges[rng.integers(len(ranges))])),
        "rate_limits": (0.3, np.array([-step, step])),
        "rate_cost": (0.1, step),
        "delay": (0.12, rng.integers(0, 3, len(case.columns))),
        "idle": (0.1, "hold"),
        "state_limits": (0.25 * (not case.nonlinear), np.outer([-1, 1], rng.uniform(0.7, 2.5, n))),
        "output_limits": (0.2 * case.filtered, np.outer([-1, 1], rng.uniform(0.7, 2.5, p))),
        "reference": (0.3, rng.standard_normal(n)),
        "load": (0.2, 0.3 * rng.standard_normal(n)),
        "Bd": (0.15 * (not case.nonlinear), rng.standard_normal((n, 1))),
    }
    case.features = some(rng, offered)
    case.plain = [np.ones(each) for each in (n, m, p)]
    case.other = [10 ** rng.uniform(-3, 3, each) for each in (n, m, p)]
    case.link_rng = np.random.default_rng([seed, 1])  # a stream of its own, so that a seed's other draws stay
    case.channels = drawn_channels(case.link_rng)
    rule_rng, case.rules = np.random.default_rng([seed, 2]), {}
    for kind, count in (("actuators", len(case.columns)), ("sensors", p)):
        if kind in options and options[kind].most and rule_rng.random() < 0.3:
            case.rules[kind] = with_rules(rule_rng, options[kind], count)
    return case


def input_limits(case, tick):
    unlimited = np.outer([-1, 1], np.full(case.B.shape[1], np.inf))
    return case.features.get("input_limits", unlimited) * (
        0.5 if "moving limits" in case.kinds and tick % 7 > 4 else 1
    )


def loop_of(case, units, **more):
    """The loop whose states, inputs and readings are those multiples of the plain ones."""
    x, u, y = units
    factors = {"input_limits": u, "rate_limits": u, "rate_cost": u**-2, "output_limits": y, "Bd": x[:, None]}
    factors |= dict.fromkeys(("state_limits", "reference", "load"), x)
    options = {
        name: value * factors[name] if name in factors else value for name, value in case.features.items()
    }
    options |= {"Q": case.weights[0] / x**2, "R": case.weights[1] / u**2, "W": 0.01 * x**2, "X0": x**2}
    options |= {"actuator_columns": case.columns} | ({"V": 0.01 * y**2} if case.filtered else {})
    if "moving limits" in case.kinds and "input_limits" in options:
        options["input_limits"] = lambda tick: input_limits(case, tick) * u
    A, B, C = case.A * np.outer(x, 1 / x), case.B * np.outer(x, 1 / u), case.C * np.outer(y, 1 / x)

    def f(state, inputs, w, theta):
        return A @ (0.7 * state + 0.3 * x * np.sin(state / x)) + B @ inputs + w

    if case.nonlinear:
        h = (lambda state, v, theta: C @ state + v) if case.filtered else None
        problem = NonlinearProblem(f, h, states=len(A), inputs=len(u), **options)
    else:
        moving = (lambda tick: A * (1 - 0.3 * (tick % 8 > 3))) if "changing" in case.kinds else A
        problem = Problem(moving, B, **({"C": C} if case.filtered else {}), **options)
    for name, settings in case.channels.items():
        sizes = u if name == "actuator_channel" else y if case.filtered else x
        if len(sizes) == len(case.columns) or name == "sensor_channel":  # a device's columns share one step
            scaled = {
                key: dict(enumerate(settings[key] * sizes)) for key in {"step", "threshold"} & set(settings)
            }
            more[name] = Channel(**settings | scaled)
        else:
            more[name] = Channel(**settings | {"step": None})
    return online(problem, **case.options | case.rules, **more)


class Watch:
    """Checks that each limit on the actuators holds, unless one that ranks higher stands in its way."""

    def __init__(self, case):
        self.case, self.limits, self.since, self.last = (
            case,
            case.options["actuators"],
            {},
            np.zeros(case.B.shape[1]),
        )
        self.holds, self.rates = "idle" in case.features, case.features.get("rate_limits", (-np.inf, np.inf))

    def check(self, decision, failed):
        tick, u, active, columns = decision.tick, decision.u, set(decision.actuators), self.case.columns
        failed = failed | {
            each for each, (first, back) in self.limits.outages.items() if first <= tick < back
        }
        available = set(range(len(columns))) - failed - set(self.limits.forbidden)
        on = np.isin(np.arange(len(u)), [column for each in active for column in columns[each]])
        (low, high), (down, up) = input_limits(self.case, tick), self.rates
        assert np.isfinite(u).all() and active <= available
        idle = np.clip(self.holds * self.last, np.minimum(low, 0), np.maximum(high, 0))
        assert np.array_equal(u[~on], idle[~on]) or not self.limits.most
        assert np.allclose(
            u[on], u.clip(self.last + down, self.last + up).clip(low, high)[on], rtol=0, atol=1e-9
        )
        if self.case.options["policy"] != "all" and self.limits.most and "actuators" not in self.case.rules:
            self.check_set(tick, active, available)
        self.since, self.last = {each: self.since.get(each, tick) for each in active}, u

    def check_without_the_past(self, decision, failed):
        """Behind such a link, what the actuators last did is not what was last sent."""
        low, high = input_limits(self.case, decision.tick)
        assert not failed & set(decision.actuators)
        assert len(decision.actuators) <= self.limits.most or self.case.options["policy"] == "all"
        assert (np.minimum(low, 0) <= decision.u).all() and (decision.u <= np.maximum(high, 0)).all()

    def check_set(self, tick, active, available):
        limits, (down, up), kept = self.limits, self.rates, set(self.since) & available
        too_far = ((-self.last < down - 1e-9) | (-self.last > up + 1e-9)) & (not self.holds)
        ramping = {each for each in available if too_far[self.case.columns[each]].any()}
        dwelling = {each for each in kept if tick < self.since[each] + limits.dwell}
        assert min(limits.least, len(available)) <= len(active) <= limits.most
        needed = set()
        for rank in (ramping, dwelling, set(limits.required) & available):
            needed |= rank
            assert needed <= active or (len(active) == limits.most and active <= needed)
        if limits.max_changes is not None and tick:
            forced = len((needed & active) - kept)
            assert len(active - kept) <= max(limits.max_changes, forced, limits.least - len(kept))
            assert len(kept - active) <= max(limits.max_changes, forced)


def check_rules(limits, sets, notes, may_exceed):
    """Upper limits always hold. A lower one, or a user's rule, holds unless a note names it."""
    yielded = " ".join(str(note) for note in notes if "yielded" in str(note))
    schedule = np.array([[device in each for device in range(5)] for each in sets])
    sizes, is_mobile = schedule.sum(axis=1), any(isinstance(each, Mobile) for each in limits.rules)
    assert may_exceed or sizes.max() <= limits.most
    assert may_exceed or sizes.min() >= limits.least or "least =" in yielded or "units of" in yielded
    for rule in limits.rules:
        if isinstance(rule, Quota):
            counts = schedule[:, list(rule.labels)].sum(axis=1)
            assert counts.max() <= (rule.most or 5) and (counts.min() >= rule.least or repr(rule) in yielded)
        elif isinstance(rule, Battery):
            assert schedule.sum(axis=0).max() <= rule.ticks
        elif isinstance(rule, DutyCycle):
            assert max(schedule[k : k + rule.per].sum(axis=0).max() for k in range(len(sets))) <= rule.on
        elif isinstance(rule, NeverTwice):
            assert not (schedule[1:, 0] & schedule[:-1, 0]).any() or "NeverTwice" in yielded
        elif is_mobile:
            assert sizes.min() == limits.most or "units of" in yielded
            # On a path, units keep their order.
            places = [sorted(map(list(rule.graph).index, each)) for each in sets]
            pairs = [(a, b) for a, b in pairwise(places) if len(a) == len(b) == limits.most]
            assert all(np.abs(np.subtract(a, b)).max() <= 1 for a, b in pairs)


def live_through(seed, folder, with_channels=True):
    """Whether the options were accepted."""
    warnings.filterwarnings("ignore", "No (gain|filter) can|Under a random delay")
    case = drawn(seed)
    case.channels, case.rules = (case.channels, case.rules) if with_channels else ({}, {})
    case.rules = {kind: each for kind, each in case.rules.items() if each.rules}
    history = {"actuators": [], "sensors": []}
    try:
        loops = [loop_of(case, units) for units in (case.plain, case.plain, case.other)]
    except InputError:  # refused by name, before the run
        return False
    rng, watch, (n, m), systems = case.rng, Watch(case), case.B.shape, (case.plain, case.plain, case.other)
    x, out = 2 * rng.standard_normal(n), {"actuators": set(), "sensors": set()}
    counts = {"actuators": len(case.columns), "sensors": len(case.C) if case.filtered else n}
    frozen = case.options["policy"] == "optimal"  # it refuses failures and set points, by name
    commands = case.channels.get("actuator_channel", {})
    knows_last_input = not {"delay", "step", "acknowledged"} & set(commands)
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

        age = case.link_rng.integers(3, size=len(readings)) if "sensor_channel" in case.channels else None
        sensors = [loop.sensors for loop in loops]
        assert sensors[0] == sensors[1] == sensors[2], f"other sensors on tick {tick}"
        assert not case.filtered or (
            (len(sensors[0]) <= case.options["sensors"].most or case.options["policy"] == "all")
            and not out["sensors"] & set(sensors[0])
        )
        first, resumed, other = (
            loop.step(
                readings * units[2 if case.filtered else 0],
                reference=None if reference is None else reference * units[0],
                d=d,
                age=age,
            )
            for loop, units in zip(loops, systems, strict=True)
        )
        if knows_last_input:
            watch.check(first, out["actuators"])
        else:
            watch.check_without_the_past(first, out["actuators"])
        assert resumed.actuators == first.actuators and np.array_equal(resumed.u, first.u), (
            f"resumed on tick {tick}"
        )
        assert other.actuators == first.actuators, f"other actuators on tick {tick}"
        assert np.allclose(other.u / case.other[1], first.u, rtol=1e-3, atol=1e-4), (
            f"other inputs on tick {tick}"
        )

        history["actuators"].append(first.actuators)
        history["sensors"].append(sensors[0])

        u = first.u
        if rng.random() < 0.12:
            u = np.where(rng.random(m) < 0.5, u, rng.uniform(-1, 1, m))
            for loop, units in zip(loops, systems, strict=True):
                loop.applied(u * units[1])
            watch.last = u
        x = case.A @ x + case.B @ u + 0.1 * rng.standard_normal(n)
    for kind, limits in case.rules.items():
        # A sensor that fails is dropped at once, and the note comes with the choice for the next tick.
        sets = history[kind][:-1] if kind == "sensors" else history[kind]
        check_rules(limits, sets, loops[0].notes, case.options["policy"] == "all")
    return True


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(each, marks=pytest.mark.slow) for each in range(12, 80))]
)
def test_it_never_stops_keeps_its_limits_resumes_exactly_and_ignores_units(seed, tmp_path):
    assert any(live_through(each, tmp_path) for each in range(seed * 100, seed * 100 + 100))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [10036, 10291, 10341, 11324, 11600, 11835, 11940])
def test_the_mixes_that_once_went_wrong(seed, tmp_path):
    """A mode out of reach, a stuck valve, a strided array in a state, and gains on states that nothing excites."""
    assert live_through(seed, tmp_path, with_channels=False)


if __name__ == "__main__":
    accepted = 0
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(*map(int, sys.argv[1:3])):
            if sys.argv[3:] and not getattr(drawn(seed), sys.argv[3]):
                continue
            try:
                accepted += live_through(seed, folder)
            except Exception as error:
                print(seed, repr(error)[:200], flush=True)
    print(f"{accepted} loops went through.")
