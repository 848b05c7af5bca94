"""The one way in which files are written: whole or not at all, and to wherever the path leads."""

from __future__ import annotations

import errno
import io
import os
import re
import stat
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from graphs.errors import InputError

try:
    import fcntl
except ImportError:  # on Windows
    fcntl = None  # type: ignore[assignment]

PathLike = str | os.PathLike[str]

_DRAFT_STEM = 50  # characters, so that a draft's name fits wherever the file's own does


def make_folder(path: PathLike) -> Path:
    """The folder, created if need be."""
    try:
        Path(os.path.realpath(_checked(path))).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be used as a folder ({error.strerror}). Choose another.") from None
    return Path(path)


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file whose contents reach `path` only once they are whole.

    A symbolic link is followed, and a file that exists keeps its mode. A pipe, a device, or an open
    descriptor such as /dev/stdout is written through.
    """
    place = _checked(path)
    try:
        try:
            existing = place.stat()
        except FileNotFoundError:
            existing = None
        if existing and stat.S_ISDIR(existing.st_mode):
            raise OSError(errno.EISDIR, "it is a folder")
        descriptor = _descriptor(place) if existing else None
        if descriptor is not None or (existing and not stat.S_ISREG(existing.st_mode)):
            whole = io.BytesIO()  # some formats seek, which a pipe cannot
            yield whole
            with open(place if descriptor is None else os.dup(descriptor), "wb") as stream:
                stream.write(whole.getvalue())
        else:
            with _replacing(Path(os.path.realpath(place)), existing) as file:
                yield file
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror or error}). Choose another place."
        ) from None


def write_bytes(path: PathLike, contents: bytes) -> None:
    with atomic_write(path) as file:
        file.write(contents)


def write_text(path: PathLike, text: str) -> None:
    write_bytes(path, text.encode(errors="backslashreplace"))


def remove_file(path: PathLike) -> None:
    """Undo a write: behind a symbolic link, the file goes and the link stays."""
    try:
        Path(os.path.realpath(path)).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be removed ({error.strerror}). Delete it yourself.") from None


@contextmanager
def _replacing(target: Path, existing: os.stat_result | None) -> Iterator[BinaryIO]:
    if existing and not os.access(target, os.W_OK):  # a rename would get round the protection
        raise OSError(errno.EACCES, "it is read-only")
    prefix = f".{target.name[:_DRAFT_STEM]}."
    _remove_abandoned_drafts(target.parent, prefix)
    mode = 0o600 if existing else 0o666  # nobody else may open the draft of a private file
    with ExitStack() as cleanup:
        while True:
            draft = target.with_name(f"{prefix}{uuid.uuid4().hex[:8]}.part")
            cleanup.callback(_remove, draft)
            with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                if fcntl is not None:  # the lock says that the draft is in use, until it has been renamed
                    cleanup.callback(os.close, held := os.dup(file.fileno()))
                    with suppress(OSError):  # some file systems have no locks
                        fcntl.flock(held, fcntl.LOCK_EX)
                    if not draft.exists():  # another writer came before the lock, and took it for abandoned
                        continue
                yield file
                file.flush()
                os.fsync(file.fileno())
            break
        if existing:
            _copy_permissions(existing, draft)
        os.replace(draft, target)


def _remove_abandoned_drafts(folder: Path, prefix: str) -> None:
    """Those of a writer that was killed. One that is in use is locked, or on Windows cannot be removed."""
    pattern = re.compile(re.escape(prefix) + r"[0-9a-f]{8}\.part")
    with suppress(OSError):
        for draft in map(folder.joinpath, filter(pattern.fullmatch, os.listdir(folder))):
            if fcntl is None:
                _remove(draft)
            elif draft.is_file():
                with suppress(OSError), open(draft, "rb") as file:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    draft.unlink()


def _remove(draft: Path) -> None:
    with suppress(OSError):
        draft.unlink()


def _copy_permissions(existing: os.stat_result, draft: Path) -> None:
    """As far as allowed: only root gives a file away, and some file systems have no modes."""
    if hasattr(os, "chown"):
        for owner, group in ((-1, existing.st_gid), (existing.st_uid, -1)):
            with suppress(OSError):
                os.chown(draft, owner, group)
    with suppress(OSError):
        draft.chmod(stat.S_IMODE(existing.st_mode))


def _descriptor(place: Path) -> int | None:
    """The open descriptor that a path names. A file behind one must stay the file that was opened."""
    while os.path.realpath(place.parent) != os.path.realpath("/dev/fd"):
        if not place.is_symlink():
            return None
        place = place.parent / os.readlink(place)
    return int(place.name)


def _checked(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(
            f"{path!r:.80} is no path. Give the name of a file or folder, as a string or a Path."
        )
    return Path(path)
