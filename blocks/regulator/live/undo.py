"""Calls on an online loop that take effect whole or not at all."""

from __future__ import annotations

import copy
import sys
import threading
import traceback
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

from graphs.errors import InputError
from graphs.shared_state import locked

from ...design.designer import DesignerState
from ...engine import Simulation
from ...engine.calls import is_pure
from ...engine.signals import private_copy

Answer = TypeVar("Answer")
Undo = Callable[[], None]


def undo_of_simulation(simulation: Simulation) -> Undo:
    """What puts a simulation that logs nothing back to where it is now."""
    status, contexts = simulation._status, simulation._contexts
    slots, before = list(simulation._slots), replace(status, notes=dict(status.notes))
    work, caches = [ctx.work for ctx in contexts], [dict(ctx.cache) for ctx in contexts]
    for place, ctx in enumerate(contexts):
        if isinstance(state := slots[place], DesignerState):  # a policy fills its memories in place
            memory, own = private_copy(state.memory) if state.memory else {}, copy.copy(state.own_memory)
            own.seeds, caches[place] = dict(own.seeds), {}  # its caches hold others, which may be half filled
            slots[place], work[place] = (
                each and DesignerState(each.design, each.actuators, each.sensors, memory, each.x, own)
                for each in (state, work[place])
            )
        elif not is_pure(ctx.place.block):
            slots[place], work[place] = private_copy((state, work[place]))
    streams = [None if ctx._rng is None else ctx._rng.bit_generator.state for ctx in contexts]

    def undo() -> None:
        simulation._slots[:] = slots
        vars(status).update(vars(before), notes=dict(before.notes))
        for ctx, left, cache, stream in zip(contexts, work, caches, streams, strict=True):
            ctx.work, ctx.cache = left, dict(cache)
            if stream:
                ctx.rng.bit_generator.state = stream
            else:
                ctx._rng = None
        simulation._broken, simulation._logged_ticks = False, before.tick

    return undo


class Transactions:
    """Runs one call at a time, and undoes one that fails.

    An undo that is itself interrupted stays on record, and is finished before the next call.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._undo: Undo | None = None

    def run(self, call: Callable[[], Answer], prepare: Callable[[], Undo] | None = None) -> Answer:
        """`prepare` gives the undo. A call that changes nothing, or only one thing, needs none."""
        return locked(self._lock, partial(self._run, call, prepare))

    def settle(self) -> None:
        """Finish an undo that was interrupted, unless a call is under way."""
        if self._undo is not None:
            locked(self._lock, lambda: None if self._calls_under_way() else self._settle())

    def _run(self, call: Callable[[], Answer], prepare: Callable[[], Undo] | None) -> Answer:
        if self._undo is not None and self._calls_under_way() > 1:
            raise InputError(
                "The loop is in the middle of a step, and cannot be used from a function that it calls. "
                "Do this after step() has returned."
            )
        self._settle()
        try:
            self._undo = None if prepare is None else prepare()
            answer = call()
            self._undo = None
        except BaseException:
            self._settle()
            raise
        return answer

    def _settle(self) -> None:
        if self._undo is not None:
            self._undo()
            self._undo = None

    def _calls_under_way(self) -> int:
        """In this thread. A flag could not tell, as Ctrl-C may strike before it is cleared."""
        frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
        return sum(
            each.f_code is Transactions._run.__code__ and each.f_locals["self"] is self for each in frames
        )
