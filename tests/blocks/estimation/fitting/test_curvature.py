import numpy as np
import pytest

from blocks import fit


def logistic(seed, rows=300):
    """Two chaotic maps that are coupled, about their unstable fixed point; and the slopes there."""
    rng, rest, mixing = np.random.default_rng(seed), 1 - 1 / 3.7, np.array([[0.9, 0.1], [0.1, 0.9]])
    x, u = [np.array([-0.3, 0.1])], rng.uniform(-0.01, 0.01, (rows, 2))
    for each in u:
        z = x[-1] + rest
        x.append(mixing @ (3.7 * z * (1 - z)) + each + 1e-3 * rng.normal(size=2) - rest)
    return np.array(x), u, -1.7 * mixing


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("known", ["load", "reference"])
def test_a_chaotic_log_gives_the_slopes_at_the_set_point_in_any_units(seed, known):
    x, u, slopes = logistic(seed)
    units, goal = np.array([1e3, 1e-2]), np.array([500.0, -3.0]) * (known == "reference")
    model = fit(x * units + goal, u, order="auto", weights="spread", **{known: goal})
    A, n = model.A.at(0), model.n
    assert model.report.linearised and not model.report.stable and "nonlinear" in str(model.report)
    assert abs(A[:2, :2] / units[:, None] * units - slopes).max() < 0.02
    at_rest = (
        A @ (model.reference.at(0)[:, 0] if known == "reference" else np.zeros(n)) + model.load.at(0)[:, 0]
    )
    assert abs((at_rest[:2] - goal) / units).max() < 1e-3
    ahead = model.forecast(x[:100] * units + goal, u[:101])
    assert abs((ahead - goal) / units - x[100:102]).max() < 0.02


def test_the_slopes_uncertainty_covers_their_error():
    scores = []
    for seed in range(20):
        x, u, slopes = logistic(seed, 150)
        model = fit(x, u, order=1, load=0)
        scores += [(model.A.at(0) - slopes) / np.sqrt(np.einsum("kii->ki", model.uncertainty)[:, :2])]
    assert 0.6 < np.std(scores) < 1.5


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_a_linear_log_stays_linear_wherever_the_set_point_is(seed):
    rng = np.random.default_rng(seed)
    x, u = np.zeros((401, 3)), np.repeat(rng.uniform(0, 1, (80, 2)), 5, axis=0)
    for tick in range(400):
        x[tick + 1] = [0.9, 0.7, 0.8] * x[tick] + 0.1 * np.roll(x[tick], 1) + [*u[tick], 0]
    y = x[:, 1:] + 0.01 * rng.standard_t(3, (401, 2))
    far, plain = fit(y, u, order="auto", reference=50), fit(y, u, order="auto")
    assert not far.report.linearised and np.array_equal(far.A.at(0), plain.A.at(0))
