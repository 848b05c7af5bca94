"""Draw the manual's pictures: `python docs/make_images.py [NAME...]`."""

from __future__ import annotations

import io
import sys
import tempfile
from pathlib import Path
from typing import Any

import networkx as nx
from PIL import Image

from blocks import Problem, device_curve, plot_device_curve, regulator
from graphs.pictures.style import picture
from scenarios import pendula
from scenarios.cli import main

OF_SCENARIOS = {
    "quickstart": "snapshots",
    "lqr50": "cost",
    "partition": "partition",
    "switching": "mode",
    "learning": "cost",
    "wrong-model": "story",
    "rates": "rates",
    "epidemic": "snapshots",
    "lqg50": "actuators",
    "switching-cost": "trade-off",
    "outage": "outage",
    "crews": "routes",
    "local-control": "links",
    "lossy-network": "sweep",
    "power-grid": "grid",
    "pendula": "cost",
    "heating": "states",
    "flow": "flow",
    "heaters": "story",
    "platoon": "actuators",
    "oscillators": "phases",
    "flock": "flight",
}


def loops(**options: Any) -> Any:
    problem = Problem.from_graph(nx.cycle_graph(6))
    periods = {"estimation_period": 2, "architecture_period": 10, "gain_period": 10}
    return regulator(problem, actuators=2, estimator="structured", **periods, **options)


def two_loops() -> Any:
    """Without the blocks that only keep the score."""
    diagram = loops()
    for name in ("cost", "error", "health"):
        diagram.remove(name)
    return diagram.draw()


OTHERS = {
    "two-loops": two_loops,
    "output-feedback": lambda: loops(sensors=2).draw(),
    "device-curve": lambda: plot_device_curve(
        device_curve(pendula.experiment(0).problem, actuators=6, steps=300, policy="one-step")
    ),
}


def png(name: str) -> bytes:
    if name in OTHERS:
        return picture(OTHERS[name]().figure, "png")
    with tempfile.TemporaryDirectory() as folder:
        main(["run", name, "--out", folder])
        return Path(folder, f"{OF_SCENARIOS[name]}.png").read_bytes()


if __name__ == "__main__":
    for name in sys.argv[1:] or [*OTHERS, *OF_SCENARIOS]:
        image = Image.open(io.BytesIO(png(name))).convert("RGB")
        image.quantize(256, Image.Quantize.MEDIANCUT).save(
            Path(__file__).parent / "images" / ("" if name in OTHERS else "scenarios") / f"{name}.png",
            optimize=True,
        )
