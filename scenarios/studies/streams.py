"""Standard output and error that take whatever is written, also under pythonw, in a service or on an old console."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress


@contextmanager
def standard_streams() -> Iterator[None]:
    """In here, a stream that is None discards what it is given. Progress bars and worker pools need both.

    A character that a stream's encoding lacks is written as its escape.
    """
    with ExitStack() as stack:
        if sys.stdin is None:  # its descriptor would be taken first
            stack.enter_context(open(os.devnull))
        for stream, redirect in ((sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)):
            if stream is None:
                nowhere = stack.enter_context(open(os.devnull, "w", errors="replace"))
                # It takes the lowest free descriptor, so workers inherit it in place of a closed one.
                os.set_inheritable(nowhere.fileno(), True)
                stack.enter_context(redirect(nowhere))
            elif isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
                stack.callback(_restore, stream, stream.errors)
                stream.reconfigure(errors="backslashreplace")
        yield


def _restore(stream: io.TextIOWrapper, errors: str) -> None:
    with suppress(OSError, ValueError):  # its reader has gone
        stream.reconfigure(errors=errors)
