import matplotlib.pyplot as plt
import numpy as np
import pytest

from blocks import Clock, Constant, Diagram, InputError, Ramp, plot_signal

D = Diagram(dt=0.5)
FAST, SLOW = D.add("fast", Ramp([1, 2])).y, D.add("_$a^$", Clock(), period=4, offset=1).y
D.add("words", Constant("text"))
D.add("never", Clock(), offset=99)
RESULT = D.run(8)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def test_signals_share_axes_at_their_own_rates_and_are_held_to_the_end():
    plot = plot_signal(RESULT, FAST, SLOW, "never.y")
    plot.figure.canvas.draw()
    assert legend(plot.ax) == ["fast.y[0]", "fast.y[1]", "_$a^$.y", "never.y"]
    assert plot.artists[str(SLOW)][0].get_xydata().tolist() == [[0.5, 0.5], [2.5, 2.5], [3.5, 2.5]]
    assert len({line.get_color() for line in plot.ax.lines if len(line.get_xdata())}) == 3


def test_each_argument_has_a_panel_when_stacked():
    plot = plot_signal(RESULT, FAST[1], [FAST[0], SLOW], stacked=True)
    upper, lower = plot.figure.axes
    assert (upper.get_ylabel(), legend(lower)) == ("fast.y[1]", ["fast.y[0]", "_$a^$.y"])
    assert (upper.get_xlabel(), lower.get_xlabel()) == ("", "time (s)")
    assert np.array_equal(plot.artists["fast.y[1]"][0].get_ydata(), np.arange(8))
    axes = plt.subplots(1, 2)[1]
    assert plot_signal(RESULT, FAST, SLOW, stacked=True, ax=axes).artists[str(SLOW)][0].axes is axes[1]


def test_one_signal_is_drawn_plainly():
    plot = plot_signal(result=RESULT, signal=SLOW)
    assert plot.ax.get_legend() is None and plot.ax.lines[0].get_xdata().tolist() == [0.5, 2.5]


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ((D, FAST), {}, "Diagram.run"),
        ((RESULT, []), {}, "at least one"),
        ((RESULT, FAST, "words.y"), {}, "real numbers"),
        ((RESULT, FAST[2]), {}, "has 2 entries"),
        ((RESULT, FAST, SLOW), {"stacked": True, "ax": []}, "for each panel: 2"),
    ],
)
def test_bad_input_is_refused_before_a_figure_opens(arguments, options, words):
    opened = plt.get_fignums()
    with pytest.raises(InputError, match=words):
        plot_signal(*arguments, **options)
    assert plt.get_fignums() == opened
