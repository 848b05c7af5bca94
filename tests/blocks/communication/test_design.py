"""Gains and sets for links that lose and delay commands."""

import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are

from blocks import (
    Channel,
    Diagram,
    Fixed,
    Function,
    InputError,
    Limits,
    Links,
    Problem,
    Sequence,
    compare,
    online,
    regulator,
    simulate,
)
from blocks.communication.commands import ActuatorChannel, ExpectedInputs
from blocks.communication.statistics import LinkStatistics
from blocks.problems.actuation import Actuation
from blocks.problems.devices import Devices


def gain(problem, channel, policy="fixed", **options):
    d = regulator(
        problem, policy, **{"actuators": len(problem.actuators), **options}, actuator_channel=channel
    )
    return d.run(2, log=["designer.design"])["designer.design"][1].gains[0]


def modified_riccati(A, B, Q, R, chances, owners):
    """Value iteration with the exact second moments of the arrivals."""
    P, moments = Q, np.where(np.equal.outer(owners, owners), chances[:, None], np.outer(chances, chances))
    for _ in range(1500):
        cross = chances[:, None] * (B.T @ P @ A)
        K = np.linalg.solve(moments * (R + B.T @ P @ B), cross)
        P = Q + A.T @ P @ A - cross.T @ K
        P = (P + P.T) / 2
    return K


@pytest.mark.parametrize("policy", ["fixed", "best-fixed", "all", "greedy", "lookahead", "one-step"])
def test_the_scalar_closed_form(policy):
    P = max(np.roots([1 - 0.2 * 4, -4, -1]))
    assert pytest.approx(20.247, abs=1e-3) == P
    exact = policy not in ("lookahead", "one-step")
    assert gain(Problem(2.0), Channel(loss=0.2), policy) == pytest.approx(
        2 * P / (1 + P), rel=1e-7 if exact else 2e-3
    )


@settings(max_examples=8)
@example(831)
@given(st.integers(0, 999))
def test_a_held_set_has_the_gain_of_the_modified_riccati_equation(seed):
    rng, groups = np.random.default_rng(seed), {"a": [0, 1], "b": [2], "c": [3]}
    A, B, root, losses = (
        rng.standard_normal((3, 3)),
        rng.standard_normal((3, 4)),
        rng.standard_normal((4, 4)),
        rng.uniform(0, 0.4, 3),
    )
    A, Q, R = (
        1.15 * A / np.abs(np.linalg.eigvals(A)).max(),
        np.diag(10 ** rng.uniform(-2, 2, 3)),
        np.eye(4) + root @ root.T,
    )
    problem, owners = Problem(A, B, Q=Q, R=R, actuator_columns=groups), np.array([0, 0, 1])
    found = gain(
        problem, Channel(loss=dict(zip(groups, losses, strict=True))), Fixed(["a", "b"]), actuators=2
    )
    assert np.allclose(
        found, modified_riccati(A, B[:, :3], Q, R[:3, :3], 1 - losses[owners], owners), rtol=1e-5, atol=1e-7
    )


def test_a_held_input_is_a_state_of_the_design():
    a, p = 1.5, 0.3
    P = np.eye(2)
    for _ in range(500):  # on (x, last input, command)
        delivered, lost = np.array([[a, 0, 1], [0, 0, 1]]), np.array([[a, 1, 0], [0, 1, 0]])
        H = np.diag([1.0, 0, 0]) + sum(
            share * M.T @ (P + np.diag([0, 1])) @ M for share, M in ((1 - p, delivered), (p, lost))
        )
        P = H[:2, :2] - np.outer(H[2, :2], H[2, :2]) / H[2, 2]
    for policy in ("fixed", "lookahead"):
        found = gain(Problem(a), Channel(loss=p, missing="hold"), policy)[0]
        assert found[:2] == pytest.approx(H[2, :2] / H[2, 2], abs=1e-6 if policy == "fixed" else 0.005)


@pytest.mark.parametrize(("a", "loss", "burst"), [(1.1, 0.3, 4), (0.8, 0.5, 10), (1.6, 0.3, 1.2)])
def test_under_bursts_a_scalar_plant_has_the_gain_of_the_jump_system(a, loss, burst):
    stays, starts, up, down = 1 - 1 / burst, loss / burst / (1 - loss), 1.0, 1.0
    for _ in range(3000):
        later = (1 - starts) * up + starts * down
        up, down = 1 + a * a * later / (1 + later), 1 + a * a * (stays * down + (1 - stays) * up)
    assert gain(Problem(a), Channel(loss, burst)) == pytest.approx(a * later / (1 + later), rel=1e-6)


TWO_MODES = Problem(np.diag([1.2, -1.5]), [1.0, 1.0])


