import shutil

import numpy as np
import pytest

from blocks import BlockError, Diagram, InputError, Problem, Sequence, excite, fit, from_fmu, simulate

from .building import compiled, packed

fmpy = pytest.importorskip("fmpy")
pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="building an FMU needs a C compiler")

VARIABLES = [
    ("pump1", 'causality="input"', 0),
    ("pump2", 'causality="input"', 0),
    ("level1", 'causality="output" initial="exact"', 4),
    ("level2", 'causality="output" initial="exact"', 1),
    ("outlet", 'causality="parameter" variability="tunable"', 0.2),
]


def description(version):
    if version == 2:
        entry = '<ScalarVariable name="{}" valueReference="{k}" {}><Real start="{}"/></ScalarVariable>'
        token, outputs = "guid", '<Outputs><Unknown index="3"/><Unknown index="4"/></Outputs>'
    else:
        entry = '<Float64 name="{}" valueReference="{k}" {} start="{}"/>'
        token, outputs = "instantiationToken", '<Output valueReference="2"/><Output valueReference="3"/>'
    return f"""<fmiModelDescription fmiVersion="{version}.0" modelName="tanks" {token}="tanks">
        <CoSimulation modelIdentifier="tanks" canHandleVariableCommunicationStepSize="true"/>
        <DefaultExperiment stepSize="0.5"/>
        <ModelVariables>{"".join(entry.format(*each, k=k) for k, each in enumerate(VARIABLES))}</ModelVariables>
        <ModelStructure>{outputs}</ModelStructure></fmiModelDescription>"""


@pytest.fixture(scope="module", params=[2, 3])
def tanks(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fmu")
    return packed(folder / "tanks.fmu", compiled("tanks", request.param, folder), description(request.param))


def test_as_a_block_it_gives_fmpys_own_response(tanks):
    u, start = np.random.default_rng(0).uniform(0, 1, (31, 2)), {"outlet": 0.3, "level2": 2.0}
    d = Diagram(0.25)
    d.connect(d.add("pumps", Sequence(u)).y, d.add("tanks", from_fmu(tanks, dt=0.5, start_values=start)).u)
    d.set_rate("pumps", 2)
    table = np.rec.fromarrays([0.5 * np.arange(31), *u.T], names="time,pump1,pump2")
    own = fmpy.simulate_fmu(
        tanks, validate=False, stop_time=15, output_interval=0.5, input=table, start_values=dict(start)
    )
    assert np.allclose(
        d.run(61)["tanks.y"], np.column_stack([own["level1"], own["level2"]]), rtol=1e-13, atol=0
    )


def test_it_is_logged_fitted_and_controlled(tanks):
    plant = from_fmu(tanks)
    x, u = excite(plant, 200, input_limits=(0, 0.5))
    assert (list(x), list(u)) == (["level1", "level2"], ["pump1", "pump2"])
    model = fit(x, u, order="auto", dt=0.5, reference=[2, 6], R=1e-3, input_limits=(0, 2))
    run = simulate(plant, model=model, actuators=2, estimator="adaptive", steps=80)
    assert abs(run.x[-1] - [2, 6]).max() < 0.02


def test_variables_are_chosen_by_name_and_the_model_sets_the_tick(tanks):
    plant = from_fmu(
        tanks, inputs=["outlet", "pump1"], outputs="level1", start_values=lambda seed: {"level1": seed}
    )
    model = Problem.from_continuous(0, [[-1, 1]], dt=2.0)
    run = simulate(plant, lambda level: [0.0, 0.25], model=model, actuators=2, steps=3, seed=7)
    assert np.allclose(run.x[:, 0], [7, 7.5, 8, 8.5])


def test_faults_are_named(tanks, tmp_path):
    (tmp_path / "text.fmu").write_text("no archive")
    for call, message in [
        (lambda: from_fmu(tmp_path / "absent.fmu"), "does not exist"),
        (lambda: from_fmu(tmp_path / "text.fmu"), "is no FMU"),
        (lambda: from_fmu(tanks, inputs=["level1"]), "inputs cannot have 'level1'"),
        (lambda: from_fmu(tanks, start_values={"outlets": 1}), "Did you mean 'outlet'"),
        (
            lambda: simulate(
                from_fmu(tanks, dt=1), model=Problem.from_continuous(-np.eye(2), dt=2), actuators=1
            ),
            "tick is dt = 1, and the model's 2",
        ),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    with pytest.raises(BlockError, match="'plant' failed at tick") as failure:
        simulate(from_fmu(tanks), lambda levels: [50, 0], model=Problem(np.eye(2)), actuators=1)
    assert failure.value.run.steps == 3
