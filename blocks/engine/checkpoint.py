"""A run between two ticks, as a file.

The diagram is not stored: it holds functions. It is built again by the user's script, and compared with
a description of the one that was saved.
"""

from __future__ import annotations

import hashlib
import sys
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from graphs.errors import InputError

from .archive import read_archive, write_archive
from .codec import Encoder
from .files import PathLike
from .fingerprint import Digests
from .result import Note
from .wiring import UNSET, Netlist

if TYPE_CHECKING:
    from .simulation import Simulation


def save_checkpoint(run: Simulation, path: PathLike) -> None:
    result, status = run.result(), run._status
    encoder = Encoder(exact=True)
    blocks = {
        node.name: {
            "state": encoder.encode(f"The state of block {node.name!r}", run._slots[position]),
            "stream": ctx.rng.bit_generator.state,
        }
        for position, (node, ctx) in enumerate(zip(run._netlist.nodes, run._contexts, strict=True))
    }
    # A signal that is computed on every tick is never read from an earlier one.
    held = [name for name, rate in run._rate_of.items() if rate != (1, 0) or name in run._netlist.inputs]
    contents = {
        "seed": status.seed,
        "tick": status.tick,
        "stopped": status.stopped,
        "notes": [list(vars(note).values()) for note in result.notes],
        "structure": _structure(run._netlist),
        "code": _code_digest(),
        "parameters": run._parameters,
        "blocks": blocks,
        "held": {
            name: encoder.encode(f"Signal {name}", value)
            for name in held
            if (value := run._peek(name)) is not UNSET
        },
        "log_every": run._log_every,
        "log_last": run._log_last,
        "log": {
            name: {
                "values": encoder.encode(f"The log of {name}", result[name]),
                "seen": each.seen,
                "finite": each.finite,
            }
            for name, each in run._recorders.items()
        },
    }
    write_archive(path, "checkpoint", contents, encoder)


def load_checkpoint(netlist: Netlist, path: PathLike, allow_changes: bool) -> Simulation:
    from .simulation import Simulation

    with read_archive(path, "checkpoint", exact=True) as (contents, decoder):
        _compare(contents["structure"], _structure(netlist), "is timed or wired differently", "")
        if not allow_changes and contents["code"] == _code_digest():
            remedy = ", or resume with allow_changes=True"
            _compare(
                contents["parameters"], parameter_digests(netlist), "has other parameters or code", remedy
            )
        run = Simulation(
            netlist, contents["seed"], list(contents["log"]), contents["log_every"], contents["log_last"]
        )
        status = run._status
        status.tick = run._logged_ticks = contents["tick"]
        status.stopped = contents["stopped"]
        status.notes = {
            (block, message): Note(block, message, *when) for block, message, *when in contents["notes"]
        }
        for position, (node, ctx) in enumerate(zip(netlist.nodes, run._contexts, strict=True)):
            run._slots[position] = decoder.decode(contents["blocks"][node.name]["state"])
            ctx.rng.bit_generator.state = contents["blocks"][node.name]["stream"]
        for name, value in contents["held"].items():
            run._slots[run._slot[name]] = decoder.decode(value)
        for name, log in contents["log"].items():
            recorder, values = run._recorders[name], decoder.decode(log["values"])
            recorder.chunks, recorder.seen, recorder.finite = (
                [values] if len(values) else [],
                log["seen"],
                log["finite"],
            )
    return run


def _structure(netlist: Netlist) -> dict[str, Any]:
    """Timing and wiring. Optional inputs that are left open do not count, so a block may gain some."""
    return {
        node.name: [
            str(node.period * netlist.dt),
            node.period,
            node.offset,
            {port: signal for port, signal in node.sources.items() if signal not in netlist.constants},
        ]
        for node in netlist.nodes
    }


@cache
def _code_digest() -> str:
    """Blocks may hold other attributes in other code, so parameters are compared only within the same."""
    summary, root = (
        hashlib.sha256(f"{sys.version_info[:2]} {np.__version__}".encode()),
        Path(__file__).parents[2],
    )
    for path in sorted([*root.glob("blocks/**/*.py"), *root.glob("graphs/**/*.py")]):
        summary.update(path.read_bytes())
    return summary.hexdigest()


def _compare(saved: Mapping[str, Any], present: Mapping[str, Any], complaint: str, remedy: str) -> None:
    for name in sorted({*saved, *present}):
        if saved.get(name) != present.get(name):
            what = "is new" if name not in saved else "is missing" if name not in present else complaint
            raise InputError(
                f"block {name!r} {what}. Build the diagram as it was, or delete the file to start afresh{remedy}."
            )


def parameter_digests(netlist: Netlist) -> dict[str, str]:
    """For each block, a digest of the data and the user's code that it holds."""
    digests = Digests()
    return {node.name: digests.of(node.block) for node in netlist.nodes}
