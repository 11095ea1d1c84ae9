"""MCAP files, as specified at mcap.dev."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ins_node.formats.bag.chunked import Chunk, ChunkedStorage
from ins_node.formats.bag.storage import channel

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _MESSAGE_INDEX = range(2, 8)
_RECORD = struct.Struct("<BQ")  # kind, length
_MESSAGE_RECORD = struct.Struct("<BQH4xQ8x")  # the same, then channel id and time of arrival
_CHUNK_HEAD = struct.Struct("<24xI")  # checksum
_CHUNK_HEAD_BYTES = 128  # 40 of fixed fields, and ample room for the compression's name


class McapStorage(ChunkedStorage):
    def __init__(self, path: Path, shown: Path, warn: Callable[[str], None]) -> None:
        self._type_names: dict[int, str] = {}
        self._schemas: dict[str, bytes] = {}  # by name: the encoding and the definition
        super().__init__(path, shown, warn)

    def definition(self, message_type: str) -> str:
        schema = self._schemas.get(message_type, b"")
        try:
            return _string(schema, _string(schema, 0)[1])[0]
        except (struct.error, ValueError):
            return ""

    def _walk(self, file: BinaryIO) -> bool:
        offset = len(MAGIC)
        while True:
            kind, length = _RECORD.unpack(self._read(file, offset, _RECORD.size))
            start = offset + _RECORD.size
            if kind in (0, _FOOTER):  # a power cut leaves zeros
                return bool(kind)
            if kind == _CHUNK:
                head = self._read(file, start, _CHUNK_HEAD_BYTES)
                compression, at = _string(head, _CHUNK_HEAD.size)
                (crc,), (size,) = _CHUNK_HEAD.unpack_from(head), struct.unpack_from("<Q", head, at)
                self._chunks.append(Chunk(start + at + 8, size, compression, crc))
            elif kind == _MESSAGE:
                self._add_loose(offset, start + length)
            elif kind == _MESSAGE_INDEX and self._chunks:
                body = self._read(file, start, length)
                channel_id, size = struct.unpack_from("<HI", body)
                if len(times_ns := np.frombuffer(body, "<u8", size // 8, 6)[::2]):
                    self._chunks[-1].note(channel_id, len(times_ns), int(times_ns.min()))
            elif kind in (_SCHEMA, _CHANNEL):
                self._define(kind, self._read(file, start, length))
            offset = start + length

    def _records(self, data: bytes) -> Iterator[tuple[int, int, int, int]]:
        end, size, as_message = 0, len(data), _MESSAGE_RECORD.unpack_from
        head_bytes, record_bytes = _MESSAGE_RECORD.size, _RECORD.size
        while end + record_bytes <= size:
            if end + head_bytes <= size:  # nearly all are whole messages, and this is quicker
                kind, length, channel_id, time_ns = as_message(data, end)
                if kind == _MESSAGE and (after := end + record_bytes + length) <= size:
                    yield time_ns, channel_id, end + head_bytes, after
                    end = after
                    continue
            kind, length = _RECORD.unpack_from(data, end)
            start = end + _RECORD.size
            end = start + length
            if end > len(data) or not kind:
                return
            if kind == _MESSAGE:
                raise ValueError("too short for a message")
            if kind in (_SCHEMA, _CHANNEL):
                self._define(kind, data[start:end])

    def _define(self, kind: int, body: bytes) -> None:
        own_id, schema_id = struct.unpack_from("<HH", body)
        if kind == _SCHEMA:
            name, at = _string(body, 2)
            self._type_names[own_id], self._schemas[name] = name, body[at:]
        elif schema_id in self._type_names or not schema_id:
            topic, at = _string(body, 4)
            type_name = self._type_names.get(schema_id, "")
            self._channels[own_id] = channel(topic, type_name, _string(body, at)[0])


def _string(data: bytes, offset: int) -> tuple[str, int]:
    """The text at `offset`, and where it ends."""
    end = offset + 4 + struct.unpack_from("<I", data, offset)[0]
    if end > len(data):
        raise ValueError("cut off")
    return data[offset + 4 : end].decode(errors="replace"), end
