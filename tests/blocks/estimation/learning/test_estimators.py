import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from blocks import (
    Affine,
    BlockError,
    Diagram,
    Hold,
    LeastSquares,
    MultipleModel,
    Problem,
    SampleBuffer,
    Sequence,
    Structured,
    regulator,
)


def feed(estimator, problem, x, u, period=1, capacity=None, **log):
    d = Diagram()
    samples = d.add("samples", SampleBuffer(problem, capacity or period))
    d.connect(d.add("x", Sequence(x)).y, samples.x)
    d.connect(d.add("u", Sequence(u, then="hold")).y, samples.u)
    d.connect(samples.samples, d.add("estimator", estimator, period).samples)
    return d.run(len(x), log=["estimator"], **log)


def excite(problem, steps, rng):
    x, u = [rng.standard_normal(problem.n)], rng.standard_normal((steps, problem.n))
    for tick in range(steps):
        noise = np.sqrt(problem.W.diagonal()) * rng.standard_normal(problem.n)
        x.append(problem.A.at(tick) @ x[-1] + u[tick] + noise)
    return np.array(x), u


def batch(regressors, targets, weights, variance, deviation):
    """The posterior mean and covariance, from the normal equations."""
    information = (
        regressors.T @ (weights[:, None] * regressors) / variance + np.eye(regressors.shape[1]) / deviation**2
    )
    return np.linalg.solve(information, regressors.T @ (weights * targets.T).T / variance), np.linalg.inv(
        information
    )


memories = st.tuples(st.sampled_from([1.0, 0.9]), st.sampled_from([None, 3, 11]), st.sampled_from([1, 4, 24]))


def options_and_weights(memory, steps=24):
    ages = np.arange(steps)[::-1]
    options = {"forgetting": memory[0], "window": memory[1], "detect_changes": False, "prior_deviation": 0.7}
    return options, memory[0] ** ages * (ages < (memory[1] or steps))


@given(st.integers(0, 10**6), memories)
def test_least_squares_equals_the_batch_solution_at_any_period(seed, memory):
    rng = np.random.default_rng(seed)
    problem, prior = Problem(0.3 * rng.standard_normal((4, 4)), W=0.01), rng.standard_normal((4, 4))
    x, u = excite(problem, 24, rng)
    options, weights = options_and_weights(memory)
    model = feed(LeastSquares(prior, **options), problem, x, u, memory[2])["estimator.model"][-1]
    mean, covariance = batch(x[:-1], x[1:] - u - x[:-1] @ prior.T, weights, 0.01, 0.7)
    assert np.abs(model.A - prior - mean.T).max() < 1e-8
    assert np.allclose(model.uncertainty.deviations(), np.sqrt(covariance.diagonal()))


@given(st.integers(0, 10**6), memories)
def test_structured_equals_the_batch_solution_while_edges_come_and_go(seed, memory):
    rng = np.random.default_rng(seed)
    masks = np.repeat(rng.random((5, 7, 7)) < 0.3, 5, axis=0)
    variances = rng.uniform(0.01, 0.1, 7)
    problem = Problem(masks * 0.3 * rng.standard_normal((7, 7)), W=variances)
    x, u = excite(problem, 24, rng)
    options, weights = options_and_weights(memory)
    model = feed(Structured(**options), problem, x, u, memory[2])["estimator.model"][-1]
    assert sp.issparse(model.A)
    for row in range(7):
        mean, covariance = batch(x[:-1] * masks[:24, row], (x[1:] - u)[:, row], weights, variances[row], 0.7)
        assert np.abs(model.A.toarray()[row] - mean * masks[24, row]).max() < 1e-8
        assert np.allclose(
            model.uncertainty.deviations().toarray()[row], np.sqrt(covariance.diagonal()) * masks[24, row]
        )


@given(st.integers(0, 10**6), memories)
def test_affine_equals_the_batch_solution(seed, memory):
    rng = np.random.default_rng(seed)
    base, first, second = 0.2 * rng.standard_normal((3, 4, 4))
    problem = Problem(lambda tick: base + 0.5 * first - np.cos(tick) * second, W=0.01)
    x, u = excite(problem, 24, rng)
    options, weights = options_and_weights(memory)
    estimator = Affine([sp.csr_array(first), lambda tick: np.cos(tick) * second], base, **options)
    model = feed(estimator, problem, x, u, memory[2])["estimator.model"][-1]
    regressors = np.column_stack(
        [(x[:-1] @ first.T).ravel(), (np.cos(np.arange(24))[:, None] * x[:-1] @ second.T).ravel()]
    )
    theta, _ = batch(regressors, (x[1:] - u - x[:-1] @ base.T).ravel(), np.repeat(weights, 4), 0.01, 0.7)
    assert np.abs(model.uncertainty.theta - theta).max() < 1e-8
    assert np.allclose(model.A, base + theta[0] * first + theta[1] * np.cos(24) * second)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["least-squares", "structured", "affine"])
