"""Quotas, batteries, duty cycles, mobile units and a user's own rule."""

from itertools import combinations, product
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from benchmarks.predictive.set_rules import KINDS, obeyed, on_the_ring, over_optimum, tiny
from blocks import (
    Battery,
    DutyCycle,
    Fixed,
    InputError,
    Limits,
    Mobile,
    Policy,
    Problem,
    Quota,
    SetRule,
    as_env,
    device_curve,
    online,
    place,
    plot_snapshot,
    plot_snapshots,
    regulator,
    simulate,
)
from blocks.engine.storage.fingerprint import fingerprint
from blocks.numerics.set_rules.usage import Duty
from graphs import TimeVaryingGraph

slow = pytest.mark.slow


def apart(n, pole=0.95, **options):
    return Problem(pole * np.eye(n), **options)


def sets(run):
    return [run.active_actuators(tick) for tick in range(run.steps)]


def yields(run):
    return [note.message for note in run.notes if "yielded" in note.message]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seeds", [range(1), pytest.param(range(100, 136), marks=slow)], ids=["one", "many"])
def test_lookahead_is_near_brute_force(kind, seeds):
    ratios = [each for seed in seeds if (each := over_optimum(kind, seed))]
    assert len(ratios) >= min(len(seeds), 30) and min(ratios) > 1 - 1e-9
    assert np.median(ratios) < 1.01 and max(ratios) < 1.2


@slow
def test_batteries_are_rationed_over_a_noisy_run():
    assert np.max([on_the_ring(seed) for seed in range(3)]) < 0.9


@pytest.mark.parametrize(("policy", "earliest"), [("lookahead", 30), ("one-step", 24)])
def test_charge_is_kept_for_a_forecast_beyond_the_horizon(policy, earliest):
    load = np.zeros((41, 1))
    load[30] = 20
    limits = Limits(0, 1, rules=[Battery(1)])
    run = simulate(Problem(0.95, R=0.01, x0=2, load=load), policy, actuators=limits, steps=40, preview=True)
    assert run.actuators[earliest:31].any() and run.battery_left == {0: 0}


def test_a_sensors_battery_is_spread_over_the_run():
    limits = Limits(0, 1, rules=[Battery(4)])
    run = simulate(apart(2, 0.99, W=1, V=0.1), actuators=0, sensors=limits, steps=48)
    assert run.sensor_battery_left == {0: 0, 1: 0} and run.battery_left == {}
    assert np.diff(np.flatnonzero(run.sensors.any(axis=1))).max() <= 7


def test_a_loop_without_an_end_says_that_it_does_not_ration():
    loop = online(apart(2), actuators=Limits(1, rules=[Battery(1)]))
    assert [loop.step([3.0, 1.0]).actuators for _ in range(3)] == [[0], [1], []]
    notes = " ".join(map(str, loop.notes))
    assert "not rationed" in notes and "least = 1 yielded" in notes


@pytest.mark.parametrize("nodes", [4, 14])
def test_a_unit_sets_out_before_the_load_comes(nodes):
    load = np.zeros((nodes + 7, nodes))
    load[nodes + 2 :, -1] = 5
    limits = Limits(1, rules=[Mobile(nx.path_graph(nodes), [0])])
    run = simulate(apart(nodes, x0=[0] * nodes, load=load), actuators=limits, steps=nodes + 6, preview=True)
    assert sets(run)[0] == [0] and sets(run)[nodes + 2] == [nodes - 1]


def test_a_mobile_sensor_walks_to_where_the_noise_is():
    problem = apart(7, W=[0.01] * 6 + [5], V=0.1, X0=0.01)
    run = simulate(problem, actuators=0, sensors=Limits(1, rules=[Mobile(nx.path_graph(7), [0])]), steps=12)
    assert run.active_sensors(0) == [0] and run.sensors[8:, 6].all()


