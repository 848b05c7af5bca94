"""The design that knows of a channel, beside the lossless run and beside the blind design over the same channel.

python -m benchmarks.channels [losses | devices | blind [TEXT] | learning]
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable
from typing import Any

import networkx as nx
import numpy as np

from blocks import Channel, Diagram, Fixed, Limits, Problem, simulate

from ..links import four_plants, springs, weighted

STEPS, SEEDS = 200, range(5)


def karate() -> Problem:
    return Problem.from_graph(nx.karate_club_graph(), "epidemic", radius=1.15, W=0.01, V=0.01)


def costs(problem: Problem, policy: Any, seeds: Iterable[int] = SEEDS, **options: Any) -> np.ndarray:
    options = {"steps": STEPS, **options}
    return np.array([simulate(problem, policy, seed=seed, **options).cost for seed in seeds])


def blind(options: dict[str, Any]) -> dict[str, Any]:
    """The same channels, spliced in under the same names, so that they lose the same packets.

    A filter skips a missing reading, and is told of the input that was sent. State feedback holds the last reading.
    """
    given = {name: each for name, each in options.items() if isinstance(each, Channel)}

    def edit(d: Diagram) -> None:
        problem = d.block("plant").problem
        for name, channel in given.items():
            settings = {
                key: getattr(channel, key)
                for key in ("loss", "burst", "delay", "step", "threshold", "missing")
            }
            if isinstance(channel.loss, dict):  # a plain block knows entries, and no labels
                own = problem.sensors if name == "sensor_channel" else problem.actuators
                settings["loss"] = {
                    entry: channel.loss.get(own.labels[each], 0) for entry, each in enumerate(own.owners)
                }
            if name == "sensor_channel":
                gap = "nan" if "sensors" in options and channel.threshold is None else "hold"
                d.insert(name, Channel(**settings | {"missing": gap}), before="sensors.readings")
            elif channel.acknowledged:
                d.insert(name, Channel(**settings), after="actuators.u")
            else:
                d.insert(name, Channel(**settings), before="plant.u")
                d.disconnect("cost.u")
                d.connect(f"{name}.y", "cost.u")

    return {name: each for name, each in options.items() if name not in given} | {"edit": edit}


def losses() -> None:
    """The best fixed set of the lossless plant, over its lossless cost."""
    commands = {"actuator_channel": Channel(loss=0.3)}
    states = {"sensor_channel": Channel(loss=0.3)}
    cases = {
        "commands lost: blind": blind(commands),
        "aware": commands,
        "a buffer of 8": {"actuator_channel": Channel(loss=0.3, buffer=8)},
        "states lost: blind": blind(states),
        "predicted": states,
    }
    print(f"| plant | {' | '.join(cases)} |\n|{'---|' * (len(cases) + 1)}")
    drawn = {
        f"geometric, draw {seed}": weighted(
            nx.random_geometric_graph(40, 0.05**0.5, seed=seed), 1.2, seed=seed
        )
        for seed in range(1, 6)
    }
    for name, problem in (four_plants() | drawn).items():
        count = len(problem.actuators) // 5
        policy = Fixed(simulate(problem, "best-fixed", actuators=count, steps=STEPS).active_actuators(0))
        lossless = costs(problem, policy, range(3), steps=1000).sum()
        ratios = (
            costs(problem, policy, range(3), steps=1000, **each).sum() / lossless for each in cases.values()
        )
        print(f"| {name} | {' | '.join(f'{each:.2f}' for each in ratios)} |", flush=True)


def devices() -> None:
    """`lookahead` when its four favourites lose 90% of their packets, over its cost when they are forbidden."""
    problem, counts = karate(), {"actuators": 2, "sensors": 2}
    runs = [simulate(problem, steps=STEPS, seed=seed, **counts) for seed in SEEDS]
    print("| lossy | blind | aware | aware, worst seed |\n|---|---|---|---|")
    for kind in ("sensor", "actuator"):
        uses = sum(getattr(run, f"{kind}s").sum(axis=0) for run in runs)
        favourites = np.argsort(-uses, kind="stable")[:4].tolist()
        avoided = costs(problem, "lookahead", **counts | {f"{kind}s": Limits(2, forbidden=favourites)})
        lossy = {**counts, f"{kind}_channel": Channel(loss=dict.fromkeys(favourites, 0.9))}
        unaware, aware = (costs(problem, "lookahead", **each) for each in (blind(lossy), lossy))
        means = " | ".join(f"{each.sum() / avoided.sum():.2f}" for each in (unaware, aware))
        print(f"| {kind}s | {means} | {(aware / avoided).max():.2f} |", flush=True)


def small_plants() -> dict[str, Problem]:
    """The design was revised where it lost to the blind one on these, so they are no clean test."""
    rooms = 0.97 * np.eye(8) - 0.02 * nx.laplacian_matrix(nx.grid_2d_graph(2, 4)).toarray()
    return {
        "small world": weighted(nx.watts_strogatz_graph(15, 4, 0.2, seed=1), 1.1, seed=1, V=1),
        "stable tree": weighted(nx.balanced_tree(2, 3), 0.9, V=1),
        "florentine": Problem.from_graph(
            nx.florentine_families_graph(), "epidemic", radius=1.1, W=1, V=1, X0=1
        ),
        "six masses": springs(6, V=0.1),
        "heated rooms": Problem(rooms, W=0.01, V=0.01, R=0.1, load=-0.05, input_limits=(0, 1)),
    }


def channels(problem: Problem) -> dict[str, dict[str, Any]]:
    size, sensors = np.sqrt(problem.W.diagonal().max()), len(problem.sensors) // 3
    commands = {
        "2% lost": Channel(loss=0.02),
        "30% lost": Channel(loss=0.3),
        "in bursts of 5": Channel(loss=0.3, burst=5),
        "held": Channel(loss=0.3, missing="hold"),
        "buffer of 4": Channel(loss=0.3, buffer=4),
        "every other link 70%": Channel(loss=dict.fromkeys(problem.actuators.labels[::2], 0.7)),
        "2 ticks late": Channel(delay=2),
        "0 to 2 late": Channel(delay=(0, 2)),
        "the same, 20% lost and held": Channel(loss=0.2, delay=(0, 2), missing="hold"),
        "the same, with a buffer": Channel(loss=0.2, delay=(0, 2), buffer=4),
    }
    readings = {
        "30% lost": Channel(loss=0.3),
        "every other link 70%": Channel(loss=dict.fromkeys(problem.sensors.labels[::2], 0.7)),
        "0 to 3 late": Channel(delay=(0, 3)),
        "rounded": Channel(step=4 * size),
        "on change": Channel(threshold=2 * size),
    }
    unheard = {"sensors": sensors, "actuator_channel": Channel(loss=0.3, acknowledged=False)}
    return {
        **{f"commands: {name}": {"actuator_channel": each} for name, each in commands.items()},
        "commands: unacknowledged": unheard,
        **{f"states: {name}": {"sensor_channel": each} for name, each in readings.items()},
        **{
            f"sensors: {name}": {"sensors": sensors, "sensor_channel": each}
            for name, each in readings.items()
        },
    }


def held_set(problem: Problem, case: str, options: dict[str, Any]) -> Any:
    """Where all links are alike, both designs get the same sets: between mirror images, luck would decide a run."""
    if "every other" in case:
        return "best-fixed"
    counts = {name: options[name] for name in ("actuators", "sensors") if name in options}
    run = simulate(problem, "best-fixed", steps=STEPS, **counts)
    return Fixed(run.active_actuators(0), run.active_sensors(0) if "sensors" in options else None)


def beside_blind(text: str = "") -> None:
    """Aware over blind: the median of the seeds, for a held set and for `lookahead`. K and L are a third."""
    plants, worst = small_plants(), (0.0, 0.0)
    print(f"| channel | {' | '.join(plants)} |\n|{'---|' * (len(plants) + 1)}")
    for case in (each for each in channels(plants["six masses"]) if text in each):
        cells = []
        for problem in plants.values():
            options = {"actuators": len(problem.actuators) // 3, **channels(problem)[case]}
            ratios = [
                costs(problem, policy, **options) / costs(problem, policy, **blind(options))
                for policy in (held_set(problem, case, options), "lookahead")
            ]
            cells.append(", ".join(f"{np.median(each):.2f}" for each in ratios))
            worst = max(worst[0], *map(np.median, ratios)), max(worst[1], np.max(ratios))
        print(f"| {case} | {' | '.join(cells)} |", flush=True)
    print(f"The worst median is {worst[0]:.3f}, and the worst single run {worst[1]:.3f}.")


def learning() -> None:
    """`adaptive` from a model with wrong weights, over the cost with the true model and the same channel."""
    cases = {
        "perfect": Channel(),
        "30% lost": Channel(loss=0.3),
        "and 0 to 2 late": Channel(loss=0.3, delay=(0, 2)),
        "rounded": Channel(step=2),
    }
    print("| states | not learning | learning | its worst seed, over not learning |\n|---|---|---|---|")
    for name, channel in cases.items():
        rows = []
        for seed in range(8):
            plant = weighted(nx.watts_strogatz_graph(12, 4, 0.2, seed=seed), 1.1, seed=seed)
            errors = 1 + 0.6 * np.random.default_rng(seed).standard_normal((12, 12)) * (seed % 2 or -1)
            model = Problem(plant.A.at(0) * errors.T, W=1, X0=1)
            options = {"seeds": [seed], "steps": 400, "actuators": 4, "sensor_channel": channel}
            kinds = {}, {"model": model}, {"model": model, "estimator": "adaptive"}
            rows.append([costs(plant, "one-step", **options, **each)[0] for each in kinds])
        true, wrong, learnt = np.transpose(rows)
        medians = " | ".join(f"{np.median(each / true):.2f}" for each in (wrong, learnt))
        print(f"| {name} | {medians} | {(learnt / wrong).max():.2f} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"losses": losses, "devices": devices, "blind": beside_blind, "learning": learning}
    for part in sys.argv[1:2] or parts:
        parts[part](*sys.argv[2:])
