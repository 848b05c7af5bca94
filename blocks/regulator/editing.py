"""A user's `edit` of the wired regulator."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

from graphs.errors import InputError

from ..basic import Hold
from ..engine import Diagram
from ..engine.wiring import build_netlist

Edit = Callable[[Diagram], Any]

_EXAMPLE = "edit=lambda d: d.insert('link', block, after='actuators.u')"


def edited(d: Diagram, edit: Edit | None) -> Diagram:
    """The same diagram, changed by `edit`. An open input or an algebraic loop that it leaves is refused."""
    if edit is None:
        return d
    if not callable(edit) or isinstance(edit, type) or not _takes_one_argument(edit):
        raise InputError(
            f"edit must be a function of the diagram alone, not {edit!r:.60}. For example, {_EXAMPLE}."
        )
    answer = edit(d)
    if isinstance(answer, Diagram) and answer is not d:
        raise InputError(
            f"edit returned another diagram. Let it change the one that it gets, as in {_EXAMPLE}."
        )
    netlist = build_netlist(d)
    if any(node.offset for node in netlist.nodes if netlist.aliases.get("plant.u") in node.signals):
        # Without the hold, no log would have the input that acts before that block starts.
        d.insert("plant_input", Hold(), before="plant.u")
    return d


def _takes_one_argument(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind(None)
    except (TypeError, ValueError):
        return False
    return True
