"""An FMU gets the calls that FMPy's own loop makes, and only values that its variables take."""

import os
import pickle
import shutil

import numpy as np
import pytest

from blocks import BlockError, Constant, Diagram, InputError, Problem, excite, from_fmu, regulator, simulate

from .building import compiled, packed

fmpy = pytest.importorskip("fmpy")
pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="building an FMU needs a C compiler")

PARAMETER, DISCRETE = 'causality="parameter" variability="fixed"', 'causality="input" variability="discrete"'
VARIABLES = [  # the name, the types in FMI 2 and 3, the attributes, and those of the type
    ("u", "Real", "Float64", 'causality="input"', 'start="0" min="-5" max="5"'),
    ("total", "Real", "Float64", 'causality="output" initial="exact"', 'start="0"'),
    ("clock", "Real", "Float64", 'causality="output"', ""),
    ("needs_stop", "Real", "Float64", PARAMETER, 'start="0"'),
    ("ends_at", "Real", "Float64", PARAMETER, 'start="1e9"'),
    ("fails_at", "Real", "Float64", PARAMETER, 'start="1e9"'),
    ("status", "Integer", "Int32", PARAMETER, 'start="0" min="0" max="4"'),
    ("switch", "Boolean", "Boolean", DISCRETE, 'start="false"'),
    ("level", "Integer", "Int32", DISCRETE, 'start="0"'),
    ("gear", "Enumeration", "Enumeration", DISCRETE, 'start="1" declaredType="Gear"'),
    ("byte", None, "UInt8", DISCRETE, 'start="0"'),
    ("long", None, "Int64", DISCRETE, 'start="0"'),
]
GEARS = '<Item name="low" value="1"/><Item name="middle" value="2"/><Item name="high" value="4"/>'
MODEL = Problem(np.eye(2), [1, 0])


def description(version, experiment):
    if version == 2:
        entry = '<ScalarVariable name="{0}" valueReference="{k}" {3}><{1} {4}/></ScalarVariable>'
        token, gear = "guid", f'<SimpleType name="Gear"><Enumeration>{GEARS}</Enumeration></SimpleType>'
    else:
        entry = '<{2} name="{0}" valueReference="{k}" {3} {4}/>'
        token, gear = "instantiationToken", f'<EnumerationType name="Gear">{GEARS}</EnumerationType>'
    variables = "".join(entry.format(*each, k=k) for k, each in enumerate(VARIABLES) if each[version - 1])
    return f"""<fmiModelDescription fmiVersion="{version}.0" modelName="witness" {token}="witness">
        <CoSimulation modelIdentifier="witness"/><TypeDefinitions>{gear}</TypeDefinitions>
        <DefaultExperiment {experiment}/><ModelVariables>{variables}</ModelVariables>
        <ModelStructure/></fmiModelDescription>"""


@pytest.fixture(scope="module", params=[2, 3])
def library(request, tmp_path_factory):
    return request.param, compiled("witness", request.param, tmp_path_factory.mktemp("fmu"))


@pytest.fixture
def witness(library, tmp_path):
    def build(experiment='startTime="100" stopTime="102" stepSize="0.5" tolerance="1e-7"'):
        return packed(tmp_path / "witness.fmu", library[1], description(library[0], experiment))

    return build


@pytest.fixture(autouse=True)
def calls(tmp_path, monkeypatch):
    """Gives those since it was last asked."""
    monkeypatch.setenv("WITNESS", str(file := tmp_path / "calls"))

    def taken():
        lines = file.read_text().splitlines()
        file.unlink()
        return lines

    return taken


def by_fmpy(path, stop, step=0.5, **start_values):
    own = fmpy.simulate_fmu(
        path, validate=False, stop_time=stop, output_interval=step, start_values={"u": 1, **start_values}
    )
    return np.column_stack([own["total"], own["clock"]])


