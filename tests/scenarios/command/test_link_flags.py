import csv
import json

import networkx as nx
import pytest

from blocks import Experiment, InputError, Links, Problem, simulate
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
