"""Standard output and error for a process that has none, as under pythonw or in a service."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout


@contextmanager
def standard_streams() -> Iterator[None]:
    """In here, a stream that is None discards what it is given. Progress bars and worker pools need both."""
    with ExitStack() as stack:
        if sys.stdin is None:  # its descriptor would be taken first
            stack.enter_context(open(os.devnull))
        for stream, redirect in ((sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)):
            if stream is None:
                nowhere = stack.enter_context(open(os.devnull, "w", errors="replace"))
                # It takes the lowest free descriptor, so workers inherit it in place of a closed one.
                os.set_inheritable(nowhere.fileno(), True)
                stack.enter_context(redirect(nowhere))
        yield