def test_roads_may_be_one_way_and_may_close():
    problem, ring = apart(4, x0=[0, 0, 0, 9]), nx.cycle_graph(4, nx.DiGraph)
    run = simulate(problem, actuators=Limits(1, rules=[Mobile(ring, [0])]), steps=6)
    assert sets(run)[:4] == [[0], [1], [2], [3]]
    closed = TimeVaryingGraph([nx.empty_graph(4), nx.cycle_graph(4)], hold=2)
    run = simulate(problem, Fixed([3]), actuators=Limits(1, rules=[Mobile(closed, [0])]), steps=5)
    assert sets(run) == [[0], [0], [0], [3], [3]]


@pytest.mark.parametrize("policy", ["fixed", "best-fixed", "gramian"])
def test_a_held_set_treats_an_empty_battery_as_an_outage(policy):
    problem = apart(3, [0.99, 0.5, 0.4], W=0.1)
    with_battery = simulate(problem, policy, actuators=Limits(1, rules=[Battery({0: 4})]), steps=9)
    with_outage = simulate(problem, policy, actuators=Limits(1, outages={0: (4, None)}), steps=9)
    assert sets(with_battery) == sets(with_outage) and with_battery.cost == pytest.approx(with_outage.cost)


def test_a_policy_is_kept_out_of_a_dead_end():
    class First(Policy):
        def choose(self, situation):
            return situation.actuators.nearest([0, 1])

    run = simulate(apart(3), First(), actuators=Limits(2, rules=[Battery(4)]), steps=6)
    assert set(run.battery_left.values()) == {0} and (run.actuators.sum(axis=1) == 2).all()
    assert "others took over" in str(run.notes) and not yields(run)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", [0, *(pytest.param(each, marks=slow) for each in range(1, 8))])
def test_without_noise_lookahead_is_never_worse_than_the_best_fixed_set(kind, seed):
    problem, limits, _ = tiny(kind, seed)
    limits = Limits(0, limits.most, rules=limits.rules)
    fixed, planned = (
        simulate(problem, each, actuators=limits, steps=13) for each in ("best-fixed", "lookahead")
    )
    lapsed = any("guarantee" in note.message for note in planned.notes)
    assert all(obeyed(rule, planned.actuators[None])[0] for rule in limits.rules)
    assert planned.cost <= fixed.cost * (1 + 1e-9) or lapsed


class NeverFirst(SetRule):
    def allows(self, schedule, labels):
        return not schedule[-1, labels.index(0)]


@pytest.mark.parametrize(
    ("limits", "names"),
    [
        (Limits(2, rules=[Battery(4)]), r"least = 2 and Battery\(4\) cannot both hold for 10 steps"),
        (Limits(3, rules=[DutyCycle(1, 2)]), r"least = 3 and DutyCycle\(1, 2\) cannot both"),
        (Limits(0, 1, dwell=3, rules=[DutyCycle(2, 5)]), r"dwell = 3 and DutyCycle\(2, 5\) cannot both"),
        (Limits(1, rules=[Quota([0, 1], least=2)]), r"most = 1 and Quota\(\[0, 1\], least=2\) cannot both"),
        (
            Limits(2, rules=[Quota([0], least=1), Quota([0, 1], most=0), Battery(9000)]),
            r": Quota\(\[0\], least=1\) and Q",
        ),
        (Limits(2, required=[0], rules=[Battery(9)]), r": required and Battery\(9\) cannot both"),
        (Limits(2, required=[0], rules=[NeverFirst()]), ": required and NeverFirst cannot both"),
        (Limits(1, forbidden=[0], rules=[Mobile(nx.path_graph(4), [0])]), r": forbidden and Mobile\(4 nodes"),
        (
            Limits(1, rules=[Mobile(nx.empty_graph(4)), DutyCycle(2, 3)]),
            r": Mobile.* and DutyCycle\(2, 3\) cannot both",
        ),
        (Limits(1, rules=[Mobile(nx.path_graph(4), [0, 1])]), "2 places for 1 units"),
        (Limits(1, rules=[Mobile(nx.path_graph(5))]), "4 is no candidate actuator.*subgraph"),
        (Limits(1, rules=[Quota(["north"], most=1)]), "In Quota.*'north' is no candidate"),
        (Limits(1, rules=[SetRule()]), "must define allows"),
    ],
)
def test_rules_that_cannot_hold_are_refused_by_name(limits, names):
    with pytest.raises(InputError, match=names):
        regulator(apart(4), actuators=limits, steps=10)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Battery(-1),
        lambda: Battery([3, 4]),
        lambda: DutyCycle(3, 2),
        lambda: Quota("ab"),
        lambda: Quota([0], least=2, most=1),
        lambda: Mobile([(0, 1)]),
        lambda: Limits(1, rules=[Battery]),
        lambda: regulator(apart(2, rate_limits=(-1, 1)), actuators=Limits(1, rules=[DutyCycle(1, 2)])),
        lambda: regulator(apart(2), "optimal", actuators=Limits(1, rules=[Battery(9)]), steps=3),
        lambda: regulator(apart(3), Fixed([0, 1]), actuators=Limits(2, rules=[Quota([0, 1], most=1)])),
        lambda: place(apart(2), actuators=Limits(1, rules=[Battery(900)])),
    ],
)
def test_bad_input_is_refused(make):
    with pytest.raises(InputError):
        make()