@pytest.mark.parametrize(
    ("problem", "critical", "channel", "options"),
    [
        (Problem(2.0), 1 / 4, lambda p: {"actuator_channel": Channel(p)}, {}),
        (Problem(2.0), 1 / 4, lambda p: {"sensor_channel": Channel(p)}, {}),
        (Problem(2.0), 1 / 4, lambda p: {"sensor_channel": Channel(p)}, {"sensors": 1}),
        (Problem(2.0), 1 / 4, lambda p: {"actuator_channel": Channel(0.05, burst=1 / (1 - p))}, {}),
        (Problem(2.0, [[1.0, 1.0]]), 1 / 2, lambda p: {"actuator_channel": Channel(p)}, {"actuators": 2}),
        (
            Problem(2.0, [[1.0, 1.0]]),
            1 / 4,
            lambda p: {"actuator_channel": Channel({0: p})},
            {"policy": "fixed"},
        ),
        (TWO_MODES, 1 / 1.8**2, lambda p: {"actuator_channel": Channel(p)}, {}),
        (TWO_MODES, 1 / 1.5**2, lambda p: {"actuator_channel": Channel(p, buffer=20)}, {}),
    ],
)
def test_beyond_the_critical_loss_there_is_a_warning_before_the_run(problem, critical, channel, options):
    options = {"actuators": 1, **options}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        regulator(problem, **options, **channel(0.98 * critical))
    with pytest.warns(UserWarning, match="No (gain|filter) can"):
        regulator(problem, **options, **channel(1.02 * critical))


def test_a_set_that_cannot_be_stabilized_has_a_note_and_a_finite_gain():
    with pytest.warns(UserWarning, match="below 0.309"):
        run = simulate(TWO_MODES, "fixed", actuators=1, actuator_channel=Channel(loss=0.4), steps=5)
    assert np.isfinite(run.cost) and any("too many commands" in note.message for note in run.notes)


@pytest.mark.parametrize("side", ["sensor_channel", "actuator_channel"])
def test_the_cost_of_a_delay_has_its_closed_form(side):
    """A linear loop's steady cost is the sum of the costs of its responses to each of W's unit impulses."""
    A, B, delay = np.array([[1.1, 0.5], [0.0, 0.9]]), np.array([[0.0], [1.0]]), 2
    P = solve_discrete_are(A, B, np.eye(2), np.eye(1))
    weight = A.T @ P @ B @ np.linalg.solve(1 + B.T @ P @ B, B.T @ P @ A)
    powers = (np.linalg.matrix_power(A, k) for k in range(delay))
    expected, cost = P.trace() + sum(np.trace(each.T @ weight @ each) for each in powers), 0.0
    for impulse in np.eye(2):
        problem = Problem(A, B, W=1, x0=[0, 0], w=np.outer(np.arange(70) == 5, impulse))
        cost += simulate(problem, "fixed", actuators=1, **{side: Channel(delay=delay)}).cost
    assert cost == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("delay", [0, (0, 2)])
def test_without_noise_a_long_buffer_makes_up_for_every_loss(delay):
    problem = Problem([[1.1, 0.5], [0.0, 0.9]], [0.0, 1.0], x0=[3, 1], load=0.1, input_limits=(-2, 2))
    lossy = Channel(loss=0.4, delay=delay, buffer=25)
    runs = (
        simulate(problem, "fixed", actuators=1, steps=20, actuator_channel=lossy, seed=seed)
        for seed in range(50)
    )
    run = next(each for each in runs if each.u[0].any())  # the first packet has come on time
    lossless = simulate(problem, "fixed", actuators=1, steps=20)
    assert np.allclose(run.x, lossless.x, atol=1e-5)


def test_policies_meet_the_same_losses_and_a_perfect_channel_changes_nothing():
    problem = Problem.from_graph(nx.cycle_graph(4), radius=1.05, W=1, V=1)
    runs = compare(problem, ["all", "round-robin"], actuators=2, steps=20, actuator_channel=Channel(loss=0.4))
    every, some = runs["all"], runs["round-robin"]
    assert np.array_equal(some.u != 0, some.actuators & (every.u != 0) & (some.commanded != 0))
    for sensors in (None, 2):
        plain, perfect = (
            simulate(
                problem, actuators=2, sensors=sensors, steps=10, sensor_channel=each, actuator_channel=each
            )
            for each in (None, Channel())
        )
        assert np.allclose(plain.u, perfect.u, atol=1e-10)


