"""A run between two ticks, as a file.

The diagram is not stored: it holds functions. It is built again by the user's script, and compared with
a description of the one that was saved.
"""

from __future__ import annotations

import hashlib
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from graphs.errors import InputError

from .archive import FORMAT, read_archive, write_archive
from .codec import Encoder
from .files import PathLike
from .migration import as_wired_then, may_be_new

_PLAIN = ("seed", "tick", "stopped", "notes", "log_every", "log_last")


class Log(NamedTuple):
    """A signal's kept rows, how many it has had, and whether all were finite."""

    values: np.ndarray
    seen: int
    finite: bool


class Remedies(NamedTuple):
    """What to advise where the diagram's structure is not the saved one's, and where its parameters are not."""

    structure: str
    parameters: str


@dataclass(frozen=True)
class Checkpoint:
    """All that a run owns. `states` and `streams` go by block, `held` and `log` by signal."""

    seed: int
    tick: int
    stopped: str | None
    notes: list[list[Any]]
    states: dict[str, Any]
    streams: dict[str, Any]
    held: dict[str, Any]
    log_every: int
    log_last: int | None
    log: dict[str, Log]
    format: int = FORMAT


def write_checkpoint(
    path: PathLike, checkpoint: Checkpoint, structure: dict[str, Any], parameters: dict[str, str]
) -> None:
    """`structure` and `parameters` describe each block, for `read_checkpoint` to compare."""
    encoder = Encoder(exact=True)
    contents = {
        **{name: getattr(checkpoint, name) for name in _PLAIN},
        "structure": structure,
        "code": _code_digest(),
        "parameters": parameters,
        "blocks": {
            name: {
                "state": encoder.encode(f"The state of block {name!r}", state),
                "stream": checkpoint.streams[name],
            }
            for name, state in checkpoint.states.items()
        },
        "held": {name: encoder.encode(f"Signal {name}", value) for name, value in checkpoint.held.items()},
        "log": {
            name: {**log._asdict(), "values": encoder.encode(f"The log of {name}", log.values)}
            for name, log in checkpoint.log.items()
        },
    }
    write_archive(path, "checkpoint", contents, encoder)


@contextmanager
def read_checkpoint(
    path: PathLike,
    blocks: Mapping[str, Any],
    structure: dict[str, Any],
    parameters: Callable[[], dict[str, str]] | None,
    remedies: Remedies,
) -> Iterator[Checkpoint]:
    """The checkpoint, if it is of such a diagram. Whatever goes wrong in using it is put down to the file."""
    with read_archive(path, "checkpoint", exact=True) as (contents, decoder):
        saved, expected = contents["structure"], {}
        for name, (*timing, wires) in structure.items():
            if name in saved:
                expected[name] = [*timing, as_wired_then(blocks[name], wires, saved[name][-1])]
            elif not may_be_new(blocks[name]):
                expected[name] = [*timing, wires]
        _compare(
            _in_todays_seconds(saved, expected), expected, "is timed or wired differently", remedies.structure
        )
        if parameters is not None and contents["code"] == _code_digest():
            _compare(
                contents["parameters"], parameters(), "has other parameters or code", remedies.parameters
            )
        blocks = contents["blocks"]
        yield Checkpoint(
            **{name: contents[name] for name in _PLAIN},
            format=contents["format"],
            states={name: decoder.decode(block["state"]) for name, block in blocks.items()},
            streams={name: block["stream"] for name, block in blocks.items()},
            held={name: decoder.decode(value) for name, value in contents["held"].items()},
            log={
                name: Log(decoder.decode(log["values"]), log["seen"], log["finite"])
                for name, log in contents["log"].items()
            },
        )


def _in_todays_seconds(saved: dict[str, Any], present: dict[str, Any]) -> dict[str, Any]:
    """A period that was saved with its rounding error, such as 0.009999999999999787, is the one that it rounds to."""

    def is_same(name: str) -> bool:
        return name in present and math.isclose(
            Fraction(saved[name][0]), Fraction(present[name][0]), rel_tol=2e-7
        )

    return {
        name: [present[name][0], *timing[1:]] if is_same(name) else timing for name, timing in saved.items()
    }


@cache
def _code_digest() -> str:
    """Blocks may hold other attributes in other code, so parameters are compared only within the same."""
    summary, root = (
        hashlib.sha256(f"{sys.version_info[:2]} {np.__version__}".encode()),
        Path(__file__).parents[3],
    )
    for path in sorted([*root.glob("blocks/**/*.py"), *root.glob("graphs/**/*.py")]):
        summary.update(path.read_bytes())
    return summary.hexdigest()


def _compare(saved: Mapping[str, Any], present: Mapping[str, Any], complaint: str, remedy: str) -> None:
    for name in sorted({*saved, *present}):
        if saved.get(name) != present.get(name):
            what = "is new" if name not in saved else "is missing" if name not in present else complaint
            raise InputError(f"block {name!r} {what}. {remedy}, or delete the file to start afresh.")