@pytest.mark.parametrize("policy", ["lookahead", "fixed", "exhaustive", "round-robin", lambda x: -x])
@pytest.mark.parametrize(
    ("rule", "yielded"),
    [(Quota([0], least=1), "Quota([0], least=1)"), (Mobile(nx.empty_graph(3), [0]), "units of Mobile")],
)
def test_after_a_failure_the_loop_goes_on_and_says_what_yielded(policy, rule, yielded):
    limits = Limits(1, outages={0: (2, 4)}, rules=[rule])
    run = simulate(apart(3, W=0.1), policy, actuators=limits, steps=6)
    assert run.actuators[:, 0].tolist() == [True, True, False, False, True, True]
    assert len(yields(run)) == 1 and yielded in yields(run)[0]


def test_a_duty_cycles_capacity_bounds_every_schedule():
    rng = np.random.default_rng(0)
    for on, per, past, ticks in product((1, 2), (3, 4), range(5), range(1, 8)):
        rule, history = DutyCycle(on, per), []
        duty = Duty("", on, per, np.zeros((0, 1), dtype=bool))
        for _ in range(past):
            history.append(rng.random() < 0.6 and sum(history[1 - per :]) < on)
            duty = duty.after((0,) * history[-1], 1)
        every = np.array([[*history, *each] for each in product((False, True), repeat=ticks)])[..., None]
        best = every[obeyed(rule, every), past:].sum(axis=(1, 2)).max()
        assert best <= duty.capacity(ticks)[0] <= best + (ticks > per) * on


def test_the_rules_judge_a_finished_schedule():
    schedule = np.array([[1, 0, 0], [1, 0, 0], [0, 0, 1]], dtype=bool)
    assert Battery(2).allows(schedule) and not Battery({"a": 1}).allows(schedule, "abc")
    assert DutyCycle(2, 3).allows(schedule) and not DutyCycle(1, 2).allows(schedule)
    assert Quota([0, 2], least=1).allows(schedule) and not Quota([0], least=1).allows(schedule)
    assert Mobile(nx.cycle_graph(3)).allows(schedule) and not Mobile(nx.path_graph(3)).allows(schedule)


@pytest.mark.parametrize("seed", range(3))
def test_place_finds_the_best_set_within_quotas(seed):
    rng = np.random.default_rng(seed)
    problem = Problem(0.3 * rng.standard_normal((6, 6)), W=rng.uniform(0.1, 1, 6))
    quotas = [Quota([0, 1, 2], most=1), Quota([2, 3], least=1)]
    allowed = [
        each
        for each in combinations(range(6), 3)
        if all(q.allows(np.isin(range(6), each)[None]) for q in quotas)
    ]
    costs = [place(problem, actuators=Limits(3, required=each), steps=30).cost for each in allowed]
    assert (
        tuple(place(problem, actuators=Limits(3, rules=quotas), steps=30).actuators)
        == allowed[np.argmin(costs)]
    )


