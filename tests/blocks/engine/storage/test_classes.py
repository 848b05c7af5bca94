"""Which class a stored object comes back as, and what happens once that class has changed."""

import json
import subprocess
import sys
import textwrap
import types
import zipfile
from pathlib import Path

import pytest

from blocks import Block, Diagram, InputError, Record, Result
from blocks.engine.storage import classes

ROOT = Path(__file__).parents[4]
HEADER = "import enum, typing\nfrom dataclasses import dataclass, field\nfrom blocks import storable\n"
STATE = "@dataclass\nclass State:\n level: int"


@pytest.fixture
def define(monkeypatch):
    """Defines a storable class State in a module. With `alone`, as in a new process."""
    usual = dict(classes._CLASSES)

    def define(source, module="tanks", alone=True):
        if alone:
            monkeypatch.setattr(classes, "_CLASSES", dict(usual))
        monkeypatch.setitem(sys.modules, module, made := types.ModuleType(module))
        exec(f"{HEADER}@storable\n{source}", vars(made))
        return made.State

    return define


def holding(value):
    class Keeper(Block):
        outputs = ("y",)

        def start(self, ctx):
            return value

        def output(self, ctx, state):
            return state

    diagram = Diagram()
    diagram.add("keeper", Keeper())
    return diagram


@pytest.fixture(params=["result", "checkpoint"])
def saved(request, tmp_path):
    """Saves a value, and gives a function that loads it."""
    path = tmp_path / "file"

    def saved(value):
        if request.param == "result":
            holding(value).run(1).save(path)
            return lambda: Result.load(path)["keeper.y"][0]
        holding(value).start().save(path)
        return lambda: holding(None).resume(path, allow_changes=True).run(1)["keeper.y"][0]

    return saved


def as_format_1(path):
    with zipfile.ZipFile(path) as archive:
        contents, data = json.loads(archive.read("contents.json")), archive.read("arrays.bin")
    table = [entry[:3] if entry[0] == "object" else entry for entry in contents["table"]]
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("contents.json", json.dumps({**contents, "format": 1, "table": table}))
        archive.writestr("arrays.bin", data)


def test_namesakes_in_two_modules_are_kept_apart(define, saved, tmp_path):
    tank, pump = define(STATE), define(STATE, "pumps", alone=False)
    load = saved({"tank": tank(1), "pump": pump(2)})
    assert load() == {"tank": tank(1), "pump": pump(2)}
    as_format_1(tmp_path / "file")
    with pytest.raises(InputError, match="may be the class in tanks or in pumps"):
        load()


def test_a_namesake_stands_in_only_if_the_old_module_imports_it(define, tmp_path):
    diagram = holding(define(STATE)(1))
    diagram.run(1, checkpoint=tmp_path / "checkpoint").save(tmp_path / "result")
    pump = define(STATE, "pumps")
    assert Result.load(tmp_path / "result")["keeper.y"][0] == Record(kind="State", level=1)
    with pytest.raises(InputError, match=r"tanks\.State, which is not storable here"):
        diagram.resume(tmp_path / "checkpoint", allow_changes=True)
    sys.modules["tanks"].State = pump
    assert Result.load(tmp_path / "result")["keeper.y"][0] == pump(1)


def test_a_result_outlives_a_definition_but_cannot_hold_two(define, tmp_path):
    old, new = define(STATE), define(STATE, alone=False)
    holding(old(1)).run(1).save(tmp_path / "file")
    assert Result.load(tmp_path / "file")["keeper.y"][0] == new(1)
    with pytest.raises(InputError, match="two classes of that name"):
        holding({1: old(1), 2: new(2)}).run(1).save(tmp_path / "file")


def test_a_class_of_a_script_is_found_when_the_script_is_imported(tmp_path, monkeypatch):
    script = """
    if __name__ == "__main__":
        from blocks import Constant, Diagram
        diagram = Diagram()
        diagram.add("state", Constant(State(1)))
        diagram.run(1).save("file")
    """
    (tmp_path / "tank_script.py").write_text(f"{HEADER}@storable\n{STATE}{textwrap.dedent(script)}")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    subprocess.run([sys.executable, "tank_script.py"], cwd=tmp_path, check=True)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(classes, "_CLASSES", {})
    import tank_script

    assert Result.load(tmp_path / "file")["state.y"][0] == tank_script.State(1)


TUPLE = "class State(typing.NamedTuple):\n level: int"
PLAIN = "class State:\n def __init__(self, level):\n  self.level = level"
SLOTS = STATE.replace("@dataclass", "@dataclass(slots=True)")


@pytest.mark.parametrize(
    ("before", "gained"),
    [
        (STATE, "\n flow: tuple = (7,)"),
        (STATE, "\n flow: tuple = field(default_factory=lambda: (7,))"),
        (SLOTS, "\n flow: tuple = (7,)"),
        (TUPLE, "\n flow: tuple = (7,)"),
        (PLAIN, "\n  self.flow = ()\n flow = (7,)"),
    ],
)
def test_a_new_field_takes_its_default(define, saved, tmp_path, before, gained):
    load = saved(define(before)(1))
    now = define(before + gained)
    for _ in range(2):
        assert (type(load()), load().level, load().flow) == (now, 1, (7,))
        as_format_1(tmp_path / "file")


@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        (STATE, STATE + "\n flow: int", "State lacks the field 'flow'"),
        (STATE, STATE + "\n def __post_init__(self):\n  self.flow = 0", "State lacks the field 'flow'"),
        (TUPLE, TUPLE + "\n flow: int", "State lacks the field 'flow'"),
        (PLAIN, PLAIN + "\n  self.flow = 0", "State lacks the field 'flow'"),
        (STATE, "class State:\n __slots__ = ()", "has the field 'level'"),
        (STATE, "class State(list): pass", "lacks the contents"),
        ("class State(enum.Enum):\n LOW = 1", "class State(enum.Enum):\n HIGH = 1", r"State\.LOW, which no"),
    ],
)
def test_an_object_that_no_longer_fits_its_class_is_refused_on_loading(define, saved, before, after, message):
    load = saved(define(before)(1))
    define(after)
    with pytest.raises(InputError, match=f"file cannot be opened.*{message}"):
        load()


def test_format_1_is_refused_too_if_it_lacks_a_field(define, saved, tmp_path):
    load = saved(define(STATE)(1))
    as_format_1(tmp_path / "file")
    define(STATE + "\n flow: int")
    with pytest.raises(InputError, match="lacks the field 'flow'"):
        load()