@pytest.mark.parametrize(
    "policy", ["lookahead", "one-step", "best-fixed", "swap", "greedy", "largest", "local", "gramian"]
)
def test_devices_that_never_answer_are_avoided(policy):
    problem, dead = (
        Problem.from_graph(nx.complete_graph(4), radius=0.95, W=1, V=1),
        Channel(loss={0: 1, 1: 0.999}),
    )
    run = simulate(
        problem, policy, actuators=1, sensors=1, steps=12, sensor_channel=dead, actuator_channel=dead
    )
    assert not run.actuators[2:, :2].any() and not run.sensors[:, :2].any()


@pytest.mark.parametrize("solver", ["dense", "sparse"])
def test_within_all_links_the_gain_is_the_centralised_one(solver):
    problem, channel = Problem([[1.1, 0.3], [0.2, 0.9]], W=1), Channel(loss=0.3, delay=1)
    within = gain(problem, channel, links=Links(hops=1), solver=solver)
    alone = gain(problem, Channel(loss=0.3), links=Links(hops=1), solver=solver)
    assert np.allclose(alone, gain(problem, Channel(loss=0.3)), atol=0.01)
    assert within[0, 3] == 0 and within[0, 2] > 0  # an actuator knows only its own commands


@pytest.mark.parametrize("idle", ["zero", "hold"])
@pytest.mark.parametrize(
    "channel", [Channel(0.4, delay=(0, 2), buffer=2, acknowledged=False), Channel(0.3, step=0.7)], ids=repr
)
def test_whatever_arrives_the_actuators_keep_to_their_limits(channel, idle):
    problem = Problem(0.9 * np.eye(3), W=1, input_limits=(-1, 1), rate_limits=0.4, idle=idle)
    u = simulate(problem, "one-step", actuators=2, actuator_channel=channel, steps=25).u
    assert 0.5 < np.abs(u).max() <= 1 and np.abs(np.diff(u, axis=0)).max() <= 0.4 + 1e-12


@pytest.mark.parametrize(
    "channel",
    [
        Channel(0.3),
        Channel(0.3, delay=(1, 3), buffer=2),
        Channel(0.3, delay=1, acknowledged=False),
        Channel(0.3, missing="hold"),
        Channel(0.3, delay=(0, 2)),
    ],
    ids=repr,
)
@pytest.mark.parametrize("sensors", [None, 3])
def test_an_online_loop_told_of_what_happened_repeats_the_simulation(channel, sensors):
    problem = Problem([[1.05, 0.3, 0], [0, 0.9, 0.2], [0.1, 0, 0.8]], W=0.1, V=0.1, delay=1)
    options = {
        "actuators": 2,
        "sensors": sensors,
        "sensor_channel": Channel(0.3, delay=1),
        "actuator_channel": channel,
    }
    options["policy"] = "one-step" if channel.buffer == 1 else "fixed"
    d = regulator(problem, **options)
    result, loop = (
        d.run(12, log=["sensor_channel.packets", "actuators.u", "plant.u", *["moves"] * ("moves" in d)]),
        online(problem, **options),
    )
    for tick, packets in enumerate(result["sensor_channel.packets"]):
        decision = loop.step(dict(zip(packets.rows.tolist(), packets.values, strict=True)))
        assert np.array_equal(decision.u, result["actuators.u"][tick])
        assert channel.buffer == 1 or np.array_equal(decision.moves[1:], result["moves.later"][tick])
        if channel.acknowledged:
            loop.applied(result["plant.u"][tick])


@pytest.mark.parametrize("sensors", [None, 2])
def test_a_checkpoint_with_packets_in_flight_resumes_bit_for_bit(sensors, tmp_path):
    problem = Problem.from_graph(nx.path_graph(4), radius=1.05, W=0.1, V=0.1)
    channels = {
        "sensor_channel": Channel(0.2, 2, (1, 3), 0.05, 0.1),
        "actuator_channel": Channel(0.2, 2, (1, 3), buffer=2, acknowledged=False),
    }
    d = regulator(problem, "greedy", actuators=2, sensors=sensors, estimator="adaptive", **channels)
    log = ["plant.x", "sensor_channel.packets"]
    begun = d.start(3, log=log)
    begun.run(6)
    begun.save(tmp_path / "run")
    resumed = d.resume(tmp_path / "run")
    resumed.run(6)
    assert np.array_equal(resumed.result()["plant.x"], d.run(12, 3, log=log)["plant.x"])


def test_a_policy_that_switches_gives_up_its_buffer_under_a_random_delay():
    with pytest.warns(UserWarning, match="one move"):
        assert "moves" not in regulator(
            Problem(np.eye(2)), actuators=1, actuator_channel=Channel(delay=(0, 1), buffer=3)
        )