def driven(path, steps, **start_values):
    plant = from_fmu(path, inputs="u", start_values=start_values)
    return simulate(plant, lambda y: [1], model=MODEL, actuators=1, steps=steps)


def as_block(plant, u, ticks):
    d = Diagram(0.5)
    d.connect(d.add("u", Constant(u)).y, d.add("fmu", plant).u)
    return d.run(ticks)


@pytest.mark.parametrize(("start", "step", "steps"), [(100, 0.5, 4), (0.3, 0.1, 37), (-7, 1 / 3, 11)])
def test_a_run_makes_fmpys_calls_from_the_start_time_to_the_stop_time(witness, calls, start, step, steps):
    path = witness(f'startTime="{start}" stopTime="{start + 2}" stepSize="{step!r}" tolerance="1e-7"')
    expected, its_calls = by_fmpy(path, start + steps * step, step, needs_stop=1), calls()
    assert np.array_equal(driven(path, steps, needs_stop=1).x, expected) and expected[0, 1] == start
    assert calls() == its_calls and its_calls[-2:] == ["terminate", "free"]
    x, _ = excite(from_fmu(path, inputs="u", start_values={"needs_stop": 1}), steps)
    assert calls() == its_calls and np.array_equal(x["clock"], expected[:, 1])


@pytest.mark.parametrize("end", [102, 101.75])
def test_it_may_end_itself_on_the_last_step_but_no_sooner(witness, calls, end):
    own, its_calls = by_fmpy(witness(), 102, ends_at=end), calls()
    expected = np.array([100, 100.5, 101, 101.5, end])[:, None] - [100, 0]
    assert np.array_equal(own, expected[: max(len(own), 4)])  # an older FMPy drops the last row under FMI 3
    run = driven(witness(), 4, ends_at=end)
    assert np.array_equal(run.x, expected) and calls() == its_calls
    assert ("those at 101.75 s" in str(run.notes)) == (end < 102)
    with pytest.raises(BlockError, match=f"ended its simulation at {end} s, in step 4") as failure:
        driven(witness(), 6, ends_at=end)
    assert np.array_equal(failure.value.run.x, expected) and calls()[-2:] == ["terminate", "free"]

    plant = from_fmu(witness(), dt=0.5, inputs="u", start_values={"ends_at": end})
    assert np.array_equal(as_block(plant, 1.0, 5)["fmu.y"], expected)
    assert np.array_equal(
        regulator(plant, lambda y: [1], model=MODEL, actuators=1).run(5)["plant.y"], expected
    )
    with pytest.raises(BlockError, match="'fmu' failed at tick 5: the FMU ended"):
        as_block(plant, 1.0, 6)


def test_a_block_tells_a_stop_time_only_where_it_must(witness):
    assert as_block(from_fmu(witness(), inputs="u"), 1.0, 9)["fmu.y"][-1].tolist() == [4, 104]
    needy = {"inputs": "u", "start_values": {"needs_stop": 1}}
    assert np.array_equal(as_block(from_fmu(witness(), **needy), 1.0, 5)["fmu.y"], by_fmpy(witness(), None))
    with pytest.raises(BlockError, match=r"stop time, 102 s, allows 4 steps.*later stop_time"):
        as_block(from_fmu(witness(), **needy), 1.0, 6)
    assert as_block(from_fmu(witness(), stop_time=104, **needy), 1.0, 9)["fmu.y"][-1].tolist() == [4, 104]
    with pytest.raises(BlockError, match="If it needs a stop time, give from_fmu a stop_time"):
        as_block(from_fmu(witness(""), **needy), 1.0, 5)


@pytest.mark.parametrize(
    ("status", "words", "afterwards"),
    [(2, "discard.*shorter dt", ["terminate", "free"]), (3, "error", ["free"]), (4, "fatal", [])],
)
def test_after_a_bad_step_it_gets_only_the_calls_that_the_standard_allows(
    witness, calls, status, words, afterwards
):
    with pytest.raises(BlockError, match=f"step from 101 s.*{words}") as failure:
        driven(witness(), 4, fails_at=101, status=status)
    assert failure.value.run.steps == 2 and calls()[5:] == ["step 101 0.5", *afterwards]


