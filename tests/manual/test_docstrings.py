"""The docstrings of the public names: NumPy's sections, held to the signatures, and examples that run."""

import doctest
import inspect
import re
from functools import cached_property

import matplotlib.pyplot as plt
import pytest

import netloop
from docs.site.names import MADE_FOR_YOU, TABLES, exports, members, parameters

NAMES = {name.split(".")[1]: value for name, value in exports().items() if name.split(".")[1] not in TABLES}
# Users call the methods of these themselves.
USED = [
    "Comparison",
    "Diagram",
    "Experiment",
    "OnlineLoop",
    "Problem",
    "Result",
    "Run",
    "Simulation",
    "Study",
    "TimeVaryingGraph",
]


def sections(value):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(value) or "", flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(section):
    """The names in a section. Each entry is a line `a, b : type`, with its text indented below."""
    assert not re.search(r"^\S.*(\n(?! )|\Z)", section.strip(), re.M), "an entry has no text below it"
    entries = re.findall(r"^(\S.*?)(?: : .*)?$", section, re.M)
    return [name.strip("\\*") for entry in entries for name in entry.split(", ")]


def check_against_the_signature(value, in_full):
    found = sections(value)
    wanted = [word.strip("*=") for word in parameters(value) or () if word != "*"]
    if in_full or "Parameters" in found:
        assert sorted(described(found.get("Parameters", ""))) == sorted(wanted), value
    if in_full and not inspect.isclass(value):
        assert ("Returns" in found) == (inspect.signature(value).return_annotation not in (None, "None")), (
            value
        )


def is_called_by_users(name):
    return name not in MADE_FOR_YOU and not (
        inspect.isclass(NAMES[name]) and issubclass(NAMES[name], BaseException)
    )


@pytest.mark.parametrize("name", NAMES)
def test_a_name_describes_its_parameters_and_has_an_example(name):
    assert NAMES[name].__doc__
    if is_called_by_users(name):
        check_against_the_signature(NAMES[name], in_full=True)
        assert ">>>" in sections(NAMES[name]).get("Examples", "")


@pytest.mark.parametrize("name", [name for name, value in NAMES.items() if inspect.isclass(value)])
def test_methods_are_described(name):
    for member, value in members(NAMES[name]).items():
        if inspect.isroutine(value) and not isinstance(value, cached_property):
            check_against_the_signature(value, in_full=name in USED)
        if callable(value) or isinstance(value, property | cached_property):
            inherited = [getattr(each, member, None) for each in NAMES[name].__mro__]
            assert any(each is not None and each.__doc__ for each in inherited), member


@pytest.mark.parametrize(
    "kind",
    [
        *netloop.POLICIES.values(),
        *(value for value in NAMES.values() if value.__module__.startswith("blocks.estimation")),
    ],
    ids=lambda kind: kind.__name__,
)
def test_policies_and_estimators_give_their_equations(kind):
    has_none = kind.__name__ in (*MADE_FOR_YOU, "SampleBuffer")
    assert has_none or ".. math::" in kind.__doc__


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    for example in doctest.DocTestFinder().find(NAMES[name], name, globs={}):
        runner.run(example)
    plt.close("all")
    assert runner.failures == 0
