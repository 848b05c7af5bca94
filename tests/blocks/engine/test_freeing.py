"""A run that is dropped is freed by reference counting."""

import copy
import gc
import weakref

import pytest

from netloop import POLICIES, Block, Diagram, Problem, regulator

PROBLEM = Problem([[0.9, 0.1], [0, 0.8]], W=0.1, V=0.1)
OF_A_RUN = {"Simulation", "Context", "Place", "Caches", "Situation", "ControlProblem", "Stage", "Recorder"}


@pytest.fixture
def no_collector():
    gc.disable()
    yield
    gc.set_debug(0)
    gc.garbage.clear()
    gc.enable()


@pytest.mark.parametrize(
    ("policy", "options"),
    [*((name, {}) for name in POLICIES), ("lookahead", {"sensors": 1, "estimator": "adaptive"})],
)
def test_nothing_of_a_run_is_left_for_the_cycle_collector(no_collector, policy, options):
    diagram = regulator(PROBLEM, policy, actuators=1, steps=3, **options)
    gc.collect(0)
    gc.set_debug(gc.DEBUG_SAVEALL)
    diagram.run(4)
    gc.collect(0)  # with the collector off, all that the run made is in the youngest generation
    assert not {type(each).__name__ for each in gc.garbage} & OF_A_RUN


def test_a_cache_that_holds_its_context_goes_with_the_run(no_collector):
    made = []

    class Memo:
        def __init__(self, ctx):
            self.ctx = ctx
            made.append(weakref.ref(self))

    class Caching(Block):
        def output(self, ctx, state):
            ctx.work = ctx.cache["memo"] = ctx.cache.get("memo") or Memo(ctx)
            return 0.0

    (d := Diagram()).add("block", Caching())
    (simulation := d.start()).run(3)
    assert made[0]() is not None
    del simulation
    assert made[0]() is None


def test_a_twin_outlives_its_original():
    diagram = regulator(PROBLEM, actuators=1, sensors=1, steps=6)
    (simulation := diagram.start()).run(3)
    twin = copy.deepcopy(simulation)
    del simulation
    assert (twin.run(4)["plant.x"] == diagram.run(7)["plant.x"]).all()
