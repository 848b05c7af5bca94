"""Logs as people have them, of x+ = 0.95 x + 0.5 u + 0.75, and what they already know of the plant."""

import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from blocks import InputError, fit

TRUE = [0.95, 0.5, 0.75]


def logged(rows=1000, seed=0, start=20.0, delay=0, law=None, load=0.75):
    rng = np.random.default_rng(seed)
    u, x = np.repeat(rng.integers(0, 2, rows // 5 + 1), 5)[:rows] * 1.0, [start]
    for tick in range(rows):
        u[tick] = u[tick] if law is None else law(x[-1])
        x.append(0.95 * x[-1] + 0.5 * u[max(tick - delay, 0)] + load + 0.02 * rng.standard_normal())
    return np.array(x[:-1]), u


def coefficients(problem):
    return [each.at(0).item() for each in (problem.A, problem.B, problem.load)]


def is_right(problem):
    return np.allclose(coefficients(problem), TRUE, rtol=[0.003, 0.02, 0.08])


FORMS = {
    "vectors": lambda parts: parts,
    "columns": lambda parts: [each[:, None] for each in parts],
    "dicts": lambda parts: [{len(set(each)) > 2: each} for each in parts],
    "tables": lambda parts: tuple(pd.DataFrame({f"c{len(set(each)) > 2}": each}) for each in parts),
    "series": lambda parts: [pd.Series(each) for each in parts],
    "keys": lambda parts: pd.concat(
        [pd.DataFrame({f"c{len(set(each)) > 2}": each}) for each in parts], keys=[*"abcde"]
    ),
}


@pytest.mark.parametrize("ragged", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_five_experiments(form, ragged):
    xs, us = zip(*(logged(60 + 7 * k * ragged, k, 10.0 + 5 * k) for k in range(5)), strict=True)
    problem = fit(FORMS[form](list(xs)), FORMS[form](list(us)))
    assert is_right(problem) and problem.report.steps == sum(map(len, xs)) - 5


def test_lags_do_not_reach_across_experiments():
    xs, us = zip(*(logged(80, k, 10.0 + 5 * k, delay=2) for k in range(5)), strict=True)
    assert fit(list(xs), list(us), order="auto").report.steady_gains.item() == pytest.approx(10, rel=0.03)


def test_unlike_experiments_are_refused():
    x, u = logged(50)
    with pytest.raises(InputError, match=r"x has 2 experiments\. Give u as a list"):
        fit([x[:, None], x[:, None]], u)
    with pytest.raises(InputError, match="are b in experiment 1, and a in the first"):
        fit([{"a": x}, {"b": x}], [u, u])
    with pytest.raises(InputError, match="In experiment 1: u has 20 rows"):
        fit([{"a": x}, {"a": x}], [u, u[:20]])


@pytest.mark.parametrize("form", ["series", "dict", "column"])
def test_times_that_differ_are_refused(form):
    def table(values, start, label):
        series = pd.Series(values, pd.date_range(start, periods=len(values), freq="min"), name=label)
        return {
            "series": series,
            "dict": {label: series},
            "column": series.rename_axis("time").reset_index(),
        }[form]

    x, u = logged()
    assert is_right(fit(table(x, "2024-01-01", "x"), table(u, "2024-01-01", "u")))
    with pytest.raises(InputError, match=r"different (times|indexes)"):
        fit(table(x, "2024-01-01", "x"), table(u, "2024-01-01 00:30", "u"))


@pytest.mark.parametrize("order", [None, "auto"])
def test_a_stray_reading_is_left_out_and_named(order):
    x, u = logged()
    x[617] = 85
    with pytest.warns(UserWarning, match="85 for 'room' in row 617"):
        problem = fit({"room": x}, u, order=order)
    assert problem.report.steady_gains.item() == pytest.approx(10, rel=0.02) and x[617] == 85
    assert order or is_right(problem)


def test_a_real_shock_or_a_pulse_of_the_input_is_no_stray_reading():
    x, u = logged()
    x[500:] += 30 * 0.95 ** np.arange(500)
    assert not any("stray" in each for each in fit(x, u).report.warnings)
    pulses = (np.arange(300) % 50 == 7) * 1.0
    assert not fit(
        np.roll(pulses, 1) * 9 + 0.01 * np.random.default_rng(0).standard_normal(300), pulses
    ).report.warnings


@pytest.mark.parametrize("delay", [1, 6])
def test_an_input_that_acts_late(delay):
    x, u = logged(delay=delay)
    with pytest.warns(UserWarning, match="order='auto'"):
        fit(x, u)
    report = fit(x, u, order="auto").report
    assert (
        report.steady_gains.item() == pytest.approx(10, rel=0.02)
        and report.lags[1] > delay
        and not report.late
    )


def test_an_input_that_is_logged_on_the_row_which_it_affects():
    x, u = logged()
    problem = fit({"x": x}, {"u": np.roll(u, 1)}, order="auto")
    assert problem.report.late == ("u",) and problem.B.at(0)[0, 0] == pytest.approx(0.5, abs=0.01)
    assert np.allclose(problem.forecast(x[:500], np.roll(u, 1)[:510])[:-1, 0], x[500:510], atol=0.2)


@pytest.mark.parametrize("probing", [0.0, 0.01, 0.3])
def test_feedback_is_not_taken_for_that(probing):
    rng = np.random.default_rng(1)
    x, u = logged(law=lambda x: round(0.5 + 20 - x + probing * rng.standard_normal(), 2))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert fit(x, u, order="auto").report.late == ()


@pytest.mark.parametrize("gain", [0.5, 1.0, 2.0])
def test_under_rounded_feedback_B_is_not_determined(gain):
    with pytest.warns(UserWarning, match="column of B is not determined"):
        fit(*logged(law=lambda x: round(0.5 + gain * (20 - x), 2)))


@pytest.mark.parametrize("every", [2, 3])
def test_a_state_that_is_read_on_some_rows_only(every):
    x, u = logged()
    x[np.arange(1000) % every > 0] = np.nan
    assert is_right(fit(x, u))


@pytest.mark.parametrize("load", [0, 0.4])
def test_a_known_constant_is_not_fitted(load):
    x, u = logged(load=0.3)
    expected = np.linalg.lstsq(np.column_stack([x, u])[:-1], x[1:] - load, rcond=None)[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert coefficients(fit(x, u, load=load)) == pytest.approx([*expected, load], rel=2e-3)
        lagged = fit(x, u, load=load, order=3)
    assert lagged.forecast(np.zeros(3), np.zeros(3)).item() == pytest.approx(load, abs=1e-9)


def two_rooms():
    (first, u), (second, v) = logged(), logged(seed=1)
    return {"b": first, "a": second}, {"stove": u, "fan": -v}


@pytest.mark.parametrize(
    "effects",
    [
        {"stove": {"b": 1}, "fan": {"a": "-"}},
        {"stove": "b", "fan": ["a"]},
        [[1, 0], [0, None]],
        np.eye(2) > 0,
    ],
)
@pytest.mark.parametrize("order", [None, 2])
def test_an_input_acts_only_where_it_is_said_to(effects, order):
    B = fit(*two_rooms(), effects=effects, order=order).B.at(0)[:2]
    assert B[0, 1] == B[1, 0] == 0 and np.allclose(B.diagonal(), [0.5, -0.5], atol=0.01)


def test_an_effect_never_has_the_wrong_sign():
    with pytest.warns(UserWarning, match="'fan' on 'a' the other sign"):
        assert (fit(*two_rooms(), effects={"fan": 1}).B.at(0)[:, 1] >= 0).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"effects": {"stov": 1}}, "effects names 'stov'"),
        ({"effects": np.ones((3, 2))}, r"effects has shape \(3, 2\)"),
        ({"effects": [["up", 0], [0, 0]]}, "entry 'up'"),
        ({"order": "high"}, "order cannot be 'high'"),
        ({"order": 0}, "order"),
        ({"order": 300}, "needs 1210 steps"),
        ({"Bd": 1}, "fit finds Bd"),
        ({"d": np.ones(7)}, "d has 7 rows"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        fit(*two_rooms(), **options)


def test_a_polars_table_goes_by_name():
    pl = pytest.importorskip("polars")
    x, u = two_rooms()
    times = pd.date_range("2024-01-01", periods=1000, freq="min").to_numpy()
    problem = fit(pl.DataFrame({"when": times, **x}), pl.DataFrame(u), graph=nx.empty_graph("ab"))
    assert (
        problem.sensors.labels == ("b", "a")
        and problem.actuators.labels == ("stove", "fan")
        and problem.dt == 60
    )
    assert np.allclose(problem.B.at(0), [[0.5, 0], [0, -0.5]], atol=0.01)


def test_columns_with_several_levels_are_no_clocks():
    x, u = two_rooms()
    rising = 20 - 10 * 0.995 ** np.arange(1000) + 1e-4 * x["a"]
    table = pd.DataFrame({("room", "b"): x["b"], ("response time", "a"): rising, ("T", "t"): x["a"]})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert fit(table, u).sensors.labels == tuple(table.columns)


def test_many_gaps_take_few_rounds(monkeypatch):
    """As in a log of air quality: one column is mostly missing, and the others go missing together."""
    from blocks.estimation.fitting import gaps

    rng, x, rounds = np.random.default_rng(0), np.zeros((1500, 5)), []
    for tick in range(1499):
        x[tick + 1] = (
            0.7 * x[tick] + 0.2 * np.roll(x[tick], 1) + rng.standard_normal() + 0.2 * rng.standard_normal(5)
        )
    x[150:, 0], x[rng.random(1500) < 0.1, 1:3] = np.nan, np.nan
    monkeypatch.setattr(gaps, "smoothed", lambda *given, own=gaps.smoothed: rounds.append(1) or own(*given))
    assert np.allclose(fit(x).A.at(0)[1:].sum(axis=1), 0.9, atol=0.05) and len(rounds) < 120
