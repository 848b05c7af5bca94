import signal
import subprocess
import sys

import matplotlib.pyplot as plt
import pytest

from blocks import (
    AlgebraicLoopError,
    Block,
    BlockError,
    Clock,
    Constant,
    Delay,
    Diagram,
    Function,
    Gain,
    InputError,
    Interrupted,
    NetloopError,
    Sum,
    WiringError,
)


def clock_into(block, **rate):
    d = Diagram()
    d.connect(d.add("clock", Clock()).y, d.add("law", block, **rate).u)
    return d


def test_wiring_mistakes_are_named():
    d = clock_into(Gain(1.0))
    d.add("total", Sum())
    with pytest.raises(WiringError, match=r"total\.u1, total\.u2"):
        d.run(1)
    with pytest.raises(WiringError, match=r"law\.u is driven by clock\.y"):
        d.connect("total.y", "law.u")
    with pytest.raises(WiringError, match="Did you mean 'clock'"):
        d.connect("clok.y", "total.u1")
    with pytest.raises(WiringError, match="Did you mean 'u1'"):
        d["total"].uu1  # noqa: B018
    with pytest.raises(WiringError, match="not an output"):
        d.connect("total.u1", "clock.y")
    with pytest.raises(WiringError, match="another diagram"):
        d.connect(clock_into(Gain(1.0))["clock"].y, "total.u1")
    with pytest.raises(WiringError, match="itself"):
        d.add("inner", d)


@pytest.mark.parametrize(
    "rate", [{"period": 0}, {"period": 0.5}, {"hz": -1}, {"period": 2, "hz": 1}, {"offset": -1}]
)
def test_bad_rates_name_the_block(rate):
    with pytest.raises(InputError, match="'law'"):
        clock_into(Gain(1.0), **rate)


def test_an_algebraic_loop_lists_its_cycle_and_a_delay_mends_it():
    d = Diagram()
    a, b = d.add("a", Gain(1.0)), d.add("b", Gain(1.0), period=2)
    d.connect(a.y, b.u)
    d.connect(b.y, a.u)
    with pytest.raises(AlgebraicLoopError) as caught:
        d.run(0)
    assert caught.value.cycle == ["a.y", "b.u", "b.y", "a.u"]
    d.replace("b", Delay(3.0))
    assert d.run(2)["a.y"].tolist() == [3, 3]


def test_a_loop_of_bare_wires_is_refused():
    wire, d = Diagram(), Diagram()
    wire.output("y", wire.input("u"))
    sub = d.add("sub", wire)
    d.connect(sub.y, sub.u)
    with pytest.raises(AlgebraicLoopError, match=r"sub\.u"):
        d.run(1)


def test_an_early_read_needs_a_declared_initial_value():
    class Late(Block):
        def output(self, ctx, state):
            return 1.0

    d = clock_into(Gain(1.0))
    d.remove("clock")
    d.connect(d.add("late", Late(), offset=2).y, "law.u")
    with pytest.raises(WiringError, match="initial="):
        d.run(3)
    d.remove("late")
    d.connect(d.add("late", Late(), offset=2, initial=7.0).y, "law.u")
    assert d.run(3)["law.y"].tolist() == [7, 7, 1]


def test_a_failure_names_the_block_and_tick_and_keeps_the_log():
    simulation = clock_into(Function(lambda t: 1 / (t - 40))).start()
    with pytest.raises(BlockError, match="'law' failed at tick 40: ZeroDivisionError") as caught:
        simulation.run(100)
    assert caught.value.result["clock.y"].tolist() == list(range(40))
    with pytest.raises(NetloopError, match="broke off"):
        simulation.step()


def test_a_nan_is_not_silent():
    with pytest.warns(RuntimeWarning, match=r"law\.y is NaN or infinite on tick 20"):
        result = clock_into(Function(lambda t: float("nan") if t >= 20 else t)).run(50)
    assert result.notes[0].first == 20


def test_ctrl_c_waits_for_the_end_of_the_tick():
    def interrupt(t):
        if t == 21:
            signal.raise_signal(signal.SIGINT)
        return t

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(Interrupted) as caught:
            clock_into(Function(interrupt)).run(100)
    finally:
        signal.signal(signal.SIGINT, before)
    assert caught.value.result.steps == 22
    assert caught.value.simulation.run(8)["law.y"].tolist() == list(range(30))


def test_only_the_chosen_signals_are_logged(capsys):
    result = clock_into(Gain(2.0)).run(3, log=["law"], progress=True)
    assert list(result) == ["law.y"]
    assert "tick" in capsys.readouterr().err
    with pytest.raises(KeyError, match="not logged"):
        result["clock.y"]


def test_drawings_show_rates_and_keep_names_as_text():
    d = clock_into(Gain(1.0), period=5, offset=2)
    d.add('$a" <b>', Constant(1))
    assert "every 5 ticks, from 2" in d.to_mermaid() and "<b>" not in d.to_mermaid()
    assert '"clock" -> "law"' in d.to_dot() and r"$a\" <b>" in d.to_dot()
    assert "u <- clock.y" in str(d)
    drawing = d.draw()
    drawing.figure.canvas.draw()
    assert set(drawing.wires) == {("clock", "law")}
    assert "every 5 ticks, from 2" in [text.get_text() for text in drawing.ax.texts]
    plt.close("all")


def test_importing_loads_no_matplotlib():
    code = "import sys, blocks, graphs; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
