"""A file's bytes and text, the limits on them, and the record of what was assumed in reading it."""

from __future__ import annotations

import codecs
import gzip
import os
import re
import zlib
from functools import cached_property
from pathlib import Path

from ..errors import InputError, TooLargeError
from .options import Options

MAX_BYTES = 256 * 2**20
MAX_NODES = 1_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ARCHIVES = {
    rb"PK\x03\x04": "a zip archive or a workbook",
    rb"\xd0\xcf\x11\xe0": "a workbook",
    rb"BZh[1-9]1AY": "packed with bzip2",
    rb"\xfd7zXZ": "packed with xz",
    rb"\x1f\x8b": "gzipped twice",
    rb"(?s).{257}ustar[\x00 ]": "a tar archive",
}


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


class Source:
    def __init__(self, path: str | os.PathLike[str], options: Options) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"path must be the name of a file; got {type(path).__name__}.")
        self.path, self.options = Path(path), options
        self.name = self.path.name.lower().removesuffix(".gz")
        self.notes: list[str] = []
        self.doubts: list[str] = []
        self.wants_time = False
        self.data = self._unpacked()

    def note(self, assumption: str) -> None:
        if assumption not in self.notes:
            self.notes.append(assumption)

    def doubt(self, assumption: str) -> None:
        """An assumption that may well be wrong, so that Python callers are warned of it too."""
        self.note(assumption)
        self.doubts.append(assumption)

    def error(self, line: int | None, message: str) -> InputError:
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {message}")

    def limit_nodes(self, count: int, line: int | None = None) -> None:
        if count > MAX_NODES:
            message = f"it has {count:,} nodes; the limit is {MAX_NODES:,}. Cut out a part of the network."
            raise TooLargeError(str(self.error(line, message)))

    def limit_bytes(self, count: int) -> None:
        if count > MAX_BYTES:
            raise TooLargeError(
                f"{self.path}: unpacked, it is larger than the limit of {MAX_BYTES // 2**20} MiB. "
                "Cut out a part of the network, or store a large matrix as a sparse one."
            )

    def _unpacked(self) -> bytes:
        try:
            with open(self.path, "rb") as file:
                self.limit_bytes(os.fstat(file.fileno()).st_size)
                stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
                data = stream.read(MAX_BYTES + 1)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise self.error(None, f"the gzip data is damaged ({error}). Fetch or pack it again.") from None
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}. Check the path.") from None
        self.limit_bytes(len(data))
        return data

    @cached_property
    def text(self) -> str:
        """The decoded file, with "\\n" for every line end and without a Markdown fence around it."""
        for start, kind in _ARCHIVES.items():
            if re.match(start, self.data):
                raise self.error(None, f"it is {kind}. Unpack it, or save the sheet as CSV.")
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
        text = re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff")).rstrip("\x1a")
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
