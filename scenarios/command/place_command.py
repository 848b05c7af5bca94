"""`netloop place`: where to install devices, and how many."""

from __future__ import annotations

import json
import math
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from blocks import POLICIES, DeviceCurve, InputError, Placement, device_curve, place, plot_device_curve
from blocks.engine.storage.files import make_folder, write_bytes, write_text
from blocks.engine.storage.tables import write_csv
from blocks.experiments.comparison import plain, versions
from blocks.plots.overview import pictures

from ..studies import refuse_study_folder
from . import device_flags, user_input
from .scenario_flags import add_figures_flag
from .terminal import say


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument("--steps", type=int, help="the length of the run whose expected cost counts")
    parser.add_argument("--out", type=Path, metavar="DIR", help="the folder for results (default out/NAME)")
    add_figures_flag(parser)
    tuning = parser.add_argument_group("self-tuning architectures, whose cost is simulated")
    tuning.add_argument(
        "--sites", type=int, metavar="M", help="equip M sites, of which K are active at a time"
    )
    tuning.add_argument("--sensor-sites", type=int, metavar="M", help="the same for the sensors")
    tuning.add_argument("--curve", action="store_true", help="draw the cost of 1 to K devices, fixed and not")
    tuning.add_argument("--policy", choices=list(POLICIES), metavar="P", help="default lookahead")
    tuning.add_argument("--runs", type=int, default=8, metavar="N", help="runs to average (default 8)")
    tuning.add_argument("--seed", type=int, default=0, help="that of the first run (default 0)")
    device_flags.add_flags(parser, simulating=False)
    user_input.add_problem_flags(parser)


def run(args: Namespace) -> None:
    if args.policy and not (args.curve or args.sites is not None or args.sensor_sites is not None):
        raise InputError("--policy is for --sites, --sensor-sites and --curve. Add one, or leave it out.")
    problem, steps = user_input.problem_and_steps(args)
    options: dict[str, Any] = {
        "actuators": device_flags.limits(args, problem.actuators),
        "sensors": device_flags.limits(args, problem.sensors),
        "steps": steps,
        "policy": args.policy or "lookahead",
        "runs": args.runs,
        "seed": args.seed,
    }
    folder = make_folder(args.out or Path("out", args.input.name.partition(".")[0]))
    refuse_study_folder(folder)
    best = place(problem, sites=args.sites, sensor_sites=args.sensor_sites, **options)
    say(f"\n{best}\n")
    settings = {
        key: each
        for key, each in vars(args).items()
        if each is not None and key not in ("out", "command", "figure_format")
    }
    stored = {"format": 1, **_facts(best), "settings": plain(settings), "versions": versions()}
    write_text(folder / "placement.json", json.dumps(stored, indent=1, allow_nan=False) + "\n")
    written = [
        "placement.json",
        *(_write_curve(device_curve(problem, **options), folder, args.figure_format) if args.curve else ()),
    ]
    say(f"Wrote to {folder}: {', '.join(written)}.")


def _facts(placement: Placement) -> dict[str, Any]:
    finite = math.isfinite(placement.cost)
    return {
        "actuators": plain(placement.actuators),
        "sensors": plain(placement.sensors),
        "cost": placement.cost if finite else None,
        "standard_error": placement.standard_error if finite else None,
        "steps": placement.steps,
        "notes": list(placement.notes),
    }


def _write_curve(curve: DeviceCurve, folder: Path, format: str) -> list[str]:
    say(f"{curve}\n")
    rows = [
        (
            count,
            policy,
            each.cost,
            each.standard_error,
            json.dumps(_facts(each)[curve.kind], ensure_ascii=False),
        )
        for policy, placements in (("best-fixed", curve.fixed), (curve.policy, curve.self_tuning))
        for count, each in zip(curve.counts, placements, strict=True)
    ]
    write_csv(folder / "curve.csv", (curve.kind, "policy", "cost", "standard_error", "sites"), rows)
    if format == "none":
        return ["curve.csv"]
    drawn = pictures(lambda: [("curve", plot_device_curve(curve).figure)], [format])
    write_bytes(folder / f"curve.{format}", drawn[format]["curve"])
    return ["curve.csv", f"curve.{format}"]
