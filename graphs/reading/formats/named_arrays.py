"""The arrays in a MATLAB .mat or NumPy .npz file, checked before SciPy or NumPy makes room for them."""

from __future__ import annotations

import io
import math
import os
import struct
import sys
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
from scipy import sparse

from ...errors import InputError
from ..foreign import binary_refusal
from ..source import checked_zip, limit_bytes

# Codes of the MAT-file format.
_MATRIX, _COMPRESSED, _SPARSE, _OPAQUE = 14, 15, 5, 17
_KINDS = {2: "struct", _SPARSE: "sparse", 16: "object", _OPAQUE: "object"}
_ELEMENTS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 14, 16, 17, 18}
_OF_NUMBERS = range(4, 16)  # the classes that hold no other arrays
_COMPLEX = 0x800
_POINTER = 8  # bytes
_SAVE_NPZ = {"format", "shape", "data"}  # among the members that scipy.sparse.save_npz writes


def npy_bytes(file: IO[bytes]) -> int:
    """The size that the header of an .npy file claims."""
    npy = np.lib.format
    header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = header(file)
    return math.prod(shape) * dtype.itemsize


def struct_fields(value: Any) -> dict[str, Any]:
    """Those of a single MATLAB struct. Anything else has none."""
    return (
        {name: value[name].item() for name in value.dtype.names}
        if value.dtype.names and value.size == 1
        else {}
    )


def is_zip(file: BinaryIO) -> bool:
    file.seek(0)
    return file.read(2) == b"PK"


