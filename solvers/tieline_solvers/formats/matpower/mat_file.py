"""MAT-files of versions 5 to 7.

SciPy's reader trusts the sizes and type codes in a file, so a damaged one can crash the process,
and it unpacks without a bound. A case needs only matrices, text, cell arrays and structs.
"""

import struct
import zlib
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ...errors import InvalidCase
from ..limits import MAX_CELLS, MAX_DEPTH, MAX_UNPACKED_BYTES, TOO_DEEP, TOO_LARGE, refuse
from .values import Matrix, Struct, Value

_HEADER_BYTES = 128
_ARRAY, _COMPRESSED = 14, 15
_NUMBERS = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_TEXTS = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
_CELL, _STRUCT, _CHAR, _NUMERIC, _OPAQUE = 1, 2, 4, range(6, 16), 17
_IS_COMPLEX = 0x800
# Each part of an array weighs about as much as this many numbers, even when it is empty.
_PART_CELLS = 10

Part = tuple[int, memoryview]


def read_variables(content: bytes, filename: str) -> Struct:
    """The fields of the one case in the file, which may be a struct or loose matrices."""
    order = {b"IM": "<", b"MI": ">"}.get(content[126:_HEADER_BYTES])
    if order is None or content.startswith(b"MATLAB 7.3"):
        refuse(filename, "is not a MAT-file of version 5 to 7; write it with save(..., '-v7')")
    try:
        variables = dict(_Reader(order, filename).variables(memoryview(content)[_HEADER_BYTES:]))
    except InvalidCase:
        raise
    except (ValueError, LookupError, struct.error, zlib.error):
        refuse(filename, "is damaged or cut short")
    cases = {name: v for name, v in variables.items() if isinstance(v, dict) and "bus" in v}
    if len(cases) > 1:
        refuse(filename, f"holds several cases ({', '.join(cases)[:200]}); save one on its own")
    return next(iter(cases.values()), variables)


class _Reader:
    def __init__(self, order: str, filename: str) -> None:
        self._order, self._filename = order, filename
        self._bytes_left, self._cells_left = MAX_UNPACKED_BYTES, MAX_CELLS

    def _parts(self, data: memoryview) -> Iterator[Part]:
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(f"{self._order}II", data, at)
            if kind >> 16:
                # Up to four bytes share one word with their type and size.
                kind, size, start, following = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            else:
                start, following = at + 8, at + 8 + size + (-size % 8) * (kind != _COMPRESSED)
            if start + size > min(len(data), following):
                raise ValueError
            self._spend(_PART_CELLS)
            yield kind, data[start : start + size]
            at = following

    def _spend(self, cells: int) -> None:
        self._cells_left -= cells
        if self._cells_left < 0:
            refuse(self._filename, f"holds more than the limit of {MAX_CELLS:,} numbers")

    def variables(self, data: memoryview) -> Iterator[tuple[str, Value]]:
        for part in self._parts(data):
            if part[0] == _COMPRESSED:
                stream = zlib.decompressobj()
                unpacked = stream.decompress(part[1], self._bytes_left + 1)
                self._bytes_left -= len(unpacked)
                if self._bytes_left < 0:
                    refuse(self._filename, TOO_LARGE)
                if not stream.eof:
                    raise ValueError
                (part,) = self._parts(memoryview(unpacked))
            yield self._array(part, 1)

    def _numbers(self, part: Part) -> NDArray[np.generic]:
        return np.frombuffer(part[1], self._order + _NUMBERS[part[0]])

    def _array(self, part: Part, depth: int) -> tuple[str, Value]:
        if depth > MAX_DEPTH:
            refuse(self._filename, TOO_DEEP)
        if part[0] != _ARRAY:
            raise ValueError
        if not len(part[1]):
            return "", Matrix(np.zeros((0, 0)))
        head, *parts = self._parts(part[1])
        flags = struct.unpack_from(f"{self._order}I", head[1])[0]
        if (kind := flags & 0xFF) == _OPAQUE:
            return "", None
        sizes, (_, name), *body = parts
        shape = struct.unpack(f"{self._order}{min(len(sizes[1]) // 4, 32)}i", sizes[1])
        if min(shape) < 0:
            raise ValueError
        value: Value = None
        if len(shape) == 2 and not flags & _IS_COMPLEX:
            value = self._value(kind, shape[0], shape[1], body, depth)
        return bytes(name).decode("latin-1"), value

    def _value(self, kind: int, rows: int, columns: int, body: list[Part], depth: int) -> Value:
        if kind in _NUMERIC:
            self._spend(max(rows * columns, rows, columns))
            numbers = self._numbers(body[0]).reshape((rows, columns), order="F")
            with np.errstate(invalid="ignore"):
                return Matrix(numbers.astype(float))
        if kind == _CHAR:
            self._spend(max(rows * columns, rows * _PART_CELLS))
            encoding = _TEXTS[body[0][0]]
            if encoding in ("utf-16", "utf-32"):
                encoding += "-le" if self._order == "<" else "-be"
            text = bytes(body[0][1]).decode(encoding, "replace")
            return text if rows <= 1 else [[text[row::rows]] for row in range(rows)]
        if kind == _CELL:
            if len(body) != rows * columns:
                raise ValueError
            cells = [self._array(part, depth + 1)[1] for part in body]
            return [cells[row::rows] for row in range(rows if cells else 0)]
        if kind == _STRUCT and rows == columns == 1:
            width = struct.unpack(f"{self._order}i", body[0][1])[0]
            names = bytes(body[1][1])
            keys = (
                [names[at : at + width].partition(b"\0")[0] for at in range(0, len(names), width)]
                if names
                else []
            )
            return {
                key.decode("latin-1"): self._array(part, depth + 1)[1]
                for key, part in zip(keys, body[2:], strict=True)
            }
        return None
