"""`Diagram.insert`, and the names of inputs as signals."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blocks import Clock, Diagram, Function, Gain, InputError, Probe, Result, Sum, WiringError


def fan():
    d = Diagram()
    d.connect(d.add("clock", Clock()).y, d.add("a", Gain(1.0)).u, d.add("b", Gain(1.0)).u)
    d.output("time", "clock.y")
    return d


@given(st.lists(st.sampled_from(["clock.y", "a.u", "b.u"]), max_size=6))
def test_each_reader_gets_the_blocks_on_its_path_in_their_order(places):
    d, paths = fan(), {"clock.y": [], "a.u": [], "b.u": []}
    for k, place in enumerate(places):
        side = "after" if place == "clock.y" else "before"
        d.insert(f"f{k}", Function(lambda u, k=k: 10 * u + k + 1), **{side: place})
        paths[place].insert(0 if side == "after" else len(places), k)  # the newest is next to the named port
    result = d.run(1)
    for signal, path in {"time": [], "a.y": paths["a.u"], "b.y": paths["b.u"]}.items():
        assert result[signal][0] == int("0" + "".join(str(k + 1) for k in paths["clock.y"] + path))


def test_a_subsystem_a_slower_block_and_other_port_names():
    inner = Diagram()
    inner.connect(inner.input("u"), inner.add("twice", Gain(2.0)).u)
    inner.output("y", "twice.y")
    d = fan()
    d.insert("inner", inner, 2, before=d["a"].u)
    d.insert("probe", Probe(0.0), before="b.u", period=3, offset=1, initial=-1.0)
    result = d.run(5)
    assert result["a.y"].tolist() == [0, 0, 4, 4, 8] and result["b.y"].tolist() == [-1, 1, 1, 1, 4]


@pytest.mark.parametrize(
    ("name", "block", "where", "message"),
    [
        ("new", Gain(1.0), {}, "either after="),
        ("new", Gain(1.0), {"after": "clock.y", "before": "a.u"}, "either after="),
        ("new", Gain(1.0), {"after": "a.u"}, "a.u is not an output. after= takes an output"),
        ("new", Gain(1.0), {"before": "clock.y"}, "before= takes an input"),
        ("new", Gain(1.0), {"after": "a.y"}, "Nothing reads a.y"),
        ("new", Gain(1.0), {"before": "open.u"}, "open.u has no wire"),
        ("new", Gain(1.0), {"after": "clok.y"}, "no block 'clok'.*clock"),
        ("new", Sum("+-"), {"after": "clock.y"}, "'new' has no input 'u'"),
        ("new", abs, {"after": "clock.y"}, "Wrap a function"),
        ("new", Gain(1.0), {"after": "clock.y", "period": 0}, "period"),
        ("a", Gain(1.0), {"after": "clock.y"}, "a block 'a' already"),
    ],
)
def test_a_refusal_leaves_the_diagram_as_it_was(name, block, where, message):
    d = fan()
    d.add("open", Gain(1.0))
    before = str(d)
    with pytest.raises((WiringError, InputError), match=message):
        d.insert(name, block, **where)
    assert str(d) == before


def test_an_input_names_the_signal_that_it_reads(tmp_path):
    d = fan()
    d.insert("twice", Gain(2.0), before="a.u")
    d.insert("probe", Probe(1.0), before="b.u")
    d.run(3, log=["a.u", "clock"]).save(tmp_path / "r")
    result = Result.load(tmp_path / "r")
    assert list(result) == ["clock.y", "twice.y"] and np.array_equal(result["a.u"], [0, 2, 4])
    assert "probe.command" not in result  # that is its output, which was not logged