class NamedArrays:
    """`names` lists a file's arrays, and `objects` those among them that only MATLAB can read.

    `load` reads some, if they unpack to at most `most` bytes together.

    MATLAB stores whole numbers in few bytes: `entry_bytes` is the least that each will take in use.
    The matrix of scipy.sparse.save_npz has no name in the file, and is called `matrix`.
    """

    def __init__(self, path: Path, file: BinaryIO, most: int, entry_bytes: int = 1) -> None:
        self._path, self._file, self._most, self._entry_bytes = path, file, most, entry_bytes
        self.matlab = not is_zip(file) and path.suffix.lower() != ".npz"
        self.objects: list[str] = []
        if self.matlab:
            self.names = self._matlab_names()
        else:
            self._archive = checked_zip(path, file, most)
            self._members = {name.removesuffix(".npy"): name for name in self._archive.namelist()}
            self._one_sparse = set(self._members) >= _SAVE_NPZ
            self.names = ["matrix"] if self._one_sparse else list(self._members)

    def load(self, names: Collection[str]) -> dict[str, Any]:
        if self.matlab:
            stored = self._from_matlab(names)
        elif self._one_sparse:
            stored = {"matrix": self._sparse(self._from_numpy(self._members))}
        else:
            stored = self._from_numpy(names)
        for name, value in stored.items():
            self._check_indices(name, value)
        return stored

    def lone_struct(self) -> dict[str, Any] | None:
        """Its fields, if the file holds one struct and nothing else."""
        if not self.matlab or [each[1:] for each in self._listed] != [((1, 1), "struct")]:
            return None
        return struct_fields(self.load(self.names)[self.names[0]])

    def _damaged(self, fault: str) -> InputError:
        return InputError(f"{self._path}: {fault}, so the file is damaged. Save it again.")

    def _limit(self, count: int) -> int:
        limit_bytes(self._path, count, self._most)
        return count

    def _from_numpy(self, names: Collection[str]) -> dict[str, Any]:
        members = {name: self._members[name] for name in names}
        self._limit(sum(npy_bytes(self._archive.open(member)) for member in members.values()))
        read = np.lib.format.read_array
        return {
            name: read(self._archive.open(member), allow_pickle=False) for name, member in members.items()
        }

    def _sparse(self, parts: dict[str, Any]) -> Any:
        kind, shape = parts["format"].astype(str).item(), tuple(parts["shape"].tolist())
        if kind == "coo":
            places = parts["coords"] if "coords" in parts else (parts["row"], parts["col"])
            return sparse.coo_array((parts["data"], tuple(places)), shape)
        if kind == "dia":
            return sparse.dia_array((parts["data"], parts["offsets"]), shape)
        compressed = {"csr": sparse.csr_array, "csc": sparse.csc_array, "bsr": sparse.bsr_array}[kind]
        return compressed((parts["data"], parts["indices"], parts["indptr"]), shape)

    def _check_indices(self, name: str, value: Any) -> None:
        """SciPy's compiled code trusts them, and one out of range would crash the interpreter."""
        if sparse.issparse(value) and hasattr(value, "indptr"):
            size = value.shape[0 if value.format == "csc" else 1] // getattr(value, "blocksize", (1, 1))[1]
            if np.any(np.diff(value.indptr) < 0) or np.any((value.indices < 0) | (value.indices >= size)):
                raise self._damaged(f"the sparse matrix {name} has an index out of range")
        elif isinstance(value, np.ndarray) and value.dtype.kind == "U":
            codes = np.frombuffer(value.tobytes(), f"{value.dtype.byteorder}u4")
            if codes.max(initial=0) > sys.maxunicode:
                raise self._damaged(f"{name} is not text")
        elif isinstance(value, np.ndarray) and value.dtype.hasobject:
            for field in value.dtype.names or [None]:
                for item in (value if field is None else value[field]).flat:
                    self._check_indices(name if field is None else f"{name}.{field}", item)

    def _matlab_names(self) -> list[str]:
        import scipy.io

        self._file.seek(0)
        header = self._file.read(512)
        if refusal := binary_refusal(header):
            raise InputError(f"{self._path}: {refusal}")
        self._order = {b"IM": "<", b"MI": ">"}.get(header[126:128])  # version 4 has no header
        self._limit(self._file.seek(0, os.SEEK_END))
        self._limit(sum(unpacked for *_, unpacked in self._variables()))
        if self._order is None:
            self._listed = scipy.io.whosmat(self._file)
        else:  # SciPy cannot list an object, such as a system of the Control System Toolbox
            self._listed = [self._described(*each) for each in self._variables()]
        self.objects = [name for name, _, kind in self._listed if kind == "object"]
        return [name for name, _, _ in self._listed if name and not name.startswith("__")]

    def _described(self, place: int, size: int, compressed: bool, _: int) -> tuple[str, tuple[int, ...], str]:
        """A variable's name, shape and kind, from its first bytes."""
        self._file.seek(place)
        data = self._file.read(min(size, 4096))
        data = zlib.decompressobj().decompress(data, 1024) if compressed else data
        code, start, parts = struct.unpack_from(f"{self._order}I", data, 16)[0] & 0xFF, 24, []
        for _ in range(1 if code == _OPAQUE else 2):  # which has no shape
            kind, length = struct.unpack_from(f"{self._order}II", data, start)
            first, length = (start + 4, kind >> 16) if kind >> 16 else (start + 8, length)
            parts.append(data[first : first + length])
            start = first + length + -(first + length) % 8
        shape = () if code == _OPAQUE else struct.unpack(f"{self._order}{len(parts[0]) // 4}I", parts[0])
        return parts[-1].decode("latin1"), shape, _KINDS.get(code, "array")

    def _variables(self) -> Iterator[tuple[int, int, bool, int]]:
        """Each one's place and size in the file, whether it is compressed, and the size that it declares."""
        place, end = 128, self._file.seek(0, os.SEEK_END)
        while self._order and place + 8 <= end:
            self._file.seek(place)
            kind, size = struct.unpack(f"{self._order}II", self._file.read(8))
            if place + 8 + size > end:
                raise self._damaged("it ends within a variable")
            if kind == _COMPRESSED:
                tag = zlib.decompressobj().decompress(self._file.read(min(size, 4096)), 8)
                yield place + 8, size, True, struct.unpack(f"{self._order}II", tag)[1] + 8
            else:
                yield place, size + 8, False, size + 8
            place += 8 + size

    def _from_matlab(self, names: Collection[str]) -> dict[str, Any]:
        import scipy.io

        if unreadable := set(names) & set(self.objects):
            raise InputError(
                f"{self._path}: {min(unreadable)} is a MATLAB object. Save its matrices, from ssdata."
            )
        wanted = [(name in names, shape, kind) for name, shape, kind in self._listed]
        self._limit(sum(self._room(shape, kind == "sparse") for taken, shape, kind in wanted if taken))
        claimed, chosen = 0, io.BytesIO()
        self._file.seek(0)
        chosen.write(self._file.read(128))
        for (taken, *_), (place, size, compressed, unpacked) in zip(wanted, self._variables(), strict=False):
            if taken:
                self._file.seek(place - 8 * compressed)
                chosen.write(data := self._file.read(size + 8 * compressed))
                data = zlib.decompressobj().decompress(data[8:], unpacked) if compressed else data
                claimed = self._check_arrays(memoryview(data), claimed)
                del data
        (file := chosen if self._order else self._file).seek(0)  # SciPy sees only what has been checked
        stored = scipy.io.loadmat(file, variable_names=list(names))
        return {name: stored[name] for name in names}

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        place = 0
        while place + 8 <= len(data):
            kind, size = struct.unpack_from(f"{self._order}II", data, place)
            if kind >> 16:  # a small element, held within its tag
                kind, size = kind & 0xFFFF, 0
            if kind not in _ELEMENTS or place + 8 + size > len(data):
                raise self._damaged("a variable is cut short or of no known type")
            yield kind, data[place + 8 : place + 8 + size]
            place += 8 + size + -size % 8

    def _check_arrays(self, data: memoryview, claimed: int) -> int:
        """Add the room that every array claims, however deeply it is nested."""
        for kind, body in self._elements(data):
            if kind != _MATRIX or not body:
                continue
            flags, _, code, length = struct.unpack_from(f"{self._order}4I", body, 8)
            shape = struct.unpack_from(f"{self._order}{length // 4}I", body, 24) if code == 5 else (0,)
            is_sparse = flags & 0xFF == _SPARSE
            if flags & 0xFF not in _OF_NUMBERS:
                claimed = self._check_arrays(body, self._limit(claimed + _POINTER * math.prod(shape)))
                continue
            claimed = self._limit(claimed + self._room(shape, is_sparse))
            # Flags, shape, name and values. SciPy would crash on whatever stood in a missing part's place.
            parts = [part for part, _ in self._elements(body)]
            if _MATRIX in parts or len(parts) < 4 + 2 * is_sparse + bool(flags & _COMPLEX):
                raise self._damaged("an array lacks a part")
        return claimed

    def _room(self, shape: tuple[int, ...], is_sparse: bool) -> int:
        return _POINTER * max(shape) if is_sparse else self._entry_bytes * math.prod(shape)
