from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blocks import (
    Delay,
    Diagram,
    Function,
    GriddedController,
    InputError,
    TooLargeError,
    gauss_hermite,
    solve_gridded,
)
from scenarios import partition


def squares(x, u=0, tick=0):
    return (x**2).sum(axis=1) + np.sum(np.square(u), axis=-1)


def scalar(f=lambda x, u, w, tick: x + u + w, cost=squares, **options):
    axis = np.linspace(-1, 1, 5)
    return solve_gridded(
        f, cost, squares, **{"states": [axis], "inputs": [axis], "actuators": 1, "steps": 2, **options}
    )


def test_refinement_approaches_the_exact_values():
    A, errors = partition.problem().A.at(0), []
    for points in (21, 41, 81):
        solution = solve_gridded(
            lambda x, u, w, tick: x @ A.T + u,
            lambda x, u, tick: x**2 @ [1, 2] + (u**2).sum(axis=1),
            lambda x: x**2 @ [1, 2],
            states=[np.linspace(-4, 4, points)] * 2,
            inputs=[np.linspace(-10, 10, 2 * points - 1)] * 2,
            actuators=1,
            steps=5,
        )
        errors.append(solution.value([[1, 1], [1, 3.5], [-4, 2]]) / [5.910947, 28.499581, 119.823966] - 1)
    worst = np.max(errors, axis=1)
    assert np.min(errors) > 0
    assert worst[2] < worst[1] / 2 < worst[0] / 4
    assert worst[2] < 0.02
    assert solution.actuators([[1, 1], [1, 3.5]]).tolist() == [[0], [1]]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_a_finite_problem_matches_plain_recursion(seed):
    rng = np.random.default_rng(seed)
    moves, costs = rng.integers(5, size=(3, 5, 2, 3, 2)), rng.random((3, 5, 2, 3))
    costs[:, :, 0, 1] = np.inf

    @cache
    def value(x, t):
        if t == 3:
            return x**2
        return min(
            costs[t, x, a, u]
            + 0.3 * value(moves[t, x, a, u, 0], t + 1)
            + 0.7 * value(moves[t, x, a, u, 1], t + 1)
            for a in range(2)
            for u in range(3)
        )

    def case(x, u, tick, active):
        return tick, x[:, 0].astype(int), active.argmax(axis=1), u.sum(axis=1).astype(int)

    solution = solve_gridded(
        lambda x, u, w, tick, active: moves[(*case(x, u, tick, active), w[:, 0].astype(int))],
        lambda x, u, tick, active: costs[case(x, u, tick, active)],
        squares,
        states=[range(5)],
        inputs=[range(3)] * 2,
        actuators=1,
        steps=3,
        noise=[0, 1],
        weights=[0.3, 0.7],
        finite=True,
    )
    assert solution.table() == pytest.approx([value(x, 0) for x in range(5)])


def test_gaussian_noise_matches_the_closed_form():
    axis = np.linspace(-5, 5, 201)
    solution = scalar(states=[axis], inputs=[axis], **gauss_hermite(0.25, 3))
    assert solution.value([1.0]) == pytest.approx(1.6 + 0.25 * (1.5 + 1), rel=2e-3)
    for W in ([[2, 1], [1, 3]], [[1, 1], [1, 1]], [[0, 0], [0, 0]]):
        points, weights = gauss_hermite(W, 2).values()
        assert points.T * weights @ points == pytest.approx(np.array(W))


def test_two_of_three_actuators_with_several_channels():
    solution = scalar(
        lambda x, u, w, tick: x + u.sum(axis=1, keepdims=True),
        lambda x, u, tick: 0,
        inputs=[[0.5], [[0, 0], [-0.25, -1.25]], [9]],
        actuators=2,
        steps=1,
    )
    assert solution.input([1]).tolist() == [0.5, -0.25, -1.25, 0]
    assert solution.actuators([1]).tolist() == [0, 1]


def test_it_steers_two_coupled_bistable_nodes_to_their_unstable_rest():
    def f(x, u, w=0, tick=0):
        return x + 0.4 * np.sin(x) + 0.1 * (x[..., ::-1] - x) + u

    axis = np.linspace(-4, 4, 41)
    solution = solve_gridded(
        f, squares, squares, states=[axis] * 2, inputs=[axis / 2] * 2, actuators=1, steps=12
    )
    d = Diagram()
    state, law = d.add("state", Delay([3.0, -2.5])), d.add("law", GriddedController(solution))
    plant = d.add("plant", Function(f, inputs=["x", "u"]))
    d.connect(state.y, law.x, plant.x)
    d.connect(law.u, plant.u)
    d.connect(plant.y, state.u)
    result = d.run(13)
    x, u, active = result["state.y"], result["law.u"], result["law.active"]
    assert np.abs(x[-3]).max() < 0.2
    assert active.sum(axis=1).tolist() == [1] * 12 + [0]
    assert not u[~active].any()
    assert squares(x, u).sum() == pytest.approx(solution.value(x[0]), rel=0.03)


def test_the_rules_for_leaving_the_grid():
    def away(x, u, w, tick):
        return x + 5

    assert scalar(away, outside="clip").value([0]) == 2
    assert scalar(away).value([0]) == np.inf
    with pytest.raises(InputError, match="infinite cost"):
        scalar(away).input([0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"states": np.arange(3)}, "states must list"),
        ({"states": [[1, 0]]}, "rising"),
        ({"outside": "clamp"}, "clip"),
        ({"noise": [0, 1], "weights": [1, 1]}, "probabilities"),
        ({"f": lambda x, u: x}, "x, u, w, tick"),
        ({"f": lambda x, u, w, tick: x.T}, "shape"),
        ({"cost": lambda x, u, tick: x * np.nan}, "stage_cost.*nan"),
        ({"inputs": [[0.1]], "finite": True}, "none of the states"),
        ({"actuators": 2}, "actuators"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        scalar(**options)


def test_large_programmes_are_refused():
    with pytest.raises(TooLargeError, match=r"about 1e50 grid points.*lookahead"):
        scalar(states=[range(10)] * 50, inputs=[range(9)] * 50, actuators=25)
