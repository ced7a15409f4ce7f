"""Checks the header of a netCDF file in a classic format against the file's length.

The library trusts that header: it gives zeros for data that was cut off, and allocates what a damaged count asks.
"""

import math
from typing import BinaryIO

_VALUE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))  # by the number of the type


class _Header:
    def __init__(self, file: BinaryIO, version: int) -> None:
        self._file, self._count_bytes = file, 8 if version == 5 else 4
        self.file_bytes = file.seek(0, 2)
        file.seek(4)

    def number(self, length: int = 0) -> int:
        data = self._file.read(length or self._count_bytes)
        if len(data) < (length or self._count_bytes):
            raise EOFError
        return int.from_bytes(data)

    def skip_values(self, each: int = 1) -> None:
        length = self.number() * each
        if length > self.file_bytes:
            raise EOFError
        self._file.seek(length + -length % 4, 1)

    def items(self) -> range:
        """Of a list. Each item starts with its name."""
        self.number(4)
        return range(self.number())

    def skip_attributes(self) -> None:
        for _ in self.items():
            self.skip_values()
            self.skip_values(_VALUE_BYTES[self.number(4)])


def is_whole(file: BinaryIO) -> bool:
    """True for any other kind of file too."""
    magic = file.read(4)
    if magic not in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        return True
    header, lengths = _Header(file, magic[3]), []
    fixed, growing = list[tuple[int, int]](), list[tuple[int, int]]()  # the start and the size of each variable
    try:
        records = header.number()
        for _ in header.items():
            header.skip_values()
            lengths.append(header.number())
        header.skip_attributes()
        for _ in header.items():
            header.skip_values()
            shape = [lengths[header.number()] for _ in range(header.number())]
            header.skip_attributes()
            size = _VALUE_BYTES[header.number(4)] * math.prod(filter(None, shape))
            header.number()
            (growing if 0 in shape else fixed).append((header.number(4 if magic[3] == 1 else 8), size))
    except (EOFError, LookupError):
        return False
    record = sum(size + -size % 4 * (len(growing) > 1) for _, size in growing)
    ends = [start + size for start, size in fixed] + [
        start + (records - 1) * record + size for start, size in growing if records
    ]
    return max(ends, default=0) <= header.file_bytes