def test_the_stated_uncertainty_covers_the_truth_at_the_stated_rate(kind):
    scores = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        terms = 0.15 * rng.standard_normal((3, 4, 4))
        A = terms.T @ rng.standard_normal(3) if kind == "affine" else 0.25 * rng.standard_normal((4, 4))
        problem = Problem(A, W=[0.05, 0.1, 0.1, 0.2])
        estimator = {
            "least-squares": LeastSquares(),
            "structured": Structured(),
            "affine": Affine([t.T for t in terms]),
        }
        model = feed(estimator[kind], problem, *excite(problem, 20, rng), period=20)["estimator.model"][-1]
        deviations = model.uncertainty.deviations()
        scores.append(np.abs(model.A - A) / (deviations.toarray() if sp.issparse(deviations) else deviations))
    assert np.mean(np.array(scores) < 1.96) == pytest.approx(0.95, abs=0.025)
    assert np.mean(np.array(scores) < 0.6745) == pytest.approx(0.5, abs=0.06)
    draws = np.array([model.uncertainty.draw(rng)[1, 2] for _ in range(600)])
    assert draws.std() == pytest.approx(deviations[1, 2], rel=0.12)


@pytest.mark.slow
def test_100000_ticks_of_zero_data_leave_it_finite_and_able_to_learn():
    problem = Problem([[0.5, 0.2], [-0.3, 0.4]], W=1e-4)
    x, u = excite(problem, 100, np.random.default_rng(0))
    quiet = np.zeros((100_000, 2))
    x, u = np.vstack([x[:21], quiet, x]), np.vstack([u[:20], -problem.A.at(0) @ x[20], quiet[1:], x[0], u])
    estimator = LeastSquares(forgetting=0.95, detect_changes=False)
    models = feed(estimator, problem, x, u, period=20, log_last=8)["estimator.model"]
    assert np.isfinite(models[0].A).all() and models[0].uncertainty.deviations().max() <= 2**-0.5 + 1e-12
    assert np.abs(models[-1].A - problem.A.at(0)).max() < 0.01


@pytest.mark.parametrize("kind", [LeastSquares, Structured])
@pytest.mark.parametrize("window", [None, 60])
def test_a_jump_reopens_the_estimate_and_nothing_else_does(kind, window):
    rng = np.random.default_rng(1)
    before, after = 0.25 * rng.standard_normal((2, 5, 5))
    problem = Problem(lambda tick: before if tick < 200 else after, W=1e-4)
    x, u = excite(problem, 215, rng)
    alert, deaf = (feed(kind(detect_changes=on, window=window), problem, x, u) for on in (True, False))
    assert np.flatnonzero(alert["estimator.reopened"])[0] == 202
    assert (
        abs(alert["estimator.model"][-1].A - after).max()
        < 0.02
        < 0.2
        < abs(deaf["estimator.model"][-1].A - after).max()
    )


@pytest.mark.parametrize("kind", [LeastSquares, Structured])
def test_weights_far_outside_the_prior_are_learnt_without_noise(kind):
    problem = Problem([[0.1, 40.0, -25.0], [0, 0.2, 30.0], [0, 0, 0.3]])
    model = feed(kind(), problem, *excite(problem, 30, np.random.default_rng(0)))["estimator.model"][-1]
    assert abs(model.A - problem.A.at(0)).max() < 1e-5


@pytest.mark.parametrize("kind", [LeastSquares, Structured])
@pytest.mark.parametrize("window", [None, 50])
def test_a_lone_shock_is_left_out_and_is_no_change(kind, window):
    problem = Problem([[0.5, 0.2], [-0.3, 0.4]], W=1e-4)
    x, u = excite(problem, 40, np.random.default_rng(0))
    u[30] += 100  # the plant moved as if struck, unknown to the estimator
    result = feed(kind(window=window), problem, x, u)
    assert abs(result["estimator.model"][-1].A - problem.A.at(0)).max() < 0.01
    assert [(note.first, note.count, "left out" in note.message) for note in result.notes] == [(31, 1, True)]


def test_multiple_model_matches_the_forward_algorithm():
    modes = [np.array([[a]]) for a in (0.2, 0.6, -0.5)]
    problem = Problem(lambda tick: modes[tick // 10 % 3], W=0.5)
    x, u = excite(problem, 30, np.random.default_rng(0))
    result = feed(MultipleModel(modes, switch_probability=0.1), problem, x, u, period=3)
    belief, chain = np.ones(3) / 3, 0.05 + 0.85 * np.eye(3)
    for before, after, push in zip(x, x[1:], u, strict=False):
        belief = belief * np.exp(-((after - push - np.ravel(modes) * before) ** 2))
        belief = chain @ belief / belief.sum()
    assert np.allclose(result["estimator.probabilities"][-1], belief)
    assert result["estimator.mode"][-1] == belief.argmax()


def test_an_estimator_that_would_miss_samples_says_so():
    d = regulator(Problem([[0.5]], W=1), actuators=1, estimator="least-squares")
    d.set_rate("estimator", period=3)
    d.disconnect("estimator.samples")  # the buffer cannot see its slow reader behind another block
    d.connect("samples.samples", d.add("between", Hold()).u)
    d.connect("between.y", "estimator.samples")
    with pytest.raises(BlockError, match="greater capacity"):
        d.run(9)
