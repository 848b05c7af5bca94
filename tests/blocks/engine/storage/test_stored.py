"""Files that earlier versions wrote. They are never written again: a change that breaks one needs a migration."""

import collections
import json
import subprocess
import sys
import types
import zipfile
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp

from blocks import Constant, Delay, Diagram, Immutable, Noise, Record, Result, storable
from blocks.models import Uncertainty
from blocks.models.uncertainty import DenseUncertainty, ModeUncertainty

TESTS = Path(__file__).parents[3]
STORED = Path(__file__).parents[1] / "stored"
ARCHIVES = [
    file for file in sorted(TESTS.glob("**/stored/**/*")) if file.suffix in (".result", ".checkpoint")
]


@dataclass
class Bundle(Immutable):
    __module__ = "plant_models"
    values: dict


@storable
class Readings(list):
    __module__ = "plant_models"


@dataclass
class Alarm:
    kind: str


def values_of(version):
    """What values-1.result and values-2.result hold."""
    values = {
        "plain": [None, (1, "a"), {1: b"b"}, {2}, frozenset([3]), collections.deque([4], 5), float("-inf")],
        "numbers": [
            1j,
            Fraction(1, 3),
            range(3),
            np.float32(2),
            np.array([None, "a"]),
            np.eye(2, dtype=">i2"),
        ],
        "sparse": [sp.csc_array([[0, 1.0], [2, 0]]), sp.lil_matrix([[0, 3.0]])],
        "graph": nx.MultiDiGraph([((1, "a"), 2, {"weight": 3})], name="grid"),
        "generator": np.random.default_rng(5),
        "library": [
            Uncertainty(),
            DenseUncertainty(np.eye(2), np.ones(2)),
            ModeUncertainty((np.eye(2), -np.eye(2)), np.array([0.5, 0.5])),
        ],
    }
    if version > 1:
        values["python"] = [
            *(bytearray(b"a"), slice(1, 2), 2**3000, "\ud83d\ude00", Readings([1]), Record(kind="a")),
            *(collections.OrderedDict(a=1), collections.Counter("a"), collections.defaultdict(list, a=[1])),
            types.SimpleNamespace(a=1),
        ]
        values["numpy"] = [np.str_("a"), np.bytes_(b"a"), np.eye(2).view(np.matrix), np.ma.masked]
        values["numpy"] += [np.ma.array([1.0, 2.0], mask=[True, False])]
    return values


def shown(value):
    if isinstance(value, list):
        return type(value), [shown(each) for each in value]
    if sp.issparse(value):
        return type(value), value.toarray().tolist()
    if isinstance(value, nx.Graph):
        return type(value), value.graph, list(value.edges(keys=True, data=True))
    if isinstance(value, Uncertainty):
        return type(value), repr(vars(value))
    return type(value), value.random() if isinstance(value, np.random.Generator) else repr(value)


def carrying(version):
    diagram = Diagram()
    diagram.add("bundle", Constant(Bundle(values_of(version))))
    diagram.add("alarm", Constant(Alarm("overload")))
    return diagram


def delayed_noise():
    diagram = Diagram()
    diagram.connect(diagram.add("noise", Noise(1.0), period=2).y, diagram.add("delay", Delay(0.0, 2)).u)
    return diagram


@pytest.mark.parametrize("version", [1, 2])
def test_stored_values_open_as_they_were(version):
    result = Result.load(STORED / f"values-{version}.result")
    loaded, expected = result["bundle.y"][0].values, values_of(version)
    assert list(loaded) == list(expected)
    for name in expected:
        assert shown(loaded[name]) == shown(expected[name])
    assert result["alarm.y"][0].kind == "overload"


def test_a_checkpoint_of_format_2_resumes():
    resumed = delayed_noise().resume(STORED / "noise-2.checkpoint").run(5)
    assert np.allclose(resumed["delay.y"], delayed_noise().run(8, 1)["delay.y"])


def stored_lists():
    waiting = []
    for file in ARCHIVES:
        with zipfile.ZipFile(file) as archive:
            waiting += json.loads(archive.read("contents.json"))["table"]
    while waiting:
        part = waiting.pop()
        if isinstance(part, list | dict):
            waiting += part.values() if isinstance(part, dict) else part
        if isinstance(part, list) and part and isinstance(part[0], str):
            yield part


def test_the_stored_files_cover_every_storable_class_and_every_form():
    """If this fails, add a file to stored/ that holds what is new, and a test that opens it."""
    from blocks.engine.storage.known_types import FORMS

    # In a process of its own, where no test has defined a class.
    code = """if True:
        import importlib, pkgutil, blocks
        from blocks.engine.storage.classes import library_classes, stored_name
        for module in pkgutil.walk_packages(blocks.__path__, "blocks."):
            importlib.import_module(module.name)
        print(*map(stored_name, library_classes()))
    """
    names = subprocess.check_output([sys.executable, "-c", code], cwd=TESTS.parent, text=True).split()
    assert "netloop.Design" in names and len(set(names)) == len(names)
    parts = list(stored_lists())
    assert set(names) - {part[1] for part in parts if part[0] == "object"} == set()
    assert set(FORMS) - {part[0] for part in parts} == set()
