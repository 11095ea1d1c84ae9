"""ROS 1 bags of format 2.0."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from ins_node.errors import InsError
from ins_node.formats.bag.chunked import Chunk, ChunkedStorage
from ins_node.formats.bag.storage import channel

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _BAG_HEADER, _INDEX, _CHUNK, _CHUNK_INFO, _CONNECTION = (bytes([n]) for n in range(2, 8))
_UINT32 = struct.Struct("<I")
_TIME = struct.Struct("<II")


class Ros1Storage(ChunkedStorage):
    def definition(self, message_type: str) -> str:
        """No type of ROS 1 is read by the bag's own."""
        return ""

    def _walk(self, file: BinaryIO) -> bool:
        offset, is_closed, chunk_infos = len(MAGIC), False, 0
        while offset < self._size:
            header_size = _uint32(self._read(file, offset, 4))
            header = _fields(self._read(file, offset + 4, header_size))
            start = offset + 8 + header_size
            length = _uint32(self._read(file, start - 4, 4))
            kind = header[b"op"]
            if kind == _BAG_HEADER:
                if header.get(b"encryptor"):
                    raise InsError(f"{self._shown} is encrypted. Run `rosbag decrypt` on it.")
                is_closed = any(header[b"index_pos"])
            elif kind == _CHUNK:
                # The length is filled in only when the chunk is closed.
                length = length or (0 if is_closed else self._size - start)
                self._chunks.append(Chunk(start, length, header[b"compression"].decode()))
            elif kind == _INDEX and self._chunks:
                entries = np.frombuffer(self._read(file, start, length), "<u4").reshape(-1, 3)
                if len(times_ns := entries[:, 0].astype(np.int64) * 10**9 + entries[:, 1]):
                    channel_id = _uint32(header[b"conn"])
                    self._chunks[-1].note(channel_id, len(times_ns), int(times_ns.min()))
            elif kind == _CONNECTION:
                self._define(header, self._read(file, start, length))
            chunk_infos += kind == _CHUNK_INFO
            offset = start + length
        return is_closed and chunk_infos >= len(self._chunks)

    def _records(self, data: bytes) -> Iterator[tuple[int, int, int, int]]:
        end = 0
        while end + 4 <= len(data):
            start = end + 8 + _uint32(data, end)
            if start > len(data) or start == end + 8:
                return
            header = _fields(data[end + 4 : start - 4])
            end = start + _uint32(data, start - 4)
            if end > len(data):
                return
            if header[b"op"] == _MESSAGE:
                seconds, nanoseconds = _TIME.unpack(header[b"time"])
                yield seconds * 10**9 + nanoseconds, _uint32(header[b"conn"]), start, end
            elif header[b"op"] == _CONNECTION:
                self._define(header, data[start:end])

    def _define(self, header: dict[bytes, bytes], body: bytes) -> None:
        topic, type_name = header[b"topic"].decode(), _fields(body)[b"type"].decode()
        self._channels[_uint32(header[b"conn"])] = channel(topic, type_name, "ros1")


def _uint32(data: bytes, offset: int = 0) -> int:
    value: int = _UINT32.unpack_from(data, offset)[0]
    return value


def _fields(data: bytes) -> dict[bytes, bytes]:
    fields = {}
    end = 0
    while end < len(data):
        start, end = end + 4, end + 4 + _uint32(data, end)
        name, equals, value = data[start:end].partition(b"=")
        if end > len(data) or not equals:
            raise ValueError("malformed header")
        fields[name] = value
    return fields
