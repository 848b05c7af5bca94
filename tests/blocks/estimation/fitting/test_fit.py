import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from benchmarks.sensors_alone import chickenpox_errors
from blocks import InputError, Problem, TooLargeError, fit, plot_snapshot, simulate
from blocks.estimation.fitting.gaps import smoothed, usable_steps
from blocks.estimation.fitting.ridge import Regression

pytestmark = pytest.mark.filterwarnings("error")


def logged(seed, n=5, m=3, rows=600, noise=0.05, pattern=1.0):
    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(n, n)) * pattern, rng.normal(size=(n, m))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    load, root = rng.normal(size=n), noise * (np.eye(n) + 0.5 * np.eye(n, k=-1))
    u, x = rng.normal(size=(rows, m)), np.zeros((rows, n))
    for t in range(rows - 1):
        x[t + 1] = A @ x[t] + B @ u[t] + load + root @ rng.normal(size=n)
    return x, u, Problem(A, B, load=load, W=root @ root.T)


def with_gaps(x, share, seed=0):
    return np.where(np.random.default_rng(seed).random(x.shape) < share, np.nan, x)


def same_model(one, other, **tolerance):
    for name in ("A", "B", "load"):
        np.testing.assert_allclose(getattr(one, name).at(0), getattr(other, name).at(0), **tolerance)


@pytest.mark.parametrize("seed", range(10))
def test_it_recovers_a_plant_from_600_noisy_rows_with_gaps_in_mixed_units(seed):
    x, u, true = logged(seed)
    units, input_units = np.logspace(-3, 3, 5), np.array([1e3, 1.0, 1e-3])
    x, u = with_gaps(x * units, 0.1, seed), with_gaps(u * input_units, 0.02, seed + 1)
    x[200:230] = np.nan
    problem = fit(x, u, weights="spread")
    assert np.abs(problem.A.at(0) / units[:, None] * units - true.A.at(0)).max() < 0.02
    assert np.abs(problem.B.at(0) / units[:, None] * input_units - true.B.at(0)).max() < 0.02
    assert np.abs(problem.load.at(0).ravel() / units - true.load.at(0).ravel()).max() < 0.1
    assert np.abs(problem.W / np.outer(units, units) - true.W).max() < 0.25 * true.W.max()
    assert problem.report.ratio < 0.1


def test_a_long_whole_log_gives_least_squares_and_an_exact_one_the_plant():
    x, u, _ = logged(0, rows=5000)
    problem = fit(x, u[:-1])
    direct = np.linalg.lstsq(np.column_stack([x[:-1], u[:-1], np.ones(4999)]), x[1:], rcond=None)[0].T
    same_model(problem, Problem(direct[:, :5], direct[:, 5:8], load=direct[:, 8]), atol=1e-4)
    np.testing.assert_allclose(problem.x0_mean, x.mean(axis=0))
    np.testing.assert_allclose(problem.X0, np.cov(x.T))
    x, u, true = logged(1, rows=60, noise=0.0)
    same_model(fit(with_gaps(x, 0.05), u), true, atol=1e-4)


@settings(max_examples=15, phases=[Phase.generate])
@given(st.integers(0, 999))
def test_the_smoother_agrees_with_conditioning_one_large_gaussian(seed):
    x, u, true = logged(seed, n=3, m=1, rows=7, noise=0.5)
    x, (A, B, load) = with_gaps(x, 0.3, seed), (getattr(true, name).at(0) for name in ("A", "B", "load"))
    x[np.isnan(x).all(axis=1), 0] = 1.0
    chain = np.linalg.inv(np.eye(21) - np.kron(np.eye(7, k=-1), A))
    mean = chain @ np.append(np.zeros(3), u[:-1] @ B.T + load.T)
    shocks = np.kron(np.eye(7), true.W)
    shocks[:3, :3] = np.eye(3)
    joint, seen = chain @ shocks @ chain.T, ~np.isnan(x).ravel()
    gain = np.linalg.solve(joint[seen][:, seen], joint[seen]).T
    mean, joint = mean + gain @ (x.ravel() - mean)[seen], joint - gain @ joint[seen]
    filled, doubt = smoothed(
        x, u, usable_steps(x, u), Regression(np.hstack([A, B]), load.ravel(), true.W, None)
    )
    np.testing.assert_allclose(filled.ravel(), mean, atol=1e-8)
    expected = sum(joint[3 * t : 3 * t + 6, 3 * t : 3 * t + 6] for t in range(6))
    np.testing.assert_allclose(np.delete(np.delete(doubt, 3, 0), 3, 1), expected, atol=1e-8)


