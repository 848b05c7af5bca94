"""A lock that the operating system releases when its process ends, however it ends."""

from __future__ import annotations

import errno
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from graphs.errors import InputError

LOCK_FILE = ".study.lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    # The file stays afterwards: removing it would let two processes lock two different files.
    with ExitStack() as stack:
        opened = False
        try:
            file = stack.enter_context(open(folder / LOCK_FILE, "ab"))
            opened = True
            _lock(file.fileno())
        except OSError as error:
            if opened and error.errno in (errno.EAGAIN, errno.EACCES):
                raise InputError(
                    f"Another study is running in {folder}. Wait for it, or choose another folder."
                ) from None
            raise InputError(
                f"{folder} cannot be locked ({error.strerror}). Choose another folder."
            ) from None
        yield


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
