"""A file's bytes and text, the limits on them, and the record of what was assumed in reading it."""

from __future__ import annotations

import codecs
import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..checks import file_path
from ..errors import InputError, TooLargeError
from .foreign import binary_refusal, zip_refusal
from .limits import LIMITS, MAX_BYTES, pieces
from .options import Options

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BESIDE_THE_DATA = re.compile(r"/$|^__MACOSX/|(^|/)(\.[^/]*|(readme|licen[cs]e)[^/]*)$", re.IGNORECASE)
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@contextmanager
def damage_reported(path: str | os.PathLike[str], remedy: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise TooLargeError(f"{path} does not fit in the free memory. Cut out a part of it.") from None
    except Exception as error:  # NumPy, SciPy, zlib and json raise many kinds on a damaged file
        raise InputError(
            f"{path} cannot be read ({type(error).__name__}: {str(error)[:200]}). {remedy}"
        ) from error


def opened(path: Path) -> io.BufferedReader:
    try:
        return open(path, "rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def limit_bytes(path: Path, count: int, most: int = MAX_BYTES) -> None:
    if count > most:
        size = f"{most // 2**30} GiB" if most >= 2**30 else f"{most // 2**20} MiB"
        raise TooLargeError(
            f"{path}: unpacked, it is larger than the limit of {size}. "
            "Cut out a part of the network, or store a large matrix as a sparse one."
        )


def checked_zip(path: Path, file: BinaryIO, most: int = MAX_BYTES) -> zipfile.ZipFile:
    """An archive that declares a size within the limit. zipfile stops a member at its declared size."""
    archive = zipfile.ZipFile(file)
    limit_bytes(path, sum(member.file_size for member in archive.infolist()), most)
    for member in archive.infolist():
        if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{path}: this zip archive has a password or a rare packing. Unpack it first.")
    return archive


class Reader:
    """What a user has said about a table, and what has been assumed. Errors begin with `path`."""

    unit = "row"

    def __init__(self, path: Path, options: Options) -> None:
        self.path, self.options = path, options
        self.notes: list[str] = []
        self.doubts: list[str] = []

    def note(self, assumption: str) -> None:
        if assumption not in self.notes:
            self.notes.append(assumption)

    def doubt(self, assumption: str) -> None:
        """An assumption that may well be wrong, so that the user is warned of it."""
        self.note(assumption)
        if assumption not in self.doubts:
            self.doubts.append(assumption)

    def error(self, line: int | np.integer | None, message: str) -> InputError:
        return InputError(f"{self.path}{f', {self.unit} {line}' if line else ''}: {message}")


class Source(Reader):
    unit = "line"

    def __init__(self, path: str | os.PathLike[str], options: Options) -> None:
        super().__init__(file_path("path", path), options)
        self.name = self.path.name.lower().removesuffix(".gz")
        self.wants_time = False
        self.zipped: str | None = None  # xlsx or npz, which are zip archives themselves
        self.data = self._unzipped(self._gunzipped())

    def limit(self, what: str, count: int, line: int | None = None) -> None:
        most, remedy = LIMITS[what]
        if count > most:
            message = f"it has at least {count:,} {what}; the limit is {most:,}. {remedy}"
            raise TooLargeError(str(self.error(line, message)))

    def limit_matches(self, what: str, pattern: str) -> None:
        """Hold the text to a limit, where the pattern marks each node or edge."""
        most = LIMITS[what].most
        if len(self.text) > most:
            self.limit(what, sum(len(re.findall(pattern, piece)) for piece in pieces(self.text)))

    def release(self) -> None:
        """Free the content once it is parsed."""
        self.data, self.text = b"", ""

    def _gunzipped(self) -> bytes:
        with opened(self.path) as file:
            limit_bytes(self.path, os.fstat(file.fileno()).st_size)
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            try:
                data = stream.read(MAX_BYTES + 1)
            except (gzip.BadGzipFile, EOFError, zlib.error) as error:
                raise self.error(
                    None, f"the gzip data is damaged ({error}). Fetch or pack it again."
                ) from None
        limit_bytes(self.path, len(data))
        return data

    def _unzipped(self, data: bytes, again: bool = True) -> bytes:
        if not data.startswith(_ZIP):
            return data
        archive = checked_zip(self.path, io.BytesIO(data))
        names = [name for name in archive.namelist() if not _BESIDE_THE_DATA.search(name)]
        if refusal := zip_refusal(names):
            raise self.error(None, refusal)
        if "xl/workbook.xml" in names:
            self.zipped = "xlsx"
        elif names and all(name.endswith(".npy") for name in names):
            self.zipped = "npz"
        elif len(names) != 1:
            listed = ", ".join(names[:6]) + ", ..." * (len(names) > 6) or "no file"
            raise self.error(None, f"it is a zip archive of {listed}. Unpack it, and name the file to read.")
        elif again:
            self.name = names[0].lower().rpartition("/")[2]
            self.note(f"{names[0]} from the archive")
            with archive.open(names[0]) as member:
                return self._unzipped(member.read(MAX_BYTES), again=False)
        return data

    @cached_property
    def text(self) -> str:
        """The decoded file, with "\\n" for every line end and without a Markdown fence around it."""
        if self.zipped:
            raise self.error(None, f"it is an .{self.zipped} file, not text. Leave out --format.")
        if refusal := binary_refusal(self.data):
            raise self.error(None, refusal)
        encoding = self._encoding()
        try:
            text = self.data.decode(encoding)
        except LookupError:
            raise self.error(
                None, f"{encoding!r} is no encoding. Give one such as --encoding cp1252."
            ) from None
        except UnicodeDecodeError as error:
            raise self._undecodable(error.start, encoding) from None
        if encoding.lower() != "utf-8" and not self.doubts:
            self.note(f"encoding {encoding} (--encoding)")
        text = text.lstrip("\ufeff").rstrip("\x1a")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        if (place := text.find("\0")) >= 0:
            raise self.error(
                text.count("\n", 0, place) + 1,
                "there is a NUL character, so this is not plain text. Remove it, or give --encoding.",
            )
        fenced = re.fullmatch(r"```\w*(\n.*\n)```\s*", text, re.DOTALL)
        return fenced[1] if fenced else text

    def _undecodable(self, place: int, encoding: str) -> InputError:
        before = self.data[:place]
        return self.error(
            max(before.count(b"\n"), before.count(b"\r")) + 1,
            f"the byte 0x{self.data[place]:02x} is not {encoding} text. Name the file's code page, "
            "as in --encoding cp1251, or save it as UTF-8.",
        )

    def _encoding(self) -> str:
        data = self.data
        for mark, encoding in _MARKS:
            if data.startswith(mark):
                return encoding
        if self.options.encoding:
            return self.options.encoding
        zeros = tuple(byte == 0 for byte in data[:4])
        wide: dict[tuple, str] = {
            (0, 1, 0, 1): "utf-16-le",
            (1, 0, 1, 0): "utf-16-be",
            (0, 1, 1, 1): "utf-32-le",
            (1, 1, 1, 0): "utf-32-be",
        }
        if zeros in wide:
            return wide[zeros]
        declared = re.match(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)", data[:200])
        if declared and not declared[1].lower().startswith(b"utf"):
            return declared[1].decode()
        try:
            data.decode()
        except UnicodeDecodeError as error:
            # Western text has lone accents. Runs of high bytes mean another script, or damaged UTF-8.
            if re.search(rb"[\x80-\xff]{3}|[\xc2-\xdf][\x80-\xbf]|[\x81-\x90\x9d]", data):
                raise self._undecodable(error.start, "UTF-8") from None
            self.doubt("not UTF-8, so taken as cp1252 (--encoding)")
            return "cp1252"
        return "utf-8"
