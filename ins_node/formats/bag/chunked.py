"""What MCAP and ROS 1 files share: messages in chunks, each followed by an index."""

from __future__ import annotations

import struct
import zlib
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from operator import itemgetter
from pathlib import Path
from typing import BinaryIO

from ins_node.formats import zero_tail
from ins_node.formats.bag.compression import MAX_CHUNK_BYTES, DamagedError, decompress
from ins_node.formats.bag.storage import USED_WHAT_IS_LEFT, Channel, Message

PARSE_ERRORS = (DamagedError, struct.error, KeyError, ValueError)
_LOOSE_BYTES = 1 << 20  # records outside chunks are read in runs of this, to bound memory


@dataclass(slots=True)
class Chunk:
    offset: int
    length: int
    compression: str = ""
    crc: int = 0  # of the uncompressed bytes; 0 if there is none
    is_loose: bool = False  # a run of records that lie outside any chunk
    start_ns: int = 2**64  # later than any time in a file
    counts: dict[int, int] = field(default_factory=dict)  # by channel id

    def note(self, channel_id: int, count: int, earliest_ns: int) -> None:
        self.counts[channel_id] = self.counts.get(channel_id, 0) + count
        self.start_ns = min(self.start_ns, earliest_ns)


class ChunkedStorage(ABC):
    """Walks the file from its start, so it needs none of the summary that a crash loses."""

    def __init__(self, path: Path, shown: Path, warn: Callable[[str], None]) -> None:
        self._path, self._shown, self._warn = path, shown, warn
        self._size = path.stat().st_size
        self._chunks: list[Chunk] = []
        self._channels: dict[int, Channel] = {}
        with open(path, "rb") as file:
            try:
                is_whole = self._walk(file)
            except PARSE_ERRORS:
                is_whole = False
            if not is_whole:
                warn(f"{shown} is cut off or was not closed.{USED_WHAT_IS_LEFT}")
                self._size = zero_tail.start_of(file)  # or zeros would fill up the last message
                if self._chunks:
                    self._chunks[-1].counts.clear()  # its index may be partial
            self._survey(file)

    @abstractmethod
    def _walk(self, file: BinaryIO) -> bool:
        """Note the chunks, their indexes and any channels. Returns whether the file is whole."""

    @abstractmethod
    def _records(self, data: bytes) -> Iterator[tuple[int, int, int, int]]:
        """Each whole message's time, channel id, start and end. Notes any channels on the way."""

    @property
    def counts(self) -> dict[Channel, int]:
        counts: Counter[Channel] = Counter()
        for chunk in self._chunks:
            for channel_id in chunk.counts.keys() & self._channels.keys():
                counts[self._channels[channel_id]] += chunk.counts[channel_id]
        return counts

    def messages(self, channels: Collection[Channel]) -> Iterator[Message]:
        # Chunks overlap in time, wholly so where a converter wrote one topic after another.
        wanted = {i: channel for i, channel in self._channels.items() if channel in channels}
        chunks = [chunk for chunk in self._chunks if wanted.keys() & chunk.counts.keys()]
        chunks.sort(key=lambda chunk: (chunk.start_ns, chunk.offset))
        waiting: list[tuple[int, int, int, Channel, bytes]] = []  # sorted
        with open(self._path, "rb") as file:
            for chunk in [*chunks, None]:
                due = bisect_left(waiting, (chunk.start_ns, chunk.offset) if chunk else (2**65,))
                yield from map(itemgetter(0, 3, 4), waiting[:due])
                del waiting[:due]
                if chunk:
                    data, records = self._open(file, chunk)
                    waiting += [
                        (time_ns, chunk.offset, start, wanted[i], data[start:end])
                        for time_ns, i, start, end in records
                        if i in wanted
                    ]
                    waiting.sort()

    def _add_loose(self, start: int, end: int) -> None:
        last = self._chunks[-1] if self._chunks else None
        if last and last.is_loose and end - last.offset < _LOOSE_BYTES:
            last.length = end - last.offset
        else:
            self._chunks.append(Chunk(start, end - start, is_loose=True))

    def _survey(self, file: BinaryIO) -> None:
        """Open just the chunks that lack an index, or that may define a channel still unknown."""
        for chunk in self._chunks:
            if not chunk.counts:
                for time_ns, channel_id, _, _ in self._open(file, chunk)[1]:
                    chunk.note(channel_id, 1, time_ns)
        used = {channel_id for chunk in self._chunks for channel_id in chunk.counts}
        for chunk in self._chunks:
            if used - self._channels.keys():
                self._open(file, chunk)

    def _open(self, file: BinaryIO, chunk: Chunk) -> tuple[bytes, list[tuple[int, int, int, int]]]:
        records: list[tuple[int, int, int, int]] = []
        data = b""
        try:
            data = decompress(self._read(file, chunk.offset, chunk.length), chunk.compression)
            is_whole = chunk.offset + chunk.length <= self._size
            if chunk.crc and is_whole and zlib.crc32(data) != chunk.crc:
                raise DamagedError("a checksum is wrong")
            records.extend(self._records(data))
        except PARSE_ERRORS as error:
            cause = error if isinstance(error, DamagedError) else "a record is malformed"
            self._warn(f"Part of {self._shown} was skipped: {cause}.")
        return data, records

    def _read(self, file: BinaryIO, offset: int, length: int) -> bytes:
        """As many of these bytes as the file has."""
        length = max(min(length, self._size - offset), 0)
        if length > MAX_CHUNK_BYTES:
            raise DamagedError(f"a chunk is over the limit of {MAX_CHUNK_BYTES >> 20} MiB")
        file.seek(min(offset, self._size))
        return file.read(length)
