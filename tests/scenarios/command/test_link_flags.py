import csv
import json

import networkx as nx
import pytest

from blocks import Channel, Experiment, InputError, Links, Problem, simulate
from scenarios import study
from scenarios.cli import main

pytestmark = pytest.mark.slow
CHAIN = Problem.from_graph(nx.path_graph(5), radius=1.1, W=1)
SCRIPT = """
import networkx as nx
from netloop import Experiment, Problem

def experiment(seed=0, steps=10, policy="fixed,lookahead"):
    problem = Problem.from_graph(nx.path_graph(5), radius=1.1, W=1)
    return Experiment(problem, policy, actuators=2, steps=steps, seed=seed)
"""


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "chain.py").write_text(SCRIPT)
    (tmp_path / "chain.csv").write_text("source,target\na,b\nb,c\nc,d\nd,e\n")
    return lambda line: main([*line.split(), "--out", "out", "--figures", "none"])


def cost(policy, links):
    return pytest.approx(simulate(CHAIN, policy, actuators=2, steps=10, links=links).cost)


def test_run_keeps_every_case_to_the_flags(command, tmp_path, capsys):
    assert command("run chain.py --hops 1 --links 4") == 0
    policies = json.loads((tmp_path / "out/summary.json").read_text())["policies"]
    assert {name: each["cost"] for name, each in policies.items()} == {
        name: cost(name, Links(1, most=4)) for name in ("fixed", "local")
    }
    assert "local in place of lookahead" in capsys.readouterr().out


def test_simulate_defaults_to_policies_that_keep_to_links(command, tmp_path):
    assert command("simulate chain.csv --hops 0 --steps 10") == 0
    policies = json.loads((tmp_path / "out/summary.json").read_text())["policies"]
    assert list(policies) == ["fixed", "best-fixed", "local"]
    assert all(each["options"]["links"]["hops"] == 0 for each in policies.values())


@pytest.mark.parametrize("start", ["run chain.py", "simulate chain.csv", "study chain.py --seeds 2"])
def test_a_pattern_is_never_dropped(command, capsys, start):
    assert command(f"{start} --hops 1 --policy lookahead") == 2
    assert "'local'" in capsys.readouterr().err
    assert command(f"{start} --links -1") == 2
    assert "--links" in capsys.readouterr().err


def test_a_study_sweeps_the_hops(command, tmp_path):
    assert command("study chain.py --seeds 1 --jobs 1 --sweep hops=0,1") == 0
    rows = list(csv.DictReader((tmp_path / "out/runs.csv").read_text().splitlines()))
    assert [float(row["cost"]) for row in rows] == [
        cost(policy, Links(hops)) for hops in (0, 1) for policy in ("fixed", "local")
    ]


def test_a_study_of_a_scenario_tells_two_flags_apart(command):
    line = "study lqr50 --seeds 1 --jobs 1 --steps 3 --policy local --hops"
    assert [command(f"{line} {hops}") for hops in (0, 0, 1)] == [0, 0, 2]


@pytest.mark.parametrize(
    "pair",
    [
        (Links(0), Links(1)),
        (Links(allowed=nx.DiGraph([(0, 1)])), Links(allowed=nx.DiGraph([(1, 0)]))),
    ],
)
def test_a_study_tells_two_patterns_apart(tmp_path, pair):
    def studied(links):
        def make(seed):
            return Experiment(CHAIN, "local", actuators=2, steps=10, seed=seed, links=links)

        return study(make, seeds=1, jobs=1, out=tmp_path, figures="none")

    for _ in range(2):
        assert studied(pair[0]).rows[0]["cost"] == cost("local", pair[0])
    with pytest.raises(InputError):
        studied(pair[1])


def summarised(tmp_path):
    return json.loads((tmp_path / "out/summary.json").read_text())["policies"]


def lossy_cost(policy, **channels):
    return pytest.approx(simulate(CHAIN, policy, actuators=2, steps=10, **channels).cost)


