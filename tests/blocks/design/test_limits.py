import networkx as nx
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from blocks import POLICIES, InputError, Limits, Problem, compare, regulator, simulate
from blocks.numerics.mpc.rules import ChangeLimit, ScheduleRules, TableRules

COUNT, STEPS = 6, 16


@st.composite
def limits(draw):
    order, least = draw(st.permutations(range(COUNT))), draw(st.integers(0, 3))
    most = draw(st.integers(max(least, 1), 4))
    spans = st.tuples(st.integers(0, STEPS), st.integers(1, 6)).map(lambda span: (span[0], span[0] + span[1]))
    prices = st.sampled_from([0.0, 0.5, [0.1, 5, 0, 2, 30, 1]])
    return Limits(
        least,
        most,
        running_cost=draw(prices),
        switching_cost=draw(prices),
        max_changes=draw(st.sampled_from([None, 0, 1, 2])),
        dwell=draw(st.sampled_from([1, 2, 5, 11])),
        required=order[: draw(st.integers(0, 1))],
        forbidden=order[1 : draw(st.integers(1, 2))],
        outages=draw(
            st.dictionaries(st.sampled_from(order[2:]), st.lists(spans, min_size=1, max_size=2), max_size=3)
        ),
    )


def working(rules):
    mask = np.ones((STEPS, COUNT), dtype=bool)
    mask[:, list(rules.forbidden)] = False
    for device, spans in rules.outages.items():
        for first, back in spans:
            mask[first:back, device] = False
    return mask


def checked_bill(active, rules):
    """Assert every rule on every tick, and return the running and switching cost."""
    works, sizes = working(rules), active.sum(axis=1)
    assert (sizes >= rules.least).all() and (sizes <= rules.most).all()
    assert not (active & ~works).any() and active[:, list(rules.required)].all()
    on, off = active[1:] & ~active[:-1], active[:-1] & ~active[1:] & works[1:]
    if rules.max_changes is not None:
        missing = rules.least - (active[:-1] & works[1:]).sum(axis=1)
        assert (on.sum(axis=1) <= np.maximum(rules.max_changes, missing)).all()
        assert (off.sum(axis=1) <= rules.max_changes).all()
    for before, device in np.argwhere(off):
        assert before + 1 >= rules.dwell and active[before + 1 - rules.dwell : before + 1, device].all()
    return np.array([(active * rules.running_cost).sum(), ((on | off) * rules.switching_cost).sum()])


@pytest.mark.slow
@pytest.mark.parametrize("policy", sorted(set(POLICIES) - {"all", "optimal"}))
@given(limits(), st.none() | limits(), st.sampled_from([1, 3]), st.sampled_from([1, 2]), st.integers(0, 999))
def test_every_limit_holds_on_every_tick(policy, actuators, sensors, period, sensor_period, seed):
    assume(all(working(each).sum(axis=1).min() >= each.least for each in (actuators, sensors) if each))
    rng = np.random.default_rng(seed)
    B, groups = rng.standard_normal((4, 7)), [[0], [1, 6], [2], [3], [4], [5]]
    problem = Problem(
        0.55 * rng.standard_normal((4, 4)), B, B.T, W=1, V=0.1, actuator_columns=groups, sensor_rows=groups
    )
    periods = {"architecture_period": period, "sensor_period": sensors and sensor_period}
    run = simulate(problem, policy, actuators=actuators, sensors=sensors, steps=STEPS, seed=seed, **periods)
    bill = checked_bill(run.actuators, actuators) + (checked_bill(run.sensors, sensors) if sensors else 0)
    expected = [(run.x**2).sum(), (run.u**2).sum(), *bill]
    assert list(run.cost_parts.values()) == pytest.approx(expected) and run.cost == pytest.approx(
        sum(expected)
    )


