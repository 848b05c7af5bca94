"""A study or a checkpoint never goes on with code that has been edited."""

import collections
import json
import sys

import numpy as np
import pytest

from blocks import Clock, Diagram, Function, InputError
from blocks.engine.storage.fingerprint import Digests, fingerprint
from scenarios import study
from scenarios.studies import runner
from scenarios.studies.records import Record

FILES = {
    "lab/__init__.py": "",
    "lab/gains.py": "GAIN = 1.0\ndef gain(): return GAIN\n",
    "lab/tuning.py": "def gain():\n from .gains import GAIN\n return GAIN\n",
    "lab/other.py": "GAIN = 1.0\n",
}
IMPORTING = "def gain():\n import lab.gains\n return lab.gains.GAIN"


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    """A user's package. The runs themselves are left out."""
    for name, source in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(runner, "write_plots", lambda *_: None)
    monkeypatch.setattr(runner, "_finishing", lambda tasks, *_: ((each.key, Record(1.0)) for each in tasks))
    yield tmp_path / "lab"
    restart()


def restart():
    for name in [name for name in sys.modules if name.partition(".")[0] == "lab"]:
        del sys.modules[name]


def edit(file, old="1.0", new="2.0"):
    file.write_text(file.read_text().replace(old, new))


def defined(source):
    namespace = {"__name__": "notebook", "collections": collections}
    exec(source, namespace)
    return namespace["gain"]


def extend(lab, source, seeds):
    gain = defined(source)

    def make(seed):
        factor, diagram = gain(), Diagram()
        diagram.add("loss", Function(lambda: factor, inputs=[]))
        return diagram

    return study(make, seeds=seeds, steps=1, cost="loss.y", out=lab.parent / "out")


@pytest.mark.parametrize("restarted", [False, True])
@pytest.mark.parametrize(
    "source",
    [
        IMPORTING,
        "def gain():\n from lab.gains import GAIN\n return GAIN",
        "def gain():\n from lab import gains\n return gains.GAIN",
        "def gain():\n from lab.tuning import gain\n return gain()",
        "import importlib\ndef gain(): return importlib.import_module('lab.gains').GAIN",
        "import lab.gains\ndef gain(): return lab.gains.GAIN",
        "from lab import gains\ndef gain(): return getattr(gains, 'GAIN')",
        "from lab import gains\ndef gain(module=gains): return module.GAIN",
        "from lab import gains\ndef gain(): return gains.GAIN",
        "from lab.gains import gain",
        "from lab.tuning import gain",
    ],
)
def test_a_study_is_refused_after_an_edit_to_a_module(lab, source, restarted):
    extend(lab, source, 1)
    edit(lab / "other.py")
    edit(lab / "gains.py", "GAIN =", "# a comment\nGAIN  =")
    if restarted:
        restart()
    assert len(extend(lab, source, 2).rows) == 2
    edit(lab / "gains.py")
    if restarted:
        restart()
    with pytest.raises(InputError, match=r"different study: the (module lab\.gains|code of make)"):
        extend(lab, source, 3)


@pytest.mark.parametrize(
    "source", ["from lab.gains import gain", "from lab import gains\ngain = lambda: gains.GAIN"]
)
def test_a_module_that_is_used_in_part_may_gain_a_function(lab, source):
    extend(lab, source, 1)
    edit(lab / "gains.py", "def ", "def plot(): pass\ndef ")
    restart()
    assert len(extend(lab, source, 2).rows) == 2


def test_a_study_without_a_record_of_its_modules_extends_and_gains_one(lab):
    extend(lab, IMPORTING, 1)
    manifest = lab.parent / "out" / "study.json"
    manifest.write_text(
        json.dumps({k: v for k, v in json.loads(manifest.read_text()).items() if k != "details"})
    )
    with pytest.warns(UserWarning, match=r"no record of .*the module lab\.gains"):
        assert len(extend(lab, IMPORTING, 2).rows) == 2
    edit(lab / "gains.py")
    with pytest.raises(InputError, match="different study"):
        extend(lab, IMPORTING, 3)


def test_a_checkpoint_is_refused_after_an_edit_to_a_module(lab):
    def run(steps):
        gain, diagram = defined(IMPORTING), Diagram()
        diagram.connect(diagram.add("clock", Clock()).y, diagram.add("law", Function(lambda t: gain() * t)).u)
        return diagram.run(steps, checkpoint=lab / "checkpoint")

    restart()
    assert run(1).steps == 1 and run(2).steps == 2
    edit(lab / "gains.py")
    with pytest.raises(InputError, match="'law' has other parameters or code"):
        run(3)


@pytest.mark.parametrize(
    "source",
    [
        "def gain(): return gain.size\ngain.size = 1.0",
        "table = collections.defaultdict(lambda: 1.0)\ndef gain(): return table['a']",
        "class Table(dict):\n def size(self): return 1.0\ntable = Table()\ndef gain(): return table.size()",
        "class Row(list): pass\nrow = Row()\nrow.size = 1.0\ndef gain(): return row.size",
    ],
)
def test_what_a_function_or_a_container_carries_counts(source):
    first, again, edited = map(defined, (source, source, source.replace("1.0", "2.0")))
    assert fingerprint(first) == fingerprint(again) != fingerprint(edited)


def test_the_core_of_a_digest_is_what_stored_studies_hold():
    value = ({"a": [1, 2.5, None]}, {3}, np.eye(2), np.linalg, collections.defaultdict(int, a=1))
    assert Digests().core(value) == "416fa4979284cec794d8892c55cc294c699399ff0e9a03246ca7042cb48ec6c1"
