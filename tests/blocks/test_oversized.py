"""Requests that are too large run, or are refused before any of the work, in a process that has 2 GB."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from blocks.models import enlargement
from graphs import memory
from netloop import Block, Diagram, InputError, Problem, TooLargeError, read_problem, simulate, write_problem

A = [[0.9, 0.1], [0, 0.8]]
CAPPED = f"""
import json, resource, sys
import networkx as nx, numpy as np, scipy.sparse as sp
from netloop import *
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, resource.getrlimit(resource.RLIMIT_AS)[1]))
A = {A}
def chain(n):
    return sp.eye_array(n) / 2 + sp.eye_array(n, k=1) / 5
def alone(block):
    (d := Diagram()).add("block", block)
    return d
for request in json.load(sys.stdin):
    try:
        exec(request)
        print("ran")
    except NetloopError as error:
        print(error)
"""
REQUESTS = {
    "simulate(Problem(A, delay=10_000), actuators=1, steps=5)": "ran",
    "simulate(Problem(A, delay=10_000), actuators=1, steps=5, solver='dense')": "20,000 that a plan adds",
    "write_problem(Problem(chain(50_000)), 'p.npz'); assert read_problem('p.npz').n == 50_000": "ran",
    "write_problem(Problem(chain(50_000)), 'p.mat'); assert read_problem('p.mat').n == 50_000": "ran",
    "write_problem(Problem([chain(50_000)] * 2), 'p.npz')": "dense stack of A",
    "simulate(Problem(chain(20_000)), actuators=1, solver='dense')": "dense solver",
    "simulate(Problem(chain(20_000), W=chain(20_000) + chain(20_000).T), actuators=1)": "dense matrix",
    "simulate(Problem(A), actuators=1, steps=10**10)": "fewer steps",
    "compare(Problem(A), 'fixed', actuators=1, steps=10**30)": "fewer steps",
    "place(Problem(A), actuators=1, steps=10**10)": "fewer steps",
    "place(Problem(A), actuators=1, runs=10**10)": "runs",
    "alone(Clock()).run(10**10)": "log_last",
    "Delay(0.0, steps=10**10)": "Delay",
    "Noise(1.0, size=10**10)": "size",
    "online(Problem(A), Lookahead(10**5), actuators=1).step([1, 1])": "horizon",
    "online(Problem(A), Swap(10**9), actuators=1).step([1, 1])": "horizon",
    "Lookahead(samples=10**10)": "samples",
    "rewiring(nx.path_graph(5), steps=10**10)": "longer hold",
    "Problem.from_graph(nx.path_graph(3), state_sizes=10**10)": "state_sizes",
    "NonlinearProblem(lambda x, u, w, theta: x + u, states=20_000)": "jacobian",
}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_under_a_cap_each_request_runs_or_is_refused(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", CAPPED],
        input=json.dumps([*REQUESTS]),
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert not done.returncode, done.stderr
    for (request, words), answer in zip(REQUESTS.items(), done.stdout.splitlines(), strict=True):
        assert answer == words == "ran" or (words in answer and "is free" in answer), (request, answer)


def test_the_guard_follows_the_free_memory(monkeypatch):
    monkeypatch.setattr(memory, "_physical", lambda: 10**8)
    with pytest.raises(TooLargeError, match=r"1,100 states, needs about 116 MB, but only 100 MB is free"):
        simulate(Problem(sp.eye_array(1100) / 2), actuators=1, solver="dense")


@pytest.mark.skipif(not Path("/proc/self/cgroup").exists(), reason="control groups are Linux's")
def test_a_container_leaves_its_limit_less_what_is_in_use(tmp_path, monkeypatch):
    (tmp_path / "limit").write_text("5000\n")
    (tmp_path / "memory.stat").write_text("anon_thp 7\nanon 1200\nfile 3000\n")
    monkeypatch.setattr(memory, "_GROUPS", dict.fromkeys(("", "memory"), (str(tmp_path), "limit", "anon")))
    assert memory._container() == 3800


def test_a_block_of_the_user_may_end_an_endless_run():
    class Stop(Block):
        def output(self, ctx, state):
            if ctx.tick == 4:
                ctx.stop("done")
            return 1.0

    (d := Diagram()).add("stop", Stop())
    with pytest.warns(UserWarning, match="log_last"):
        assert d.run(10**15).steps == 5
    assert d.run(10**15, log_last=10).steps == 5


@pytest.mark.parametrize(
    ("policy", "options"),
    [
        ("lookahead", {}),
        ("lookahead", {"solver": "sparse"}),
        ("one-step", {"sensors": 1}),
        ("fixed", {"sensors": 1}),
        ("best-fixed", {}),
        ("swap", {"sensors": 1}),
        ("greedy", {"estimator": "least-squares"}),
    ],
)
def test_a_long_delay_kept_sparse_gives_the_same_inputs(monkeypatch, policy, options):
    problem = Problem(A, delay=[1, 3], x0=[3, -2], W=0.01, V=0.01, reference=1)
    expected = simulate(problem, policy, actuators=1, steps=6, **options).u
    monkeypatch.setattr(enlargement, "DENSE_UP_TO", 0)
    np.testing.assert_allclose(
        simulate(problem, policy, actuators=1, steps=6, **options).u, expected, atol=1e-7
    )


def sparse_problem():
    n = 1001
    B = sp.csr_array(([2.0], ([5], [1])), (n, 1000))  # its last rows and columns are empty
    return Problem(sp.eye_array(n) / 2 + sp.eye_array(n, k=1) / 4, B, Q=np.arange(n), rate_cost=3)


@pytest.mark.parametrize("name", ["p.npz", "p.mat", None])
def test_a_sparse_problem_comes_back_sparse(tmp_path, name):
    problem, path = sparse_problem(), Path(__file__).parent / "problems" / "stored" / "problem-4.npz"
    if name:
        write_problem(problem, path := tmp_path / name)
    back = read_problem(path)
    pairs = [[getattr(each, name).at(0) for each in (problem, back)] for name in "ABQ"]
    for given, read in (*pairs, (problem.C, back.C), (problem.W, back.W)):
        assert sp.issparse(read) and read.shape == given.shape and not (read != given).nnz


@pytest.mark.parametrize(
    "entries", [[(5, 0, 1), (2, 2, 0)], [(-1, 0, 1), (2, 2, 0)], [], [(10**14, 10**14, 0)]]
)
def test_damaged_entries_are_refused(tmp_path, entries):
    A = np.array(entries, [("row", "<i8"), ("column", "<i8"), ("value", "<f8")])
    np.savez(tmp_path / "p.npz", A=A, format=4)
    with pytest.raises(InputError, match=r"p\.npz"):
        read_problem(tmp_path / "p.npz")
