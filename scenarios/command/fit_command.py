"""`netloop fit`: a problem file from a log."""

from __future__ import annotations

import os
from argparse import ArgumentParser, Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from blocks import InputError, fit, plot_forecast, save_figure, write_problem
from blocks.engine.storage.files import make_folder
from blocks.estimation.fitting.fitted import WEIGHTS
from blocks.problems.files.writing import SUFFIXES
from graphs import read_graph
from graphs.checks import finite_number
from graphs.reading.logs.layouts import LAYOUTS
from graphs.reading.logs.log import Log, LogOptions, read_log_file
from graphs.reading.source import counted

from . import network_file
from .input_flags import add_input_flags, input_options, numbers
from .terminal import say


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="LOG", help="a table with a row for each tick")
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help="an .npz or .mat file, or a folder (default out/NAME.npz)"
    )
    columns = parser.add_argument_group("columns, by name or by number from 1")
    for flag, meaning in (
        ("--inputs", "the inputs that were applied"),
        ("--disturbances", "those that act, but are no actuators"),
        ("--states", "the states (default: all other numbers)"),
        ("--skip", "those to leave out"),
    ):
        columns.add_argument(flag, action="append", metavar="A,B", help=meaning)
    columns.add_argument("--time", metavar="NAME", help="the dates or row numbers, or none (default: found)")
    model = parser.add_argument_group("the problem")
    model.add_argument(
        "--order", metavar="auto|N", help="the lags, for columns that are not the whole state (default: none)"
    )
    model.add_argument(
        "--effect",
        action="append",
        metavar="INPUT:STATE[:SIGN]",
        help="an input acts on this state, with the sign + or -, and on none that is not named",
    )
    model.add_argument(
        "--load", metavar="C[,C...]", help="the constant term, if it is known; 0 for a plant at rest at 0"
    )
    model.add_argument("--graph", type=Path, metavar="FILE", help="a network file: which states drive which")
    model.add_argument(
        "--weights", choices=WEIGHTS, help="Q and R: equal (default), or by each column's spread"
    )
    model.add_argument("--reference", metavar="X[,X...]", help="the set point, or mean (default 0)")
    model.add_argument(
        "--sensor-noise",
        type=float,
        default=0.0,
        metavar="SHARE",
        help="its deviation, over each state's spread",
    )
    add_input_flags(model)
    reading = parser.add_argument_group("reading the log (each is found from the file if left out)")
    reading.add_argument(
        "--missing", action="append", metavar="TEXT", help="a further text that means no value"
    )
    reading.add_argument("--header-line", type=int, metavar="N", help="the line with the names")
    reading.add_argument(
        "--layout",
        choices=LAYOUTS,
        help="a row for each tick, a row for each value, or a column for each tick",
    )
    reading.add_argument(
        "--resample", metavar="STEP", help="the tick for uneven times: in their unit, or as 30s, 5min, 1h"
    )
    network_file.add_table_flags(reading)


def run(args: Namespace) -> None:
    target = args.out or Path("out")
    if target.suffix.lower() not in SUFFIXES:
        target = target / f"{args.input.name.partition('.')[0]}.npz"
    options = network_file.options_of(args)
    own = LogOptions(**{each.name: getattr(args, each.name) for each in fields(LogOptions)})
    log = read_log_file(args.input, options, own).warned()
    if args.graph and os.path.realpath(target) == os.path.realpath(args.graph):
        raise InputError(f"--out would overwrite {target}, which is the graph. Choose another name.")
    say(_description(args.input, log))
    graph = None if args.graph is None else read_graph(args.graph)
    problem = fit(
        log.x, log.u, d=log.d, graph=graph, weights=args.weights, dt=log.seconds, **_options(args, log)
    )
    say(f"{problem.report}\n")
    if not log.u:
        say(
            "With no --inputs, B is the identity: an actuator at each state, about which the log says nothing."
        )
    if args.reference is None:
        say("The set point is 0 for every state. Give another with --reference.")
    make_folder(target.parent)
    write_problem(problem, target)
    say(f"Wrote {target}, for 'netloop simulate' and 'netloop place'.")
    if problem.report.forecast is not None:
        picture = target.with_name(f"{target.stem}-forecast.png")
        save_figure(plot_forecast(problem), picture)
        say(f"{picture} shows its forecasts of the held-out rows.")


def _description(path: Path, log: Log) -> str:
    values = np.column_stack([*log.x.values(), *log.u.values(), *log.d.values()])
    rows = values[~np.isnan(values).all(axis=1)]
    counts = [counted(len(rows), "row"), counted(len(log.x), "state"), counted(len(log.u), "input")]
    counts += [counted(len(log.d), "disturbance")] * bool(log.d)
    if missing := int(np.isnan(rows).sum()):
        counts.append(counted(missing, "missing value"))
    return f"Read {path.name} as a log: {'; '.join([', '.join(counts), *log.notes])}."


def _options(args: Namespace, log: Log) -> dict[str, Any]:
    x = np.ma.masked_invalid(np.column_stack(list(log.x.values())))
    noise = finite_number("--sensor-noise", args.sensor_noise, 0)
    options: dict[str, Any] = {"V": (noise * x.std(axis=0).filled(0)) ** 2}
    if args.reference is not None:
        mean = args.reference == "mean"
        options["reference"] = (
            "mean" if mean else numbers("--reference", args.reference, len(log.x), "mean, ")
        )
    if args.load is not None:
        options["load"] = numbers("--load", args.load, len(log.x))
    if args.order is not None:
        if not (args.order == "auto" or (args.order.isdecimal() and int(args.order))):
            raise InputError(f"--order must be auto or a number of lags; got {args.order!r}.")
        options["order"] = args.order if args.order == "auto" else int(args.order)
    for text in args.effect or ():
        label, reading, sign = _effect(text, log)
        options.setdefault("effects", {}).setdefault(label, {})[reading] = sign
    return options | input_options(args, len(log.u or log.x))


def _effect(text: str, log: Log) -> tuple[str, str, str]:
    """The names themselves may hold colons."""
    pair, sign = (text[:-2], text[-1]) if text.endswith((":+", ":-")) else (text, "?")
    for label in log.u:
        if pair.startswith(f"{label}:") and (reading := pair[len(label) + 1 :]) in log.x:
            return label, reading, sign
    raise InputError(
        f"--effect must name an input and a state, and perhaps a sign, as in heater:room:+; got {text!r}."
    )
