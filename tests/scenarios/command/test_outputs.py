import csv

import networkx as nx
import pytest

from blocks import Problem, compare
from scenarios.command.outputs import write_outputs


@pytest.mark.slow
def test_the_tables_match_the_runs_and_hold_no_formula(tmp_path):
    problem = Problem.from_graph(nx.path_graph(["=1+1", -2, "<b>x</b>"]), radius=1.1)
    policies = {"=1+1": "all", "$a$": {"policy": "lookahead", "sensors": 1}}
    runs = compare(problem, policies, actuators=1, steps=3)
    written = write_outputs(runs, tmp_path, {}, animate="gif")
    assert {"report.html", "animation.gif"} <= set(written) & {path.name for path in tmp_path.iterdir()}

    def rows(name):
        return list(csv.DictReader((tmp_path / name).read_text(encoding="utf-8").splitlines()))

    costs = {row["policy"]: float(row["cost"]) for row in rows("costs.csv")}
    assert costs == {"'=1+1": runs["=1+1"].cost, "$a$": runs["$a$"].cost}
    cells, run = {"=1+1": "'=1+1", -2: "-2", "<b>x</b>": "<b>x</b>"}, runs["$a$"]
    expected = []
    for tick in range(3):
        expected += [("'=1+1", str(tick), "actuator", cell) for cell in cells.values()]
        expected += [("$a$", str(tick), "actuator", cells[label]) for label in run.active_actuators(tick)]
        expected += [("$a$", str(tick), "sensor", cells[label]) for label in run.active_sensors(tick)]
    assert sorted(tuple(row.values()) for row in rows("activity.csv")) == sorted(expected)
