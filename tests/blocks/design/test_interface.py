"""What a subclass of a policy sees and may return, and the choice of solver."""

import numpy as np
import pytest

from blocks import (
    POLICIES,
    Affine,
    InputError,
    Law,
    LeastSquares,
    Lookahead,
    Policy,
    Probe,
    Problem,
    Structured,
    TooLargeError,
    simulate,
)

UNITS = np.logspace(-3, 3, 5)
A = 0.5 * np.random.default_rng(2).normal(size=(5, 5))


def in_odd_units(**options):
    sizes = {"Q": UNITS**-2, "X0": UNITS**2, "W": 0.01 * UNITS**2, "V": 0.01 * UNITS**2}
    return Problem(A * UNITS[:, None] / UNITS, np.diag(UNITS), R=np.arange(1, 6), **sizes, **options)


@pytest.mark.parametrize("name", POLICIES)
def test_a_subclass_decides_as_its_base_does_and_sees_the_users_units(name):
    class Empty(POLICIES[name]):
        pass

    class Watching(POLICIES[name]):
        def choose(self, situation):
            seen.append(situation.x)
            return super().choose(situation)

        def gains(self, situation, actuators):
            return super().gains(situation, actuators)

    seen, plain = [], name == "optimal"
    problem = in_odd_units(reference=None if plain else UNITS)
    options = {"actuators": 1, "steps": 5} if plain else {"actuators": 2, "sensors": 3, "steps": 10}
    base, empty, watching = (
        simulate(problem, kind(), **options) for kind in (POLICIES[name], Empty, Watching)
    )
    assert np.array_equal(empty.u, base.u) and np.array_equal(empty.sensors, base.sensors)
    assert np.allclose(watching.u, base.u) and np.allclose(
        seen, (base.x if plain else base.estimate - UNITS)[:-1]
    )


@pytest.mark.parametrize(("method", "given"), [("laws", Law([[0.3]], [0.7])), ("gains", [[0.3, -0.7]])])
def test_a_policy_sets_its_own_feedforward(method, given):
    policy = type("Own", (Policy,), {"choose": lambda *_: [0], method: lambda *_: [given]})()
    run = simulate(Problem(0.5, reference=2, x0=[1]), policy, actuators=1, steps=4)
    assert np.allclose(run.u, 0.7 - 0.3 * (run.x[:-1] - 2))


def test_laws_of_another_kind_are_refused():
    policy = type("Own", (Policy,), {"choose": lambda *_: [0], "laws": lambda *_: [np.eye(1)]})()
    with pytest.raises(Exception, match=r"Return \[Law"):
        simulate(Problem(0.5), policy, actuators=1)


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.parametrize("options", [{}, {"sensors": 3}, {"estimator": "structured"}])
def test_the_sparse_solver_can_be_asked_for_at_any_size(name, options):
    problem, options = Problem(0.8 * A, W=0.01, V=0.01, load=0.1), {"actuators": 2, "steps": 12, **options}
    if name in ("swap", "open-loop", "optimal"):
        with pytest.raises(InputError, match="optimal" if name == "optimal" else "solver='dense'"):
            simulate(problem, name, solver="sparse", **options)
    else:
        dense, sparse = (simulate(problem, name, solver=solver, **options) for solver in ("dense", "sparse"))
        assert sparse.cost < 2 * dense.cost


def test_the_dense_solver_can_be_asked_for_beyond_its_usual_size():
    problem = Problem(0.5 * np.eye(401), np.eye(401, 2), np.eye(2, 401), V=1)
    options = {"actuators": 1, "sensors": 1, "steps": 1}
    assert "approximate" in str(simulate(problem, "largest", **options).notes)
    assert not simulate(problem, "largest", solver="dense", **options).notes
    with pytest.raises(TooLargeError, match="solver='dense'"):
        simulate(problem, "swap", **options)
    with pytest.raises(InputError, match="no solver 'fast'"):
        simulate(problem, solver="fast", **options)


def test_policies_and_estimators_print_as_they_were_made():
    assert list(map(repr, (Lookahead(), Lookahead(4, samples=2), Structured(0.1, window=9), Probe(0.1)))) == [
        "Lookahead()",
        "Lookahead(4, samples=2)",
        "Structured(0.1, window=9)",
        "Probe(0.1)",
    ]
    assert (
        repr(LeastSquares(A)) == "LeastSquares(<array of shape (5, 5)>)"
        and repr(Affine([A, A])) == "Affine(<2 arrays>)"
    )
