"""The container of results and checkpoints: a zip file with contents.json and the arrays' bytes."""

from __future__ import annotations

import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from graphs.errors import InputError
from graphs.version import VERSION

from .codec import Decoder, Encoder
from .files import PathLike, atomic_write

FORMAT = 4
_READ = range(1, FORMAT + 1)


def write_archive(path: PathLike, kind: str, contents: dict[str, Any], encoder: Encoder) -> None:
    whole = {"kind": kind, "format": FORMAT, "netloop": VERSION, **contents, "table": encoder.table}
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("contents.json", json.dumps(whole, allow_nan=False), zipfile.ZIP_DEFLATED)
        archive.writestr("arrays.bin", encoder.data)


@contextmanager
def read_archive(path: PathLike, kind: str, *, exact: bool) -> Iterator[tuple[dict[str, Any], Decoder]]:
    """The contents and their decoder. Whatever goes wrong while they are used is put down to the file."""
    try:
        with zipfile.ZipFile(path) as archive:
            if "contents.json" not in archive.namelist():
                raise InputError(
                    "netloop did not write it as one. The .npz file of a Run opens with numpy.load."
                )
            contents = json.loads(archive.read("contents.json"))
            if contents["kind"] != kind:
                raise InputError(
                    f"it is a {contents['kind']}. Open a result with Result.load, and a checkpoint with Diagram.resume."
                )
            if contents["format"] not in _READ:
                raise InputError(
                    f"it has format {contents['format']}, from netloop {contents['netloop']}. Upgrade netloop."
                )
            data = archive.read("arrays.bin")
        yield contents, Decoder(contents["table"], data, exact=exact)
    except InputError as error:
        raise InputError(f"{path} cannot be opened as this {kind}: {error}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror or error}). Check the path.") from None
    except Exception as error:  # a damaged file can fail anywhere
        raise InputError(
            f"{path} is damaged, or is no netloop {kind} ({error!r:.120}). Use another copy."
        ) from error