def test_run_gives_every_case_the_flags_channels(command, tmp_path):
    assert (
        command(
            "run chain.py --sensor-loss 0.2 --sensor-delay 1 --actuator-loss 0.3 --actuator-delay 0:2 --buffer 3"
        )
        == 0
    )
    channels = {
        "sensor_channel": Channel(0.2, delay=1),
        "actuator_channel": Channel(0.3, delay=(0, 2), buffer=3),
    }
    policies = summarised(tmp_path)
    assert {name: each["cost"] for name, each in policies.items()} == {
        name: lossy_cost(name, **channels) for name in ("fixed", "lookahead")
    }
    rows = csv.DictReader((tmp_path / "out/activity.csv").read_text().splitlines())
    lost = [row for row in rows if row["policy"] == "fixed" and row["packet"] == "lost"]
    assert len(lost) == sum(policies["fixed"]["actuator_packets"]["lost"]) > 0


def test_simulate_takes_a_channel_beside_a_pattern(command, tmp_path):
    assert command("simulate chain.csv --steps 10 --hops 1 --sensor-loss 0.5") == 0
    for each in summarised(tmp_path).values():
        assert sum(each["sensor_packets"]["lost"]) > 0 and "actuator_packets" not in each


def test_the_flags_leave_a_cases_other_settings(command, tmp_path):
    own = SCRIPT.replace("seed=seed", "seed=seed, actuator_channel=Channel(0.1, delay=1)")
    (tmp_path / "own.py").write_text(f"from netloop import Channel\n{own}")
    assert command("run own.py --actuator-loss 0.3") == 0
    assert summarised(tmp_path)["fixed"]["cost"] == lossy_cost(
        "fixed", actuator_channel=Channel(0.3, delay=1)
    )


def test_a_scenario_keeps_its_own_flags(command, tmp_path, capsys):
    assert command("run local-control --side 3 --steps 3 --hops 0 --sensor-loss 0.1") == 0
    policies = summarised(tmp_path)
    assert (
        policies["local"]["options"]["links"]["hops"] == 0 and "links" not in policies["lookahead"]["options"]
    )
    assert all("sensor_packets" in each for each in policies.values())
    assert command("run lossy-network --actuator-loss 0.1") == 2
    assert "no flag --actuator-loss" in capsys.readouterr().err


@pytest.mark.parametrize("start", ["run chain.py", "simulate chain.csv", "study chain.py --seeds 2"])
@pytest.mark.parametrize(
    "flag",
    ["--sensor-loss 30", "--actuator-loss 5%", "--sensor-delay 0.5", "--actuator-delay 3:1", "--buffer 0"],
)
def test_a_bad_channel_flag_is_named(command, capsys, start, flag):
    assert command(f"{start} {flag}") == 2
    assert flag.split()[0] in capsys.readouterr().err


def test_a_script_of_diagrams_refuses_the_flags(command, tmp_path, capsys):
    script = "from netloop import Problem, regulator\ndiagram = regulator(Problem(0.5), actuators=1)"
    (tmp_path / "wired.py").write_text(script)
    assert command("run wired.py --sensor-loss 0.1") == 2
    assert "--sensor-loss needs an Experiment" in capsys.readouterr().err


def test_a_study_sweeps_the_loss_and_the_delay(command, tmp_path):
    sweep = "--sweep actuator-loss=0,0.4 actuator-delay=1,0:2"
    assert command(f"study chain.py --seeds 1 --jobs 1 --policy fixed {sweep}") == 0
    rows = csv.DictReader((tmp_path / "out/runs.csv").read_text().splitlines())
    assert [float(row["cost"]) for row in rows] == [
        lossy_cost("fixed", actuator_channel=Channel(loss, delay=delay))
        for loss in (0, 0.4)
        for delay in (1, (0, 2))
    ]
