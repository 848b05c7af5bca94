import json

import networkx as nx
import numpy as np
import pytest

from blocks import (
    Channel,
    Diagram,
    Experiment,
    Fixed,
    Function,
    Gain,
    InputError,
    Limits,
    PacketCounts,
    Problem,
    Run,
    as_env,
    compare,
    device_curve,
    excite,
    link_curve,
    lower_bound,
    place,
    regulator,
    simulate,
)
from scenarios import study
from scenarios.lossy_network import designs

CHAIN = Problem.from_graph(nx.path_graph(["a", "<b>", "c"]), radius=0.9, W=1, V=0.1)
HELD = Fixed(["a", "c"])
LINKS = {"actuator_channel": Channel(loss=0.4), "sensor_channel": Channel(loss={"a": 1}, delay={"c": 2})}


@pytest.fixture(scope="module")
def runs():
    return compare(CHAIN, {"lossy": {"policy": HELD, **LINKS}, "perfect": HELD}, actuators=2, steps=20)


def test_the_lost_commands_are_those_that_did_not_reach_the_plant(runs):
    run, packets = runs["lossy"], runs["lossy"].actuator_packets
    missed = run.u != run.commanded
    assert missed.any() and np.array_equal(packets.was_lost, missed)
    assert np.array_equal(packets.was_sent, run.actuators)
    assert packets.sent == {"a": 20, "<b>": 0, "c": 20}
    assert packets.totals == {"sent": 40, "lost": missed.sum(), "late": 0}
    assert runs["perfect"].actuator_packets is None and runs["perfect"].sensor_packets is None


def test_readings_are_counted_by_label(runs):
    packets = runs["lossy"].sensor_packets
    assert (packets.lost, packets.late) == ({"a": 20, "<b>": 0, "c": 0}, {"a": 0, "<b>": 0, "c": 20})
    assert repr(packets).splitlines()[-1].split() == ["all", "60", "20", "20"]
    assert "&lt;b&gt;" in packets._repr_html_()


@pytest.mark.parametrize(
    ("policy", "sensors", "labels"),
    [("fixed", None, (0, 1)), ("fixed", 2, ("p", "q")), (lambda y: 0 * y, None, ("p", "q"))],
)
def test_what_travels_is_the_states_unless_sensors_are_read(policy, sensors, labels):
    problem = Problem(0.5 * np.eye(2), C=[[1, 1], [0, 1]], V=1, sensor_rows={"p": 0, "q": 1})
    run = simulate(problem, policy, actuators=1, sensors=sensors, steps=3, sensor_channel=Channel(loss=1))
    assert run.sensor_packets.lost == dict.fromkeys(labels, 3)


def test_a_long_table_sums_up_the_quiet_devices():
    fates = np.tri(50, dtype=np.int8).T * 3  # device k loses k + 1 packets
    rows = PacketCounts("sensor", tuple(range(50)), fates).rows()
    assert rows[1] == ("10", "11", "11", "0")
    assert rows[-2:] == [("10 others", "55", "55", "0"), ("all", "1275", "1275", "0")]


def test_a_run_from_a_log_has_the_same_packets(runs):
    run = Run.from_result(CHAIN, regulator(CHAIN, HELD, actuators=2, steps=20, **LINKS).run(21))
    assert run.actuator_packets.lost == runs["lossy"].actuator_packets.lost
    assert run.sensor_packets.late == runs["lossy"].sensor_packets.late


def test_tables_and_files_have_the_packets(runs, tmp_path):
    runs.save(tmp_path)
    lossy, perfect = json.loads((tmp_path / "summary.json").read_text())["policies"].values()
    counts = {"sent": [20, 20, 20], "lost": [0, 20, 0], "late": [0, 0, 20]}
    assert lossy["sensor_packets"] == {"labels": ["<b>", "a", "c"], **counts}
    described = lossy["options"]["sensor_channel"]
    assert described.pop("type") == "Channel" and Channel(**described).delay == {"c": (2, 2)}
    assert "sensor_packets" not in perfect and "sensor_packets" not in np.load(tmp_path / "perfect.npz")
    stored = np.load(tmp_path / "lossy.npz")["actuator_packets"]
    assert np.array_equal(stored == 3, runs["lossy"].actuator_packets.was_lost)
    column = runs.rows()[0].index("readings lost")
    assert [row[column] for row in runs.rows()[1:]] == ["33.3%", "-"]
    assert "60 sent, 20 lost, 20 late" in runs["lossy"]._repr_html_()


