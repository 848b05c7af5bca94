import json
from argparse import ArgumentParser

import numpy as np
import pytest
import scipy.io

from graphs import InputError
from scenarios.command import network_file


def flags(*words):
    parser = ArgumentParser()
    network_file.add_flags(parser)
    return parser.parse_args(words)


def test_every_flag_is_none_until_given():
    assert vars(flags()) == dict.fromkeys(network_file.FLAGS)


def test_the_line_states_the_assumptions(tmp_path):
    (tmp_path / "a.csv").write_bytes("from;to;weight\nZoë;b;1,5\nZoë;b;\n".encode("cp1252"))
    with pytest.warns(UserWarning, match="--encoding"):
        graph, line = network_file.read(tmp_path / "a.csv", flags())
    assert graph.adjacency(0)[0, 1] == 2.5 and "\n" not in line
    for part in (
        "2 nodes",
        "1 undirected edge",
        "cp1252",
        "decimal comma",
        "1 missing weight",
        "1 parallel edge",
    ):
        assert part in line


@pytest.mark.parametrize(
    ("most", "count", "words"), [(1000, 1000, "distinct"), (100, 20, "of 50 "), (3, 1, "of 1000 ")]
)
def test_a_window_is_chosen_for_many_times(tmp_path, most, count, words):
    (tmp_path / "a.txt").write_text("t i j\n" + "".join(f"{t} a b\n" for t in range(1000)))
    graph, line = network_file.read(tmp_path / "a.txt", flags(), most_snapshots=most)
    assert graph.snapshot_count == count and words in line


def test_inspect_as_json(tmp_path, capsys):
    (tmp_path / "a.txt").write_text("2024-01-01 a b\n2024-01-03 b a\n")
    args = flags("--window", "1d", "--directed")
    args.json = True
    network_file.inspect(tmp_path / "a.txt", args)
    facts = json.loads(capsys.readouterr().out)
    assert [facts[key] for key in ("nodes", "edges", "directed", "snapshots")] == [2, 2, True, 3]


def test_which_files_hold_problems(tmp_path):
    scipy.io.savemat(problem := tmp_path / "p.mat", {"A": np.eye(2)})
    scipy.io.savemat(network := tmp_path / "n.mat", {"roads": np.eye(2), "rails": np.eye(3)})
    scipy.io.savemat(struct := tmp_path / "s.mat", {"plant": {"A": np.eye(2), "B": np.eye(2)}})
    np.savez(arrays := tmp_path / "p.npz", A=np.eye(2))
    np.savez(unnamed := tmp_path / "n.npz", np.eye(2))
    assert all(map(network_file.holds_problem, (problem, struct, arrays)))
    assert not network_file.holds_problem(unnamed)
    assert not network_file.holds_problem(problem, flags("--format", "mat"))
    assert not network_file.holds_problem(network)
    with pytest.raises(InputError, match="--variable"):
        network_file.read(network, flags())
    assert len(network_file.read(network, flags("--variable", "rails"))[0].nodes) == 3