@settings(max_examples=8, phases=[Phase.generate])
@given(st.integers(0, 999))
def test_units_and_offsets_do_not_matter(seed):
    x, u, _ = logged(seed, rows=120)
    x, rng = with_gaps(x, 0.05, seed), np.random.default_rng(seed)
    units, input_units = 10 ** rng.uniform(-6, 6, 5), 10 ** rng.uniform(-6, 6, 3)
    plain, other = fit(x, u, weights="spread"), fit((x + 300) * units, u * input_units, weights="spread")
    np.testing.assert_allclose(other.A.at(0) / units[:, None] * units, plain.A.at(0), atol=1e-6)
    np.testing.assert_allclose(other.B.at(0) / units[:, None] * input_units, plain.B.at(0), atol=1e-6)
    np.testing.assert_allclose(other.Q.at(0) * other.W, plain.Q.at(0) * plain.W, rtol=1e-5)
    np.testing.assert_allclose(other.report.errors / units, plain.report.errors, rtol=1e-5)


@pytest.mark.parametrize("rows", [15, 30, 60])
def test_a_short_log_predicts_better_than_least_squares_and_than_no_change(rows):
    ratios = []
    for seed in range(8):
        x, u, _ = logged(seed, n=20, m=2, rows=rows + 300, noise=1.0)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            problem = fit(x[:rows], u[:rows])
        assert any("steps are few" in str(each.message) for each in caught) == (rows < 47)
        regressors = np.column_stack([x, u, np.ones(len(x))])[:-1]
        ours = np.hstack([problem.A.at(0), problem.B.at(0), problem.load.at(0)]).T
        plain = np.linalg.lstsq(regressors[: rows - 1], x[1:rows], rcond=None)[0]
        errors = [
            np.std(x[rows + 1 :] - guess[rows:]) for guess in (regressors @ ours, regressors @ plain, x[:-1])
        ]
        ratios.append(errors[0] / np.array(errors[1:]))
        assert np.linalg.eigvalsh(problem.W).min() > 0
    assert np.median(ratios, axis=0).max() < 1


def test_the_held_out_errors_are_those_of_a_model_of_the_first_rows():
    x, u, _ = logged(2, rows=101)
    report, first = fit(x, u).report, fit(x[:81], u[:81])
    predicted = x[80:-1] @ first.A.at(0).T + u[80:-1] @ first.B.at(0).T + first.load.at(0).T
    assert (report.steps, report.held_out) == (100, 20)
    np.testing.assert_allclose(report.errors, np.sqrt(np.mean((x[81:] - predicted) ** 2, axis=0)), rtol=0.02)
    np.testing.assert_allclose(
        report.no_change_errors, np.sqrt(np.mean(np.diff(x[80:], axis=0) ** 2, axis=0))
    )
    assert "no change" in repr(report)


def test_a_graph_fixes_the_pattern_whatever_the_order_of_the_columns():
    graph = nx.DiGraph([(1, 2), (2, 3), (3, 1), (3, 4), (4, 5)])
    pattern = nx.to_numpy_array(graph, [4, 2, 1, 5, 3]).T + np.eye(5)
    x, u, true = logged(3, pattern=pattern)
    problem = fit(dict(zip("42153", with_gaps(x, 0.05).T, strict=True)), u, graph=graph)
    np.testing.assert_array_equal(problem.A.at(0) != 0, pattern != 0)
    same_model(problem, true, atol=0.05)
    assert problem.graph.nodes == problem.sensors.labels == tuple("42153")
    with pytest.raises(InputError, match="'9' is no node"):
        fit(dict(zip("42159", x.T, strict=True)), u, graph=graph)


def test_a_pandas_table_gives_labels_and_its_times_show_missing_rows():
    x, u, _ = logged(4, rows=90)
    days, kept = pd.date_range("2024-01-01", periods=90), np.setdiff1d(range(90), [10, 11, 40, 70])
    table, inputs = pd.DataFrame(x, days, [*"abcde"]).iloc[kept], pd.DataFrame(u, days, [*"pqr"]).iloc[kept]
    x[[10, 11, 40, 70]] = u[[10, 11, 40, 70]] = np.nan
    expected = fit(x, u)
    for form in (
        lambda each: each,
        lambda each: each[::-1],
        lambda each: each.reset_index(),
        lambda each: each.to_period("D"),
        lambda each: each.set_axis(kept).astype("Float64"),
        lambda each: each.assign(day=each.index.strftime("%d/%m/%y")).reset_index(drop=True),
    ):
        problem = fit(form(table), form(inputs))
        same_model(problem, expected, atol=1e-9)
        assert (problem.sensors.labels, problem.actuators.labels) == (tuple("abcde"), tuple("pqr"))
    with pytest.raises(InputError, match="different indexes"):
        fit(table, inputs[::-1])
    run = simulate(problem, actuators=1, steps=5)
    assert set(run.active_actuators(0)) < set("pqr") and plot_snapshot(run).figure


