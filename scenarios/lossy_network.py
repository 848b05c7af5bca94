"""Commands that get lost on their way, at several loss rates: designs that expect it, beside one that does not.

Three actuators at a time hold a chain that grows by 15% on each tick. All designs meet the same noise and losses.
"""

from typing import Any

import networkx as nx
import numpy as np

from blocks import Channel, Comparison, Experiment, InputError, Problem, plot_activity
from blocks.plots.frame import line_style
from graphs.pictures.style import FONT, PAGE, new_figure
from scenarios.cli import run_script

DESIGNS = ("fixed, blind", "fixed, aware", "fixed, buffer", "self-tuning")


def chain(nodes: int = 12) -> Problem:
    graph = nx.path_graph(nodes)
    graph.add_edges_from((node, node) for node in range(nodes))
    return Problem.from_graph(graph, radius=1.15, Q=1, R=0.1, W=1)


def designs(loss: float, buffer: int) -> dict[str, Any]:
    """The four cases at one loss rate, in the order of DESIGNS."""
    link = Channel(loss=loss)

    def unannounced(d: Any) -> None:
        # The design is not told. A block's draws follow its name, so this one loses the same packets.
        d.insert("actuator_channel", link, after="actuators.u")

    cases = (
        {"policy": "best-fixed", "edit": unannounced},
        {"policy": "best-fixed", "actuator_channel": link},
        {"policy": "best-fixed", "actuator_channel": Channel(loss=loss, buffer=buffer)},
        {"policy": "lookahead", "actuator_channel": link},
    )
    return {f"{name}, loss {loss:g}": case for name, case in zip(DESIGNS, cases, strict=True)}


def experiment(
    seed: int = 0, steps: int = 200, actuators: int = 3, losses: str = "0.2,0.4,0.6", buffer: int = 8
) -> Experiment:
    try:
        rates = sorted(map(float, str(losses).split(",")))
    except ValueError:
        raise InputError(f"losses lists shares from 0 to 1, such as 0.1,0.3, not {losses!r}.") from None
    cases: dict[str, Any] = {"fixed, lossless": "best-fixed", "self-tuning, lossless": "lookahead"}
    for loss in rates:
        cases |= designs(loss, buffer)
    return Experiment(chain(), cases, actuators=actuators, steps=steps, seed=seed)


def figures(runs: Comparison) -> dict[str, Any]:
    """Each design's cost against the loss rate, and one run's delivered and lost commands."""
    figure = new_figure(PAGE, 2.8)
    sweep, activity = figure.subplots(1, 2)
    rates = [label.split()[-1] for label in runs if label.startswith("self-tuning, loss ")]
    for position, name in enumerate(DESIGNS):
        labels = [f"{name.split(',')[0]}, lossless", *(f"{name}, loss {rate}" for rate in rates)]
        costs = np.array([np.nan if runs[label].diverged else runs[label].cost for label in labels])
        style = {"marker": "os^D"[position], "label": name + " (diverges)" * bool(np.isnan(costs).any())}
        sweep.plot(
            [0, *map(float, rates)], costs / runs["fixed, lossless"].cost, **style, **line_style(position)
        )
    sweep.set(xlabel="share of commands lost", ylabel="cost over the lossless fixed set's")
    sweep.legend(frameon=False)
    shown = f"self-tuning, loss {rates[len(rates) // 2]}"
    plot_activity(runs[shown], ax=activity)
    activity.set_title(shown, fontsize=FONT, pad=16)
    return {"sweep": figure}


if __name__ == "__main__":
    run_script(__name__)
