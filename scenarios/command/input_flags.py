"""The flags for the price and the limits of the inputs."""

from __future__ import annotations

import copy
from argparse import Namespace
from typing import Any

import numpy as np

from blocks import InputError, Problem
from blocks.arrays import symmetric
from blocks.problems.actuation import IDLE, checked_delays
from blocks.problems.goals import checked_box
from blocks.problems.series import Series


def add_input_flags(group: Any) -> None:
    group.add_argument(
        "--input-weight",
        "--R",
        metavar="R[,R...]",
        help="the cost of a squared input on a tick; one, or one for each",
    )
    group.add_argument(
        "--input-limits",
        metavar="LOW,HIGH",
        help="for all inputs, or LOW:HIGH for each with commas between",
    )
    group.add_argument("--rate-limits", metavar="R[,R...]", help="the largest step of an input in a tick")
    group.add_argument("--rate-cost", metavar="S[,S...]", help="the cost of a squared step of an input")
    group.add_argument("--idle", choices=IDLE, help="the input of an idle actuator: zero, or its last one")


def numbers(flag: str, text: str, count: int, other: str = "") -> np.ndarray:
    try:
        return np.broadcast_to(np.array(text.split(","), float), count)
    except ValueError:
        raise InputError(
            f"{flag} must be {other}one number, or {count} with commas between; got {text!r}."
        ) from None


def input_options(args: Namespace, count: int) -> dict[str, Any]:
    """The options of `Problem` that the flags give, for so many inputs."""
    options: dict[str, Any] = {}
    if (text := getattr(args, "input_weight", None)) is not None:
        options["R"] = symmetric(
            "--input-weight", numbers("--input-weight", text, count), count, definite=True
        )
    if (text := getattr(args, "input_limits", None)) is not None:
        try:
            pairs = [each.split(":") for each in text.split(",")] if ":" in text else [text.split(",")]
            low, high = np.broadcast_to(np.array(pairs, float), (count, len(pairs[0]))).T
        except ValueError:
            raise InputError(
                f"--input-limits must be LOW,HIGH, or {count} pairs LOW:HIGH with commas between; got {text!r}."
            ) from None
        options["input_limits"] = checked_box("--input-limits", (low, high), count)
    if (text := getattr(args, "rate_limits", None)) is not None:
        steps = np.abs(numbers("--rate-limits", text, count))
        options["rate_limits"] = checked_box("--rate-limits", (-steps, steps), count)
    if (text := getattr(args, "rate_cost", None)) is not None:
        options["rate_cost"] = symmetric("--rate-cost", numbers("--rate-cost", text, count), count)
    if (idle := getattr(args, "idle", None)) is not None:
        options["idle"] = idle
    return options


def with_input_flags(problem: Problem, args: Namespace) -> Problem:
    """The problem with the flags' values in place of its own."""
    options = input_options(args, problem.actuators.channel_count)
    if (text := getattr(args, "delay", None)) is not None:
        options["delay"] = checked_delays(numbers("--delay", text, len(problem.actuators)), problem.actuators)
    if "R" in options:
        options["R"] = Series("R", options["R"], lambda name, checked: checked)
    if options:
        problem = copy.copy(problem)
        vars(problem).update(options)
    return problem