@slow
def test_sites_and_curves_keep_to_quotas():
    problem = apart(6, [0.99, 0.98, 0.97, 0.3, 0.2, 0.1], W=1)
    limits = Limits(2, rules=[Quota([0, 1, 2], most=1), Quota([4, 5], least=1)])
    sites = place(problem, actuators=limits, sites=3, steps=10, runs=2).actuators
    assert len(sites) == 3 and {4, 5} & set(sites)
    limits = Limits(3, rules=[Quota([0], least=1), Quota([5], least=1)])
    assert device_curve(problem, actuators=limits, steps=10, runs=2).counts == [2, 3]


@slow
@pytest.mark.parametrize("side", [12, 70])
def test_a_large_network_keeps_them(side):
    roads = nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side))
    problem, regions = Problem.from_graph(roads, radius=0.98, W=0.1), np.array_split(range(side**2), 3)
    for rules in ([Mobile(roads)], [Battery(2), DutyCycle(1, 2)], [Quota(each, 1, 1) for each in regions]):
        for policy in ("lookahead", "one-step"):
            run = simulate(problem, policy, actuators=Limits(3, rules=rules), steps=6)
            assert all(obeyed(rule, run.actuators[None])[0] for rule in rules) and run.actuators.sum() == 18


def test_a_diagram_resumes_with_its_charge_and_its_units(tmp_path):
    limits = Limits(1, rules=[Battery(6), Mobile(nx.cycle_graph(4))])

    def diagram():
        return regulator(apart(4, W=1), actuators=limits, steps=14)

    first = diagram().start(1)
    first.run(5)
    first.save(tmp_path / "run.checkpoint")
    resumed = diagram().resume(tmp_path / "run.checkpoint")
    assert np.array_equal(resumed.run(10)["plant.x"], diagram().run(15, seed=1)["plant.x"])


def test_an_environment_keeps_them():
    pytest.importorskip("gymnasium")
    env = as_env(apart(2), actuators=Limits(0, 1, rules=[DutyCycle(1, 2)]), steps=4)
    env.reset(seed=0)
    assert [env.step([1.0, 0.0])[-1]["active"][0] for _ in range(4)] == [True, False, True, False]


def test_snapshots_show_a_units_recent_path():
    roads = nx.path_graph(5)
    limits = Limits(1, rules=[Mobile(roads, [0])])
    run = simulate(Problem.from_graph(roads, radius=0.9), Fixed([3]), actuators=limits, steps=12)
    drawing = plot_snapshot(run, 3)
    ends = np.array(drawing.artists["trails"].get_segments())
    assert np.allclose(ends[:, 0], drawing.positions[:3]) and np.allclose(ends[:, 1], drawing.positions[1:4])
    assert ["trails" in panel.artists for panel in plot_snapshots(run, [0, 2, 11]).panels] == [
        False,
        True,
        False,
    ]


def test_limits_without_rules_are_known_to_stored_studies():
    assert fingerprint(
        Limits(1, 2, dwell=3)
    ) == "e77ae2f52d0826e99e01c553ab9dbf57719b6d7a2a99d89b3331ed9276176eb3" and "rules" not in repr(Limits(1))


def stored_regulator():
    rules = [Battery(3), DutyCycle(2, 4), Mobile(nx.cycle_graph(6))]
    problem = Problem.from_graph(nx.cycle_graph(6), "epidemic", radius=0.99, W=1)
    return regulator(problem, "one-step", actuators=Limits(1, rules=rules), steps=12)


def test_a_stored_run_with_rationed_batteries_resumes():
    """It was saved after four ticks, and is never written again."""
    resumed = stored_regulator().resume(Path(__file__).parent / "stored" / "rules-3.checkpoint")
    assert np.allclose(resumed.run(8)["plant.x"], stored_regulator().run(12)["plant.x"])
