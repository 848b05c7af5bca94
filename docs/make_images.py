"""Draw the manual's pictures from the scenarios: `python docs/make_images.py`."""

from __future__ import annotations

import tempfile
from pathlib import Path

from PIL import Image

from scenarios.cli import main

PICTURES = {
    "quickstart": "snapshots",
    "lqr50": "cost",
    "partition": "partition",
    "switching": "mode",
    "learning": "cost",
    "rates": "rates",
    "epidemic": "snapshots",
    "lqg50": "actuators",
    "switching-cost": "trade-off",
    "outage": "outage",
    "power-grid": "grid",
    "pendula": "cost",
    "heating": "states",
}

if __name__ == "__main__":
    for scenario, figure in PICTURES.items():
        with tempfile.TemporaryDirectory() as folder:
            main(["run", scenario, "--out", folder])
            image = Image.open(Path(folder, f"{figure}.png")).convert("RGB")
        image.thumbnail((1500, 1050 if scenario == "power-grid" else 440), Image.Resampling.LANCZOS)
        image.quantize(256, Image.Quantize.FASTOCTREE).save(
            Path(__file__).parent / "images" / f"{scenario}.png", optimize=True
        )
