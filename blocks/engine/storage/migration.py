"""Bringing the states in an older checkpoint up to date."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

Upgrade = Callable[[Any, Any], Any]  # from a block and its old state to the state of today

_UPGRADES: dict[type, list[tuple[int, Upgrade]]] = {}
_ADDED: set[type] = set()
_ADDED_INPUTS: dict[type, set[str]] = {}
_RETIRED: set[str] = set()


def upgrades(state_class: type, *, before: int) -> Callable[[Upgrade], Upgrade]:
    """Function decorator: apply it to the states of that class in checkpoints from `before` that format."""

    def register(function: Upgrade) -> Upgrade:
        _UPGRADES.setdefault(state_class, []).append((before, function))
        return function

    return register


def added_since(block_class: type) -> None:
    """Say that older checkpoints lack this kind of block, on which no other depends. It then starts afresh."""
    _ADDED.add(block_class)


def input_added_since(block_class: type, port: str) -> None:
    """Say that in older checkpoints this kind of block lacks this input, on which its state does not depend."""
    _ADDED_INPUTS.setdefault(block_class, set()).add(port)


def retired(stored_name: str) -> None:
    """Say that older files may hold this class of the library's, which nothing needs now. It opens as None."""
    _RETIRED.add(stored_name)


def is_retired(stored_name: str) -> bool:
    return stored_name in _RETIRED


def as_wired_then(block: Any, wires: dict[str, str], saved: dict[str, str]) -> dict[str, str]:
    """A block's wires, without the inputs that it has gained since those were `saved`."""
    added = _ADDED_INPUTS.get(type(block), ())
    return {port: signal for port, signal in wires.items() if port in saved or port not in added}


def may_be_new(block: Any) -> bool:
    return type(block) in _ADDED


def upgraded(block: Any, state: Any, format: int) -> Any:
    for before, function in _UPGRADES.get(type(state), ()):
        if format < before:
            state = function(block, state)
    return state
