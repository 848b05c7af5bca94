"""A value in any form that users hold gives the result of a float array, or a clear refusal."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from blocks import (
    PID,
    ActuatorSelector,
    Affine,
    BlockError,
    Constant,
    Controller,
    Cost,
    Delay,
    Design,
    Diagram,
    Function,
    Gain,
    InputError,
    KalmanFilter,
    Limits,
    Measurement,
    Model,
    NetworkPlant,
    Noise,
    NonlinearPlant,
    NonlinearProblem,
    Probe,
    Problem,
    Product,
    Run,
    Saturation,
    Sequence,
    StateSpace,
    Step,
    Sum,
    TransferFunction,
    regulator,
    simulate,
)
from blocks.numerics import SetScorer, solve_riccati


def labelled(array, **options):
    """With labels that run backwards, so that reading by label would show."""
    index = range(len(array))[::-1]
    if array.ndim == 1:
        return pd.Series(array, index=index, **options)
    return pd.DataFrame(array, index=index, columns=range(array.shape[1])[::-1], **options)


def read_only(array):
    return np.broadcast_to(array, array.shape)


# Each takes whole numbers from 0 to 120, whose products overflow the small types.
FORMS = {
    "list": np.ndarray.tolist,
    "tuple of ints": lambda array: tuple(array.astype(int).tolist()),
    "list of arrays": list,
    "column": lambda array: array[:, None] if array.ndim == 1 else np.asfortranarray(array),
    "nested column": lambda array: (array[:, None] if array.ndim == 1 else array).tolist(),
    "read-only": read_only,
    **{
        str(kind): lambda array, kind=kind: array.astype(kind)
        for kind in ("i1", "u1", "i2", "u8", "f2", "f4", ">f8")
    },
    "object": lambda array: array.astype(object),
    "complex": lambda array: array.astype(complex),
    "masked": lambda array: np.ma.array(array.astype("i2"), mask=False),
    "pandas": labelled,
    "nullable pandas": lambda array: labelled(array.astype(int), dtype="Int16"),
}
COLUMNS = ("column", "nested column")
seeds = st.integers(0, 2**32 - 1)
briefly = settings(max_examples=3, phases=[Phase.generate])

PROBLEM = Problem([[0.5, 0.2], [0, 0.9]], W=0.1, V=0.1)
CURVED = NonlinearProblem(lambda x, u, w, theta: np.sin(x) + u + w * w, states=2, x0=[1, 2])
DESIGN = Design(0, (0, 1), (np.array([[1.0, 2], [3, 4]]),))
READING = Measurement(np.array([0]), np.array([1.0]))
# A block, the inputs that get the value, the other inputs, and the output.
BLOCKS = {
    "scalar gain": (Gain(2), ["u"], {}, "y"),
    "matrix gain": (Gain([[1, 2], [3, 4]]), ["u"], {}, "y"),
    "sum": (Sum("-++"), ["u1", "u2", "u3"], {}, "y"),
    "product": (Product(3), ["u1", "u2", "u3"], {}, "y"),
    "matrix product": (Product(matrix=True), ["u2"], {"u1": np.full((2, 2), 100, "i1")}, "y"),
    "saturation": (Saturation([10, 20], [50, 90]), ["u"], {}, "y"),
    "state space": (StateSpace(0.5 * np.eye(2), [[1, 2], [3, 4]], D=np.eye(2)), ["u"], {}, "y"),
    "pid": (PID(1, 2, 3, limits=([-9, -99], [200, 400])), ["u"], {}, "y"),
    "pid on measurements": (PID(1, 2, 3, derivative_of="measurement"), ["u", "measurement"], {}, "y"),
    "probe": (Probe(0.1), ["command"], {}, "command"),
    "plant": (NetworkPlant(PROBLEM), ["u", "w", "v"], {}, "y"),
    "nonlinear plant": (NonlinearPlant(CURVED), ["u", "w", "v"], {}, "y"),
    "controller": (Controller(), ["x"], {"design": DESIGN}, "command"),
    "selector": (ActuatorSelector(PROBLEM.actuators), ["command"], {"design": DESIGN}, "u"),
    "cost": (Cost(PROBLEM.specification()), ["x", "u"], {}, "stage"),
    "filter": (
        KalmanFilter(PROBLEM.specification()),
        ["u"],
        {"measurement": READING, "model": Model(np.eye(2), np.eye(2))},
        "x",
    ),
}


def through(block, ports, others, output, rows):
    d = Diagram()
    placed, source = d.add("block", block), d.input("value")
    for port in ports:
        d.connect(source, placed[port])
    for port, value in others.items():
        d.connect(d.add(port, Constant(value)).y, placed[port])
    return d.run(len(rows), inputs={"value": rows}, log=[placed[output]])[placed[output]]


@pytest.mark.parametrize("name", BLOCKS)
@briefly
@given(seeds)
def test_signals(name, seed):
    rows = np.random.default_rng(seed).integers(0, 121, (3, 2)).astype(float)
    expected = through(*BLOCKS[name], rows)
    for form, convert in FORMS.items():
        for given_rows in ([convert(row) for row in rows], convert(rows)):
            result = through(*BLOCKS[name], given_rows)
            assert np.array_equal(result.reshape(expected.shape) if form in COLUMNS else result, expected), (
                form
            )


def run_of(problem, **options):
    return simulate(problem, "greedy", **{"actuators": 1, "steps": 2, **options}).x


def output_of(source):
    d = Diagram()
    d.add("source", source)
    return d.run(2)["source.y"]


A = np.array([[0.5, 0.2], [0, 0.9]])
# Each takes a vector, a matrix and a definite matrix.
ARGUMENTS = {
    "dynamics": lambda v, M, S: run_of(Problem(M, S, S, x0=v), sensors=1),
    "weights": lambda v, M, S: run_of(Problem(A, Q=S, R=v, terminal=S, W=v, V=S, X0=S), sensors=1),
    "goals": lambda v, M, S: run_of(Problem(A, reference=v, load=M, x0_mean=v, w=M, input_limits=(-9, v))),
    "functions": lambda v, M, S: run_of(Problem(lambda tick: M, Q=lambda tick: S, load=lambda tick: v)),
    "stacks": lambda v, M, S: run_of(Problem([M, S], x0=v)),
    "continuous": lambda v, M, S: run_of(Problem.from_continuous(M, v, dt=0.01, E=S)),
    "nonlinear": lambda v, M, S: run_of(
        NonlinearProblem(lambda x, u, w, theta: v, states=2, jacobian=lambda *_: (M, S))
    ),
    "prices": lambda v, M, S: run_of(Problem(A), actuators=Limits(0, 1, running_cost=v)),
    "estimator": lambda v, M, S: run_of(Problem(A), estimator=Affine([M, S], prior=v)),
    "model": lambda v, M, S: through(
        *BLOCKS["filter"][:2],
        {"measurement": Measurement([0, 1], v), "model": Model(M, S, load=v)},
        "x",
        np.eye(2),
    ),
    "blocks": lambda v, M, S: through(StateSpace(M, S, x0=v), ["u"], {}, "y", np.eye(2)),
    "polynomials": lambda v, M, S: through(TransferFunction(v, v), ["u"], {}, "y", [1.0, 2.0]),
    "bounds": lambda v, M, S: through(Saturation(v), ["u"], {}, "y", 60 * np.eye(2)),
    "sources": lambda v, M, S: np.concatenate(
        [output_of(each).ravel() for each in (Noise(S), Step(after=v))]
    ),
    "riccati": lambda v, M, S: solve_riccati(M, S, S, S).P,
    "scorer": lambda v, M, S: SetScorer(A, M, S, S, [[0], [1]]).scores([], [0, 1], S).values,
}


@pytest.mark.parametrize("name", ARGUMENTS)
@briefly
@given(seeds)
def test_arguments(name, seed):
    rng = np.random.default_rng(seed)
    v, M = rng.integers(1, 121, 2).astype(float), rng.integers(1, 121, (2, 2)).astype(float)
    S = np.diag(rng.integers(60, 100, 2)) + np.full((2, 2), 20.0)
    expected = ARGUMENTS[name](v, M, S)
    for form, convert in FORMS.items():
        # A model in Fortran's order is not copied, and BLAS then adds its products in another order.
        rounding = 1e-14 if (name, form) == ("model", "column") else 0.0
        result = ARGUMENTS[name](convert(v), convert(M), convert(S))
        assert result.shape == expected.shape and np.allclose(result, expected, rounding, 0), form


@pytest.mark.parametrize(
    "value",
    [
        np.ma.array([1.0, 2.0], mask=[False, True]),
        [np.ma.array([1.0], mask=True), np.ma.array([2.0])],
        pd.Series([1, None], dtype="Int64"),
        [1, pd.NA],
        [1, 2j],
        np.array(["2020-01-01", "2020-01-02"], "M8[D]"),
        [1, [2, 3]],
        {0: 1, 1: 2},
        [1, None],
    ],
)
def test_what_has_no_real_value_is_refused_by_name(value):
    for name, call in {
        "x0": lambda: Problem(A, x0=value),
        "reference": lambda: Problem(A, reference=value),
        "state_limits": lambda: Problem(A, state_limits=(0, value)),
        "B": lambda: solve_riccati(A, value, 1, 1),
    }.items():
        with pytest.raises(InputError, match=name):
            call()


def test_a_complex_signal_is_kept_or_refused():
    assert through(Gain(2), ["u"], {}, "y", [[1j, 2]]).tolist() == [[2j, 4]]
    for name in ("state space", "saturation", "pid", "plant", "filter"):
        with pytest.raises(BlockError, match="complex"):
            through(*BLOCKS[name], [np.array([1j, 2])])


def test_inputs_go_by_position():
    ordered = pd.Series([30, 10, 20]).sort_values()
    assert through(Gain(1), ["u"], {}, "y", ordered).tolist() == [10, 20, 30]
    assert output_of(Sequence(pd.DataFrame({"a": [1, 2], "b": [3, 4]}))).tolist() == [[1, 3], [2, 4]]


def test_inputs_go_by_position_after_a_checkpoint(tmp_path):
    d = Diagram()
    d.connect(d.input("u"), d.add("late", Delay(0)).u)
    inputs = {"u": pd.Series([30, 10, 20, 40]).sort_values()}
    d.run(2, inputs=inputs, checkpoint=tmp_path / "run")
    assert d.run(4, inputs=inputs, checkpoint=tmp_path / "run")["late.y"].tolist() == [0, 10, 20, 30]


def test_products_of_whole_numbers_do_not_wrap_round():
    assert through(Product(), ["u1", "u2"], {}, "y", [np.int16(200)]).tolist() == [40000]
    assert through(Product(), ["u1", "u2"], {}, "y", [np.int64(2**40)]).tolist() == [2.0**80]


def test_labels_in_another_order_get_a_warning():
    graph = nx.path_graph("abc")
    with pytest.warns(UserWarning, match="x0 have the labels of the graph's nodes"):
        Problem.from_graph(graph, x0=pd.Series({"c": 1, "a": 2, "b": 3}))
    with pytest.warns(UserWarning, match="columns of A have the labels of its rows"):
        Problem(nx.to_pandas_adjacency(graph)[["b", "a", "c"]])


def test_a_sparse_matrix_of_the_old_kind_in_a_model():
    model = Model(sp.csr_matrix(np.eye(2, dtype="i1")), [1, 2])
    assert isinstance(model.A, sp.csr_array) and model.A.dtype == float and model.B.shape == (2, 1)


def with_dropouts(problem, spoil, **options):
    """The regulator, with the first state's or sensor's reading spoilt on ticks 0, 3 and 4."""
    d = regulator(problem, "all" if "sensors" in options else "greedy", actuators=1, steps=12, **options)
    lost = d.add("lost", Sequence([tick in (0, 3, 4) for tick in range(13)]))
    link = d.add("link", Function(lambda y, lost: spoil(y, np.array([lost, False])), ["y", "lost"]))
    d.disconnect("sensors.readings")
    d.connect("plant.y" if "sensors" in options else "plant.x", "link.y")
    d.connect(lost.y, link.lost)
    d.connect("link.y", "sensors.readings")
    return Run.from_result(
        problem,
        d.run(13, log=["plant", "actuators", "cost", "sensors.active", *{"filter", "estimator"} & set(d)]),
    )


SPOILERS = [lambda y, lost: np.where(lost, np.nan, y), lambda y, lost: np.ma.array(y + 1e6 * lost, mask=lost)]


@pytest.mark.parametrize("spoil", SPOILERS)
def test_the_filter_skips_a_missing_reading(spoil):
    run = with_dropouts(PROBLEM, spoil, sensors=2)
    mean, error = np.zeros(2), np.eye(2)
    for tick in range(12):
        C = np.eye(2)[tick in (0, 3, 4) :]
        gain = error @ C.T @ np.linalg.inv(C @ (error + PROBLEM.V) @ C.T)
        mean, error = mean + gain @ C @ (run.result["plant.y"][tick] - mean), error - gain @ C @ error
        assert np.allclose(run.estimate[tick], mean)
        mean, error = A @ mean + run.u[tick], A @ error @ A.T + PROBLEM.W
    assert [(note.block, note.count) for note in run.notes] == [("filter", 3)]


@pytest.mark.parametrize("spoil", SPOILERS)
def test_state_feedback_goes_on_without_a_reading(spoil):
    run = with_dropouts(PROBLEM, spoil, estimator="least-squares")
    assert np.isfinite(run.cost) and not run.u[0].any() and run.u[2:].any(axis=1).all()
    assert {note.block for note in run.notes} == {"controller", "designer", "samples"}
    whole = [tick for tick in range(12) if not {tick, tick + 1} & {0, 3, 4}]
    x, target = run.x[whole], (run.x[1:] - run.u)[whole]
    ridge = np.linalg.solve(x.T @ x / 0.1 + 2 * np.eye(2), x.T @ target / 0.1).T
    assert np.allclose(run.result["estimator.model"][-1].A, ridge)
