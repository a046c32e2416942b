"""A walk over the elements of a level 5 MAT-file, before SciPy reads it.

SciPy allocates whatever a file's sizes say, and a damaged type code ends the process.
"""

import math
import struct
import zlib
from collections.abc import Iterator

from simtrack_jax.io.read.sources.files import check_unpacked

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CHAR, _SPARSE, _UINT64, _OPAQUE = 4, 5, 15, 17  # classes; those from char to uint64 hold only data
_COMPLEX = 0x800


def check_level_5(content: bytes, name: str) -> None:
    """Raise an `InputError` if the variables unpack past the limit, or a `ValueError` if damaged."""
    if (order := {b"IM": "<", b"MI": ">"}.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES])) is None:
        return  # level 4, which is not packed
    found = list(_elements(memoryview(content)[_HEADER_BYTES:], order))
    stated = [
        struct.unpack(f"{order}II", zlib.decompressobj().decompress(data[:4096], 8))[1]
        if kind == _COMPRESSED
        else len(data)
        for kind, data in found
    ]
    check_unpacked(sum(stated), name)
    entries = 0
    for (kind, data), size in zip(found, stated, strict=True):
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            data = memoryview(stream.decompress(data, size + 16))[8:]
            if stream.unconsumed_tail:
                raise ValueError("a variable is larger than it says")
        entries += _entries(data[:size], order)
        check_unpacked(8 * entries, name)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # up to four bytes share the tag
            yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
            at += 8
            continue
        if at + 8 + size > len(data):
            raise ValueError("an element runs past its end")
        yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _entries(matrix: memoryview, order: str) -> int:
    """How many numbers, letters and cells a matrix holds at any depth."""
    if not (parts := list(_elements(matrix, order))):
        return 0
    flags = struct.unpack_from(f"{order}I", parts[0][1])[0]
    kind, inner = flags & 0xFF, [data for code, data in parts if code == _MATRIX]
    needed = 4 + 2 * (kind == _SPARSE) + bool(flags & _COMPLEX)
    if len(parts[0][1]) != 8 or any(code != _MATRIX and code not in _DATA_TYPES for code, _ in parts):
        raise ValueError("an element is of no known type")
    if _CHAR <= kind <= _UINT64 and (inner or len(parts) != needed):
        raise ValueError("an array lacks some of its parts")
    shape = (
        () if kind in (_SPARSE, _OPAQUE) else struct.unpack(f"{order}{len(parts[1][1]) // 4}I", parts[1][1])
    )
    if math.prod(shape) > len(matrix):
        raise ValueError("an array is too short for its shape")
    return math.prod(shape) + sum(_entries(data, order) for data in inner)