def test_it_warns_of_what_the_log_cannot_tell():
    x, u, true = logged(5)
    states, inputs = dict(zip("abcde", x.T, strict=True)), dict(zip("pqr", u.T, strict=True))
    with pytest.warns(UserWarning, match="input 'stuck' never moved"):
        problem = fit(states, inputs | {"stuck": np.full(600, 0.1)})
    np.testing.assert_allclose(problem.B.at(0), np.pad(true.B.at(0), ((0, 0), (0, 1))), atol=0.02)
    with pytest.warns(UserWarning, match="state 'total' is a linear combination of 'a', 'c',"):
        problem = fit(states | {"total": with_gaps((x[:, 0] + x[:, 2]).round(4), 0.1)}, inputs)
    assert problem.report.ratio < 0.1
    with pytest.warns(UserWarning, match="input 'law' is a linear combination of 'b',"):
        fit(states, inputs | {"law": -2 * x[:, 1]})
    with pytest.warns(UserWarning, match="state 'wall' never moved"):
        problem = fit(states | {"wall": np.full(600, 7.0)}, inputs)
    assert simulate(problem, actuators=1, steps=3).x[-1, -1] == pytest.approx(7)
    with pytest.warns(UserWarning, match="spreads differ"):
        fit(x * [1, 1, 1, 1, 1e6], u)
    with pytest.warns(UserWarning, match=r"order='auto'.* would be 0\.\d+ times"):
        fit(np.sin(np.arange(600) / 20) + 0.1 * u[:, 0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((9, 2)), np.ones(5)), "u has 5 rows, but x has 9"),
        ((np.arange(60.0).reshape(3, 20),), "Are its rows the ticks"),
        (({"a": range(9), "b": [np.nan] * 9},), "'b' has no values"),
        (({"a": [1, 2, np.inf, 4]},), "infinite in row 2, column 'a'"),
        (({"a": [1, 2], "b": [1]},), "one length"),
        ((pd.DataFrame({"a": [1.0, 3.0], "site": ["x", "y"]}),), "column 'site'"),
        (("log.csv",), "read_log"),
    ],
)
def test_bad_logs_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        fit(*arguments)


def test_too_many_columns_are_refused():
    with pytest.raises(TooLargeError, match="2,001 columns"):
        fit(np.ones((5, 2001)))


@pytest.mark.slow
def test_three_counties_a_week_estimate_chickenpox_in_all(public_data):
    with pytest.warns(UserWarning, match="seems to drift"):  # with the seasons
        errors = chickenpox_errors(public_data / "series" / "hungary_chickenpox.csv")
    assert errors["lookahead"] <= 23.5
    assert errors["lookahead"] < min(errors["fixed"], errors["best-fixed"], errors["pivoted QR"])


def dated_log():
    x, u, _ = logged(0, n=2, m=1, rows=80)
    index = pd.date_range("2024-03-01", periods=80, freq="10min")
    return pd.DataFrame(x, index, ["hall", "lab"]), pd.DataFrame(u, index, ["stove"])


def test_dates_give_the_sample_time_and_row_numbers_do_not():
    x, u = dated_log()
    kept = x.index.delete([7, 8])
    assert fit(x.loc[kept], u.loc[kept]).dt == 600 and fit(x, u, dt=10, time_unit="min").dt == 10
    assert fit(x.reset_index(drop=True), u.reset_index(drop=True)).dt is None


def test_a_set_point_may_be_the_mean_and_one_in_another_order_gets_a_warning():
    x, u = dated_log()
    np.testing.assert_allclose(fit(x, u, reference="mean").reference.at(0).ravel(), x.mean())
    with pytest.warns(UserWarning, match="another order"):
        fit(x, u, reference=pd.Series({"lab": 1.0, "hall": 2.0}))


def test_inputs_among_the_states_are_refused():
    x, u = dated_log()
    with pytest.raises(InputError, match="'stove' is in both"):
        fit(x.join(u), u)
    with pytest.raises(InputError, match="as u"):
        fit(x.join(u), inputs=["stove"])
