"""The bytes of a file, plain or gzipped, as far as they go."""

from __future__ import annotations

import zlib
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import IO

from ins_node.config.text_file import unreadable
from ins_node.errors import InsError
from ins_node.formats.table import files

GZIP_MAGIC = b"\x1f\x8b"
_GZIP = 16 + zlib.MAX_WBITS
_PACKED_BYTES = 1 << 16  # read at a time
_MOST_OWN_ZEROS = 16  # at a whole gzip file's end: 8 of checksum and length, and a few before


class Content:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.fraction_done = 0.0
        self.is_cut = False  # a gzip stream has been read to its end, and was not whole
        self._zeros = 0  # held back from the packed bytes so far

    def pieces(self, size: int) -> Generator[bytes, None, None]:
        """Each has `size` bytes, but for the last."""
        try:
            with files.opened(self.path) as (file, length):
                plain = iter(lambda: file.read(size), b"")
                is_gzip = file.peek(2).startswith(GZIP_MAGIC)
                for piece in _regrouped(self._unpacked(file, size), size) if is_gzip else plain:
                    self.fraction_done = min(file.tell() / max(length, 1), 1.0)
                    yield piece
        except zlib.error as error:
            raise InsError(f"{self.path} is a damaged gzip file: {error}.") from None
        except OSError as error:
            raise unreadable(self.path, error) from None

    def _unpacked(self, file: IO[bytes], size: int) -> Iterator[bytes]:
        """Python's gzip would unpack the zeros that a power cut leaves into rows of nonsense."""
        member = zlib.decompressobj(_GZIP)
        for packed in self._without_zero_tail(file):
            while packed:
                if member.eof:  # several may be joined, with zeros between them
                    if not (packed := packed.lstrip(b"\0")):
                        break
                    member = zlib.decompressobj(_GZIP)
                yield member.decompress(packed, size)
                packed = member.unused_data if member.eof else member.unconsumed_tail
        while not member.eof and (data := member.decompress(b"", size)):
            yield data
        try:
            rest = member.decompress(bytes(min(self._zeros, _MOST_OWN_ZEROS)))
        except zlib.error:
            rest = b""
        self.is_cut = not member.eof
        if member.eof:  # the checksum holds, so those zeros were the file's own
            yield rest

    def _without_zero_tail(self, file: IO[bytes]) -> Iterator[bytes]:
        self._zeros = 0
        while packed := file.read(_PACKED_BYTES):
            if kept := packed.rstrip(b"\0"):
                for left in range(self._zeros, 0, -_PACKED_BYTES):
                    yield bytes(min(left, _PACKED_BYTES))
                self._zeros = 0
                yield kept
            self._zeros += len(packed) - len(kept)


def _regrouped(parts: Iterator[bytes], size: int) -> Iterator[bytes]:
    gathered = bytearray()
    for part in parts:
        gathered += part
        while len(gathered) >= size:
            yield bytes(gathered[:size])
            del gathered[:size]
    if gathered:
        yield bytes(gathered)