def test_a_warning_from_a_step_is_no_failure(witness):
    assert driven(witness(), 4, fails_at=101.5, status=1).steps == 4


@pytest.mark.parametrize(
    ("name", "u", "taken", "note"),
    [
        ("byte", -1, 0, "clipped"),
        ("byte", 300, 255, "clipped"),
        ("byte", 255, 255, None),
        ("long", 1e30, 2.0**63 - 1024, "clipped"),
        ("level", -3e9, -(2**31), "clipped"),
        ("level", 2.6, 3, "rounded"),
        ("switch", -1, 0, "clipped"),
        ("switch", 2, 1, "clipped"),
        ("switch", 0.2, 0, "rounded"),
        ("gear", 3.2, 4, "rounded"),
        ("gear", 0, 1, "clipped"),
        ("u", 7, 5, "clipped"),
        ("u", 0.1, 0.1, None),
    ],
)
def test_an_input_gets_the_nearest_value_that_it_takes(witness, library, name, u, taken, note):
    if library[0] == 2 and name in ("byte", "long"):
        pytest.skip("FMI 2 has no such type")
    result = as_block(from_fmu(witness(), inputs=name, outputs=name), float(u), 2)
    assert result["fmu.y"][1, 0] == taken
    assert [each.message.split()[2].strip(",") for each in result.notes] == [note] * bool(note)


def test_an_experiment_logs_the_values_that_the_fmu_took(witness):
    names = ["switch", "gear", "u"]
    x, u = excite(from_fmu(witness(), inputs=names, outputs=names), 60, hold=1)
    assert set(u["switch"]) == {0, 1} and set(u["gear"]) == {1, 2, 4} and 4 < abs(u["u"]).max() <= 5
    assert all(np.array_equal(x[name][1:], u[name]) for name in names)
    with pytest.raises(InputError, match="finite input_limits"):
        excite(from_fmu(witness(), inputs="level"))


def test_a_model_with_the_variables_names_is_matched_by_them(witness):
    model = Problem(
        np.eye(2), actuator_columns={"u": [1], "level": [0]}, sensor_rows={"clock": [0], "total": [1]}
    )
    plant = pickle.loads(pickle.dumps(from_fmu(witness(), inputs=["u", "level"])))
    run = simulate(plant, lambda y: {"u": 2, "level": 1}, model=model, actuators=2, steps=2)
    assert run.x.tolist() == [[100, 0], [100.5, 1], [101, 2]]


def test_start_values_that_a_variable_cannot_take_are_refused(witness):
    for values, words in [
        ({"status": -1}, "from 0 to 4"),
        ({"level": 2**31}, "Give values from"),
        ({"u": np.nan}, "from -5 to 5"),
        ({"u": [1, 2]}, "has 2 entries"),
        ({"clock": 1}, "cannot be set"),
    ]:
        with pytest.raises(InputError, match=words):
            from_fmu(witness(), start_values=values)
    values = {"switch": "true", "level": 2.6, "total": "1.5"}
    plant = from_fmu(witness(), inputs="u", outputs=list(values), start_values=values)
    assert as_block(plant, 0.0, 1)["fmu.y"].tolist() == [[1, 3, 1.5]]


def test_a_library_that_does_not_load_leaves_the_working_folder(library, tmp_path):
    (broken := tmp_path / "witness").write_text("no program")
    path, here = packed(tmp_path / "broken.fmu", broken, description(library[0], "")), os.getcwd()
    with pytest.raises(BlockError, match="Failed to load"):
        as_block(from_fmu(path), 0.0, 1)
    assert os.getcwd() == here
