"""Makes the calls on an online loop atomic: each takes full effect or none."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from graphs.errors import InputError
from graphs.shared_state import locked

Answer = TypeVar("Answer")
Undo = Callable[[], None]


class Transactions:
    """Runs one call at a time, and undoes one that fails.

    An undo that is itself interrupted stays on record, and is finished before the next call.
    """

    def __init__(self) -> None:
        # Other threads wait for the first lock. So if the second is already held, the call is re-entrant.
        # A flag would not do, as Ctrl-C may arrive before it is cleared.
        self._turn, self._busy = threading.RLock(), threading.Lock()
        self._undo: Undo | None = None

    def run(self, call: Callable[[], Answer], prepare: Callable[[], Undo] | None = None) -> Answer:
        """Run `call`, and roll it back if it raises.

        `prepare` runs first and returns the function that rolls back. A call that changes at most one thing needs none.
        """
        return locked(self._turn, partial(self._run_alone, call, prepare))

    def settle(self) -> None:
        """Finish an undo that was interrupted, unless a call is under way."""
        if self._undo is not None:
            locked(self._turn, lambda: None if self._busy.locked() else self._settle())

    def _run_alone(self, call: Callable[[], Answer], prepare: Callable[[], Undo] | None) -> Answer:
        if self._busy.locked():
            raise InputError(
                "The loop is in the middle of a step, and cannot be used from a function that it calls. "
                "Do this after step() has returned."
            )
        return locked(self._busy, partial(self._run, call, prepare))

    def _run(self, call: Callable[[], Answer], prepare: Callable[[], Undo] | None) -> Answer:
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
