"""No result depends on what a designer has cached."""

import copy

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import plants
from benchmarks.bounded import random_matrix
from blocks import Designer, Limits, Problem, regulator
from blocks.design.caches import Cache, Caches

FEATURES = {
    "plain": {},
    "units": {"Q": [1e-4, 1, 1, 1e4], "R": [1, 2, 3, 4]},
    "goals": {"reference": lambda tick: tick // 5, "load": 0.1},
    "input limits": {"input_limits": (-0.3, 0.5)},
    "forced inputs": {"input_limits": (0.2, 0.5), "reference": 0.5},
    "state limits": {"state_limits": (-1, 0.5), "reference": 0.5},
    "rates": {"rate_limits": (-0.3, 0.3)},
}
LIMITS = [
    2,
    Limits(0, 2),
    Limits(2, outages={0: (2, 6), 1: (4, None)}),
    Limits(2, dwell=3, switching_cost=0.1),
]


class Forgetful(Designer):
    def output(self, ctx, state, *inputs):
        Caches.of(ctx).invalidate()
        return super().output(ctx, state, *inputs)


@settings(max_examples=12)
@given(
    st.integers(0, 10**6),
    st.sampled_from([*FEATURES, "fine"]),
    st.sampled_from(LIMITS),
    st.sampled_from(["lookahead", "one-step", "best-fixed"]),
    st.booleans(),
)
def test_a_designer_that_forgets_on_every_tick_does_the_same(seed, feature, limits, policy, preview):
    if feature == "fine":
        problem = plants.pendula(0.02, seed, count=4)
    else:
        problem = Problem(random_matrix(np.random.default_rng(seed), 4, 1.0), W=0.01, **FEATURES[feature])
    diagram = regulator(problem, policy, actuators=limits, steps=8, preview=preview)
    kept, designer = diagram.run(9, seed), diagram.block("designer")
    diagram.replace("designer", Forgetful(designer.policy, designer.task))
    assert np.array_equal(diagram.run(9, seed)["actuators.u"], kept["actuators.u"])


def test_a_cache_keeps_what_was_used_last_and_a_copy_starts_empty():
    caches, squares, made = Caches(), Cache(2), []
    for key in (1, 2, 1, 3, 1, 2):
        assert caches.get(squares, key, lambda key=key: made.append(key) or key**2) == key**2
    assert made == [1, 2, 3, 2]
    assert copy.deepcopy(caches).get(squares, 2, lambda: "anew") == "anew"