def test_the_bound_is_that_of_perfect_links(runs):
    bounds = runs.with_bounds().bounds
    assert bounds["lossy"] == bounds["perfect"] < runs["lossy"].cost
    assert bounds["lossy"].ignored == ("the actuator channel", "the sensor channel")


def test_the_bound_allows_for_late_commands_that_act_together_or_in_an_outage():
    problem = Problem(0.9 * np.eye(2), x0=[1, 1], R=1e-3)
    run = simulate(problem, "round-robin", actuators=1, steps=6, actuator_channel=Channel(delay={0: 1}))
    assert (run.u != 0).all(axis=1).any() and lower_bound(run).actuators == 2
    failing = Limits(0, 1, outages={0: [(1, None)]})
    run = simulate(Problem(1, x0=1, R=1e-3), actuators=failing, steps=6, actuator_channel=Channel(delay=1))
    assert run.u[1, 0] < 0 and lower_bound(run) <= run.cost


@pytest.mark.parametrize("name", LINKS)
@pytest.mark.parametrize("function", [place, device_curve, link_curve, excite, as_env])
def test_what_takes_no_channel_refuses_it_by_name(function, name):
    with pytest.raises(TypeError, match=name):
        function(CHAIN, actuators=1, **{name: Channel(loss=0.1)})


def with_gaps(value):
    d = Diagram()
    d.connect(
        d.add("source", Function(lambda: value, inputs=[])).y,
        d.add("link", Channel(loss=0.5, missing="nan")).u,
    )
    d.connect("link.y", d.add("gain", Gain(2)).u)
    return d


@pytest.mark.filterwarnings("error")
def test_a_gap_is_no_fault():
    result = with_gaps(1.0).run(20, log=["link"])
    assert np.isnan(result["link.y"]).any() and not result.notes


@pytest.mark.parametrize(("value", "signal"), [(1.0, "gain.y"), (np.inf, "link.y")])
def test_an_infinity_and_a_nan_that_spreads_are_still_reported(value, signal):
    with pytest.warns(RuntimeWarning) as warned:
        with_gaps(value).run(20, log=[signal])
    assert any(f"{signal} is NaN or infinite" in str(each.message) for each in warned)


def test_the_blind_design_meets_the_same_losses():
    blind, aware, *_ = compare(CHAIN, designs(0.5, 2), actuators=3, steps=8).values()
    assert np.array_equal(blind.u != blind.commanded, aware.actuator_packets.was_lost)
    assert blind.cost != aware.cost


@pytest.mark.slow
def test_workers_sweep_the_loss_rate():
    def make(seed, loss):
        cases = {"lossy": {"policy": HELD, "actuator_channel": Channel(loss=loss)}, "perfect": HELD}
        return Experiment(CHAIN, cases, actuators=2, steps=10, seed=seed)

    rows = study(make, seeds=1, sweep={"loss": [0, 1]}, jobs=2).rows
    assert [row["actuator_packets_lost"] for row in rows] == [0, None, 20, None]
    assert rows[2]["cost"] == pytest.approx(make(0, 1).simulate("lossy").cost)


@pytest.mark.slow
@pytest.mark.parametrize("other", [Channel(loss={"a": 0.4}), Channel(loss={"c": 0.3}), None])
def test_a_study_tells_two_channels_apart(tmp_path, other):
    def studied(link):
        def make(seed):
            return Experiment(CHAIN, [HELD], actuators=2, steps=5, seed=seed, actuator_channel=link)

        return study(make, seeds=1, jobs=1, out=tmp_path, figures="none")

    for _ in range(2):  # the second reads the record back
        assert studied(Channel(loss={"a": 0.3})).rows[0]["actuator_packets_sent"] == 10
    with pytest.raises(InputError):
        studied(other)