def test_limits_hold_on_a_large_sparse_network():
    problem = Problem.from_graph(nx.path_graph(900), radius=0.99)
    rules = Limits(
        2, 6, running_cost=0.5, switching_cost=1, max_changes=2, forbidden=range(450), required=[899]
    )
    active = simulate(problem, actuators=rules, steps=10).actuators
    assert not active[:, :450].any() and active[:, 899].all() and active.sum(axis=1).max() == 6
    assert (active[1:] & ~active[:-1]).sum(axis=1).max() == 2


@given(st.integers(0, 10**6), st.booleans())
def test_the_predicted_price_of_an_exchange_equals_a_fresh_sum(seed, first):
    rng = np.random.default_rng(seed)
    schedule = np.array([rng.permutation(6) < 2 for _ in range(4)])  # the last column is a placeholder
    before = None if first else rng.random(5) < 0.4
    available = (schedule.any(axis=0) | (rng.random(6) < 0.5))[:5]
    locked = (schedule & (rng.random((4, 6)) < 0.2))[:, :5]
    limit = (ChangeLimit(1 + seed % 2),)
    rules = ScheduleRules(
        np.arange(5), rng.random(4), 1, 2, available, locked, before, *rng.random((2, 5)), limit
    )
    rules = TableRules(rules, np.tile(np.arange(6), (4, 1)), 0.7)
    assume(np.isfinite(rules.price(schedule)))
    (segments, leaving), changes = np.nonzero(schedule), rules.exchange_prices(schedule)
    for row, segment, old in zip(changes, segments, leaving, strict=True):
        for new in np.flatnonzero(~schedule[segment]):
            other = schedule.copy()
            other[segment, [old, new]] = False, True
            assert rules.price(schedule) + row[new] == pytest.approx(rules.price(other))


@pytest.mark.parametrize("policy", ["greedy", "exhaustive", "lookahead", "swap", "one-step"])
def test_prices_are_heeded(policy):
    problem = Problem(0.35 * np.random.default_rng(0).standard_normal((5, 5)), W=1)
    cases = {
        "free": Limits(0, 2),
        "running": Limits(0, 2, running_cost=1e6),
        "switching": Limits(2, switching_cost=1e6),
    }
    runs = compare(
        problem, {label: {"actuators": each} for label, each in cases.items()}, policy=policy, steps=30
    )
    assert runs["free"].switches > 0 == runs["switching"].switches
    assert runs["free"].actuators.any() and not runs["running"].actuators.any()


def test_a_fixed_set_takes_its_device_back_after_an_outage():
    run = simulate(
        Problem(0.5 * np.eye(3)),
        "fixed",
        actuators=Limits(1, outages={0: (2, 4)}),
        steps=6,
        architecture_period=9,
    )
    assert [run.active_actuators(tick) for tick in range(6)] == [[0], [0], [1], [1], [0], [0]]


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        (Limits(3, 2), "least = 3 exceeds most = 2"),
        (Limits(1, required=[0, 1]), "2 are required, but most = 1"),
        (Limits(1, required=[2], forbidden=[2]), "2 is both required and forbidden"),
        (Limits(1, required=[2], outages={2: (1, 3)}), "2 is both required and in outages"),
        (Limits(3, forbidden=[0]), "forbidden leaves only 2, but least = 3"),
        (Limits(2, outages={0: (1, 5), 1: (4, None)}), "on tick 4 outages leave only 1"),
        (Limits(1, running_cost=-1), "running_cost.*negative"),
        (Limits(1, outages={0: 5}), r"outage of 0 must be \(first, back\)"),
        (Limits(1, forbidden=[7]), "7 is no candidate sensor"),
    ],
)
def test_contradictions_are_refused_by_name(rules, words):
    with pytest.raises(InputError, match=words):
        regulator(Problem(np.eye(3)), actuators=1, sensors=rules, steps=9)


@pytest.mark.parametrize("options", [{"actuators": 1, "sensors": 1}, {"actuators": Limits(1, dwell=2)}])
def test_optimal_refuses_with_a_reason(options):
    with pytest.raises(InputError, match="Use the policy 'lookahead'"):
        regulator(Problem(np.eye(2)), "optimal", steps=3, **options)