def test_a_function_in_place_of_a_policy_gets_what_arrives():
    channels = {"sensor_channel": Channel(delay=1), "actuator_channel": Channel(step=0.5)}
    run = simulate(Problem(1.0, x0=[4]), lambda y: -0.3 * y, actuators=1, steps=3, **channels)
    assert run.u.ravel().tolist() == [0, -1, -1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sensor_channel": 0.3}, r"Channel\(loss=0.3\)"),
        ({"sensor_channel": Channel(buffer=2)}, "takes none"),
        (
            {"actuator_channel": Channel(loss={"pump": 0.1})},
            "actuator_channel.*'pump' is no candidate actuator",
        ),
        ({"actuator_channel": Channel(missing="nan")}, "cannot apply NaN"),
        ({"actuator_channel": Channel(threshold=1, missing="zero")}, "no news"),
        ({"actuator_channel": Channel(), "actuators": Limits(0, 0), "sensors": 1}, "no commands"),
        ({"actuator_channel": Channel(buffer=2), "links": Links(1), "policy": "local"}, "breaks the links"),
        ({"actuator_channel": Channel(buffer=2), "policy": lambda y: y}, "no plan"),
        ({"actuator_channel": Channel(0.1), "policy": "optimal"}, "lookahead"),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(options, words):
    with pytest.raises(InputError, match=words):
        regulator(Problem(0.5 * np.eye(2)), **{"actuators": 1, "steps": 3, **options})


@pytest.mark.parametrize(
    ("where", "words"),
    [({"before": "plant.u"}, "beyond actuator_channel"), ({"after": "sensors.y"}, "before sensors.readings")],
)
def test_online_an_edit_on_the_far_side_of_a_link_is_refused(where, words):
    options = {"actuators": 1, "sensors": 1, "sensor_channel": Channel(), "actuator_channel": Channel()}
    with pytest.raises(InputError, match=words):
        online(Problem(0.5), **options, edit=lambda d: d.insert("same", Function(lambda u: u), **where))


def stored_regulator():
    channels = {
        "sensor_channel": Channel(0.2, delay=(1, 2)),
        "actuator_channel": Channel(0.2, delay=(1, 2), buffer=2),
    }
    return regulator(Problem([[1.1, 0.3], [0, 0.9]], W=0.1), "fixed", actuators=1, **channels)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_stored_run_with_packets_in_flight_resumes():
    """It was saved after four ticks, and is never written again."""
    resumed = stored_regulator().resume(Path(__file__).parent / "stored" / "channels-3.checkpoint")
    assert np.allclose(resumed.run(6)["plant.x"], stored_regulator().run(10)["plant.x"])


@pytest.mark.parametrize("missing", ["zero", "hold"])
@pytest.mark.parametrize("buffer", [1, 2])
def test_the_expected_inputs_are_the_mean_and_variance_over_many_links(missing, buffer):
    count, rng, d = 4000, np.random.default_rng(0), Diagram()
    channel, devices = Channel(0.3, delay=(1, 3), missing=missing, buffer=buffer), Devices("actuator", count)
    link, active = (
        LinkStatistics.of(channel, devices),
        np.array([1, 1, 1, 1, 1, 1, 0, 0, 1, 0, 1, 1, 1, 0, 0, 0, 0]) > 0,
    )
    moves = (
        np.outer(active, np.ones(buffer))[..., None] * rng.uniform(0.5, 2, (17, buffer, 1)) * np.ones(count)
    )
    d.add("real", ActuatorChannel(channel, link, Actuation(devices)))
    d.add("expected", ExpectedInputs(link, None))
    for port, values in {
        "u": moves[:, 0],
        "later": moves[:, 1:],
        "active": np.outer(active, [True] * count),
    }.items():
        d.connect(d.add(port, Sequence(values)).y, f"real.{port}", f"expected.{port}")
    result = d.run(17)
    assert np.allclose(result["real.y"].mean(axis=1), result["expected.y"][:, 0], atol=0.05)
    assert np.allclose(result["real.y"].var(axis=1), result["expected.variances"][:, 0], atol=0.06)


def test_under_a_random_delay_an_acknowledged_command_is_no_longer_awaited():
    problem = Problem(np.eye(2), W=1, R=0.01)
    d = regulator(problem, "round-robin", actuators=1, actuator_channel=Channel(delay=(0, 2)))
    result, seen = d.run(20, log=["in_flight", "actuators.u", "plant.u"]), set()
    for tick in range(0, 18, 2):
        has_come = bool(result["plant.u"][tick, 0] == result["actuators.u"][tick, 0])
        # It then comes on one of two ticks, and not on one of three.
        assert result["in_flight.past"][tick + 1, 0, 0] == pytest.approx(
            0 if has_come else 1.5 * result["actuators.u"][tick, 0]
        )
        seen.add(has_come)
    assert seen == {True, False}
